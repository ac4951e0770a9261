"""Particles as boxes: how these are cut at interfaces, stretched and halved.

A particle that carries a material stands for a box around it, whose lengths along the cell's own
axes are the swarm's column `extent` (n, dim). The boxes of a regular grid tile the domain.
"""

from collections.abc import Callable

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.advection import relocate
from gpugeo.particles.locator import Locator
from gpugeo.particles.seeding import derived_identities
from gpugeo.particles.swarm import (
    Swarm,
    concatenate_swarms,
    select_rows,
)

LEAST_SLIVER = 1e-6
"""As a share of a box's length: a thinner part beyond an interface or a face is only rounding."""
BISECTIONS = 30
LONGEST_BOX = 1.6
"""In the spacings of newly seeded particles: no box is stretched further, and a longer one from a
coarser mesh is halved."""
_NEXT_SEED = 1 << 47
"""Beyond any seed of a step, so that each round of halving has its own"""


def half_lengths(locator: Locator, swarm: Swarm) -> Array:
    """Return half of each box's lengths (n, dim) on its reference cell."""
    return swarm["extent"] / (2 * locator.space.geometry.widths[swarm["cell"]])


def box_parts(boxes: Swarm, half: Array, share: Array, towards: Array) -> Swarm:
    """Return the `share` of each box that lies at the end `towards`, which is -1 or 1.

    These and the boxes' `half` lengths are (n, dim). The column `position` is left as it is.
    """
    return boxes | {
        "place": boxes["place"] + towards * half * (1 - share),
        "extent": boxes["extent"] * share,
        "volume": boxes["volume"] * share.prod(axis=1),
    }


def _with_rows_split(
    locator: Locator, swarm: Swarm, rows: Array, first_share: Array, towards: Array, seed: int
) -> Swarm:
    """Return the swarm with each box of `rows` cut in two, the second parts coming last.

    `towards` (rows, dim) is -1 or 1 along the axis of the cut, and points to the second part.
    """
    xp = locator.device.xp
    boxes = select_rows(swarm, rows)
    half = half_lengths(locator, boxes)
    is_cut = towards != 0
    first = box_parts(boxes, half, xp.where(is_cut, first_share[:, None], 1.0), -towards)
    second = box_parts(boxes, half, xp.where(is_cut, 1 - first_share[:, None], 1.0), towards)
    second["identity"] = derived_identities(second["identity"], seed)
    for part in (first, second):
        part["position"] = locator.position(part["cell"], part["place"])
    split = {name: xp.concatenate([swarm[name], second[name]]) for name in swarm}
    for name in ("position", "place", "extent", "volume"):
        split[name][rows] = first[name]
    return split


def split_at_interfaces(
    locator: Locator, swarm: Swarm, material_at: Callable[[Array], Array], seed: int
) -> Swarm:
    """Return a freshly seeded grid with each box that an interface crosses cut in two there.

    An interface then starts where it is meant to, and not between two particles. Each box is cut
    along the axis on which the interface is nearest. `material_at` gives the material (n,) at
    positions (n, dim), or a negative number for none. The result is not sorted. Collective.
    """
    device = locator.device
    xp = device.xp
    dim = locator.mesh.dim
    rows = xp.flatnonzero(_has_interface(locator, swarm, material_at)[swarm["cell"]])
    # A box has one probe for each of its faces.
    directions = device.asarray(np.concatenate([np.eye(dim), -np.eye(dim)]))
    probe_rows = (rows[:, None] + device.zeros(2 * dim, np.int64)).ravel()
    probes = select_rows({n: swarm[n] for n in ("cell", "place", "extent", "material")}, probe_rows)
    towards = (device.zeros((len(rows), 1, 1)) + directions).reshape(-1, dim)
    reach, beyond = _reach_of_material(locator, probes, towards, material_at)

    # Of interfaces that are equally near but for rounding, that across the last axis is taken.
    bias = LEAST_SLIVER / 10 * device.asarray(np.tile(np.arange(dim), 2))
    nearest = xp.arange(len(rows)) * (2 * dim) + (reach.reshape(-1, 2 * dim) - bias).argmin(axis=1)
    crossed = nearest[xp.flatnonzero(reach[nearest] < 1)]
    first_share = (1 + reach[crossed]) / 2
    split = _with_rows_split(
        locator, swarm, probe_rows[crossed], first_share, towards[crossed], seed
    )
    split["material"][len(swarm["cell"]) :] = beyond[crossed]
    return split


def _has_interface(locator: Locator, swarm: Swarm, material_at: Callable[[Array], Array]) -> Array:
    """Return whether each cell's particles, and the points just inside its nodes, differ at all."""
    mesh = locator.mesh
    cells, places = mesh.slot_places(locator.device.xp.arange(mesh.cells * 3**mesh.dim))
    inside = 0.5 + (places - 0.5) * (1 - LEAST_SLIVER**2)
    at_nodes = material_at(mesh.place(cells, inside)).reshape(mesh.cells, -1)
    materials = locator.device.xp.concatenate(
        [at_nodes, swarm["material"].reshape(mesh.cells, -1)], axis=1
    )
    return materials.min(axis=1) != materials.max(axis=1)


