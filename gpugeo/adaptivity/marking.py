"""From the criteria to each leaf's next level, within the budget."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpugeo.adaptivity.criteria import RefinementRequest
from gpugeo.config.sections.adaptation import Adapt
from gpugeo.device import Array
from gpugeo.mesh.forest import Forest

MERGE_BELOW = 0.6
"""A family merges if its parent's error would be under this share of the threshold."""
DEMANDED = 1e3
"""Errors are relative, so under 1: a demand outranks them all."""
BISECTIONS = 14


@dataclass(frozen=True)
class Marks:
    levels: Array
    cut_short: bool
    """Whether the budget left a tolerance or a demand unmet"""


def mark(
    mesh: Forest,
    options: Adapt,
    errors: Sequence[tuple[Array, int]],
    demands: Sequence[RefinementRequest],
    budget: int,
) -> Marks:
    """A leaf splits if its score is over a threshold: the tolerance, or the least that fits.

    errors: for each estimate, its values (cells,) and its order
    """
    device, xp = mesh.device, mesh.device.xp
    split, stay = device.zeros(mesh.cells), device.zeros(mesh.cells)
    for error, order in errors:
        split, stay = xp.maximum(split, error), xp.maximum(stay, error * 2**order / MERGE_BELOW)
    for demand in demands:
        level = options.max_level if demand.level is None else demand.level
        # Coarse cells come first, and among equals the strongest; the curve's order breaks ties.
        rank = DEMANDED * 4.0 ** (options.max_level - mesh.level) * (2 - 1 / (1 + demand.strength))
        rank *= 1 + 1e-2 * (mesh.tree + (mesh.curve % 2**30) / 2**30) / mesh.roots.trees
        split = xp.maximum(split, rank * ((demand.strength >= 1) & (mesh.level < level)))
        stay = xp.maximum(stay, 5 * rank * ((demand.strength > 0.4) & (mesh.level <= level)))

    def levels_at(threshold: float) -> tuple[Array, bool]:
        wanted = mesh.level - 1 + (stay > threshold) + (split > threshold)
        levels = mesh.balanced(xp.minimum(xp.maximum(wanted, options.min_level), options.max_level))
        return levels, device.total(mesh.offspring(levels)) <= budget

    low, high = options.tolerance or 1e-12, 1.01 * device.largest(stay)
    levels, fits = levels_at(low)
    if fits:
        return Marks(levels, False)
    if demands and (within := levels_at(DEMANDED / 2))[1]:
        levels, high = within[0], min(DEMANDED / 2, high)
    else:
        levels, low = levels_at(high)[0], DEMANDED / 2 if demands else low
    cut_short = bool(options.tolerance) or low == DEMANDED / 2
    for _ in range(BISECTIONS):
        middle = (low * high) ** 0.5
        trial, fits = levels_at(middle)
        levels, low, high = (trial, low, middle) if fits else (levels, middle, high)
    return Marks(levels, cut_short)
