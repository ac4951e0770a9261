"""Seeding of new particles.

Identities and random positions are hashes of the cell and a seed, and not draws from a generator.
They are therefore the same on any device and for any partition of the mesh.
"""

import math

import numpy as np

from gpugeo.device import Array
from gpugeo.mesh.roots import lattice
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Swarm

_MAX_INT64 = 2**63 - 1
_HASH_MULTIPLIERS = (0x3F58476D1CE4E5B9, 0x14D049BB133111EB, 0x2545F4914F6CDD1D)
"""One odd factor for each round of the hash. Other values would give other particles."""
_HASH_INCREMENT = 0x1E3779B97F4A7C15
"""Added in each round of the hash, so that a key of zero does not stay zero."""
_LEVEL_SHIFT = 56
"""The bit of a cell's hash at which its refinement level is added."""
_BITS_PER_AXIS = 21
"""An identity's 63 bits supply up to three random coordinates of this many bits each."""


def _hash(keys: Array) -> Array:
    """Return 63 pseudo-random bits for each int64 key. The products are meant to overflow."""
    for multiplier in _HASH_MULTIPLIERS:
        keys = ((keys ^ (keys >> 31)) * multiplier + _HASH_INCREMENT) & _MAX_INT64
    return keys ^ (keys >> 29)


def grid_counts(count: int, dim: int) -> list[int]:
    """Return the points along each axis of the regular grid whose total is nearest to `count`.

    The horizontal axes have equal counts, and the vertical axis up to two more. Of two grids that
    are equally near, the one closer to a square or cube is taken.
    """
    side = count ** (1 / dim)
    candidates = [
        [horizontal] * (dim - 1) + [horizontal + extra]
        for horizontal in {max(math.floor(side), 1), math.ceil(side)}
        for extra in (0, 1, 2)
    ]
    return min(candidates, key=lambda grid: (abs(math.prod(grid) - count), grid[-1] - grid[0]))


def _identities(locator: Locator, cells: Array, count: int, seed: int) -> Array:
    """Return the identities of `count` particles in each of `cells`: (len(cells) * count,)."""
    mesh = locator.mesh
    # A cell's position on the space-filling curve and its level identify it on any partition.
    keys = _hash(_hash(mesh.curve[cells]) + (mesh.level[cells].astype(np.int64) << _LEVEL_SHIFT))
    keys = _hash(keys ^ (seed % _MAX_INT64))
    return _hash(keys[:, None] ^ locator.device.xp.arange(count)).ravel()


def derived_identities(identities: Array, seed: int) -> Array:
    """Return new identities (n,) for particles that are split off those with `identities`."""
    return _hash(_hash(identities) ^ (seed % _MAX_INT64))


def with_extents(locator: Locator, swarm: Swarm, count: int) -> Swarm:
    """Return the swarm with the boxes of a regular grid of about `count` particles in each cell."""
    grid = locator.device.asarray(grid_counts(count, locator.mesh.dim))
    return swarm | {"extent": locator.space.geometry.widths[swarm["cell"]] / grid}


def _random_coordinates(locator: Locator, identities: Array) -> Array:
    """Return reference coordinates (n, dim), uniform in (0, 1), from the bits of `identities`."""
    steps = 2**_BITS_PER_AXIS
    draws = [
        ((identities >> (_BITS_PER_AXIS * axis)) & (steps - 1)) + 0.5
        for axis in range(locator.mesh.dim)
    ]
    return locator.device.xp.stack(draws, axis=1) / steps


def seed_particles(locator: Locator, cells: Array, count: int, seed: int, regular: bool) -> Swarm:
    """Return new particles of material 0 in `cells` (n,), which share each cell's volume equally.

    Each cell gets `count` particles at random or, if `regular`, the grid of `grid_counts`.
    """
    device = locator.device
    dim = locator.mesh.dim
    grid = grid_counts(count, dim)
    if regular:
        count = math.prod(grid)
    identities = _identities(locator, cells, count, seed)

    # Adding zeros repeats an array by broadcasting.
    particle_cells = (cells.astype(np.int32)[:, None] + device.zeros(count, np.int32)).ravel()
    if regular:
        grid_points = device.asarray((lattice(grid) + 0.5) / grid)
        reference_coordinates = device.zeros((len(cells), 1, 1)) + grid_points
    else:
        reference_coordinates = _random_coordinates(locator, identities)
    reference_coordinates = device.xp.ascontiguousarray(reference_coordinates.reshape(-1, dim))
    return {
        "position": locator.position(particle_cells, reference_coordinates),
        "cell": particle_cells,
        "place": reference_coordinates,
        "identity": identities,
        "material": device.zeros(len(particle_cells), np.int32),
        "volume": locator.space.geometry.volume[particle_cells] / count,
    }
