"""Conversion of a Gmsh file into checked quadrilaterals or hexahedra, with named walls."""

import re
from pathlib import Path

import numpy as np

from gpugeo.errors import InputError
from gpugeo.mesh.gmsh_format import ElementBlock, MshFile, parse_msh
from gpugeo.mesh.locating import jacobians
from gpugeo.mesh.roots import corner_slots, face_node_indices, node_positions
from gpugeo.mesh.unstructured import CellList, entity_corners, number_vertex_sets, sort_along_curve

_LEXICOGRAPHIC_ORDER = {
    3: [0, 1, 3, 2],
    5: [0, 1, 3, 2, 4, 5, 7, 6],
    10: [0, 4, 1, 7, 8, 5, 3, 6, 2],
    12: [
        0, 8, 1, 9, 20, 11, 3, 13, 2,
        10, 21, 12, 22, 26, 23, 15, 24, 14,
        4, 16, 5, 17, 25, 18, 7, 19, 6,
    ],
}  # fmt: skip
"""Gmsh's numbers for a cell's nodes, listed with x fastest, for each supported element type."""

FLATNESS_TOLERANCE = 1e-9
"""A mesh is flat along an axis if its extent there is at most this fraction of the largest."""


def read_gmsh(path: Path) -> CellList:
    """Return the cells of a mesh file, or raise an `InputError` that names the file."""
    try:
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        return cells_of(parse_msh(path.read_bytes()))
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}", "mesh.file") from None


def _describe_centre(points: np.ndarray) -> str:
    """Return the mean of `points` (n, dim) as text, for a message."""
    return "(" + ", ".join(f"{value:.4g}" for value in points.mean(axis=0)) + ")"


class _NodeTable:
    """A file's nodes, with `coordinates` (nodes, dim). A 2-D mesh lies in the xy or xz plane."""

    def __init__(self, file: MshFile, dim: int) -> None:
        self._order = np.argsort(file.node_tags)
        self._sorted_tags = file.node_tags[self._order]
        is_flat = np.zeros(3, bool)
        if len(file.node_tags):
            extent = np.ptp(file.coordinates, axis=0)
            is_flat = extent <= FLATNESS_TOLERANCE * extent.max()
        if dim == 3:
            axes = [0, 1, 2]
        elif is_flat[2]:
            axes = [0, 1]
        elif is_flat[1]:
            axes = [0, 2]
        else:
            raise InputError(
                "has surfaces but no volume, and is not flat. Mesh the volume, and put it in a "
                "physical group."
            )
        self.coordinates = file.coordinates[:, axes]

    def indices(self, block: ElementBlock) -> np.ndarray:
        """Return the rows of `coordinates` for a block's nodes: (elements, nodes an element)."""
        is_complete = np.isin(block.nodes, self._sorted_tags).all(axis=1)
        if not is_complete.all():
            raise InputError(
                f"element {block.tags[~is_complete][0]} names a node that the file lacks. Save the "
                "mesh again."
            )
        return self._order[np.searchsorted(self._sorted_tags, block.nodes)]


