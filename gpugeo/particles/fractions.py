"""The materials' volume fractions, from the boxes of their particles.

The part of a box that lies beyond a face counts in the cell there. So the fractions follow an
interface from the moment that it moves, also if it lies on a face.
"""

import math
from itertools import product

import numpy as np

from gpugeo.device import Array
from gpugeo.fem.reference import slice_weights, tensor_product
from gpugeo.particles.advection import relocate
from gpugeo.particles.boxes import LEAST_SLIVER, box_parts, half_lengths
from gpugeo.particles.locator import INSIDE, Locator
from gpugeo.particles.population import sort_by_cell
from gpugeo.particles.swarm import (
    SURFACED_WEIGHT,
    Swarm,
    cell_starts,
    concatenate_swarms,
    select_rows,
)

MIXED_LABEL = -0.318
"""In place of the material of a cell that has several. No mean of other labels comes to this."""
SAME_LABEL = 1e-9
SUB_CELLS = {2: (8, 8), 3: (4, 4, 6)}
"""By dimension: their number along each axis of a cell, somewhat more than that of particles"""
LEAST_FRACTION = 1e-9
"""A smaller one is rounding, which a very stiff material would make felt."""
SCARCE_FRACTION = 0.2
"""A material with less than this at all nodes of a cell is scarce, and one with twice this not."""
LEAST_COVER = 0.5
"""A sub-cell lies in a gap if the boxes in it have under this share of the usual volume."""
NEIGHBOUR_WEIGHT = 0.1
"""In filling a gap, a sub-cell counts less by this factor for each step away."""


def volume_fractions(locator: Locator, swarm: Swarm, material_count: int) -> Array:
    """Return the volume fractions (materials, cells, points) of a sorted swarm. Collective.

    Near an interface each cell is divided into sub-cells, which the materials share by the ratio of
    their boxes' volumes there. Taken over more than a sub-cell, that ratio would flicker with the
    number of particles on either side, such as those of fast air. The ramps of
    `kernels/gauss_data.cuh` then gather the sub-cells at the points.
    """
    device = locator.device
    xp = device.xp
    labels, is_near, is_donor = _near_interfaces(locator, swarm)
    near = xp.flatnonzero(is_near).astype(np.int32)

    # What lies above a free surface counts as further materials, so that it takes up its room.
    kinds = material_count
    if "surfaced" in swarm:
        kinds *= 2
        exposed = (swarm["surfaced"] >= 0).astype(np.int32) * np.int32(material_count)
        swarm = swarm | {"material": swarm["material"] + exposed}
    slices = SUB_CELLS[locator.mesh.dim]
    volumes = device.zeros((kinds, len(near), math.prod(slices)))
    _add_volumes(locator, swarm, near, volumes)
    donors = xp.flatnonzero(is_donor[swarm["cell"]])
    _add_volumes(locator, _beyond_faces(locator, swarm, donors), near, volumes)
    shares = _with_gaps_filled(locator, volumes)
    shares /= shares.sum(axis=0)
    shares *= _filament_factors(locator, volumes, shares, labels, near, material_count)
    ramps = device.asarray(tensor_product([slice_weights(count) for count in slices]))
    # They are normalised only at the points, or a sub-cell would cap what a filament is due.
    shares = shares @ ramps
    if kinds > material_count:
        shares = shares[:material_count] + SURFACED_WEIGHT * shares[material_count:]
    shares /= shares.sum(axis=0)
    shares *= shares > LEAST_FRACTION

    fractions = device.empty((material_count, *locator.space.point_shape))
    for material in range(material_count):
        fractions[material] = (labels == material)[:, None]
    fractions[:, near] = shares / shares.sum(axis=0)
    return fractions


def _near_interfaces(locator: Locator, swarm: Swarm) -> tuple[Array, Array, Array]:
    """Return each cell's material, whether it is at an interface, and whether a neighbour is."""
    starts = cell_starts(locator, swarm["cell"])
    labels = locator.device.empty(locator.mesh.cells)
    locator.kernels("particles").label_cells(
        len(labels), starts, swarm["material"], MIXED_LABEL, labels
    )
    is_near = (labels == MIXED_LABEL) | _differs_from_a_neighbour(locator, labels)
    return labels, is_near, is_near | _differs_from_a_neighbour(locator, is_near * 1.0)


