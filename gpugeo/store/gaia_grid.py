"""Reading and writing the grid files of the convection code GAIA, as its manual describes them.

The binary and the ASCII form hold the same sequence, in which each list follows its length:

    a header such as BOX2GRID_B04: the kind, the dimension, A(SCII) or B(inary), and the version
    three sizes: `inner`, `outer` and `resolution`
    the shells, each a list of nodes
    the Voronoi cells' vertices, surface areas and volumes
    the Delaunay simplices
    the Voronoi faces, each with its two nodes, its area and a list of its vertices
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError
from gpugeo.store.atomic import open_atomic
from gpugeo.store.records import (
    LARGEST_FILE,
    RecordReader,
    TextRecordReader,
    guess_byte_order,
    read_bytes,
)
from gpugeo.store.voronoi import voronoi_cells

_HEADER = re.compile(r"(?P<kind>BOX|SPH)(?P<dim>[23])GRID_[AB]04")
_HEADER_LENGTH = 12
_FORM_LETTER = slice(9, 10)
"""Where the header has its A or B."""
_SHELL_COUNT = slice(36, 40)
"""Where a binary file has its number of shells: after the header and three doubles."""

MIN_SHELLS = 3
"""A grid needs a shell of ghost nodes at the bottom and at the top, and one between them."""
MIN_SIZE = 1e-30
"""A width, height or radius under this counts as zero."""
GRID_LINE_DECIMALS = 7
"""Nodes lie on the same grid line if they agree to this many decimals of the box's width."""
GHOST_TOLERANCE = 1e-6
"""How far outside the domain a node must lie to be a ghost node, over the grid's resolution."""
_TINY_RADIUS = 1e-300
"""Added to a radius, so that a node at the origin can be divided by it."""


