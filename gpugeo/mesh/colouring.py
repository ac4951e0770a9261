"""Graph colouring of the cells, so that threads can add to nodal vectors without races.

A patch is a set of neighbouring cells that one thread works through. Patches of one colour share
no node, so they can be processed at the same time.
"""

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.groups import Groups
from gpugeo.mesh.roots import corner_slots

PRIORITY_MULTIPLIER = 2654435761
"""Knuth's multiplicative hash, near 2^32 over the golden ratio. It gives repeatable priorities."""


def patches(mesh: Forest, size: int) -> tuple[Array, Array]:
    """Return each cell's patch, of about `size` cells, and that patch's colour: both (cells,).

    Unless the coarse mesh has a colouring of its own, a patch is a range of consecutive cells, and
    the Jones-Plassmann algorithm colours the patches.
    """
    if mesh.depth == 0:
        structured = mesh.roots.patches(mesh.tree, size)
        if structured is not None:
            return structured
    device = mesh.device
    xp = device.xp

    # Cells that share any node share a corner, so the corners alone give the graph.
    corner_nodes = device.asarray(corner_slots(mesh.dim))
    corners = Groups.by_value(xp, mesh.numbering.cell_nodes[:, corner_nodes].ravel())
    patches_at_corners = corners.members // (2**mesh.dim * size)

    patch_count = -(-mesh.cells // size)
    priorities = xp.arange(patch_count) * PRIORITY_MULTIPLIER % 2**32
    if size == 1:
        # Taken parity by parity, a uniform region needs no more than 2^dim colours.
        parity = xp.where(mesh.level > 0, mesh.child_index, mesh.roots.parities(mesh.tree))
        priorities += parity.astype(np.int64) << 32

    colours = xp.full(patch_count, -1, dtype=np.int32)
    next_colours = xp.full(patch_count, -1, dtype=np.int32)
    while int(colours.min()) < 0:
        mesh.kernels.colour_patches(
            patch_count,
            size,
            mesh.cells,
            corners.numbers,
            corners.starts,
            patches_at_corners,
            priorities,
            colours,
            next_colours,
        )
        colours, next_colours = next_colours, colours
    patch = xp.arange(mesh.cells) // size
    return patch, colours[patch]
