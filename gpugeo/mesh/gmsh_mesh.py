"""From a Gmsh file to checked cells with named walls."""

import re
from pathlib import Path

import numpy as np

from gpugeo.errors import InputError
from gpugeo.mesh.gmsh_format import KINDS, Block, MshFile, parse_msh
from gpugeo.mesh.locating import jacobians
from gpugeo.mesh.roots import corner_slots, lattice, node_positions
from gpugeo.mesh.unstructured import CellList, entity_corners, in_curve_order, number_rows

# Gmsh's node numbers, in the order of a lattice with x fastest.
_ORDER = {
    3: [0, 1, 3, 2],
    5: [0, 1, 3, 2, 4, 5, 7, 6],
    10: [0, 4, 1, 7, 8, 5, 3, 6, 2],
    12: [
        0,
        8,
        1,
        9,
        20,
        11,
        3,
        13,
        2,
        10,
        21,
        12,
        22,
        26,
        23,
        15,
        24,
        14,
        4,
        16,
        5,
        17,
        25,
        18,
        7,
        19,
        6,
    ],
}


def read_gmsh(path: Path) -> CellList:
    try:
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        return cells_of(parse_msh(path.read_bytes()))
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}", "mesh.file") from None


def _place(points: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in points.mean(axis=0)) + ")"


class _Nodes:
    def __init__(self, file: MshFile, dim: int) -> None:
        self._order = np.argsort(file.node_tags)
        self._tags, flat = file.node_tags[self._order], np.zeros(3, bool)
        if len(self._tags):
            extent = np.ptp(file.coordinates, axis=0)
            flat = extent <= 1e-9 * extent.max()
        if dim == 2 and not (flat[1] or flat[2]):
            raise InputError(
                "has surfaces but no volume, and is not flat. Mesh the volume, and put it in a "
                "physical group."
            )
        self.coordinates = file.coordinates[:, [0, 1, 2] if dim == 3 else [0, 1 if flat[2] else 2]]

    def indices(self, block: Block) -> np.ndarray:
        known = np.isin(block.nodes, self._tags).all(axis=1)
        if not known.all():
            raise InputError(
                f"element {block.tags[~known][0]} names a node that the file lacks. Save the mesh "
                "again."
            )
        return self._order[np.searchsorted(self._tags, block.nodes)]


def cells_of(file: MshFile) -> CellList:
    filled = [block for block in file.blocks if len(block.tags)]
    dim = max((KINDS[block.kind][1] for block in filled), default=0)
    if dim < 2:
        raise InputError("has no cells. Put the surface or volume in a physical group too.")
    nodes = _Nodes(file, dim)
    parts = [_oriented(block, nodes, dim) for block in filled if KINDS[block.kind][1] == dim]
    vertices, coordinates = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    # Version 2 lists a cell once for each physical group that it is in.
    once = np.sort(np.unique(number_rows(vertices), return_index=True)[1])
    vertices, coordinates = vertices[once], coordinates[once]
    boundary = [b for b in filled if KINDS[b.kind][1] == dim - 1 and KINDS[b.kind][0] != "triangle"]
    return in_curve_order(CellList(vertices, coordinates, *_walls(file, boundary, nodes, vertices)))


def _oriented(block: Block, nodes: _Nodes, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """A block's vertices and Q2 nodes, mirrored if most of its cells are left-handed."""
    indices = nodes.indices(block)
    if block.kind not in _ORDER:
        name = KINDS[block.kind][0]
        fix = (
            "Set Mesh.SecondOrderIncomplete = 0"
            if "node" in name
            else "Set Mesh.RecombineAll = 1 and Mesh.SubdivisionAlgorithm = " + str(dim - 1)
        )
        raise InputError(
            f"element {block.tags[0]} at {_place(nodes.coordinates[indices[0]])} is a {name}, one "
            f"of {len(block.tags)}. Only quadrilaterals and hexahedra are read. {fix}."
        )
    indices = indices[:, _ORDER[block.kind]]
    points = nodes.coordinates[indices]
    if indices.shape[1] == 2**dim:
        points = np.stack([points[:, own].mean(axis=1) for own in entity_corners(dim)], axis=1)
    else:
        indices = indices[:, corner_slots(dim)]
    signs = np.array(
        [np.sign(np.linalg.det(jacobians(points, place[None]))) for place in node_positions(dim, 2)]
    )
    if signs.sum() < 0:
        signs = -signs
        indices, points = (
            a.reshape(len(a), -1, n, *a.shape[2:])[:, :, ::-1].reshape(a.shape)
            for a, n in ((indices, 2), (points, 3))
        )
    for bad in np.flatnonzero(signs.min(axis=0) <= 0)[:1]:
        raise InputError(
            f"element {block.tags[bad]} at {_place(points[bad])} is inverted or not convex, one of "
            f"{(signs.min(axis=0) <= 0).sum()}. Mend it, or refine or smooth the mesh there."
        )
    return indices, points


def _walls(
    file: MshFile, boundary: list[Block], nodes: _Nodes, vertices: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each face's wall, and the walls' names. Groups that lie inside the domain are no walls."""
    dim = nodes.coordinates.shape[1]
    corners = lattice([2] * dim)
    of_face = [np.flatnonzero(corners[:, axis] == side) for axis in range(dim) for side in (0, 1)]
    faces = vertices[:, np.array(of_face)].reshape(-1, 2 ** (dim - 1))
    named = [
        (re.sub(r"\W+", "_", name), nodes.indices(block)[:, : faces.shape[1]])
        for block in boundary
        for group in block.groups
        if (name := file.names.get((dim - 1, group)))
    ]
    numbers = number_rows(np.concatenate([faces, *(rows for _, rows in named)]))
    sharing = np.bincount(numbers[: len(faces)], minlength=numbers.max() + 1)
    for bad in np.flatnonzero(sharing[numbers[: len(faces)]] > 2)[:1]:
        raise InputError(
            f"more than two cells meet at the face at {_place(nodes.coordinates[faces[bad]])}. "
            "Remove the overlap."
        )
    names: list[str] = []
    wall_of, start = np.full(len(sharing), -1), len(faces)
    for name, rows in named:
        own, start = numbers[start : start + len(rows)], start + len(rows)
        if len(own := own[(sharing[own] == 1) & (wall_of[own] < 0)]):
            names += [name] * (name not in names)
            wall_of[own] = names.index(name)
    unnamed = np.flatnonzero(((sharing == 1) & (wall_of < 0))[numbers[: len(faces)]])
    for bad in unnamed[:1]:
        raise InputError(
            f"the boundary has no name at {_place(nodes.coordinates[faces[bad]])}, on one of "
            f"{len(unnamed)} such faces. Put them in a named physical group."
        )
    return wall_of[numbers[: len(faces)]].reshape(len(vertices), -1), tuple(names)
