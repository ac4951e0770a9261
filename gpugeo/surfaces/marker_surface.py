"""A surface tracked by markers: a chain of segments in 2-D, or a triangulation in 3-D.

The segments or triangles are its facets. Each rank holds the whole surface, on the host.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

COS_CREASE_ANGLE = np.cos(np.radians(25))
"""A facet lies at a crease if its normal differs by more than this angle from one at a corner."""
_TINY_LENGTH = 1e-300
"""Added to a vector's length, so that a zero vector can be divided by it."""
_TINY_SQUARED_LENGTH = 1e-100
"""Added to an edge's squared length, so that the product of two is never zero."""


def unit(vectors: np.ndarray) -> np.ndarray:
    """Return `vectors` (..., dim) scaled to length 1. A zero vector stays zero."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + _TINY_LENGTH)


def facet_area_vectors(corners: np.ndarray) -> np.ndarray:
    """Return normal times area (facets, dim) for the facets with `corners` (facets, dim, dim).

    The normal points out of a body, and up from an open surface. In 2-D the area is a length.
    """
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return sides[:, 0, ::-1] * [-1, 1]
    return np.cross(sides[:, 0], sides[:, 1]) / 2


@dataclass(frozen=True)
class Edges:
    """The edges of a marker surface. In 2-D each facet is its own single edge."""

    ends: np.ndarray
    """(edges, 2): the markers that each edge joins, the lower index first"""
    of_facets: np.ndarray
    """(facets, 1) or (facets, 3): each facet's edges. Edge k runs from corner k to the next."""
    facet_counts: np.ndarray
    """(edges,): how many facets share each edge"""


@dataclass(frozen=True)
class MarkerSurface:
    """An immutable surface mesh, which computes its geometry and connectivity on demand.

    The facets are flat, but the normals at the markers imply a smooth surface that bulges from
    them. New markers, volumes and distances all refer to that smooth surface.
    """

    points: np.ndarray
    """(markers, dim): the markers' coordinates"""
    facets: np.ndarray
    """(facets, dim): the markers at each facet's corners"""

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def corners(self) -> np.ndarray:
        """The coordinates of each facet's corners: (facets, corners, dim)."""
        return self.points[self.facets]

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """Each facet's normal times its area: (facets, dim)."""
        return facet_area_vectors(self.corners)

    @cached_property
    def normals(self) -> np.ndarray:
        """The unit normals at the markers: (markers, dim).

        Each sums the area vectors around a marker with Max's weights, which are exact on a sphere:
        one over the product of the squared lengths of the facet's edges that meet there.
        """
        squared_lengths = ((np.roll(self.corners, -1, axis=1) - self.corners) ** 2).sum(axis=2)
        squared_lengths += _TINY_SQUARED_LENGTH
        if self.dim == 3:
            weights = 1 / (squared_lengths * np.roll(squared_lengths, 1, axis=1))
        else:
            weights = 1 / squared_lengths
        markers = self.facets.ravel()
        sums = [
            np.bincount(markers, (weights * component[:, None]).ravel(), len(self.points))
            for component in self.area_vectors.T
        ]
        return unit(np.stack(sums, axis=1))

    @cached_property
    def is_smooth(self) -> np.ndarray:
        """A mask (facets,) of the facets that do not lie at a crease."""
        cosines = (self.normals[self.facets] * unit(self.area_vectors)[:, None]).sum(axis=2)
        return cosines.min(axis=1) > COS_CREASE_ANGLE

    @property
    def corner_normals(self) -> np.ndarray:
        """The normals at each facet's corners: (facets, corners, dim).

        A facet at a crease takes its own normal at every corner, which keeps it flat.
        """
        is_smooth = self.is_smooth[:, None, None]
        return np.where(is_smooth, self.normals[self.facets], unit(self.area_vectors)[:, None])

    @cached_property
    def edges(self) -> Edges:
        """The distinct edges of the facets, sorted by their ends."""
        edges_per_facet = 3 if self.dim == 3 else 1
        next_corners = np.roll(self.facets, -1, axis=1)
        pairs = np.stack([self.facets, next_corners], axis=2)[:, :edges_per_facet]
        # One integer for each pair of markers makes the search for duplicates one-dimensional.
        marker_count = len(self.points)
        keys, of_facets, facet_counts = np.unique(
            pairs.min(axis=2) * marker_count + pairs.max(axis=2),
            return_inverse=True,
            return_counts=True,
        )
        ends = np.stack(np.divmod(keys, marker_count or 1), axis=1)
        return Edges(ends, of_facets.reshape(pairs.shape[:2]), facet_counts)

    @cached_property
    def edge_lengths(self) -> np.ndarray:
        """The length of each edge: (edges,)."""
        return np.linalg.norm(np.diff(self.points[self.edges.ends], axis=1)[:, 0], axis=1)

    @cached_property
    def bends(self) -> np.ndarray:
        """The angle between the normals at the two ends of each edge, in degrees: (edges,)."""
        chords = np.linalg.norm(np.diff(self.normals[self.edges.ends], axis=1)[:, 0], axis=1)
        return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))

    @cached_property
    def is_on_boundary(self) -> np.ndarray:
        """A mask (markers,) of the markers on the boundary of an open surface."""
        if self.dim == 2:
            return np.bincount(self.facets.ravel(), minlength=len(self.points)) == 1
        boundary_edges = self.edges.ends[self.edges.facet_counts == 1]
        return np.isin(np.arange(len(self.points)), boundary_edges)

    def midpoints(self, edges: np.ndarray) -> np.ndarray:
        """Return the midpoints (n, dim) of `edges` (n,), lifted onto the smooth surface.

        An arc with ends x0, x1 and normals n0, n1 lies (n1 - n0) . (x1 - x0) / 8 above the middle
        of its chord. An edge at a crease stays straight. A midpoint between two boundary markers
        is lifted only vertically, so that it does not leave the side of the box.
        """
        is_at_crease = np.isin(edges, self.edges.of_facets[~self.is_smooth])
        ends = self.edges.ends[edges]
        points = self.points[ends]
        normals = self.normals[ends]
        bulge = (np.diff(normals, axis=1) * np.diff(points, axis=1)).sum(axis=2) / 8
        lift = unit(normals.sum(axis=1)) * bulge * ~is_at_crease[:, None]
        lift[self.is_on_boundary[ends].all(axis=1), :-1] = 0
        return points.mean(axis=1) + lift

    def volume(self) -> float:
        """Return the volume inside a closed surface, or between an open one and z = 0.

        This is the integral of z n_z over the flat facets, plus each facet's area times the mean
        height of the smooth surface above it.
        """
        normals = self.corner_normals
        normal_changes = np.roll(normals, 1, axis=1) - normals
        sides = np.roll(self.corners, 1, axis=1) - self.corners
        mean_bulge = (sides * normal_changes).sum(axis=(1, 2)) / 24
        prisms = self.corners[:, :, -1].mean(axis=1) * self.area_vectors[:, -1]
        return float((prisms + mean_bulge * np.linalg.norm(self.area_vectors, axis=1)).sum())

    def moved_to(self, points: np.ndarray) -> "MarkerSurface":
        """Return the surface with the same facets, and its markers at `points` (markers, dim)."""
        return replace(self, points=points)

    def with_facets(self, facets: np.ndarray) -> "MarkerSurface":
        """Return the surface made of `facets`, without the markers that none of them uses."""
        used_markers, renumbered = np.unique(facets, return_inverse=True)
        return MarkerSurface(self.points[used_markers], renumbered.reshape(facets.shape))
