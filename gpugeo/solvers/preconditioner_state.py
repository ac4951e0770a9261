"""The coefficients from which the Stokes preconditioners are built, and how long they serve."""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.fem.viscous import ViscousCoefficients

DRIFT = 1.6
"""The preconditioner is kept until a viscosity somewhere has changed by this factor."""
WEAK_DAMPING = 10.0
"""Times viscosity / (cell height x domain height): a change of the damping that even the longest
wave hardly feels"""


@dataclass(frozen=True)
class PreconditionerState:
    """All that the preconditioner depends on: a resumed run rebuilds it from this, bit for bit."""

    coefficients: ViscousCoefficients
    """They may lag behind those of the operator."""
    fallback: int = 0
    """How often the solver has had to turn to the next, more robust method."""
    pressure_fraction: Array | None = None
    """(cells,): the volume fraction of each cell that has a pressure. It is less than 1 above a
    free surface, and 0 where the velocity is prescribed."""

    @property
    def viscosity(self) -> Array:
        return self.coefficients.viscosity

    def suits(self, new: ViscousCoefficients, space: Space) -> bool:
        """Return whether a preconditioner that is built from this state will do for `new`."""
        old = self.coefficients
        # A new damping of the free surface means that the surface has moved.
        if new.surface_damping is not old.surface_damping or new.drag is not old.drag:
            return False
        if new.form(space) != old.form(space):
            return False
        if new.viscosity is not old.viscosity and _has_drifted(old.viscosity, new.viscosity, space):
            return False
        if new.laminate is not old.laminate and _has_changed(old.laminate, new.laminate, space):
            return False
        if new.damping is old.damping:
            return True
        assert new.damping is not None
        assert old.damping is not None
        lengths = space.geometry.widths[:, -1:] * space.mesh.roots.height
        change = space.device.xp.abs(new.damping - old.damping) * lengths / new.viscosity
        return space.device.largest(change) < WEAK_DAMPING


def _has_drifted(old: Array, new: Array, space: Space) -> bool:
    least_ratio, largest_ratio = space.device.extremes(new / old)
    return max(largest_ratio, 1 / least_ratio) > DRIFT


def _has_changed(old: Array, new: Array, space: Space) -> bool:
    """Return whether shear along the old layers has become much stiffer or softer."""
    cosine_squared = (old[1:] * new[1:]).sum(axis=0) ** 2
    # Where the layers have turned by an angle, cos(2 angle)^2 of that shear is still along them.
    still_along = (2 * cosine_squared - 1) ** 2
    return _has_drifted(1 - old[0], 1 - new[0] * still_along, space)
