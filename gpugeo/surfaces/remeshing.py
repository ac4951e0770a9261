"""Remeshing of a marker surface by edge splits, edge collapses and edge flips.

Splits refine the surface where it is stretched or curved, collapses coarsen it where it is
compressed, and flips keep its triangles well shaped. Each operation is vectorised: one pass changes
an independent set of edges, which lie far enough apart not to affect each other.

`bounds` (2, dim) are the lowest and highest corner of the box. Its side walls are numbered
2 axis + side, for each horizontal axis.
"""

from dataclasses import dataclass

import numpy as np

from gpugeo.surfaces.marker_surface import MarkerSurface, facet_area_vectors, unit

MAX_SPLIT_PASSES = 40
"""The most passes of splits in one remeshing."""
MAX_COARSENING_PASSES = 3
"""The most passes of collapses and flips in one remeshing."""
COLLAPSE_ATTEMPTS = 3
"""How often a pass may choose its edges, each time without those whose collapse was rejected."""
COLLAPSE_LENGTH = 0.45
"""An edge that is hardly bent collapses when it is shorter than this many spacings."""
MAX_CURVATURE_REFINEMENT = 4
"""Curvature can make edges at most this many times shorter than their length alone would."""
MIN_FACETS_PER_DIM = 4
"""A surface with no more than this many facets times the dimension is not coarsened."""
COS_MAX_ROTATION = np.cos(np.radians(20))
"""No collapse or flip may rotate a facet's normal by more than this angle."""
MIN_FLIP_VIOLATION = 0.2
"""An edge is flipped only if the cosines of its two opposite angles sum to less than minus this."""
TIE_BREAK_AMPLITUDE = 0.05
"""Scores that differ by less than this fraction may be ordered by a hash instead."""
_HASH_MULTIPLIER = 2654435761
"""Close to 2^32 over the golden ratio, so that it scatters consecutive indices evenly."""
ON_WALL_TOLERANCE = 1e-10
"""How near to a side wall a marker counts as on it, over the width of the box."""
OUTSIDE_TOLERANCE = 1e-3
"""How many spacings beyond a side wall a facet must lie to be dropped."""


@dataclass(frozen=True)
class Resolution:
    """The resolution that remeshing keeps a surface at."""

    spacing: float
    """The nominal distance between markers"""
    stretch: float
    """An edge is split when it is longer than this many spacings"""
    max_angle: float
    """An edge is also split when the normals at its ends differ by more than this, in degrees"""

    def refinement_indicator(self, surface: MarkerSurface) -> np.ndarray:
        """Return a number for each edge (edges,), which exceeds 1 if it is too long or too bent."""
        lengths = surface.edge_lengths / self.spacing
        # The limit ends the refinement at a crease, whose angle no split reduces.
        by_curvature = np.minimum(
            surface.bends / self.max_angle, MAX_CURVATURE_REFINEMENT * lengths / self.stretch
        )
        return np.maximum(lengths / self.stretch, by_curvature)


def _priorities(scores: np.ndarray, is_candidate: np.ndarray) -> np.ndarray:
    """Return distinct positive integers (edges,) that rise with `scores`, and 0 for non-candidates.

    Near ties are broken by a hash of the edge's index. Rounding errors, which differ between MPI
    ranks and devices, then decide nothing.
    """
    count = len(scores)
    noise = (np.arange(count) * _HASH_MULTIPLIER % 2**32) / 2**32
    order = np.argsort(scores * (1 + TIE_BREAK_AMPLITUDE * noise), kind="stable")
    priorities = np.empty(count, np.int64)
    priorities[order] = np.arange(1, count + 1)
    return priorities * is_candidate


def _is_first_in_its_facets(surface: MarkerSurface, priorities: np.ndarray) -> np.ndarray:
    """Return a mask (edges,) of the candidates that have the top priority in all their facets."""
    facet_edges = surface.edges.of_facets
    in_facets = priorities[facet_edges]
    is_first = priorities > 0
    is_first[facet_edges[in_facets < in_facets.max(axis=1, keepdims=True)]] = False
    return is_first


