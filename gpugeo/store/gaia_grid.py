"""GAIA's grid files, binary and ASCII, as its manual describes them."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError
from gpugeo.store.atomic import replacing
from gpugeo.store.records import LARGEST_FILE, Records, TextRecords, read_bytes
from gpugeo.store.voronoi import voronoi_cells

_HEADER = re.compile(r"(BOX|SPH)([23])GRID_([AB])04")


@dataclass(frozen=True)
class Grid:
    """A box's width is `inner`, and its height `outer`. In 2-D the second coordinate is up."""

    kind: str
    dim: int
    inner: float
    outer: float
    resolution: float
    shells: list[np.ndarray]
    """Each (n, 3), from the bottom up. The first and last lie outside the walls."""

    @property
    def nodes(self) -> np.ndarray:
        return np.concatenate(self.shells)

    def _lines(self) -> list[np.ndarray]:
        """Of a box: the nodes' places along each horizontal axis."""
        row = self.shells[1][:, : self.dim - 1].T
        return [np.unique(np.round(x / self.inner, 7)) * self.inner for x in row]

    def _size(self) -> list[float]:
        breadths = [float(line[-2:].mean() - line[:2].mean()) for line in self._lines()[1:]]
        return [float(self.inner), *breadths, float(self.outer)]

    def mesh(self) -> dict[str, Any]:
        """The section of a model with this domain, and about a cell for each node inside it."""
        layers = len(self.shells) - 2
        if self.kind == "BOX":
            counts = [max(len(line) - 2, 1) for line in self._lines()]
            return {"size": self._size(), "cells": [*counts, layers]}
        around = len(self.shells[len(self.shells) // 2])
        return {
            "shape": "annulus" if self.dim == 2 else "shell",
            "radii": [self.inner, self.outer],
            "cells": [around if self.dim == 2 else max(round(math.sqrt(around / 6)), 1), layers],
        }

    def within_walls(self) -> np.ndarray:
        """(n, dim): the nodes, with those outside on the wall whose values they hold."""
        points = self.nodes[:, : self.dim]
        if self.kind == "BOX":
            return np.clip(points, 0, self._size())
        radius = np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
        return points * (np.clip(radius, self.inner, self.outer) / radius)


def read_grid(path: Path) -> Grid:
    data = read_bytes(path)
    is_binary = data[9:10] == b"B"
    text = data[:12].decode("latin-1") if is_binary else read_text(path, LARGEST_FILE).lstrip()
    if not (header := _HEADER.match(text)):
        raise InputError(
            "does not start as a GAIA grid of version 04 does. Check the path.", "", str(path)
        )
    if is_binary:
        # The count of shells is small, so the byte order is that in which it is the smaller.
        is_little = int.from_bytes(data[36:40], "little") <= int.from_bytes(data[36:40], "big")
        records = Records(path, data, 12, "<" if is_little else ">")
    else:
        records = TextRecords(path, text[12:])
    inner, outer, resolution = records.finite(3, "sizes").tolist()
    shells = []
    for _ in range(records.count("shells")):
        shells.append(records.finite(3 * records.count("nodes"), "coordinates").reshape(-1, 3))
        if not len(shells[-1]):
            raise records.damaged("one of its shells is empty")
    for what, width, kind in (
        ("vertices", 3, "f8"),
        ("areas", 1, "f8"),
        ("volumes", 1, "f8"),
        ("tetrahedra", 4, "i4"),
    ):
        records.take(width * records.count(what), kind, what)
    records.take(4 * records.count("faces"), "i4", "numbers for faces")
    if len(shells) < 3 or min(inner, outer) < 1e-30 or (header[1] == "SPH" and outer <= inner):
        raise InputError(
            "has no layer of cells between two walls. Give a box, annulus or shell.", "", str(path)
        )
    return Grid(header[1], int(header[2]), inner, outer, resolution, shells)


def _whole(values: Any) -> np.ndarray:
    return np.array(values, np.int32)


def _sections(grid: Grid) -> Iterator[np.ndarray]:
    def counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _whole([len(values)]), values

    nodes = grid.nodes[:, : grid.dim]
    is_inside = np.abs(grid.within_walls() - nodes).max(axis=1) < 1e-6 * grid.resolution
    cells = voronoi_cells(nodes, is_inside, hollow=grid.kind == "SPH")
    yield from (np.array([grid.inner, grid.outer, grid.resolution]), _whole([len(grid.shells)]))
    for shell in grid.shells:
        yield from counted(shell)
    yield from counted(np.pad(cells.vertices, ((0, 0), (0, 3 - grid.dim))))
    yield from (*counted(cells.surfaces), *counted(cells.volumes))
    yield from counted(
        np.pad(cells.simplices, ((0, 0), (0, 3 - grid.dim)), constant_values=-1).astype(np.int32)
    )
    yield _whole([len(cells.pairs)])
    for pair, area, corners in zip(cells.pairs, cells.areas, cells.corners, strict=True):
        yield from (_whole(pair), np.array([area]), _whole([len(corners), *corners]))


def write_grid(path: Path, grid: Grid) -> None:
    """In ASCII if the name ends so."""
    as_text = path.suffix == ".ascii"
    with replacing(path) as file:
        file.write(f"{grid.kind}{grid.dim}GRID_{'A' if as_text else 'B'}04".encode())
        for section in _sections(grid):
            rows = ("\n" + " ".join(map(repr, row)) for row in np.atleast_2d(section).tolist())
            file.write("".join(rows).encode() if as_text else section.tobytes())
        file.write(b"\n" * as_text)
