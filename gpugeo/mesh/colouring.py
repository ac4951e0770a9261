"""Patches of neighbouring cells, coloured so that those of one colour share no node."""

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.numbering import Groups
from gpugeo.mesh.roots import corner_slots


def patches(mesh: Forest, size: int) -> tuple[Array, Array]:
    """Each cell's patch, of about `size` cells, and that patch's colour."""
    if mesh.depth == 0 and (known := mesh.roots.patches(mesh.tree, size)):
        return known
    device, xp = mesh.device, mesh.device.xp
    # Cells that name a common node name a common corner.
    groups = Groups.of(
        xp, mesh.numbering.cell_nodes[:, device.asarray(corner_slots(mesh.dim))].ravel()
    )
    around = groups.members // (2**mesh.dim * size)
    number = xp.arange(-(-mesh.cells // size))
    ranks = number * 2654435761 % 2**32
    if size == 1:
        # Taken parity by parity, a uniform region needs no more than 2^dim colours.
        parity = xp.where(mesh.level > 0, mesh.birth_order, mesh.roots.parities(mesh.tree))
        ranks += parity.astype(np.int64) << 32
    colours, following = (xp.full(len(number), -1, dtype=np.int32) for _ in range(2))
    while int(colours.min()) < 0:
        mesh.kernels.colour_patches(
            len(number),
            size,
            mesh.cells,
            groups.numbers,
            groups.starts,
            around,
            ranks,
            colours,
            following,
        )
        colours, following = following, colours
    patch = xp.arange(mesh.cells) // size
    return patch, colours[patch]
