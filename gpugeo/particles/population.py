"""Population control: particles are split and merged to keep each cell's count within bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Swarm, cell_starts, concatenate_swarms, select_rows

SAME_LENGTH = 1.2
"""Sides of a box within this ratio count as equally short."""
_INDEX_BITS = 32
"""A sort key holds a particle's index in this many low bits, and its cell above them."""


@dataclass(frozen=True)
class Population:
    """The numbers of particles that a cell should have."""

    least: int
    """In a cell with fewer, the particles with the most volume are split"""
    seeded: int
    """The count at the start, which sets a particle's nominal volume"""
    most: int
    """In a cell with more, the particles with the least volume are merged into their neighbours"""

    def control(
        self,
        locator: Locator,
        swarm: Swarm,
        seed: int,
        fill_empty_cells: Callable[[Array], Swarm],
    ) -> Swarm:
        """Return the swarm sorted by cell, with each cell's count within bounds. Collective.

        Splitting and merging conserve each material's volume. A particle whose cell number is past
        the last cell is dropped, which is how an outflow removes it.

        `fill_empty_cells` returns new particles for the given cells; if any rank has an empty
        cell, every rank calls it. `seed` must differ from call to call, since the identities of
        split particles derive from it.
        """
        xp = locator.device.xp
        order, starts = _order_by_cell(locator, swarm)
        empty_cells = xp.flatnonzero(starts[1:] == starts[:-1])
        if any(locator.mesh.comm.gather(len(empty_cells))):
            swarm = concatenate_swarms(locator, [swarm, fill_empty_cells(empty_cells)])
            order, starts = _order_by_cell(locator, swarm)
        return self._split_and_merge(locator, swarm, order, starts, seed)

    def _split_and_merge(
        self, locator: Locator, swarm: Swarm, order: Array, starts: Array, seed: int
    ) -> Swarm:
        """Return the new swarm. Cell c of the old one has rows order[starts[c] : starts[c + 1]]."""
        device = locator.device
        mesh = locator.mesh
        kernels = locator.kernels("population")
        nominal_volumes = locator.space.geometry.volume / self.seeded
        reference_spacing = self.seeded ** (-1 / mesh.dim)

        # The counts follow a zero, so that their running sum is where each cell starts.
        counts = device.zeros(len(starts), np.int64)
        gaps = device.empty(mesh.cells, np.int32)
        # A gap beside an interface would be shared with the other material, which would so grow.
        gives_fractions = "extent" in swarm
        probe_side = max(round(1 / reference_spacing) - 1, 1) if gives_fractions else 0
        kernels.count_population(
            mesh.cells, starts, order, swarm["material"], swarm["place"], swarm["volume"],
            nominal_volumes, reference_spacing, probe_side, self.least, self.most, counts[1:], gaps,
        )  # fmt: skip
        new_starts = device.xp.cumsum(counts).astype(np.int32)
        total = int(new_starts[-1])

        # The kernel writes the columns that splitting and merging change, and each row's parent.
        new = {
            name: device.empty((total, *swarm[name].shape[1:]), swarm[name].dtype)
            for name in ("cell", "identity", "place", "volume")
        }
        parents = device.empty(total, np.int64)
        was_split = device.empty(total, np.int32)
        # Boxes that merge must keep their centroid, or each merger would move an interface.
        places = swarm["place"].copy() if gives_fractions else swarm["place"]
        kernels.fill_population(
            mesh.cells, starts, order, swarm["material"], swarm["identity"], places,
            swarm["volume"].copy(), gives_fractions, nominal_volumes, reference_spacing, probe_side,
            gaps, seed, new_starts, parents, new["cell"], new["identity"], new["place"],
            new["volume"], was_split,
        )  # fmt: skip

        # The other columns are inherited. All but `material` are float64, as `take_rows` needs.
        new["material"] = swarm["material"][parents]
        for name, column in swarm.items():
            if name not in new:
                new[name] = device.empty((total, *column.shape[1:]))
                kernels.take_rows(total, parents, column.size // len(column), column, new[name])

        old_volumes = swarm["volume"][parents]
        if gives_fractions:
            _resize_boxes(locator, new, new["volume"] / old_volumes)

        # The halves of a split particle have moved apart, and a merged one to its centroid.
        moved = device.xp.flatnonzero((was_split > 0) | (new["volume"] != old_volumes))
        new["position"][moved] = locator.position(new["cell"][moved], new["place"][moved])
        return {name: new[name] for name in swarm}


def _resize_boxes(locator: Locator, swarm: Swarm, growth: Array) -> None:
    """Make boxes follow the `growth` (n,) of their volumes, in place.

    A box that has taken in another grows along its shortest side, on which the flow crowds them.
    """
    xp = locator.device.xp
    changed = xp.flatnonzero(growth != 1)
    extents = swarm["extent"][changed]
    lengths = extents / locator.space.geometry.widths[swarm["cell"][changed]]
    growth = growth[changed, None]
    grows = (lengths <= SAME_LENGTH * lengths.min(axis=1, keepdims=True)) | (growth < 1)
    swarm["extent"][changed] = extents * growth ** (grows / grows.sum(axis=1, keepdims=True))


def _order_by_cell(locator: Locator, swarm: Swarm) -> tuple[Array, Array]:
    """Return the stable order (n,) that sorts a swarm by cell, and where each cell starts in it."""
    xp = locator.device.xp
    # Sorting keys that pack the cell with the index is faster than `argsort`.
    keys = swarm["cell"].astype(np.int64)
    keys <<= _INDEX_BITS
    keys += xp.arange(len(keys))
    keys.sort()
    starts = cell_starts(locator, (keys >> _INDEX_BITS).astype(np.int32))
    keys &= 2**_INDEX_BITS - 1
    return keys, starts


def sort_by_cell(locator: Locator, swarm: Swarm) -> Swarm:
    """Return the swarm sorted by cell. The particles of one cell keep their order."""
    order, _ = _order_by_cell(locator, swarm)
    return select_rows(swarm, order)
