"""Measures: the diagnostics that a model defines for itself, by formulas of the solved flow."""

import math
from typing import Any

import numpy as np

from gpugeo.config.parsing.formula import variables_of
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import FieldError
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.partition import PointQuery
from gpugeo.mesh.roots import lattice
from gpugeo.particles.locator import Located, Locator

NECK_LINES = 100
NECK_SAMPLES = 800
"""The search for the narrowest place samples this many heights, and points along x at each."""
LINE_SAMPLES = 3201
"""Along a line. The count is odd, so that the line's middle is among them."""
_SAMPLED_KINDS = ("point", "narrowest", "line_max", "line_min", "grid_rms")
GRID_SLACK = 1e-9
"""In spacings: a grid still reaches an upper corner that it misses by this much."""


def _sample_points(measure: Any) -> np.ndarray:
    """Return the points (n, dim) at which a measure samples its formula."""
    if measure.kind == "point":
        return np.array([measure.at])
    if measure.kind == "grid_rms":
        spacings = (np.array(measure.upper) - measure.lower) / measure.spacing
        counts = (spacings + GRID_SLACK).astype(int) + 1
        return measure.lower + measure.spacing * lattice(counts.tolist())
    if measure.kind != "narrowest":
        return np.linspace(measure.lower, measure.upper, LINE_SAMPLES)
    centre = np.mean([measure.lower, measure.upper], axis=0)
    points = np.tile(centre, (NECK_LINES, NECK_SAMPLES, 1))
    width = measure.upper[0] - measure.lower[0]
    points[:, :, 0] = measure.lower[0] + width * (np.arange(NECK_SAMPLES) + 0.5) / NECK_SAMPLES
    points[:, :, -1] = np.linspace(measure.lower[-1], measure.upper[-1], NECK_LINES)[:, None]
    return points.reshape(-1, len(centre))


class Measures:
    """A model's measures on one mesh. It refuses one that reaches outside the domain."""

    def __init__(self, measures: Any, locator: Locator, sources: FieldSources) -> None:
        self._sources = sources
        self.locator = locator
        self._measures = measures
        self._device = locator.device
        self._located = {
            name: self._locate(name, self._selected(name, _sample_points(measure)))
            for name, measure in measures.items()
            if measure.kind in _SAMPLED_KINDS
        }

    def _selected(self, name: str, points: np.ndarray) -> np.ndarray:
        """Return those of `points` (n, dim) at which a measure's `where` holds."""
        where = self._measures[name].where
        if where is None:
            return points
        key = f"measures.{name}.where"
        holds = self._sources.evaluate(where, key, list(self._device.asarray(points.T)))
        if not holds.any():
            raise FieldError("holds at no point of the grid. Widen it.", key)
        return points[self._device.to_host(holds) != 0]

    def _locate(self, name: str, points: np.ndarray) -> tuple[PointQuery, Located]:
        """Find a measure's points, about which rank 0 alone asks."""
        own_points = points if self.locator.mesh.comm.rank == 0 else points[:0]
        query, found, is_outside = self.locator.search_within(self._device.asarray(own_points))
        if self._device.total(is_outside * 1.0):
            raise FieldError("reaches outside the domain. Move it.", f"measures.{name}")
        return query, found

    def __call__(self, solution: SolutionFields) -> dict[str, float]:
        return {name: self._evaluate(name, solution) for name in self._measures}

    def _evaluate(self, name: str, solution: SolutionFields) -> float:
        measure = self._measures[name]
        device = self._device
        variables = solution.variables(variables_of(measure.of))
        values = solution.stokes.sources.evaluate(
            measure.of, f"measures.{name}.of", solution.position, t=solution.time, **variables
        )
        if measure.kind == "mean":
            return solution.mean(values)
        if measure.kind == "integral":
            return solution.integral(solution.in_rock(values))
        if measure.kind in ("min", "max"):
            sign = 1 if measure.kind == "max" else -1
            has_rock = solution.in_rock(0 * values + 1) > 0
            return sign * device.largest(device.xp.where(has_rock, sign * values, -1e300))
        if measure.kind == "dip":
            return self._dip(device.xp.maximum(solution.in_rock(values), 0.0))
        if measure.kind == "narrowest":
            samples = self._sample(name, solution.in_rock(values), bounded=True)
            least_mean = -device.largest(-samples.reshape(-1, NECK_SAMPLES).mean(axis=1))
            return least_mean * (measure.upper[0] - measure.lower[0])
        if "T" in variables and solution.rock_fraction is not None:
            samples = self._sample_under_surface(name, solution, variables)
        else:
            samples = self._sample(name, values, bounded=False)
        if measure.kind == "point":
            return device.total(samples)
        if measure.kind == "grid_rms":
            return math.sqrt(device.total(samples**2) / device.total(0 * samples + 1))
        least, largest = device.extremes(samples)
        return largest if measure.kind == "line_max" else least

    def _sample(self, name: str, values: Array, bounded: bool) -> Array:
        """Return `values` (cells, points) at a measure's points on rank 0, and none elsewhere."""
        query, found = self._located[name]
        return query.from_owners(
            self.locator.interpolate(values, found.cells, found.places, bounded)
        )

    def _sample_under_surface(
        self, name: str, solution: SolutionFields, variables: dict[str, Array]
    ) -> Array:
        """Return a measure's formula from the samples of its `variables`.

        In a cell that a free surface cuts, the temperature lies at other places than the rest.
        """
        query, found = self._located[name]
        places = (found.cells, found.places)
        samples = {
            key: self.locator.interpolate(values + 0.0, *places)
            for key, values in variables.items()
        }
        samples["T"] = solution.temperature_at(*places)
        source = solution.stokes.sources.of(self._measures[name].of, f"measures.{name}.of")
        return query.from_owners(source(list(found.points.T), t=solution.time, **samples))

    def _dip(self, weights: Array) -> float:
        """Return the dip, in degrees, of the major axis of the weights in x and z."""
        space = self.locator.space
        weights = weights / (space.mean(weights) or 1.0)
        x = space.points[0] - space.mean(weights * space.points[0])
        z = space.points[-1] - space.mean(weights * space.points[-1])
        angle = math.atan2(2 * space.mean(weights * x * z), space.mean(weights * (x * x - z * z)))
        return abs(math.degrees(angle / 2))
