"""The Voronoi cells of a set of nodes, computed by Qhull. GAIA's grid files list them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class VoronoiCells:
    """A Voronoi diagram with one cell for each node, and its dual Delaunay triangulation."""

    vertices: np.ndarray
    """(vertices, dim): the corners of the cells"""
    simplices: np.ndarray
    """(simplices, dim + 1): the nodes of each Delaunay triangle or tetrahedron"""
    face_nodes: np.ndarray
    """(faces, 2): the two nodes that each face separates"""
    face_vertices: list[list[int]]
    """The vertices of each face, in order around it"""
    face_areas: np.ndarray
    """(faces,)"""
    surface_areas: np.ndarray
    """(nodes,): the total area of each cell's faces"""
    volumes: np.ndarray
    """(nodes,): the volume of each cell, or -1 for the open cell of a node outside the domain"""


def _order_and_area(corners: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the order of a convex polygon's `corners` (n, 3) around `normal`, and its area."""
    offsets = corners - corners.mean(axis=0)
    x_axis = offsets[0] / np.linalg.norm(offsets[0])
    x = offsets @ x_axis
    y = offsets @ np.cross(normal, x_axis)
    order = np.argsort(np.arctan2(y, x))
    x = x[order]
    y = y[order]
    shoelace_area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    return order, shoelace_area


def voronoi_cells(nodes: np.ndarray, is_inside: np.ndarray, hollow: bool) -> VoronoiCells:
    """Return the Voronoi cells of `nodes` (n, dim), with only the faces of those `is_inside` (n,).

    `hollow` says that the nodes fill an annulus or a spherical shell around the origin.
    """
    from scipy.spatial import Delaunay, Voronoi

    node_count, dim = nodes.shape
    # A node at the centre spares Qhull one vertex that the whole inner shell would share.
    points = np.concatenate([nodes, np.zeros((1, dim))]) if hollow else nodes
    diagram = Voronoi(points)
    simplices = Delaunay(points).simplices
    avoids_centre = (simplices < node_count).all(axis=1)

    # Qhull calls a face a ridge. The node at the centre, if there is one, is not inside.
    ridges = np.flatnonzero(np.append(is_inside, False)[diagram.ridge_points].any(axis=1))
    face_nodes = diagram.ridge_points[ridges]
    face_vertices = [diagram.ridge_vertices[ridge] for ridge in ridges]
    separations = np.diff(points[face_nodes], axis=1)[:, 0]
    distances = np.linalg.norm(separations, axis=1)
    if dim == 2:
        face_areas = np.linalg.norm(np.diff(diagram.vertices[face_vertices], axis=1)[:, 0], axis=1)
    else:
        face_areas = np.empty(len(face_nodes))
        for face, normal in enumerate(separations / distances[:, None]):
            vertices = face_vertices[face]
            order, face_areas[face] = _order_and_area(diagram.vertices[vertices], normal)
            face_vertices[face] = [vertices[index] for index in order]

    def sum_over_faces(values: np.ndarray) -> np.ndarray:
        """Return, for each node, the sum of `values` (faces,) over the faces of its cell."""
        return np.bincount(face_nodes.ravel(), np.repeat(values, 2), node_count)[:node_count]

    # A cell is a pyramid on each face, whose height is half the distance between the two nodes.
    volumes = sum_over_faces(face_areas * distances / (2 * dim))
    return VoronoiCells(
        vertices=diagram.vertices,
        simplices=simplices[avoids_centre],
        face_nodes=face_nodes,
        face_vertices=face_vertices,
        face_areas=face_areas,
        surface_areas=sum_over_faces(face_areas),
        volumes=np.where(is_inside, volumes, -1.0),
    )
