"""Meshes for tests: random forests on every kind of roots, and files written by Gmsh."""

from contextlib import contextmanager
from itertools import permutations, product

import gmsh
import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import corner_slots, node_positions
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
    return mesh.adapted(mesh.balanced(np.maximum(mesh.level - merging + 2 * splitting, 0)))


def random_forest(device, kind, seed):
    random = np.random.default_rng(seed)
    mesh = Forest(random_roots(device, kind, random))
    for _ in range(5 if mesh.dim == 2 else 3):
        mesh = stirred(mesh, random)
    return mesh


@contextmanager
def gmsh_file(path, dim, **options):
    """Lets the caller add shapes and groups, then meshes and writes them."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {
            "General.Terminal": 0,
            **{f"Mesh.{k}": v for k, v in options.items()},
        }.items():
            gmsh.option.setNumber(name, value)
        yield gmsh.model
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def write_box(path, dim=2, size=0.3, unnamed=(), **options):
    """The unit square or cube in unstructured cells, with the walls' usual names."""
    options = {"MeshSizeMax": size, "MeshSizeMin": size, "SubdivisionAlgorithm": dim - 1, **options}
    with gmsh_file(path, dim, **options) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(dim, [1], name="mantle")
        for _, face in model.getEntities(dim - 1):
            centre = model.occ.getCenterOfMass(dim - 1, face)
            name = next(
                n for n, (axis, side) in wall_names(dim).items() if abs(centre[axis] - side) < 1e-9
            )
            if name not in unnamed:
                model.addPhysicalGroup(dim - 1, [face], name=name)
    return str(path)


def write_ring(path, size, order):
    options = {
        "MeshSizeMax": size,
        "RecombineAll": 1,
        "SubdivisionAlgorithm": 1,
        "ElementOrder": order,
    }
    with gmsh_file(path, 2, **options) as model:
        discs = [[(2, model.occ.addDisk(0, 0, 0, radius, radius))] for radius in (2.22, 1.22)]
        ((_, ring),), _ = model.occ.cut(*discs)
        model.occ.synchronize()
        model.addPhysicalGroup(2, [ring], name="mantle")
        for _, circle in model.getEntities(1):
            model.addPhysicalGroup(
                1, [circle], name="top" if model.occ.getMass(1, circle) > 10 else "bottom"
            )
    return str(path)