def cells_of(file: MshFile) -> CellList:
    """Return the file's elements of the highest dimension as cells, sorted along a Morton curve."""
    blocks = [block for block in file.blocks if len(block.tags)]
    dim = max((block.element_type.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError("has no cells. Put the surface or volume in a physical group too.")
    nodes = _NodeTable(file, dim)
    parts = [_block_cells(block, nodes, dim) for block in blocks if block.element_type.dim == dim]
    vertices, coordinates = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    # Version 2 lists a cell once for each physical group that it is in.
    _, first_listed = np.unique(number_vertex_sets(vertices), return_index=True)
    distinct = np.sort(first_listed)
    vertices = vertices[distinct]
    coordinates = coordinates[distinct]

    face_blocks = [
        block
        for block in blocks
        if block.element_type.dim == dim - 1 and block.element_type.name != "triangle"
    ]
    face_walls, wall_names = _find_walls(file, face_blocks, nodes, vertices)
    return sort_along_curve(CellList(vertices, coordinates, face_walls, wall_names))


def _block_cells(block: ElementBlock, nodes: _NodeTable, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's vertices (cells, 2^dim) and the coordinates (cells, 3^dim, dim) of Q2 nodes.

    The cells are mirrored if most of them are left-handed. The Jacobian determinant must then be
    positive at every node.
    """
    indices = nodes.indices(block)
    if block.type_number not in _LEXICOGRAPHIC_ORDER:
        raise _unsupported_type_error(block, nodes.coordinates[indices[0]])
    indices = indices[:, _LEXICOGRAPHIC_ORDER[block.type_number]]
    points = nodes.coordinates[indices]
    if indices.shape[1] == 2**dim:
        # A first-order cell gets its other nodes by interpolation.
        vertices = indices
        centres = [points[:, corners].mean(axis=1) for corners in entity_corners(dim)]
        points = np.stack(centres, axis=1)
    else:
        vertices = indices[:, corner_slots(dim)]

    signs = np.sign([np.linalg.det(jacobians(points, xi[None])) for xi in node_positions(dim, 2)])
    if signs.sum() < 0:
        signs = -signs
        vertices = _mirror_in_x(vertices, nodes_along_x=2)
        points = _mirror_in_x(points, nodes_along_x=3)
    inverted = np.flatnonzero(signs.min(axis=0) <= 0)
    if len(inverted):
        first = inverted[0]
        raise InputError(
            f"element {block.tags[first]} at {_describe_centre(points[first])} is inverted or not "
            f"convex, one of {len(inverted)}. Mend it, or refine or smooth the mesh there."
        )
    return vertices, points


def _unsupported_type_error(block: ElementBlock, first_element: np.ndarray) -> InputError:
    """Return the error for a block of other cells, with the Gmsh options that avoid them."""
    name = block.element_type.name
    if "node" in name:  # the serendipity elements are named by their number of nodes
        remedy = "Set Mesh.SecondOrderIncomplete = 0"
    else:
        algorithm = block.element_type.dim - 1
        remedy = f"Set Mesh.RecombineAll = 1 and Mesh.SubdivisionAlgorithm = {algorithm}"
    return InputError(
        f"element {block.tags[0]} at {_describe_centre(first_element)} is a {name}, one "
        f"of {len(block.tags)}. Only quadrilaterals and hexahedra are read. {remedy}."
    )


def _mirror_in_x(table: np.ndarray, nodes_along_x: int) -> np.ndarray:
    """Return `table` (cells, nodes, ...) with each cell's nodes reversed along its first axis."""
    lines = table.reshape(len(table), -1, nodes_along_x, *table.shape[2:])
    return lines[:, :, ::-1].reshape(table.shape)


def _find_walls(
    file: MshFile, face_blocks: list[ElementBlock], nodes: _NodeTable, vertices: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the wall at each face of each cell, or -1, (cells, 2 dim); and the walls' names.

    A wall is a named physical group of boundary faces. Groups inside the domain are ignored, and
    a face in several groups belongs to the first.
    """
    dim = nodes.coordinates.shape[1]
    corners_per_face = 2 ** (dim - 1)
    cell_faces = vertices[:, np.array(face_node_indices(dim, 1))].reshape(-1, corners_per_face)
    group_names = []
    group_faces = []
    for block in face_blocks:
        for group in block.groups:
            name = file.group_names.get((dim - 1, group))
            if name:
                group_names.append(re.sub(r"\W+", "_", name))
                group_faces.append(nodes.indices(block)[:, :corners_per_face])

    # The cells' faces and the groups' faces are numbered together, to match them by vertices.
    numbers = number_vertex_sets(np.concatenate([cell_faces, *group_faces]))
    cell_face_numbers = numbers[: len(cell_faces)]
    cells_at_face = np.bincount(cell_face_numbers, minlength=numbers.max() + 1)
    overlapping = np.flatnonzero(cells_at_face[cell_face_numbers] > 2)
    if len(overlapping):
        where = _describe_centre(nodes.coordinates[cell_faces[overlapping[0]]])
        raise InputError(f"more than two cells meet at the face at {where}. Remove the overlap.")

    wall_names: list[str] = []
    wall_at_face = np.full(len(cells_at_face), -1)
    start = len(cell_faces)
    for name, faces in zip(group_names, group_faces, strict=True):
        in_group = numbers[start : start + len(faces)]
        start += len(faces)
        unassigned = in_group[(cells_at_face[in_group] == 1) & (wall_at_face[in_group] < 0)]
        if len(unassigned):
            if name not in wall_names:
                wall_names.append(name)
            wall_at_face[unassigned] = wall_names.index(name)

    unnamed = np.flatnonzero(((cells_at_face == 1) & (wall_at_face < 0))[cell_face_numbers])
    if len(unnamed):
        where = _describe_centre(nodes.coordinates[cell_faces[unnamed[0]]])
        raise InputError(
            f"the boundary has no name at {where}, on one of {len(unnamed)} such faces. Put them "
            "in a named physical group."
        )
    return wall_at_face[cell_face_numbers].reshape(len(vertices), -1), tuple(wall_names)
