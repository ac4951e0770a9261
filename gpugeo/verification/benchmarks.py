"""A run's results beside the published values of its case."""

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


@dataclass(frozen=True)
class Comparison:
    name: str
    value: float
    low: float
    high: float
    """`low` and `high` span the published values"""
    percent: float
    """How far outside them a result may lie"""

    @property
    def miss(self) -> float:
        """Percent outside the span, signed."""
        nearest = min(max(self.value, self.low), self.high)
        return 100 * (self.value - nearest) / abs(nearest or 1)

    @property
    def passed(self) -> bool:
        return abs(self.miss) <= self.percent

    def row(self) -> tuple[str, ...]:
        span = f"{self.low:.8g}" + (f" to {self.high:.8g}" if self.high != self.low else "")
        miss = "within" if self.miss == 0 and self.high != self.low else f"{self.miss:+.2g}%"
        verdict = "ok" if self.passed else "MISS"
        return self.name, f"{self.value:.7g}", span, miss, f"{self.percent:g}%", verdict


def references() -> dict[str, Any]:
    return dict(parse_yaml(read_text(resource_folder("configs") / "references.yaml")))


def readings(result: Result, reference: Mapping[str, Any]) -> dict[str, float]:
    """The diagnostics, with what `reference` names of the run's history and convergence."""
    found, history = result.diagnostics, result.history
    if residuals := result.summary.get("nonlinear_residuals"):
        found |= {"nonlinear_iterations": len(residuals), "nonlinear_residual": residuals[-1]}
    for name in (text for pair in reference["values"].items() for text in pair):
        column, _, when = str(name).partition(" at ")
        if when == "first peak":
            found[name] = first_peak(history["time"], history["vrms"])[column == "vrms"]
        elif when and column in history:
            moment = quantity.value if (quantity := as_quantity(when)) else float(when)
            reached = moment <= history["time"][-1] * (1 + 1e-9)
            found[name] = (
                float(np.interp(moment, history["time"], history[column])) if reached else math.nan
            )
    return found


def compare(
    case: str, diagnostics: Mapping[str, float], variant: Mapping[str, Any] | None = None
) -> Iterator[Comparison]:
    """A diagnostic that the run lacks is NaN, and so a miss."""
    reference = references()[case] | dict(variant or {})
    for name, published in reference["values"].items():
        # A name in place of a number is another diagnostic of the same run.
        span = (
            published
            if isinstance(published, list)
            else [diagnostics.get(published, math.nan) if isinstance(published, str) else published]
        )
        percent = reference.get("percent_for", {}).get(name, reference["percent"])
        label = f"{name} (to {published})" if isinstance(published, str) else name
        yield Comparison(label, diagnostics.get(name, math.nan), min(span), max(span), percent)
    if "nu_balance_percent" in reference:
        top, bottom = diagnostics["nu_top"], diagnostics["nu_bottom"]
        yield Comparison(
            "nu_top (to nu_bottom)", top, bottom, bottom, reference["nu_balance_percent"]
        )


def variants(case: str) -> list[Mapping[str, Any]]:
    """The case as it is shipped, and then its further runs."""
    return [{}, *references().get(case, {}).get("variants", ())]
