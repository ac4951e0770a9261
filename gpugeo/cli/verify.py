"""`gpugeo verify`: shipped cases beside their published values."""

import math
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpugeo import api
from gpugeo.cli.display import observer, print_closing, print_table
from gpugeo.cli.main import report
from gpugeo.cli.running import naming
from gpugeo.config.files import parse_yaml, read_text
from gpugeo.config.loading import case_file, choices, load
from gpugeo.config.model import Model
from gpugeo.config.units import as_quantity
from gpugeo.errors import SolveError
from gpugeo.resources import resource_folder
from gpugeo.simulation.periodic import first_peak
from gpugeo.simulation.result import Result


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


def _verify_case(name: str, model: Model, keep: bool, variant: Mapping[str, Any]) -> bool:
    with tempfile.TemporaryDirectory(prefix="gpugeo-") as scratch, naming(case_file(name)):
        keep = keep or model.output.dir is not None
        if not keep:
            model = replace(model, output=replace(model.output, dir=scratch, picture=False))
        try:
            result = api.run(model, observer=observer())
        except SolveError as error:
            report(error)
            return False
        comparisons = list(
            compare(name, readings(result, references()[name] | dict(variant)), variant)
        )
        print(f"\nPublished values: {references()[name]['source']}")
        header = ("diagnostic", "gpugeo", "published", "off by", "allowed", "")
        print_table(header, [comparison.row() for comparison in comparisons])
        print_closing(result, keep)
    return all(comparison.passed for comparison in comparisons)


def _variants(name: str) -> list[Mapping[str, Any]]:
    return [{}, *references().get(name, {}).get("variants", ())]


def verify(options: Namespace) -> int:
    overrides = [word for word in options.words if "=" in word]
    names = [word for word in options.words if "=" not in word] or choices("case")
    runs: dict[str, Any] = {
        " ".join([name, *own]): (name, load(case_file(name), [*own, *overrides]), variant)
        for name in names
        for variant in _variants(name)
        for own in [variant.get("overrides", [])]
    }
    missed = []
    for number, (label, (name, model, variant)) in enumerate(runs.items()):
        if model.output.dir and number:
            model = replace(
                model, output=replace(model.output, dir=f"{model.output.dir}-{number + 1}")
            )
        if not _verify_case(name, model, options.keep, variant):
            missed.append(label)
        print()
    print(f"Missed: {', '.join(missed)}." if missed else f"Verified: {', '.join(runs)}.")
    return 1 if missed else 0