def split_edges(
    surface: MarkerSurface, is_candidate: np.ndarray, curved: bool = True
) -> MarkerSurface:
    """Return the surface after one pass of splits among the edges `is_candidate` (edges,).

    At most one edge of a facet is split, the longest first. New markers lie on the smooth surface
    if `curved`, and otherwise on the straight edges.
    """
    edges = surface.edges
    is_split = _is_first_in_its_facets(surface, _priorities(surface.edge_lengths, is_candidate))
    marker_of_edge = len(surface.points) + np.cumsum(is_split) - 1
    split_facets, start_corners = np.nonzero(is_split[edges.of_facets])
    new_markers = marker_of_edge[edges.of_facets[split_facets, start_corners]]

    # The new marker replaces the edge's end in the old facet, and its start in a copy of it.
    facets = surface.facets.copy()
    facets[split_facets, (start_corners + 1) % surface.dim] = new_markers
    new_facets = surface.facets[split_facets]
    new_facets[np.arange(len(split_facets)), start_corners] = new_markers

    if curved:
        new_points = surface.midpoints(np.flatnonzero(is_split))
    else:
        new_points = surface.points[edges.ends[is_split]].mean(axis=1)
    points = np.concatenate([surface.points, new_points])
    return MarkerSurface(points, np.concatenate([facets, new_facets]))


def _independent_edges(surface: MarkerSurface, priorities: np.ndarray) -> np.ndarray:
    """Return the indices of the candidates that can collapse together without sharing a facet.

    Each has the top priority among all edges that touch its ends, or their neighbours.
    """
    ends = surface.edges.ends
    highest = np.zeros(len(surface.points), np.int64)
    # Each marker takes the highest priority of its own edges, and then that of its neighbours.
    np.maximum.at(highest, ends.ravel(), np.repeat(priorities, 2))
    np.maximum.at(highest, ends.ravel(), highest[ends[:, ::-1]].ravel())
    return np.flatnonzero((priorities > 0) & (priorities == highest[ends].max(axis=1)))


def _meets_link_condition(surface: MarkerSurface, edges: np.ndarray) -> np.ndarray:
    """Return a mask (n,) of those `edges` (n,) whose collapse would keep the surface's topology.

    The ends of such an edge share no neighbour but the opposite corners of its own triangles.
    """
    from scipy import sparse

    ends = surface.edges.ends
    marker_count = len(surface.points)
    adjacency = sparse.csr_array(
        (np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), (marker_count, marker_count)
    )
    shared_neighbours = (adjacency[ends[edges, 0]] * adjacency[ends[edges, 1]]).sum(axis=1)
    opposite_corners = surface.edges.facet_counts[edges] * (surface.dim - 2)
    return shared_neighbours == opposite_corners