def _with_gaps_filled(locator: Locator, volumes: Array) -> Array:
    """Return the `volumes` (kinds, n, sub-cells), with each gap filled like what lies nearest."""
    device = locator.device
    slices = SUB_CELLS[locator.mesh.dim]
    steps = [np.abs(np.subtract.outer(range(count), range(count))) for count in slices]
    nearby = volumes @ device.asarray(tensor_product([NEIGHBOUR_WEIGHT**step for step in steps]))
    total = volumes.sum(axis=0)
    wanted = LEAST_COVER * total.mean(axis=1, keepdims=True)
    return volumes + nearby * (device.xp.maximum(wanted - total, 0.0) / nearby.sum(axis=0))


def _filament_factors(
    locator: Locator, volumes: Array, shares: Array, labels: Array, near: Array, material_count: int
) -> Array:
    """Return factors (kinds, n, 1) on the `shares` of sub-cells, which give filaments their volume.

    A lone particle overlaps others, and so has less than its due of the sub-cells that it is in.
    Where a material is scarce all around, the ratio of `volumes` in the whole cell counts instead.
    """
    xp = locator.device.xp
    of_sub_cells = shares.mean(axis=2)
    in_cell = volumes.sum(axis=2)
    of_cell = in_cell / in_cell.sum(axis=0)
    factors = of_cell / (of_sub_cells + LEAST_FRACTION**2)
    for material in range(material_count):
        means = (labels == material) * 1.0
        means[near] = of_sub_cells[material::material_count].sum(axis=0)
        around = _at_nodes_of_cells(locator, means)[near].max(axis=1)
        scarcity = xp.minimum(xp.maximum(2 - around / SCARCE_FRACTION, 0.0), 1.0)
        own_factors = factors[material::material_count]
        own_factors += (1 - scarcity) * (1 - own_factors)
    return factors[:, :, None]


def _at_nodes_of_cells(locator: Locator, values: Array) -> Array:
    """Return, for each cell's nodes, the mean of `values` (cells,) around them on all ranks."""
    space = locator.space
    at_points = values[None, :, None] + locator.device.zeros((1, *space.point_shape))
    return space.project_to_nodes(at_points)[:, 0][space.cell_nodes]


def _differs_from_a_neighbour(locator: Locator, labels: Array) -> Array:
    """Return whether each cell touches one with another of the `labels` (cells,), on any rank."""
    differences = locator.device.xp.abs(_at_nodes_of_cells(locator, labels) - labels[:, None])
    return differences.max(axis=1) > SAME_LABEL


def _add_volumes(locator: Locator, swarm: Swarm, cells: Array, volumes: Array) -> None:
    """Add to `volumes` (kinds, n, sub-cells) what a sorted swarm's boxes have in `cells` (n,)."""
    slices = locator.device.asarray([*SUB_CELLS[locator.mesh.dim], 1][:3], np.int32)
    locator.kernels("particles").add_box_volumes(
        len(cells), cells, cell_starts(locator, swarm["cell"]), swarm["place"], swarm["extent"],
        locator.space.geometry.widths, swarm["volume"], swarm["material"], slices, len(cells),
        volumes,
    )  # fmt: skip


def _beyond_faces(locator: Locator, swarm: Swarm, rows: Array) -> Swarm:
    """Return the parts of some boxes that lie in other cells, as a sorted swarm. Collective."""
    xp = locator.device.xp
    boxes = {name: swarm[name][rows] for name in ("cell", "place", "extent", "volume", "material")}
    # As in the kernel, no box is longer than its cell.
    half = xp.minimum(half_lengths(locator, boxes), 0.5)
    outward = xp.where(boxes["place"] < 0.5, -1.0, 1.0)
    outside = xp.maximum(xp.abs(boxes["place"] - 0.5) + half - 0.5, 0.0) / (2 * half)
    is_crossed = outside > LEAST_SLIVER

    parts = []
    for choice in list(product((0.0, 1.0), repeat=locator.mesh.dim))[1:]:
        is_beyond = locator.device.asarray(choice) > 0
        crossing = xp.flatnonzero((is_crossed | ~is_beyond).all(axis=1))
        share = xp.where(is_beyond, outside[crossing], 1 - outside[crossing])
        towards = outward[crossing] * xp.where(is_beyond, 1.0, -1.0)
        parts.append(box_parts(select_rows(boxes, crossing), half[crossing], share, towards))
    pieces = concatenate_swarms(locator, parts)
    pieces = relocate(locator, pieces, locator.position(pieces["cell"], pieces["place"]))
    return sort_by_cell(locator, select_rows(pieces, xp.flatnonzero(pieces["exit"] == INSIDE)))
