"""Boxes, and random forests on every kind of roots."""

from itertools import permutations, product

import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import corner_slots, lattice, node_positions
from gpugeo.mesh.spherical import Sector, Shell
from gpugeo.mesh.unstructured import CellList, Unstructured

KINDS = [
    "box2",
    "box3",
    "periodic2",
    "periodic3",
    "turned2",
    "turned3",
    "annulus",
    "sector3",
    "shell",
]
STRAIGHT = [kind for kind in KINDS if kind[:3] in ("box", "tur")]


def turned(device, edges, random):
    """A sheared box whose trees each lie in a random orientation, with shuffled vertex numbers."""
    box = Forest(Box(device, edges))
    dim, entities, places = box.dim, box.entities, node_positions(box.dim, 2)
    nodes = box.place(*box.slot_places(np.arange(entities.size))).reshape(box.cells, -1, dim)
    nodes = nodes @ (np.eye(dim) + 0.2 * np.tri(dim, k=-1))
    rotations = [m for order in permutations(range(dim)) for signs in product((1, -1), repeat=dim)
                 if np.linalg.det(m := np.eye(dim)[list(order)] * signs) > 0]  # fmt: skip
    labels, walls = random.permutation(entities.max() + 1), box.roots.face_walls(box.tree)
    cells = []
    for cell in range(box.cells):
        rotation = rotations[random.integers(len(rotations))]
        order = np.rint(((places - 0.5) @ rotation + 0.5) * 2 @ 3 ** np.arange(dim)).astype(int)
        axes = np.abs(rotation).argmax(axis=1)
        faces = [
            2 * b + (side if rotation[a, b] > 0 else 1 - side)
            for a, b in enumerate(axes)
            for side in (0, 1)
        ]
        cells.append(
            (
                labels[entities[cell, order]][corner_slots(dim)],
                nodes[cell, order],
                walls[cell, faces],
            )
        )
    return Unstructured(
        device, CellList(*map(np.array, zip(*cells, strict=True)), tuple(wall_names(dim)))
    )


def random_roots(device, kind, random):
    dim = 2 if kind in ("annulus", "box2", "periodic2", "turned2") else 3
    edges = [np.cumsum(random.uniform(0.2, 0.5, random.integers(3, 5))) for _ in range(dim)]
    if kind.startswith("turned"):
        return turned(device, edges, random)
    if kind == "shell":
        return Shell(device, int(random.integers(1, 4)), 1 + edges[-1][:3])
    if kind in ("annulus", "sector3"):
        angles = (
            [np.linspace(-np.pi, np.pi, 8)] if dim == 2 else [line / 2 - 0.4 for line in edges[:2]]
        )
        return Sector(device, [*angles, 1 + edges[-1]], whole=dim == 2)
    return Box(device, edges, range(dim - 1) if kind.startswith("periodic") else ())


def stirred(mesh, random):
    """A few leaves split, and most of one stretch of the curve merged."""
    merging = (np.arange(mesh.cells) / mesh.cells - random.uniform()) % 1 < 0.3
    splitting = random.uniform(size=mesh.cells) < 3 * 2**mesh.level / mesh.cells
    return mesh.adapted(mesh.balanced_levels(np.maximum(mesh.level - merging + 2 * splitting, 0)))


def random_forest(device, kind, seed):
    random = np.random.default_rng(seed)
    mesh = Forest(random_roots(device, kind, random))
    for _ in range(5 if mesh.dim == 2 else 3):
        mesh = stirred(mesh, random)
    return mesh


def box_mesh(device, edges):
    return Forest(Box(device, edges))


def around_every_cell(mesh, gap):
    """Points just outside each face, edge and corner, with the cell that each came from."""
    offsets = np.array([-gap, 0.3, 1 + gap])[lattice([3] * mesh.dim)]
    cells = np.repeat(np.arange(mesh.cells, dtype=np.int32), len(offsets))
    places = np.tile(offsets, (mesh.cells, 1))
    return cells, np.clip(places, 0, 1), mesh.place(cells, places)
