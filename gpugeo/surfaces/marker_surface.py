"""A surface as a chain of markers in 2-D, or of triangles in 3-D. It lives on the host."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

CREASE = np.cos(np.radians(25))
"""A facet whose normal is further than this from one at its corners lies at a sharp edge."""


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """(facets, dim, dim) gives (facets, dim): outward, or up, and as long as the facet is large."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return sides[:, 0, ::-1] * [-1, 1]
    return np.cross(sides[:, 0], sides[:, 1]) / 2


@dataclass(frozen=True)
class Edges:
    ends: np.ndarray
    """(edges, 2), the lower number first"""
    of_facets: np.ndarray
    """(facets, 1) or (facets, 3): edge k runs from a facet's corner k to its next"""
    counts: np.ndarray
    """(edges,): how many facets each has"""


@dataclass(frozen=True)
class MarkerSurface:
    points: np.ndarray
    """(markers, dim)"""
    facets: np.ndarray
    """(facets, dim)"""

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[self.facets]

    @cached_property
    def areas(self) -> np.ndarray:
        return area_vectors(self.corners)

    @cached_property
    def normals(self) -> np.ndarray:
        """(markers, dim), with Max's weights, which are exact on a sphere."""
        squares = ((np.roll(self.corners, -1, axis=1) - self.corners) ** 2).sum(axis=2) + 1e-100
        weights = 1 / (squares * np.roll(squares, 1, axis=1) if self.dim == 3 else squares)
        sums = [
            np.bincount(self.facets.ravel(), (weights * area[:, None]).ravel(), len(self.points))
            for area in self.areas.T
        ]
        return unit(np.stack(sums, axis=1))

    @cached_property
    def is_smooth(self) -> np.ndarray:
        """(facets,)"""
        return (self.normals[self.facets] * unit(self.areas)[:, None]).sum(axis=2).min(
            axis=1
        ) > CREASE

    @property
    def corner_normals(self) -> np.ndarray:
        """(facets, dim, dim): its own where a facet is not smooth, which keeps it flat."""
        smooth = self.is_smooth[:, None, None]
        return np.where(smooth, self.normals[self.facets], unit(self.areas)[:, None])

    @cached_property
    def edges(self) -> Edges:
        pairs = np.stack([self.facets, np.roll(self.facets, -1, axis=1)], axis=2)[
            :, : 2 * self.dim - 3
        ]
        count = len(self.points)
        keys, numbers, counts = np.unique(
            pairs.min(axis=2) * count + pairs.max(axis=2), return_inverse=True, return_counts=True
        )
        return Edges(
            np.stack(np.divmod(keys, count or 1), axis=1), numbers.reshape(pairs.shape[:2]), counts
        )

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(np.diff(self.points[self.edges.ends], axis=1)[:, 0], axis=1)

    @cached_property
    def bends(self) -> np.ndarray:
        """(edges,): the angle between the normals at its ends, in degrees."""
        gaps = np.linalg.norm(np.diff(self.normals[self.edges.ends], axis=1)[:, 0], axis=1)
        return np.degrees(2 * np.arcsin(np.minimum(gaps / 2, 1)))

    @cached_property
    def on_rim(self) -> np.ndarray:
        """(markers,)"""
        if self.dim == 2:
            return np.bincount(self.facets.ravel(), minlength=len(self.points)) == 1
        return np.isin(np.arange(len(self.points)), self.edges.ends[self.edges.counts == 1])

    def midpoints(self, edges: np.ndarray) -> np.ndarray:
        """On the smooth surface, where there is one. Along the rim they move only up or down."""
        rough = np.isin(edges, self.edges.of_facets[~self.is_smooth])
        ends = self.edges.ends[edges]
        points, normals = self.points[ends], self.normals[ends]
        bulge = (np.diff(normals, axis=1) * np.diff(points, axis=1)).sum(axis=2) / 8
        shift = unit(normals.sum(axis=1)) * bulge * ~rough[:, None]
        shift[self.on_rim[ends].all(axis=1), :-1] = 0
        return points.mean(axis=1) + shift

    def volume(self) -> float:
        """Inside it, or between it and z = 0, with its facets' bulge."""
        arms, normals = (np.roll(a, 1, axis=1) - a for a in (self.corners, self.corner_normals))
        bulge = (arms * normals).sum(axis=(1, 2)) / 24
        flat = self.corners[:, :, -1].mean(axis=1) * self.areas[:, -1]
        return float((flat + bulge * np.linalg.norm(self.areas, axis=1)).sum())

    def moved_to(self, points: np.ndarray) -> "MarkerSurface":
        return replace(self, points=points)

    def with_facets(self, facets: np.ndarray) -> "MarkerSurface":
        """Markers that none of them names are dropped."""
        used, numbers = np.unique(facets, return_inverse=True)
        return MarkerSurface(self.points[used], numbers.reshape(facets.shape))
