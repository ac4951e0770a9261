"""What the Stokes preconditioners are made from."""

from dataclasses import dataclass

from gpugeo.device import Array


@dataclass(frozen=True)
class PreconditionerState:
    """All that the preconditioner depends on: a resumed run rebuilds it from this, bit for bit."""

    viscosity: Array
    """(cells, points)"""
    fallback: int = 0
    """How often `auto` has had to turn to a surer method"""
    damping: Array | None = None
    """With a free surface or inertia, that of `kernels/viscous_form.cuh`: (cells, points)"""
    rock_fraction: Array | None = None
    """Under a free surface, each cell's share of rock: (cells,)"""

    @property
    def coefficients(self) -> list[Array]:
        return [self.viscosity] if self.damping is None else [self.viscosity, self.damping]