def _reach_of_material(
    locator: Locator, boxes: Swarm, towards: Array, material_at: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return how far (n,) each box's material reaches `towards` (n, dim), and which lies beyond.

    The reach is a share of half the box's length, and is 1 if nothing else lies that near.
    """
    xp = locator.device.xp
    offsets = towards * half_lengths(locator, boxes)

    def other_material(rows: Array, reach: Array) -> tuple[Array, Array]:
        places = boxes["place"][rows] + reach[:, None] * offsets[rows]
        found = material_at(locator.position(boxes["cell"][rows], places))
        return found, (found >= 0) & (found != boxes["material"][rows])

    reach = xp.ones(len(towards))
    beyond, is_other = other_material(xp.arange(len(reach)), reach - LEAST_SLIVER)
    rows = xp.flatnonzero(is_other)
    low = 0 * reach[rows]
    for halvings in range(1, BISECTIONS + 1):
        _, is_past = other_material(rows, low + 0.5**halvings)
        low = low + 0.5**halvings * ~is_past
    reach[rows] = low
    return reach, beyond


def stretch_boxes(locator: Locator, swarm: Swarm, displacement: Array, grid: list[int]) -> Swarm:
    """Return the swarm with its boxes stretched by a step's `displacement` (nodes, dim).

    They then go on tiling, and the edge of a box moves with the interface that it lies on. A box
    that would grow too long for a `grid` in each cell keeps its shape, so that it blurs nothing.
    """
    device = locator.device
    xp = device.xp
    space = locator.space
    gradient = space.gradients(displacement)
    strains = []
    for axis in range(len(grid)):
        normal = space.geometry.reference_gradient(axis)
        along = ((gradient * normal).sum(axis=1) * normal).sum(axis=0)
        strains.append(along / (normal * normal).sum(axis=0))
    factors = locator.interpolate(xp.exp(xp.stack(strains)), swarm["cell"], swarm["place"])
    longest = LONGEST_BOX / device.asarray(grid) * space.geometry.widths
    stretched = device.empty(factors.shape)
    locator.kernels("particles").stretch_boxes(
        len(factors), swarm["cell"], swarm["extent"], factors, longest, stretched
    )
    return swarm | {"extent": stretched}


def swept_parts(locator: Locator, boxes: Swarm, faces: Array, displacement: Array) -> Swarm:
    """Return the parts of `boxes` that a `displacement` (nodes, dim) has brought in by `faces`.

    These are the chosen faces of each cell, as a mask (cells, 2 dim).
    """
    device = locator.device
    xp = device.xp
    space = locator.space
    at_points = space.values(displacement)
    parts = []
    for face in range(2 * space.mesh.dim):
        axis, side = divmod(face, 2)
        outward = device.asarray(np.eye(space.mesh.dim)[axis] * (2 * side - 1))
        inward_shift = (1 - 2 * side) * (at_points * space.geometry.reference_gradient(axis))
        feet = boxes["place"].copy()
        feet[:, axis] = side
        depth = locator.interpolate(inward_shift.sum(axis=0)[None], boxes["cell"], feet)[:, 0]
        half = half_lengths(locator, boxes)
        gap = xp.abs(boxes["place"][:, axis] - side) - half[:, axis]
        swept = xp.minimum(xp.maximum((depth - gap) / (2 * half[:, axis]), 0.0), 1.0)
        swept *= faces[:, face][boxes["cell"]]

        part = box_parts(boxes, half, xp.where(outward != 0, swept[:, None], 1.0), outward)
        part["identity"] = derived_identities(part["identity"], face)
        parts.append(select_rows(part, xp.flatnonzero(swept > LEAST_SLIVER)))
        rest = box_parts(boxes, half, xp.where(outward != 0, 1 - swept[:, None], 1.0), -outward)
        boxes = select_rows(rest, xp.flatnonzero(swept < 1 - LEAST_SLIVER))
    entered = concatenate_swarms(locator, parts)
    return entered | {"position": locator.position(entered["cell"], entered["place"])}


def halve_long_boxes(locator: Locator, swarm: Swarm, grid: list[int], seed: int) -> Swarm:
    """Return a swarm from a coarser mesh, with boxes that suit a `grid` in each cell. Collective.

    The halves tile what the whole box did, so that no interface moves. The result is not sorted.
    """
    device = locator.device
    xp = device.xp
    for axis, count in enumerate(grid):
        while True:
            longest = LONGEST_BOX / count * locator.space.geometry.widths[swarm["cell"], axis]
            rows = xp.flatnonzero(swarm["extent"][:, axis] > longest)
            if not any(locator.mesh.comm.gather(len(rows))):
                break
            towards = device.zeros((len(rows), len(grid)))
            towards[:, axis] = 1
            seed += _NEXT_SEED
            swarm = _with_rows_split(locator, swarm, rows, xp.full(len(rows), 0.5), towards, seed)
            swarm = relocate(locator, swarm, swarm["position"])
            del swarm["exit"]
    return swarm
