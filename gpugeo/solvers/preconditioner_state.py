"""The coefficients from which the Stokes preconditioners are built."""

from dataclasses import dataclass

from gpugeo.device import Array


@dataclass(frozen=True)
class PreconditionerState:
    """All that the preconditioner depends on: a resumed run rebuilds it from this, bit for bit.

    Checkpoints store the fields in this order.
    """

    viscosity: Array
    """(cells, points). It may lag behind the viscosity of the operator."""
    fallback: int = 0
    """How often the solver has had to turn to the next, more robust method."""
    damping: Array | None = None
    """The coefficient of a zeroth-order term on the velocity, (cells, points): the free-surface
    stabilisation (FSSA), or the stand-in for inertia. See `kernels/viscous_form.cuh`."""
    rock_fraction: Array | None = None
    """Under a free surface, each cell's volume fraction of rock: (cells,)."""

    @property
    def coefficients(self) -> list[Array]:
        """The coefficients of the viscous form, in the order that its kernel takes them."""
        return [self.viscosity] if self.damping is None else [self.viscosity, self.damping]
