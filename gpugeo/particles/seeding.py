"""New particles. Their places and identities follow from the cell alone, on any rank or device."""

import math

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.roots import lattice
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Swarm

_POSITIVE = 2**63 - 1


def _scrambled(keys: Array) -> Array:
    """63 bits that look random. Products wrap around."""
    for multiplier in (0x3F58476D1CE4E5B9, 0x14D049BB133111EB, 0x2545F4914F6CDD1D):
        keys = (keys ^ keys >> 31) * multiplier + 0x1E3779B97F4A7C15 & _POSITIVE
    return keys ^ keys >> 29


def grid_counts(count: int, dim: int) -> list[int]:
    """The grid, alike along x and y, that has nearest to `count` points."""
    side = count ** (1 / dim)
    shapes = [
        [across] * (dim - 1) + [across + extra]
        for across in {max(math.floor(side), 1), math.ceil(side)}
        for extra in (0, 1, 2)
    ]
    return min(shapes, key=lambda shape: (abs(math.prod(shape) - count), shape[-1] - shape[0]))


def seed_particles(locator: Locator, cells: Array, count: int, salt: int, regular: bool) -> Swarm:
    """About `count` in each of `cells` (n,) that share its volume, all of material 0."""
    device, xp, mesh = locator.device, locator.device.xp, locator.mesh
    counts = grid_counts(count, mesh.dim)
    count = math.prod(counts) if regular else count
    keys = _scrambled(_scrambled(mesh.curve[cells]) + (mesh.level[cells].astype(np.int64) << 56))
    keys = _scrambled(keys ^ salt % _POSITIVE)
    identity = _scrambled(keys[:, None] ^ xp.arange(count)).ravel()
    own = (cells.astype(np.int32)[:, None] + device.zeros(count, np.int32)).ravel()
    if regular:
        places = device.zeros((len(cells), 1, 1)) + device.asarray((lattice(counts) + 0.5) / counts)
    else:
        draws = [(identity >> 21 * axis & 2**21 - 1) + 0.5 for axis in range(mesh.dim)]
        places = xp.stack(draws, axis=1) / 2**21
    places = xp.ascontiguousarray(places.reshape(-1, mesh.dim))
    return {
        "position": locator.position(own, places),
        "cell": own,
        "place": places,
        "identity": identity,
        "material": device.zeros(len(own), np.int32),
        "volume": locator.space.geometry.volume[own] / count,
    }
