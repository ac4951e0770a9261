"""The `mesh` section of a model: the domain and its cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gpugeo.config.declare import (
    POSITIVE,
    Formula,
    key,
)


@dataclass(frozen=True, kw_only=True)
class Mesh:
    """The domain. Lists have one entry an axis: x, z in 2-D and x, y, z in 3-D, with z up."""

    shape: Literal["box", "annulus", "shell"] = key("box", "An annulus is 2-D, and a shell 3-D.")
    cells: Sequence[int] = key(
        (32, 32),
        "Along each axis. Annulus: around, radial. Shell: along a cube's edge, radial. Sector of a "
        "shell: longitude, latitude, radial.",
        check=POSITIVE,
    )
    size: Sequence[float] | None = key(
        None, "The box's sides; 1 each if left out.", check=POSITIVE, unit="m"
    )
    origin: Sequence[float] | None = key(None, "Its lowest corner; 0 if left out.", unit="m")
    grading: Sequence[Formula] | Formula = key(
        1.0,
        "For all axes or for each: how many times wider cells are in the middle than at the "
        "walls, or a rising formula of s, from 0 to 1, that places the grid lines. Annulus and "
        "shell: one, for the radius.",
        check=POSITIVE,
        variables=("s",),
    )
    periodic: Sequence[Literal["x", "y"]] = key((), "The axes along which a box repeats.")
    radii: Sequence[float] | None = key(
        None, "Annulus and shell: inner, outer.", check=POSITIVE, unit="m"
    )
    sector: Sequence[float] | None = key(
        None,
        "Take only this angle of an annulus, or longitude and latitude of a shell.",
        check=POSITIVE,
        unit="degrees",
    )
    file: str | None = key(
        None, "A Gmsh mesh, in place of all the above; relative to the model's file.", path=True
    )
    gravity: Literal["vertical", "radial"] = key(
        "vertical", "For a mesh file: down z, or towards the origin."
    )

    @property
    def lattice(self) -> tuple[int, ...]:
        """Cells along each axis of a block."""
        return (
            (self.cells[0], *self.cells)
            if self.shape == "shell" and len(self.cells) == 2
            else (*self.cells,)
        )

    @property
    def blocks(self) -> int:
        return 6 if self.shape == "shell" and not self.sector else 1

    @property
    def radial(self) -> bool:
        return self.shape != "box" or self.gravity == "radial"
