"""The pass after a material's pointwise rheology: its checks, and limits that span many points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.device import Array, Device
from gpugeo.errors import FieldError
from gpugeo.inputs.field_checks import first_failure, require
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
    """The bounds that `max_contrast` and `max_cell_contrast` set on one viscosity field."""

    overall_maximum: float | None = None
    cell_minimum: Array | None = None
    cell_maximum: Array | None = None
    """These two are (cells, 1)."""

    @classmethod
    def of(cls, material: ResolvedMaterial, viscosity: Array, device: Device) -> "ContrastLimits":
        """Return the bounds for a material whose viscosity is (cells, points)."""
        xp = device.xp
        overall_maximum = None
        if material.max_contrast:
            overall_maximum = material.max_contrast * device.extremes(viscosity)[0]
            viscosity = xp.minimum(viscosity, overall_maximum)
        if not material.max_cell_contrast:
            return cls(overall_maximum)
        geometric_mean = xp.exp(xp.log(viscosity).mean(axis=1, keepdims=True))
        reach = material.max_cell_contrast**0.5
        return cls(overall_maximum, geometric_mean / reach, geometric_mean * reach)

    def apply(self, viscosity: Array, xp: Any) -> Array:
        if self.overall_maximum is not None:
            viscosity = xp.minimum(viscosity, self.overall_maximum)
        if self.cell_minimum is not None:
            viscosity = xp.minimum(xp.maximum(viscosity, self.cell_minimum), self.cell_maximum)
        return viscosity


def require_usable_law(material: ResolvedMaterial, of_law: Array, inputs: MaterialInputs) -> None:
    """Raise, naming its key, if a material's viscosity law gives a value that cannot be used."""
    is_usable = of_law > SMALLEST_VISCOSITY
    if not material.max_contrast:
        is_usable &= of_law < LARGEST_VISCOSITY
    key = material.viscosity_key
    require(inputs.device, is_usable, of_law, inputs.points, key, "positive and finite")


def require_usable(device: Device, viscosity: Array, points: Sequence[Array], key: str) -> None:
    """Raise unless the viscosity (cells, points) is positive and finite everywhere."""
    is_usable = (viscosity > SMALLEST_VISCOSITY) & (viscosity < LARGEST_VISCOSITY)
    failure = first_failure(device, is_usable, points, viscosity)
    if failure:
        raise FieldError(f"the viscosity is {failure}. Give {_BOUND_KEYS[key]}.", key)
