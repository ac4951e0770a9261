"""The pass after a material's pointwise rheology: its checks, and limits that span many points."""

from collections.abc import Sequence

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError
from gpugeo.inputs.field_checks import first_failure, require
from gpugeo.materials.rheology.composite import Viscosities
from gpugeo.materials.state import MaterialInputs

# Within these the square of a viscosity, and of its inverse, is still a float64.
SMALLEST_VISCOSITY = 1e-150
LARGEST_VISCOSITY = 1e150


def limited_viscosity(
    material: ResolvedMaterial, viscosities: Viscosities, inputs: MaterialInputs
) -> Array:
    """Return a material's viscosity (cells, points) under its limits on the contrast.

    It raises if the material's viscosity law gives an unusable value.
    """
    device = inputs.device
    xp = device.xp
    of_law = viscosities.of_law
    if of_law is not None:
        is_usable = of_law > SMALLEST_VISCOSITY
        if not material.max_contrast:
            is_usable &= of_law < LARGEST_VISCOSITY
        key = material.viscosity_key
        require(device, is_usable, of_law, inputs.points, key, "positive and finite")
    viscosity = viscosities.effective
    if material.max_contrast:
        least = device.extremes(viscosity)[0]
        viscosity = xp.minimum(viscosity, material.max_contrast * least)
    if material.max_cell_contrast:
        geometric_mean = xp.exp(xp.log(viscosity).mean(axis=1, keepdims=True))
        reach = material.max_cell_contrast**0.5
        viscosity = xp.minimum(
            xp.maximum(viscosity, geometric_mean / reach), geometric_mean * reach
        )
    return viscosity


def require_usable(device: Device, viscosity: Array, points: Sequence[Array], key: str) -> None:
    """Raise unless the viscosity (cells, points) is positive and finite everywhere."""
    is_usable = (viscosity > SMALLEST_VISCOSITY) & (viscosity < LARGEST_VISCOSITY)
    failure = first_failure(device, is_usable, points, viscosity)
    if failure:
        raise FieldError(f"the viscosity is {failure}. Give {_BOUNDS[key]}.", key)


_BOUNDS = {
    "materials": "minimum_viscosity and maximum_viscosity",
    "flow": "viscosity.minimum and viscosity.maximum",
}
