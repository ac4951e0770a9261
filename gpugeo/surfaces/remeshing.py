"""Keeping a surface well resolved and well shaped: splits, collapses and flips of its edges.

Each round changes edges that are far enough apart to be changed at once.
"""

from dataclasses import dataclass

import numpy as np

from gpugeo.surfaces.marker_surface import MarkerSurface, area_vectors, unit

ROUNDS = 40
SHORT = 0.45
"""Of the length that an edge should have: under this it collapses."""
TURN = np.cos(np.radians(20))
"""No collapse or flip may turn a facet further than this."""


@dataclass(frozen=True)
class Resolution:
    spacing: float
    stretch: float
    max_angle: float

    def excess(self, sheet: MarkerSurface) -> np.ndarray:
        """(edges,): over 1 where an edge is too long for its spacing or its bend."""
        lengths = sheet.lengths / self.spacing
        bent = np.minimum(sheet.bends / self.max_angle, 4 * lengths / self.stretch)
        return np.maximum(lengths / self.stretch, bent)


def _ranks(scores: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Distinct and positive where `wanted`. Near ties go by a hash of the edge's number, so that
    rounding, which differs between ranks and devices, decides nothing."""
    hashed = (np.arange(len(scores)) * 2654435761 % 2**32) / 2**32
    ranks = np.empty(len(scores), np.int64)
    ranks[np.argsort(scores * (1 + 0.05 * hashed), kind="stable")] = np.arange(1, len(scores) + 1)
    return ranks * wanted


def _first_in_their_facets(sheet: MarkerSurface, ranks: np.ndarray) -> np.ndarray:
    """(edges,): whether each outranks all others of its facets."""
    own = ranks[sheet.edges.of_facets]
    chosen = ranks > 0
    chosen[sheet.edges.of_facets[own < own.max(axis=1, keepdims=True)]] = False
    return chosen


def split(sheet: MarkerSurface, wanted: np.ndarray, curved: bool = True) -> MarkerSurface:
    """Some of the edges `wanted` (edges,), the longest first."""
    chosen = _first_in_their_facets(sheet, _ranks(sheet.lengths, wanted))
    numbers = len(sheet.points) + np.cumsum(chosen) - 1
    rows, corners = np.nonzero(chosen[sheet.edges.of_facets])
    middles = numbers[sheet.edges.of_facets[rows, corners]]
    facets, halves = sheet.facets.copy(), sheet.facets[rows]
    facets[rows, (corners + 1) % sheet.dim] = halves[np.arange(len(rows)), corners] = middles
    added = (
        sheet.midpoints(np.flatnonzero(chosen))
        if curved
        else sheet.points[sheet.edges.ends[chosen]].mean(axis=1)
    )
    points = np.concatenate([sheet.points, added])
    return MarkerSurface(points, np.concatenate([facets, halves]))


def _apart(sheet: MarkerSurface, ranks: np.ndarray) -> np.ndarray:
    """The numbers of the edges that outrank all that touch their ends' neighbours."""
    ends, best = sheet.edges.ends, np.zeros(len(sheet.points), np.int64)
    np.maximum.at(best, ends.ravel(), np.repeat(ranks, 2))
    np.maximum.at(best, ends.ravel(), best[ends[:, ::-1]].ravel())
    return np.flatnonzero((ranks > 0) & (ranks == best[ends].max(axis=1)))


def _keeps_topology(sheet: MarkerSurface, edges: np.ndarray) -> np.ndarray:
    """Whether an edge's ends share no neighbour but the far corners of its own facets."""
    from scipy import sparse

    ends, count = sheet.edges.ends, len(sheet.points)
    links = sparse.csr_array(
        (np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), (count, count)
    )
    shared = (links[ends[edges, 0]] * links[ends[edges, 1]]).sum(axis=1)
    return shared == sheet.edges.counts[edges] * (sheet.dim - 2)


def _collapsed(
    sheet: MarkerSurface, edges: np.ndarray, walls: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points and facets. An end that lies at more `walls` (markers,) than the other stays put."""
    (kept, gone), points = sheet.edges.ends[edges].T, sheet.points.copy()
    ahead = (walls[kept] - walls[gone])[:, None]
    points[kept] = np.where(
        ahead == 0, sheet.midpoints(edges), np.where(ahead > 0, points[kept], points[gone])
    )
    numbers = np.arange(len(points))
    numbers[gone] = kept
    return points, numbers[sheet.facets]


def _is_whole(facets: np.ndarray) -> np.ndarray:
    return (facets != np.roll(facets, 1, axis=1)).all(axis=1)


def collapse(sheet: MarkerSurface, resolution: Resolution, walls: np.ndarray) -> MarkerSurface:
    """`walls` (markers,) has a bit for each wall that a marker of the rim may not leave."""
    first, second = walls[sheet.edges.ends].T
    along_rim = (sheet.edges.counts == 1) & (sheet.dim == 3)
    allowed = (first & second == np.minimum(first, second)) & ((first * second == 0) | along_rim)
    wanted = allowed & (resolution.excess(sheet) < SHORT / resolution.stretch)
    if len(sheet.facets) <= 4 * sheet.dim or not wanted.any():
        return sheet
    wanted[wanted] = _keeps_topology(sheet, np.flatnonzero(wanted))
    # An edge that must stay would block its neighbours for good, so they get a second turn.
    for _ in range(3):
        edges = _apart(sheet, _ranks(-sheet.lengths, wanted))
        points, facets = _collapsed(sheet, edges, walls)
        turned = (unit(area_vectors(points[facets])) * unit(sheet.areas)).sum(axis=1) < TURN
        refused = np.isin(sheet.edges.ends[edges, 0], facets[turned & _is_whole(facets)])
        if not refused.any():
            break
        wanted[edges[refused]] = False
    points, facets = _collapsed(sheet, edges[~refused], walls)
    return (
        MarkerSurface(points, facets).with_facets(facets[_is_whole(facets)])
        if (~refused).any()
        else sheet
    )


def flip(sheet: MarkerSurface) -> MarkerSurface:
    """Towards Delaunay's triangulation, where the two facets of an edge lie nearly in a plane."""
    edges, count = sheet.edges, len(sheet.points)
    slots = np.argsort(edges.of_facets.ravel(), kind="stable")
    inner = np.flatnonzero(edges.counts == 2)
    (left, right), corners = np.divmod(slots[(np.cumsum(edges.counts) - 2)[inner] + [[0], [1]]], 3)
    a, b, c = (sheet.facets[left, (corners[0] + k) % 3] for k in range(3))
    d, points = sheet.facets[right, (corners[1] + 2) % 3], sheet.points
    # The angles opposite the edge sum to more than pi if their cosines sum to less than 0.
    gain = -sum(
        (unit(points[a] - points[far]) * unit(points[b] - points[far])).sum(axis=1)
        for far in (c, d)
    )
    flipped = np.stack([a, d, c], axis=1), np.stack([d, b, c], axis=1)
    mean = unit(sheet.areas[left] + sheet.areas[right])
    areas = sheet.areas[left], sheet.areas[right], *(area_vectors(points[f]) for f in flipped)
    flat = np.min([(unit(area) * mean).sum(axis=1) for area in areas], axis=0) > TURN
    keys = np.minimum(c, d) * count + np.maximum(c, d)
    is_new = ~np.isin(keys, edges.ends[:, 0] * count + edges.ends[:, 1])
    scores = np.zeros(len(edges.ends))
    scores[inner] = gain * (flat & is_new)
    chosen = np.flatnonzero(_first_in_their_facets(sheet, _ranks(scores, scores > 0.2))[inner])
    chosen = chosen[np.unique(keys[chosen], return_index=True)[1]]
    facets = sheet.facets.copy()
    facets[left[chosen]], facets[right[chosen]] = flipped[0][chosen], flipped[1][chosen]
    return MarkerSurface(points, facets) if len(chosen) else sheet


def walls_at(sheet: MarkerSurface, bounds: np.ndarray) -> np.ndarray:
    """(markers,): for those of the rim, bit 2 a + side for each side wall that it is at or beyond.

    bounds: (2, dim), the box's lowest and highest corner
    """
    slack, across = 1e-10 * (bounds[1] - bounds[0])[:-1], sheet.points[:, :-1]
    at = np.stack([across <= bounds[0, :-1] + slack, across >= bounds[1, :-1] - slack], axis=2)
    return (
        at.reshape(len(across), 2 * sheet.dim - 2)
        @ (1 << np.arange(2 * sheet.dim - 2))
        * sheet.on_rim
    )


def move_along_walls(sheet: MarkerSurface, points: np.ndarray, bounds: np.ndarray) -> MarkerSurface:
    """At `points`, but the rim may go out through a side wall and never come in from it."""
    walls, points = walls_at(sheet, bounds), points.copy()
    for axis in range(sheet.dim - 1):
        for side, limit in enumerate((np.minimum, np.maximum)):
            held = walls >> 2 * axis + side & 1 == 1
            points[held, axis] = limit(points[held, axis], bounds[side, axis])
    return sheet.moved_to(points)


def remesh_surface(
    sheet: MarkerSurface, resolution: Resolution, bounds: np.ndarray, most: float = np.inf
) -> MarkerSurface:
    """Without the facets that have gone out through a side wall. It stops past `most` markers."""
    across, slack = sheet.corners[:, :, :-1], 1e-3 * resolution.spacing
    outside = (across < bounds[0, :-1] - slack).all(axis=1) | (across > bounds[1, :-1] + slack).all(
        axis=1
    )
    if outside.any():
        sheet = sheet.with_facets(sheet.facets[~outside.any(axis=1)])
    if not len(sheet.facets):
        return sheet
    for _ in range(ROUNDS):
        if len(sheet.points) > most or not (wanted := resolution.excess(sheet) > 1).any():
            break
        sheet = split(sheet, wanted)
    for _ in range(3):
        before, sheet = sheet, collapse(sheet, resolution, walls_at(sheet, bounds))
        sheet = flip(sheet) if sheet.dim == 3 else sheet
        if sheet is before:
            break
    return sheet
