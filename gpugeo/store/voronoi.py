"""The Voronoi cells of a set of nodes, by Qhull."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Cells:
    vertices: np.ndarray
    simplices: np.ndarray
    """Delaunay's, as nodes"""
    pairs: np.ndarray
    """(faces, 2): the nodes that each face parts"""
    corners: list[list[int]]
    """Each face's vertices, in order around it"""
    areas: np.ndarray
    surfaces: np.ndarray
    volumes: np.ndarray
    """By node; -1 for an open cell"""


def _polygon(corners: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, float]:
    """The order of `corners` (n, 3) around `normal`, and their area."""
    arms = corners - corners.mean(axis=0)
    across = arms[0] / np.linalg.norm(arms[0])
    x, y = arms @ across, arms @ np.cross(normal, across)
    order = np.argsort(np.arctan2(y, x))
    x, y = x[order], y[order]
    return order, abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def voronoi_cells(nodes: np.ndarray, is_inside: np.ndarray, hollow: bool) -> Cells:
    """Only the faces of nodes that are inside count. A `hollow` set lies around the origin."""
    from scipy.spatial import Delaunay, Voronoi

    count, dim = nodes.shape
    # A node at the centre spares Qhull one vertex that the whole inner shell would share.
    points = np.concatenate([nodes, np.zeros((int(hollow), dim))])
    diagram, simplices = Voronoi(points), Delaunay(points).simplices
    kept = np.flatnonzero(np.append(is_inside, False)[diagram.ridge_points].any(axis=1))
    pairs, corners = diagram.ridge_points[kept], [diagram.ridge_vertices[k] for k in kept]
    gaps = np.diff(points[pairs], axis=1)[:, 0]
    distances = np.linalg.norm(gaps, axis=1)
    if dim == 2:
        areas = np.linalg.norm(np.diff(diagram.vertices[corners], axis=1)[:, 0], axis=1)
    else:
        areas = np.empty(len(pairs))
        for face, normal in enumerate(gaps / distances[:, None]):
            order, areas[face] = _polygon(diagram.vertices[corners[face]], normal)
            corners[face] = [corners[face][k] for k in order]
    surfaces, volumes = (
        np.bincount(pairs.ravel(), np.repeat(values, 2), count)[:count]
        for values in (areas, areas * distances / (2 * dim))
    )
    return Cells(
        diagram.vertices,
        simplices[(simplices < count).all(axis=1)],
        pairs,
        corners,
        areas,
        surfaces,
        np.where(is_inside, volumes, -1.0),
    )