def _merge_ends(
    surface: MarkerSurface, edges: np.ndarray, wall_bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and facets with the second end of each of `edges` merged into its first.

    The merged marker lies at the edge's midpoint, unless one end is on more side walls than the
    other: that end stays put. Degenerate facets and unused markers remain in the result.
    """
    kept, removed = surface.edges.ends[edges].T
    points = surface.points.copy()
    extra_walls = (wall_bits[kept] - wall_bits[removed])[:, None]
    pinned_end = np.where(extra_walls > 0, points[kept], points[removed])
    points[kept] = np.where(extra_walls == 0, surface.midpoints(edges), pinned_end)
    renumbered = np.arange(len(points))
    renumbered[removed] = kept
    return points, renumbered[surface.facets]


def _has_distinct_corners(facets: np.ndarray) -> np.ndarray:
    return (facets != np.roll(facets, 1, axis=1)).all(axis=1)


def _keeps_markers_on_walls(surface: MarkerSurface, wall_bits: np.ndarray) -> np.ndarray:
    """Return a mask (edges,) of the edges that can collapse with no marker leaving a side wall."""
    first, second = wall_bits[surface.edges.ends].T
    one_has_all_the_walls = (first & second) == np.minimum(first, second)
    one_is_free = first * second == 0
    is_boundary_edge = (surface.edges.facet_counts == 1) & (surface.dim == 3)
    return one_has_all_the_walls & (one_is_free | is_boundary_edge)


def collapse_edges(
    surface: MarkerSurface, resolution: Resolution, wall_bits: np.ndarray
) -> MarkerSurface:
    """Return the surface after one pass of collapses, the shortest edges first.

    `wall_bits` (markers,) is from `side_wall_bits`. If no edge collapses, the result is `surface`
    itself.
    """
    is_short = resolution.refinement_indicator(surface) < COLLAPSE_LENGTH / resolution.stretch
    is_candidate = _keeps_markers_on_walls(surface, wall_bits) & is_short
    if len(surface.facets) <= MIN_FACETS_PER_DIM * surface.dim or not is_candidate.any():
        return surface
    is_candidate[is_candidate] = _meets_link_condition(surface, np.flatnonzero(is_candidate))

    # A rejected edge would block its neighbours for good, so the choice is repeated without it.
    for _ in range(COLLAPSE_ATTEMPTS):
        edges = _independent_edges(surface, _priorities(-surface.edge_lengths, is_candidate))
        points, facets = _merge_ends(surface, edges, wall_bits)
        cos_rotation = np.sum(
            unit(facet_area_vectors(points[facets])) * unit(surface.area_vectors), axis=1
        )
        is_distorted = (cos_rotation < COS_MAX_ROTATION) & _has_distinct_corners(facets)
        is_rejected = np.isin(surface.edges.ends[edges, 0], facets[is_distorted])
        if not is_rejected.any():
            break
        is_candidate[edges[is_rejected]] = False

    accepted = edges[~is_rejected]
    if not len(accepted):
        return surface
    points, facets = _merge_ends(surface, accepted, wall_bits)
    return MarkerSurface(points, facets).with_facets(facets[_has_distinct_corners(facets)])


def flip_edges(surface: MarkerSurface) -> MarkerSurface:
    """Return a 3-D surface after one pass of flips towards a Delaunay triangulation.

    Flipping the edge a-b replaces its left triangle (a, b, c) and its right one (b, a, d) with
    (a, d, c) and (d, b, c). All four must lie nearly in one plane, so that the shape is kept. If no
    edge flips, the result is `surface` itself.
    """
    edges = surface.edges
    points = surface.points
    interior = np.flatnonzero(edges.facet_counts == 2)

    # Sorted by edge, the two entries 3 facet + corner of an interior edge are adjacent.
    entries = np.argsort(edges.of_facets.ravel(), kind="stable")
    first_entries = (np.cumsum(edges.facet_counts) - 2)[interior]
    left, left_corner = np.divmod(entries[first_entries], 3)
    right, right_corner = np.divmod(entries[first_entries + 1], 3)
    a = surface.facets[left, left_corner]
    b = surface.facets[left, (left_corner + 1) % 3]
    c = surface.facets[left, (left_corner + 2) % 3]
    d = surface.facets[right, (right_corner + 2) % 3]
    new_left = np.stack([a, d, c], axis=1)
    new_right = np.stack([d, b, c], axis=1)

    def cos_angle_at(apex: np.ndarray) -> np.ndarray:
        return (unit(points[a] - points[apex]) * unit(points[b] - points[apex])).sum(axis=1)

    # The edge is not Delaunay if its opposite angles sum to over pi, or their cosines to under 0.
    violation = -(cos_angle_at(c) + cos_angle_at(d))

    old_areas = [surface.area_vectors[left], surface.area_vectors[right]]
    new_areas = [facet_area_vectors(points[new_left]), facet_area_vectors(points[new_right])]
    mean_normal = unit(old_areas[0] + old_areas[1])
    cosines = [(unit(area) * mean_normal).sum(axis=1) for area in old_areas + new_areas]
    is_flat = np.min(cosines, axis=0) > COS_MAX_ROTATION

    # The new edge c-d must not exist yet, and two flips must not both create it.
    new_keys = np.minimum(c, d) * len(points) + np.maximum(c, d)
    is_new = ~np.isin(new_keys, edges.ends[:, 0] * len(points) + edges.ends[:, 1])
    scores = np.zeros(len(edges.ends))
    scores[interior] = violation * (is_flat & is_new)
    priorities = _priorities(scores, scores > MIN_FLIP_VIOLATION)
    flipped = np.flatnonzero(_is_first_in_its_facets(surface, priorities)[interior])
    _, first_with_each_key = np.unique(new_keys[flipped], return_index=True)
    flipped = flipped[first_with_each_key]
    if not len(flipped):
        return surface

    facets = surface.facets.copy()
    facets[left[flipped]] = new_left[flipped]
    facets[right[flipped]] = new_right[flipped]
    return MarkerSurface(points, facets)


def side_wall_bits(surface: MarkerSurface, bounds: np.ndarray) -> np.ndarray:
    """Return a bit mask (markers,) of the side walls that each marker is on or beyond.

    Only the markers on the surface's own boundary are tied to walls. The others get 0.
    """
    wall_count = 2 * (surface.dim - 1)
    horizontal = surface.points[:, :-1]
    tolerance = ON_WALL_TOLERANCE * (bounds[1] - bounds[0])[:-1]
    at_lower = horizontal <= bounds[0, :-1] + tolerance
    at_upper = horizontal >= bounds[1, :-1] - tolerance
    at_wall = np.stack([at_lower, at_upper], axis=2).reshape(len(horizontal), wall_count)
    bits = at_wall @ (1 << np.arange(wall_count))
    return bits * surface.is_on_boundary


def move_along_walls(
    surface: MarkerSurface, points: np.ndarray, bounds: np.ndarray
) -> MarkerSurface:
    """Return the surface moved to `points` (markers, dim), but still reaching the side walls.

    A boundary marker may go out through a side wall, but never comes in from it.
    """
    wall_bits = side_wall_bits(surface, bounds)
    points = points.copy()
    for axis in range(surface.dim - 1):
        for side, limit in enumerate((np.minimum, np.maximum)):
            wall = 2 * axis + side
            is_at_wall = ((wall_bits >> wall) & 1) == 1
            points[is_at_wall, axis] = limit(points[is_at_wall, axis], bounds[side, axis])
    return surface.moved_to(points)


def _drop_outside_facets(
    surface: MarkerSurface, bounds: np.ndarray, tolerance: float
) -> MarkerSurface:
    """Return the surface without the facets that lie wholly beyond a side wall."""
    horizontal = surface.corners[:, :, :-1]
    beyond_lower = (horizontal < bounds[0, :-1] - tolerance).all(axis=1)
    beyond_upper = (horizontal > bounds[1, :-1] + tolerance).all(axis=1)
    is_outside = (beyond_lower | beyond_upper).any(axis=1)
    if not is_outside.any():
        return surface
    return surface.with_facets(surface.facets[~is_outside])


def remesh_surface(
    surface: MarkerSurface, resolution: Resolution, bounds: np.ndarray, max_markers: float = np.inf
) -> MarkerSurface:
    """Return the surface remeshed to `resolution`, without the facets that have left the box.

    Refinement stops once there are more than `max_markers`; the caller should check for that.
    """
    surface = _drop_outside_facets(surface, bounds, OUTSIDE_TOLERANCE * resolution.spacing)
    if not len(surface.facets):
        return surface

    for _ in range(MAX_SPLIT_PASSES):
        if len(surface.points) > max_markers:
            break
        is_too_coarse = resolution.refinement_indicator(surface) > 1
        if not is_too_coarse.any():
            break
        surface = split_edges(surface, is_too_coarse)

    for _ in range(MAX_COARSENING_PASSES):
        before = surface
        surface = collapse_edges(surface, resolution, side_wall_bits(surface, bounds))
        if surface.dim == 3:
            surface = flip_edges(surface)
        if surface is before:
            break
    return surface
