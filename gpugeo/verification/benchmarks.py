"""Comparison of a run's results with the published values of its benchmark case.

The values are in `configs/references.yaml`, whose header describes its format.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.units import as_quantity
from gpugeo.postprocess.periodic import first_peak
from gpugeo.resources import resource_folder
from gpugeo.store.result import Result

COLUMNS = ("diagnostic", "gpugeo", "published", "off by", "allowed", "")
"""The headings of a table whose rows come from `Comparison.row`."""
END_TIME_TOLERANCE = 1e-9
"""The relative amount by which a run may end short of a time, and count as having reached it."""


@dataclass(frozen=True)
class Comparison:
    """One diagnostic of a run, beside the range of its published values."""

    name: str
    value: float
    low: float
    """The lowest published value"""
    high: float
    """The highest published value"""
    tolerance_percent: float
    """How far outside the published range the value may lie"""

    @property
    def error_percent(self) -> float:
        """The signed distance from the published range, in percent of its nearer end."""
        nearest = min(max(self.value, self.low), self.high)
        return 100 * (self.value - nearest) / abs(nearest or 1)

    @property
    def passed(self) -> bool:
        return abs(self.error_percent) <= self.tolerance_percent

    def row(self) -> tuple[str, ...]:
        """Return the comparison as a table's row, under the headings `COLUMNS`."""
        is_range = self.high != self.low
        published = f"{self.low:.8g} to {self.high:.8g}" if is_range else f"{self.low:.8g}"
        error = "within" if is_range and self.error_percent == 0 else f"{self.error_percent:+.2g}%"
        allowed = f"{self.tolerance_percent:g}%"
        verdict = "ok" if self.passed else "MISS"
        return self.name, f"{self.value:.7g}", published, error, allowed, verdict


def references() -> dict[str, Any]:
    """Return the entries of `configs/references.yaml`, by the name of the case."""
    return dict(parse_yaml(read_text(resource_folder("configs") / "references.yaml")))


def variants(case: str) -> list[Mapping[str, Any]]:
    """Return the runs that verify a case: an empty variant for the shipped case, then the rest."""
    return [{}, *references().get(case, {}).get("variants", ())]


def _value_at_time(history: Mapping[str, np.ndarray], column: str, when: str) -> float:
    """Return a column interpolated to the time `when`, or NaN if the run ended before it."""
    quantity = as_quantity(when)
    time = quantity.value if quantity else float(when)
    if time <= history["time"][-1] * (1 + END_TIME_TOLERANCE):
        return float(np.interp(time, history["time"], history[column]))
    return math.nan


def _value_on_reaching(history: Mapping[str, np.ndarray], column: str, event: str) -> float:
    """Return a column at an `event` such as "depth reaches 3 km", or NaN if that never comes."""
    rising, _, level = event.partition(" reaches ")
    quantity = as_quantity(level)
    threshold = quantity.value if quantity else float(level)
    past = np.flatnonzero(history[rising] >= threshold)
    if not len(past):
        return math.nan
    rows = slice(max(past[0] - 1, 0), past[0] + 1)
    return float(np.interp(threshold, history[rising][rows], history[column][rows]))


def readings(result: Result, reference: Mapping[str, Any]) -> dict[str, float]:
    """Return the values of a run that the entry `reference` can be compared with.

    These are the final diagnostics, the nonlinear solver's convergence, the unscaled volumes,
    and whatever the entry asks of the history by a name such as "vrms at 100", "time at first
    peak" or "time when depth reaches 3 km".
    """
    values = result.diagnostics
    history = result.history
    residuals = result.summary.get("nonlinear_residuals")
    if residuals:
        values |= {"nonlinear_iterations": len(residuals), "nonlinear_residual": residuals[-1]}
    # A run scales the fractions to the particles' volumes, which would hide their drift.
    drifts = result.summary.get("volume_drift_percent", {})
    for name in [name for name in values if name.startswith("volume_")]:
        drift = drifts.get(name.removeprefix("volume_"), 0.0)
        values[f"unscaled {name}"] = values[name] * (1 + drift / 100)

    for diagnostic, published in reference["values"].items():
        # The published value may itself be the name of a diagnostic.
        for name in (diagnostic, published):
            column, _, event = str(name).partition(" when ")
            if event:
                values[name] = _value_on_reaching(history, column, event)
            column, _, when = str(name).partition(" at ")
            if when == "first peak":
                peak_time, peak_vrms = first_peak(history["time"], history["vrms"])
                values[name] = peak_vrms if column == "vrms" else peak_time
            elif when and column in history:
                values[name] = _value_at_time(history, column, when)
    return values


def compare(
    case: str, diagnostics: Mapping[str, float], variant: Mapping[str, Any] | None = None
) -> Iterator[Comparison]:
    """Yield a comparison for each published value of a case, or of one of its variants.

    A diagnostic that the run lacks is NaN, and so fails.
    """
    reference = references()[case] | dict(variant or {})
    for name, published in reference["values"].items():
        label = name
        if isinstance(published, list):
            expected = published
        elif isinstance(published, str):
            # A name in place of a number is another diagnostic of the same run.
            expected = [diagnostics.get(published, math.nan)]
            label = f"{name} (to {published})"
        else:
            expected = [published]
        value = diagnostics.get(name, math.nan)
        tolerance = reference.get("percent_for", {}).get(name, reference["percent"])
        yield Comparison(label, value, min(expected), max(expected), tolerance)

    if "nu_balance_percent" in reference:
        nu_top = diagnostics["nu_top"]
        nu_bottom = diagnostics["nu_bottom"]
        tolerance = reference["nu_balance_percent"]
        yield Comparison("nu_top (to nu_bottom)", nu_top, nu_bottom, nu_bottom, tolerance)
