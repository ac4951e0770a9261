"""Sorting a swarm by cell, with a least and a greatest count in each and none empty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Swarm, cell_starts, concatenate_swarms, select_rows


@dataclass(frozen=True)
class Population:
    least: int
    seeded: int
    most: int

    def control(
        self, locator: Locator, swarm: Swarm, salt: int, fill: Callable[[Array], Swarm]
    ) -> Swarm:
        """Particles whose cell is past the last are dropped.

        `fill` is collective, and gives particles for empty cells. `salt` must differ from call
        to call, since the identities of split particles derive from it.
        """
        xp = locator.device.xp
        order, starts = _sorted(locator, swarm)
        empty = xp.flatnonzero(starts[1:] == starts[:-1])
        if any(locator.mesh.comm.gather(len(empty))):
            swarm = concatenate_swarms(locator, [swarm, fill(empty)])
            order, starts = _sorted(locator, swarm)
        return self._split_and_merged(locator, swarm, order, starts, salt)

    def _split_and_merged(
        self, locator: Locator, swarm: Swarm, order: Array, starts: Array, salt: int
    ) -> Swarm:
        device, mesh, kernels = locator.device, locator.mesh, locator.kernels("population")
        nominal, counts = (
            locator.space.geometry.volume / self.seeded,
            device.zeros(len(starts), np.int64),
        )
        kernels.count_population(
            mesh.cells, starts, order, swarm["volume"], nominal, self.least, self.most, counts[1:]
        )
        new_starts = device.xp.cumsum(counts).astype(np.int32)
        total = int(new_starts[-1])
        result = {
            name: device.empty((total, *swarm[name].shape[1:]), swarm[name].dtype)
            for name in ("cell", "identity", "place", "volume")
        }
        sources, shifted = device.empty(total, np.int64), device.empty(total, np.int32)
        kernels.fill_population(
            mesh.cells, starts, order, swarm["material"], swarm["identity"], swarm["place"],
            swarm["volume"].copy(), nominal, self.seeded ** (-1 / mesh.dim), salt, new_starts,
            sources, *result.values(), shifted,
        )  # fmt: skip
        result["material"] = swarm["material"][sources]
        for name, column in ((name, swarm[name]) for name in swarm if name not in result):
            result[name] = device.empty((total, *column.shape[1:]))
            kernels.take_rows(total, sources, column.size // len(column), column, result[name])
        moved = device.xp.flatnonzero(shifted > 0)
        result["position"][moved] = locator.position(result["cell"][moved], result["place"][moved])
        return {name: result[name] for name in swarm}


def _sorted(locator: Locator, swarm: Swarm) -> tuple[Array, Array]:
    """A stable order by cell, and where each cell starts in it. Sorting keys beats `argsort`."""
    xp = locator.device.xp
    keys = swarm["cell"].astype(np.int64)
    keys <<= 32
    keys += xp.arange(len(keys))
    keys.sort()
    starts = cell_starts(locator, (keys >> 32).astype(np.int32))
    keys &= 2**32 - 1
    return keys, starts


def sort_by_cell(locator: Locator, swarm: Swarm) -> Swarm:
    return select_rows(swarm, _sorted(locator, swarm)[0])
