"""The diagnostics that a model defines for itself."""

import math
from typing import Any

import numpy as np

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.particles import Measure
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import FieldError
from gpugeo.particles.locator import Locator

LINES, SAMPLES = 100, 800
"""Of the search for the narrowest place: heights, and points along x at each"""


class Measures:
    """On one mesh."""

    def __init__(self, measures: Any, locator: Locator) -> None:
        self.measures, self.locator, self.device = measures, locator, locator.device
        self._probes = {
            name: self._probe(name, measure)
            for name, measure in measures.items()
            if measure.kind in ("point", "narrowest", "line_max", "line_min")
        }

    def _probe(self, name: str, measure: Any) -> tuple[Any, Any]:
        """Rank 0 asks about its points."""
        points = np.array([measure.at or np.mean([measure.lower, measure.upper], axis=0)])
        if measure.kind.startswith("line"):
            points = np.linspace(measure.lower, measure.upper, 4 * SAMPLES + 1)
        if measure.kind == "narrowest":
            points = np.tile(points, (LINES, SAMPLES, 1))
            (left, *_, bottom), (right, *_, top) = measure.lower, measure.upper
            points[:, :, 0] = left + (right - left) * (np.arange(SAMPLES) + 0.5) / SAMPLES
            points[:, :, -1] = np.linspace(bottom, top, LINES)[:, None]
        points = points.reshape(-1, points.shape[-1])[
            : None if self.locator.mesh.comm.rank == 0 else 0
        ]
        query, found, outside = self.locator.search_within(self.device.asarray(points))
        if self.device.total(outside * 1.0):
            raise FieldError("reaches outside the domain. Move it.", f"measures.{name}")
        return query, found

    def __call__(self, response: SolutionFields) -> dict[str, float]:
        return {
            name: self._value(name, measure, response) for name, measure in self.measures.items()
        }

    def _value(self, name: str, measure: Measure, response: SolutionFields) -> float:
        space, device = response.space, self.device
        fields = {
            n: v
            for n in sorted(variables_of(measure.of))
            if (v := response.variable(n)) is not None
        }
        values = response.equations.sources.evaluate(
            measure.of, f"measures.{name}.of", space.points, t=response.loading.time, **fields
        )
        if measure.kind == "mean":
            return response.mean(values)
        if measure.kind in ("min", "max"):
            sign, in_rock = 1 if measure.kind == "max" else -1, response.in_rock(0 * values + 1) > 0
            return sign * device.largest(device.xp.where(in_rock, sign * values, -1e300))
        values = values if measure.kind.startswith(("point", "line")) else response.in_rock(values)
        if measure.kind == "integral":
            return space.mean(values) * space.geometry.total_volume
        if measure.kind == "dip":
            return self._dip(device.xp.maximum(values, 0.0))
        (query, found), narrowest = self._probes[name], measure.kind == "narrowest"
        samples = query.from_owners(
            self.locator.interpolate(values, found.cells, found.places, narrowest)
        )
        if measure.kind.startswith("line"):
            return device.extremes(samples)[measure.kind == "line_max"]
        if not narrowest:
            return device.total(samples)
        assert measure.lower and measure.upper
        return -device.largest(-samples.reshape(-1, SAMPLES).mean(axis=1)) * (
            measure.upper[0] - measure.lower[0]
        )

    def _dip(self, weights: Array) -> float:
        space = self.locator.space
        weights = weights / (space.mean(weights) or 1.0)
        x, z = (axis - space.mean(weights * axis) for axis in (space.points[0], space.points[-1]))
        angle = math.atan2(2 * space.mean(weights * x * z), space.mean(weights * (x * x - z * z)))
        return abs(math.degrees(angle / 2))