@dataclass(frozen=True)
class Grid:
    """A GAIA grid: layers of nodes, called shells, with ghost nodes outside the domain."""

    kind: str
    """BOX for a Cartesian box, or SPH for an annulus or a spherical shell"""
    dim: int
    inner: float
    """The inner radius, or the width of a box"""
    outer: float
    """The outer radius, or the height of a box"""
    resolution: float
    """The nominal distance between nodes"""
    shells: list[np.ndarray]
    """The nodes (n, 3) of each shell, from the bottom up. The first and last shell are ghost nodes.
    In a 2-D box the second coordinate points up."""

    @property
    def nodes(self) -> np.ndarray:
        """The nodes of all shells: (nodes, 3)."""
        return np.concatenate(self.shells)

    def _box_lines(self) -> list[np.ndarray]:
        """Return the coordinates of a box's nodes along each horizontal axis, ghosts included."""
        horizontal = self.shells[1][:, : self.dim - 1].T
        return [
            np.unique(np.round(x / self.inner, GRID_LINE_DECIMALS)) * self.inner for x in horizontal
        ]

    def _box_size(self) -> list[float]:
        """Return the size of a box along each axis."""
        # The file does not give a 3-D box's size along y. Each wall lies midway between a ghost
        # node and its neighbour.
        along_y = [float(line[-2:].mean() - line[:2].mean()) for line in self._box_lines()[1:]]
        return [float(self.inner), *along_y, float(self.outer)]

    def mesh(self) -> dict[str, Any]:
        """Return a model's `mesh` section for this domain, with about one cell for each node."""
        layers = len(self.shells) - 2
        if self.kind == "BOX":
            counts = [max(len(line) - 2, 1) for line in self._box_lines()]
            return {"size": self._box_size(), "cells": [*counts, layers]}

        radii = [self.inner, self.outer]
        nodes_per_shell = len(self.shells[len(self.shells) // 2])
        if self.dim == 2:
            return {"shape": "annulus", "radii": radii, "cells": [nodes_per_shell, layers]}
        # A cubed sphere has six square faces.
        cells_per_edge = max(round(math.sqrt(nodes_per_shell / 6)), 1)
        return {"shape": "shell", "radii": radii, "cells": [cells_per_edge, layers]}

    def within_walls(self) -> np.ndarray:
        """Return the nodes (n, dim), with each ghost moved onto the boundary whose value it has."""
        points = self.nodes[:, : self.dim]
        if self.kind == "BOX":
            return np.clip(points, 0, self._box_size())
        radius = np.linalg.norm(points, axis=1, keepdims=True) + _TINY_RADIUS
        return points * (np.clip(radius, self.inner, self.outer) / radius)


def read_grid(path: Path) -> Grid:
    """Read a binary or ASCII grid file. Only its sizes and nodes are kept."""
    data = read_bytes(path)
    is_binary = data[_FORM_LETTER] == b"B"
    if is_binary:
        text = data[:_HEADER_LENGTH].decode("latin-1")
    else:
        text = read_text(path, LARGEST_FILE).lstrip()
    header = _HEADER.match(text)
    if not header:
        raise InputError(
            "does not start as a GAIA grid of version 04 does. Check the path.", "", str(path)
        )
    if is_binary:
        reader = RecordReader(path, data, _HEADER_LENGTH, guess_byte_order(data[_SHELL_COUNT]))
    else:
        reader = TextRecordReader(path, text[_HEADER_LENGTH:])

    inner, outer, resolution = reader.read_finite(3, "sizes").tolist()
    shells = []
    for _ in range(reader.read_count("shells")):
        node_count = reader.read_count("nodes")
        if node_count == 0:
            raise reader.damage_error("one of its shells is empty")
        shells.append(reader.read_finite(3 * node_count, "coordinates").reshape(-1, 3))
    _skip_voronoi_cells(reader)

    is_inverted = header["kind"] == "SPH" and outer <= inner
    if len(shells) < MIN_SHELLS or min(inner, outer) < MIN_SIZE or is_inverted:
        raise InputError(
            "has no layer of cells between two walls. Give a box, annulus or shell.", "", str(path)
        )
    return Grid(header["kind"], int(header["dim"]), inner, outer, resolution, shells)


def _skip_voronoi_cells(reader: RecordReader) -> None:
    """Read past the rest of a grid file, only to notice if it is cut short."""
    reader.read(3 * reader.read_count("vertices"), "f8", "vertices")
    reader.read(reader.read_count("areas"), "f8", "areas")
    reader.read(reader.read_count("volumes"), "f8", "volumes")
    reader.read(4 * reader.read_count("tetrahedra"), "i4", "tetrahedra")
    # Faces vary in length, but each has at least two nodes, an area and a count of vertices.
    reader.read(4 * reader.read_count("faces"), "i4", "numbers for faces")


def _int32(values: Any) -> np.ndarray:
    return np.array(values, np.int32)


def _with_length(values: np.ndarray) -> Iterator[np.ndarray]:
    yield _int32([len(values)])
    yield values


def _records(grid: Grid) -> Iterator[np.ndarray]:
    """Yield the arrays that follow the header in a grid's file, in order."""
    nodes = grid.nodes[:, : grid.dim]
    is_inside = np.abs(grid.within_walls() - nodes).max(axis=1) < GHOST_TOLERANCE * grid.resolution
    cells = voronoi_cells(nodes, is_inside, hollow=grid.kind == "SPH")
    # Even in 2-D, the file has three coordinates for a vertex and four nodes for a simplex.
    padding = ((0, 0), (0, 3 - grid.dim))

    yield np.array([grid.inner, grid.outer, grid.resolution])
    yield _int32([len(grid.shells)])
    for shell in grid.shells:
        yield from _with_length(shell)
    yield from _with_length(np.pad(cells.vertices, padding))
    yield from _with_length(cells.surface_areas)
    yield from _with_length(cells.volumes)
    yield from _with_length(np.pad(cells.simplices, padding, constant_values=-1).astype(np.int32))
    yield _int32([len(cells.face_nodes)])
    faces = zip(cells.face_nodes, cells.face_areas, cells.face_vertices, strict=True)
    for face_nodes, area, vertices in faces:
        yield _int32(face_nodes)
        yield np.array([area])
        yield _int32([len(vertices), *vertices])


def _as_lines(record: np.ndarray) -> str:
    """Return an array as text, with a line break before each row."""
    rows = np.atleast_2d(record).tolist()
    return "".join("\n" + " ".join(map(repr, row)) for row in rows)


def write_grid(path: Path, grid: Grid) -> None:
    """Write a grid file: in ASCII if its name ends in `.ascii`, and otherwise in binary."""
    as_text = path.suffix == ".ascii"
    form_letter = "A" if as_text else "B"
    with open_atomic(path) as file:
        file.write(f"{grid.kind}{grid.dim}GRID_{form_letter}04".encode())
        for record in _records(grid):
            file.write(_as_lines(record).encode() if as_text else record.tobytes())
        if as_text:
            file.write(b"\n")
