"""`gpugeo verify`: shipped cases beside their published values."""

import math
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpugeo import api
from gpugeo.cli.display import observer, print_closing, print_table
from gpugeo.cli.main import report
from gpugeo.cli.running import naming
from gpugeo.config.files import parse_yaml, read_text
from gpugeo.config.loading import case_file, choices, load
from gpugeo.config.model import Model
from gpugeo.errors import SolveError
from gpugeo.resources import resource_folder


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


def compare(case: str, diagnostics: Mapping[str, float]) -> Iterator[Comparison]:
    """A diagnostic that the run lacks is NaN, and so a miss."""
    reference = references()[case]
    for name, published in reference["values"].items():
        # A name in place of a number is another diagnostic of the same run.
        span = published if isinstance(published, list) else [diagnostics.get(published, published)]
        percent = reference.get("percent_for", {}).get(name, reference["percent"])
        label = f"{name} (to {published})" if isinstance(published, str) else name
        yield Comparison(label, diagnostics.get(name, math.nan), min(span), max(span), percent)
    if "nu_balance_percent" in reference:
        top, bottom = diagnostics["nu_top"], diagnostics["nu_bottom"]
        yield Comparison(
            "nu_top (to nu_bottom)", top, bottom, bottom, reference["nu_balance_percent"]
        )


def _verify_case(name: str, model: Model, keep: bool) -> bool:
    with tempfile.TemporaryDirectory(prefix="gpugeo-") as scratch, naming(case_file(name)):
        keep = keep or model.output.dir is not None
        if not keep:
            model = replace(model, output=replace(model.output, dir=scratch, picture=False))
        try:
            result = api.run(model, observer=observer())
        except SolveError as error:
            report(error)
            return False
        comparisons = list(compare(name, result.diagnostics))
        print(f"\nPublished values: {references()[name]['source']}")
        header = ("diagnostic", "gpugeo", "published", "off by", "allowed", "")
        print_table(header, [comparison.row() for comparison in comparisons])
        print_closing(result, keep)
    return all(comparison.passed for comparison in comparisons)


def verify(options: Namespace) -> int:
    overrides = [word for word in options.words if "=" in word]
    names = [word for word in options.words if "=" not in word] or choices("case")
    models = {name: load(case_file(name), overrides) for name in names}
    missed = []
    for name, model in models.items():
        if not _verify_case(name, model, options.keep):
            missed.append(name)
        print()
    print(f"Missed: {', '.join(missed)}." if missed else f"Verified: {', '.join(models)}.")
    return 1 if missed else 0
