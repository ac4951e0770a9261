"""What a pointwise rheology cannot do itself: its checks, and limits that span many points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError
from gpugeo.inputs.field_checks import first_failure
from gpugeo.materials.rheology.viscosity_laws import ViscosityLaw
from gpugeo.materials.state import MaterialInputs

# Within these the square of a viscosity, and of its inverse, is still a float64.
SMALLEST_VISCOSITY = 1e-150
LARGEST_VISCOSITY = 1e150
_BOUND_KEYS = {
    "materials": "minimum_viscosity and maximum_viscosity",
    "flow": "viscosity.minimum and viscosity.maximum",
}
"""By the section that defines the materials: the keys that bound their viscosity"""


@dataclass(frozen=True)
class ContrastLimits:
    """The bounds that `max_contrast` and `max_cell_contrast` set: (cells, 1), or numbers."""

    minimum: Array | None = None
    maximum: Array | float | None = None

    @classmethod
    def of(cls, material: ResolvedMaterial, viscosity: Array, device: Device) -> "ContrastLimits":
        """Return the bounds for a material whose viscous part is `viscosity` (cells, points)."""
        xp = device.xp
        overall_maximum = math.inf
        if material.max_contrast:
            overall_maximum = material.max_contrast * device.extremes(viscosity)[0]
            viscosity = xp.minimum(viscosity, overall_maximum)
        if not material.max_cell_contrast:
            return cls(maximum=overall_maximum)
        geometric_mean = xp.exp(xp.log(viscosity).mean(axis=1, keepdims=True))
        reach = material.max_cell_contrast**0.5
        return cls(geometric_mean / reach, xp.minimum(geometric_mean * reach, overall_maximum))


def require_usable_law(
    material: ResolvedMaterial, law: ViscosityLaw, viscosity: Array, inputs: MaterialInputs
) -> None:
    """Raise, naming its key, if a material's viscosity law gives a value that cannot be used."""
    is_usable = viscosity > SMALLEST_VISCOSITY
    if not material.max_contrast:
        is_usable &= viscosity < LARGEST_VISCOSITY
    law.source.require(is_usable, viscosity, inputs.points, "positive and finite")


def require_usable(device: Device, viscosity: Array, points: Sequence[Array], key: str) -> None:
    """Raise unless the viscosity (cells, points) is positive and finite everywhere."""
    is_usable = (viscosity > SMALLEST_VISCOSITY) & (viscosity < LARGEST_VISCOSITY)
    failure = first_failure(device, is_usable, points, viscosity)
    if failure:
        raise FieldError(f"the viscosity is {failure}. Give {_BOUND_KEYS[key]}.", key)
