"""Layers within one material, between the depths at which a formula for its property jumps.

Quadrature points alone would move such a jump to one of a few places in its cell. So the formula is
scanned once for jumps, and in the cells that they cut each layer counts by its volume.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.space import Space
from gpugeo.inputs.coordinates import heights
from gpugeo.inputs.source import ConstantSource, FieldSource
from gpugeo.surfaces.cut_cells import cut_cells

SAMPLES_A_CELL = 32
MOST_SAMPLES = 1 << 15
"""Along one vertical line"""
SCANNED_LINES = np.array([0.1372, 0.5296, 0.8714])
"""Which of the trees the lines pass through, as shares of their count. A jump must lie at one depth
on all of them, or it belongs to a body and not to a layer."""
SCANNED_PLACE = 0.3819
"""The reference coordinate of each line in its tree"""
TYPICAL_CONDITIONS = ({"T": 0.5, "strain_rate": 1.0}, {"T": 1500.0, "strain_rate": 1e-15})
"""The scan holds these fixed. It tries a dimensionless set and one in SI."""
SHARP_CHANGE = 2.0
"""A change is sharp where, at its rate, the logarithm would change by this much more than it does
around there, over the height of one cell."""
LAYER_CHANGE = 0.7
"""A sharp but smooth change becomes layers that differ by no more than this in the logarithm."""
MOST_LAYERS = 16
BISECTIONS = 22
TAIL = 0.02
"""The share of a sharp change that counts to the thick layer on either side of it"""
SUB_CELL_DEPTH = 4
NEGLIGIBLE_SHARE = 1e-6
"""A jump that leaves no more of a point to a layer lies on the cell's face."""

Profile: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From heights (n,) to the logarithm of a property on each scanned line (lines, n)"""


@dataclass(frozen=True)
class Layer:
    """One layer of a material."""

    share: Array
    """(cells, points): its volume fraction of the material"""
    points: Sequence[Array]
    """The quadrature points, each moved up or down into the layer if it lies outside"""


@dataclass(frozen=True)
class _Jump:
    """A boundary between layers, and the nearest heights at which each side is to be evaluated."""

    height: float
    below: float
    above: float


def layers_of(source: FieldSource, space: Space, offset: float = 0.0) -> list[Layer]:
    """Return the layers of a property, or none if no jump in depth cuts a cell.

    One that may vanish needs an `offset`, a value too small to matter.
    """
    if isinstance(source, ConstantSource):
        return []
    jumps = _find_jumps(source, space, offset)
    if not 0 < len(jumps) < MOST_LAYERS:
        return []
    xp = space.device.xp
    roots = space.mesh.roots
    node_heights = heights(roots, list(space.coordinates().T))
    distances = [node_heights - jump.height for jump in reversed(jumps)]
    # Each lower jump's layer lies over that of the jump above it, and the top layer under none.
    shares = cut_cells(space, distances, -1, SUB_CELL_DEPTH).shares
    shares = xp.where(shares < NEGLIGIBLE_SHARE, 0.0, shares)
    shares /= shares.sum(axis=0)
    if not space.device.largest(1 - shares.max(axis=0)):
        return []
    lowest = [-math.inf, *(jump.above for jump in jumps)]
    highest = [*(jump.below for jump in jumps), math.inf]
    point_heights = heights(roots, space.points)
    layers = []
    for index, (low, high) in enumerate(zip(lowest, highest, strict=True)):
        within = xp.minimum(xp.maximum(point_heights, low), high)
        share = shares[-1] if index == len(jumps) else shares[len(jumps) - 1 - index]
        layers.append(Layer(share, _at_heights(space, space.points, within)))
    return layers


def _at_heights(space: Space, points: Sequence[Array], wanted: Array) -> list[Array]:
    """Return `points` moved vertically to the heights `wanted`, against which they broadcast."""
    roots = space.mesh.roots
    if roots.radial:
        return [axis * (wanted / heights(roots, points)) for axis in points]
    return [*(axis + 0 * wanted for axis in points[:-1]), wanted + 0 * points[-1]]


def _find_jumps(source: FieldSource, space: Space, offset: float) -> list[_Jump]:
    """Return the jumps of a property in depth, the lowest first. Every rank finds the same."""
    device = space.device
    roots = space.mesh.roots
    trees = device.asarray((SCANNED_LINES * roots.trees).astype(np.int32), np.int32)
    feet = roots.place(trees, device.xp.full((len(trees), roots.dim), SCANNED_PLACE))
    lines = [axis[:, None] for axis in feet.T]
    cell_height = device.extremes(space.geometry.widths[:, -1])[0]
    count = min(round(SAMPLES_A_CELL * roots.height / cell_height), MOST_SAMPLES)
    samples = roots.layer_edges[0] + roots.height * (np.arange(count) + 0.5) / count

    for conditions in TYPICAL_CONDITIONS:

        def profile(at: np.ndarray, conditions: dict[str, float] = conditions) -> np.ndarray:
            points = _at_heights(space, lines, device.asarray(at)[None])
            names = source.reads.difference(POSITION_AND_TIME, ["xp"])
            fixed = {name: 0 * points[0] + conditions.get(name, 0.0) for name in names}
            with np.errstate(all="ignore"):
                return np.log(device.to_host(source.unchecked(points, t=0.0, **fixed)) + offset)

        try:
            logarithms = profile(samples)
        except (FieldError, ValueError, IndexError):
            # A Python function may be made for the quadrature points alone.
            return []
        if np.isfinite(logarithms).all():
            runs = _sharp_runs(logarithms)
            return [jump for run in runs for jump in _jumps_between(profile, samples[run])]
    return []


def _sharp_runs(logarithms: np.ndarray) -> list[np.ndarray]:
    """Return the first and last sample (2,) of each sharp change in `logarithms` (lines, n)."""
    changes = np.diff(logarithms, axis=1)
    padded = np.pad(changes, [(0, 0), (SAMPLES_A_CELL, SAMPLES_A_CELL)], mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * SAMPLES_A_CELL + 1, axis=1)
    excess = changes - np.median(windows[:, :, ::4], axis=2)
    is_sharp = (np.abs(excess) * SAMPLES_A_CELL > SHARP_CHANGE).all(axis=0)
    ends = np.flatnonzero(np.diff(is_sharp, prepend=False, append=False)).reshape(-1, 2)
    return [run for run in ends if run[1] - run[0] < SAMPLES_A_CELL]


def _jumps_between(profile: Profile, ends: np.ndarray) -> list[_Jump]:
    """Return the jumps that stand for one sharp change, between the heights `ends` (2,)."""
    first, last = profile(ends)[0]
    count = math.ceil(abs(last - first) / LAYER_CHANGE) or 1
    # These alternate between the middle of a layer and a boundary.
    progress = np.clip(np.linspace(0, 1, 2 * count + 1), TAIL, 1 - TAIL)
    low = np.full(len(progress), ends[0])
    high = np.full(len(progress), ends[1])
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_past = (profile(middle)[0] - first) / (last - first or 1.0) > progress
        low = np.where(is_past, low, middle)
        high = np.where(is_past, middle, high)
    if high[-1] - low[0] <= 2 * (high[0] - low[0]):
        # A margin keeps each side off the jump, however the heights are rounded.
        margin = high[0] - low[0]
        return [_Jump((low[0] + high[-1]) / 2, low[0] - margin, high[-1] + margin)]
    return [_Jump(low[k], low[k - 1], low[k + 1]) for k in range(1, 2 * count, 2)]
