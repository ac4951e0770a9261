"""What lies on either side of surfaces, cell by cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import GAUSS_POINTS, quadrature
from gpugeo.fem.space import Space
from gpugeo.surfaces.level_set import LevelSet

TRACE = 1e-9
"""A cell with less rock than this has none."""


def nodal_distances(space: Space, level_set: LevelSet) -> Array:
    """(nodes,), exact at all nodes of each cell that the surface cuts, and of the next."""
    xp, mesh = space.device.xp, space.mesh
    diagonals = xp.sqrt((space.geometry.widths**2).sum(axis=1))
    return level_set.distances(
        space.coordinates(), 2.5 * diagonals[mesh.slot_places(space.holders)[0]]
    )


def _slice_weights(side: int) -> np.ndarray:
    """(side, 3): the means of the ramps of `kernels/gauss_data.cuh` over each slice of a cell."""
    edges = np.linspace(0, 1, side + 1)
    along = 0.5 + (edges - 13 / 18) * 2.5
    last = np.diff(np.clip(along, 0, 1) ** 2 / 2 + np.maximum(along - 1, 0)) * side / 2.5
    return np.stack([last[::-1], 1 - last - last[::-1], last], axis=1)


@dataclass(frozen=True)
class CutCells:
    shares: Array
    """(surfaces + 1, cells, points): of the rock near each point, what shows of each surface's
    inside, and last what none covers"""
    rock_fraction: Array
    """(cells,): the share of each that is rock"""
    weights: Array
    """(cells, points): what turns the Gauss rule into one for a load on the rock alone"""


def cut_cells(space: Space, distances: Sequence[Array], free: int, depth: int) -> CutCells:
    """On 2^depth sub-cells a side. `distances` are nodal; above number `free` there is no rock."""
    device, xp, count = space.device, space.device.xp, len(distances)
    at_points = xp.stack([space.values(distance) for distance in distances])
    # A Q2 field may bulge past its nodes' values by a fraction of their range.
    nodal = [distance[space.cell_nodes] for distance in distances]
    least, most = (xp.stack([getattr(v, end)(axis=1) for v in nodal]) for end in ("min", "max"))
    margin = 0.1 * (most - least)
    sides = ((least > margin) * 1 - (most < -margin) * 1).astype(np.int32)
    shares, left = device.zeros((count + 1, *space.point_shape)), xp.ones(space.mesh.cells)
    for number in (k for k in reversed(range(count)) if k != free):
        shares[number] = (left * (sides[number] < 0))[:, None]
        left = left * (sides[number] >= 0)
    shares[count] = left[:, None]
    rock_fraction = xp.ones(space.mesh.cells) if free < 0 else (sides[free] < 0) * 1.0

    cells = xp.flatnonzero((sides == 0).any(axis=0)).astype(np.int32)
    volumes = device.zeros((len(cells), count + 1, space.point_shape[1]))
    device.kernels("cut_cells", DIM=space.mesh.dim, DEGREE=2).integrate_cut_cells(
        len(cells), cells, count, free, at_points[0].size, at_points, sides, 2**depth,
        device.asarray(_slice_weights(2**depth)), volumes,
    )  # fmt: skip
    totals = volumes.sum(axis=2, keepdims=True)
    rock = totals.sum(axis=1, keepdims=True)
    # What is partly void is spread evenly over its cell; see the architecture's page.
    whole = volumes / device.asarray(quadrature(space.mesh.dim)[1])
    parts = xp.where(
        rock > 1 - TRACE,
        whole / (whole.sum(axis=1, keepdims=True) + 1e-300),
        totals / (rock + 1e-300),
    )
    kept = xp.flatnonzero(rock[:, 0, 0] > TRACE)
    shares[:, cells[kept]] = parts[kept].transpose(1, 0, 2)
    rock_fraction[cells] = xp.where(rock > 1 - TRACE, 1.0, rock * (rock > TRACE))[:, 0, 0]
    weights, layer = (
        rock_fraction[:, None] + device.zeros(space.point_shape),
        space.point_shape[1] // 3,
    )
    heights = volumes.sum(axis=1).reshape(len(cells), 3, layer).sum(axis=1)
    heights *= (rock_fraction[cells] > 0)[:, None] / device.asarray(
        quadrature(space.mesh.dim - 1)[1]
    )
    weights[cells] = xp.concatenate(_weights_up_to(heights), axis=1)
    return CutCells(shares, rock_fraction, weights)


def _weights_up_to(heights: Array) -> list[Array]:
    """For each Gauss point, its Lagrange polynomial's integral from 0, over that from 0 to 1."""
    whole = [np.polyint(np.poly(np.delete(GAUSS_POINTS, k))) for k in range(3)]
    terms = [(polynomial / polynomial.sum()).tolist() for polynomial in whole]
    return [((a * heights + b) * heights + c) * heights for a, b, c, _ in terms]
