"""Marking: from the criteria to each leaf's next level, within the budget of cells."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpugeo.config.sections.adaptation import Adapt
from gpugeo.device import Array
from gpugeo.mesh.forest import Forest

MERGE_BELOW = 0.6
"""A family merges if its parent's error would be under this share of the threshold."""
KEEP_ABOVE = 0.4
"""A cell keeps a requested level while its strength is over this, so that it does not flicker."""
REQUEST_SCORE = 1e3
"""Errors are relative, and so under 1: a request outranks them all."""
KEEP_PRIORITY = 5
"""Keeping a cell outranks splitting its parent's neighbours, whose score is 4 times its own."""
TIE_BREAK = 1e-2
"""The share by which a score grows along the space-filling curve, so that no two are equal"""
LEAST_THRESHOLD = 1e-12
"""In place of a tolerance, where only the budget is given"""
BISECTIONS = 14
"""Of the threshold's logarithm, which find it to a fraction of a percent"""


@dataclass(frozen=True)
class RefinementRequest:
    """Cells whose `strength` (cells,) is 1 or more ask for `level`, or else for the finest."""

    level: int | None
    strength: Array


@dataclass(frozen=True)
class Marks:
    """The level (cells,) that each leaf is to have."""

    levels: Array
    is_cut_short: bool
    """Whether the budget left a tolerance or a request unmet"""


def _scores(
    mesh: Forest,
    options: Adapt,
    errors: Sequence[tuple[Array, int]],
    requests: Sequence[RefinementRequest],
) -> tuple[Array, Array]:
    """Return the threshold (cells,) under which each leaf splits, and that under which it stays."""
    xp = mesh.device.xp
    split = mesh.device.zeros(mesh.cells)
    stay = mesh.device.zeros(mesh.cells)
    for error, order in errors:
        split = xp.maximum(split, error)
        stay = xp.maximum(stay, error * 2**order / MERGE_BELOW)
    for request in requests:
        level = options.max_level if request.level is None else request.level
        # Coarse cells come first, and among equals the strongest.
        score = REQUEST_SCORE * 4.0 ** (options.max_level - mesh.level)
        score *= 2 - 1 / (1 + request.strength)
        score *= 1 + TIE_BREAK * (mesh.tree + (mesh.curve % 2**30) / 2**30) / mesh.roots.trees
        wants_more = (request.strength >= 1) & (mesh.level < level)
        wants_to_stay = (request.strength > KEEP_ABOVE) & (mesh.level <= level)
        split = xp.maximum(split, score * wants_more)
        stay = xp.maximum(stay, KEEP_PRIORITY * score * wants_to_stay)
    return split, stay


def mark(
    mesh: Forest,
    options: Adapt,
    errors: Sequence[tuple[Array, int]],
    requests: Sequence[RefinementRequest],
    budget: int,
) -> Marks:
    """Split the leaves whose score is over a threshold: the tolerance, or the least that fits.

    `errors` holds each estimate's values (cells,) and its order.
    """
    device = mesh.device
    xp = device.xp
    split, stay = _scores(mesh, options, errors, requests)

    def levels_at(threshold: float) -> tuple[Array, bool]:
        """Return the balanced levels for a threshold, and whether they fit in the budget."""
        wanted = mesh.level - 1 + (stay > threshold) + (split > threshold)
        levels = mesh.balanced_levels(
            xp.minimum(xp.maximum(wanted, options.min_level), options.max_level)
        )
        return levels, device.total(mesh.offspring(levels)) <= budget

    low = options.tolerance or LEAST_THRESHOLD
    levels, fits = levels_at(low)
    if fits:
        return Marks(levels, False)
    high = 1.01 * device.largest(stay)
    only_requests = REQUEST_SCORE / 2
    requests_fit = False
    if requests:
        levels, requests_fit = levels_at(only_requests)
    if requests_fit:
        high = min(only_requests, high)
    else:
        levels = levels_at(high)[0]
        low = only_requests if requests else low
    for _ in range(BISECTIONS):
        middle = (low * high) ** 0.5
        trial, fits = levels_at(middle)
        if fits:
            levels = trial
            high = middle
        else:
            low = middle
    return Marks(levels, bool(options.tolerance) or (bool(requests) and not requests_fit))
