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
    """The domain. Lists have one entry per axis: x, z in 2-D and x, y, z in 3-D, with z up."""

    shape: Literal["box", "annulus", "shell"] = key(
        "box", "The shape of the domain. An annulus is 2-D, and a spherical shell 3-D."
    )
    cells: Sequence[int] = key(
        (32, 32),
        "The number of cells along each axis. Annulus: around, radial. Shell: along an edge of "
        "the cubed sphere, radial. Sector of a shell: longitude, latitude, radial.",
        check=POSITIVE,
    )
    size: Sequence[float] | None = key(
        None, "The lengths of the box's sides; 1 each if left out.", check=POSITIVE, unit="m"
    )
    origin: Sequence[float] | None = key(None, "The box's lowest corner; 0 if left out.", unit="m")
    grading: Sequence[Formula] | Formula = key(
        1.0,
        "For all axes or for each: how many times wider the cells are in the middle than at the "
        "walls, or an increasing formula of s, from 0 to 1, that places the grid lines. An "
        "annulus or shell takes one value, for the radius.",
        check=POSITIVE,
        variables=("s",),
    )
    layers: Sequence[float] = key(
        (),
        "Depths at which cells must have faces, such as those of a jump in viscosity. The nearest "
        "grid lines move there, and the others follow evenly.",
        unit="m",
    )
    periodic: Sequence[Literal["x", "y"]] = key((), "The axes along which a box is periodic.")
    radii: Sequence[float] | None = key(
        None, "Annulus and shell: the inner and the outer radius.", check=POSITIVE, unit="m"
    )
    sector: Sequence[float] | None = key(
        None,
        "Take only a sector: this angle of an annulus, or these spans of longitude and latitude "
        "of a shell.",
        check=POSITIVE,
        unit="degrees",
    )
    file: str | None = key(
        None,
        "A Gmsh mesh file, in place of all the keys above. Its path is relative to the model's "
        "file.",
        path=True,
    )
    gravity: Literal["vertical", "radial"] = key(
        "vertical",
        "For a mesh file: whether gravity points down the z axis, or towards the origin.",
    )

    @property
    def lattice(self) -> tuple[int, ...]:
        """The number of cells along each axis of one structured block."""
        if self.shape == "shell" and len(self.cells) == 2:
            along_edge, radial = self.cells
            return (along_edge, along_edge, radial)
        return tuple(self.cells)

    @property
    def blocks(self) -> int:
        """The number of structured blocks: six for a whole shell (a cubed sphere), else one."""
        return 6 if self.shape == "shell" and not self.sector else 1

    @property
    def radial(self) -> bool:
        """Whether gravity points towards the origin."""
        return self.shape != "box" or self.gravity == "radial"
