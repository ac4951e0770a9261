"""`gpugeo verify`, which runs shipped cases and compares them with their published values."""

import tempfile
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpugeo import api
from gpugeo.cli.display import choose_observer, print_summary, print_table
from gpugeo.cli.messages import report
from gpugeo.cli.running import attribute_errors_to
from gpugeo.config.loading import case_file, load, preset_names
from gpugeo.config.model import Model
from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError, SolveError
from gpugeo.store.atomic import replace_text
from gpugeo.verification.benchmarks import (
    COLUMNS,
    Comparison,
    compare,
    readings,
    references,
    variants,
)

PAGE_HEADER = """# Results

Written by `gpugeo verify --page`, which replaces the sections of the cases that it runs. Each case
is run as it is shipped, with the overrides in its title.
"""

UNLABELLED_OVERRIDES = ("threads", "output", "device")
"""Overrides that start with these do not change the problem, and are left out of a run's label."""


@dataclass(frozen=True)
class _BenchmarkRun:
    """One run of a shipped case, to be compared with published values."""

    case: str
    label: str
    """The case's name and its overrides, which title the run's section of the results page."""
    model: Model
    variant: Mapping[str, Any]
    """The entries that replace the case's own in references.yaml; none for the case as shipped."""


def _plan_runs(words: list[str]) -> list[_BenchmarkRun]:
    """Return a run for each variant of each case that `words` name, or of every case."""
    overrides = [word for word in words if "=" in word]
    cases = [word for word in words if "=" not in word] or preset_names("case")
    labelled_overrides = [word for word in overrides if not word.startswith(UNLABELLED_OVERRIDES)]
    runs = {}  # The keys are labels, so that a case which is named twice runs once.
    for case in cases:
        for variant in variants(case):
            variant_overrides = variant.get("overrides", [])
            label = " ".join([case, *variant_overrides, *labelled_overrides])
            model = load(case_file(case), [*variant_overrides, *overrides])
            runs[label] = _BenchmarkRun(case, label, model, variant)
    return list(runs.values())


def _write_section(page: Path, label: str, caption: str, comparisons: list[Comparison]) -> None:
    """Add or replace one run's section of the Markdown page, whose sections stay sorted."""
    text = read_text(page) if page.exists() else PAGE_HEADER
    if not text.startswith(PAGE_HEADER):
        raise InputError("is not a page of results. Name another file.", "--page", str(page))
    sections = dict(section.split("\n", 1) for section in text.split("\n## ")[1:])
    rows = [COLUMNS, ["---"] * len(COLUMNS), *(comparison.row() for comparison in comparisons)]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    sections[f"`{label}`"] = f"\n{caption}\n\n{table}"
    body = "".join(f"\n## {title}\n{sections[title]}" for title in sorted(sections))
    replace_text(page, PAGE_HEADER + body)


def _verify_run(run: _BenchmarkRun, options: Namespace) -> bool:
    """Run one benchmark and print its comparison. Return whether every value is in tolerance."""
    model = run.model
    keep_folder = options.keep or model.output.dir is not None
    with (
        tempfile.TemporaryDirectory(prefix="gpugeo-") as scratch,
        attribute_errors_to(case_file(run.case)),
    ):
        if not keep_folder:
            model = replace(model, output=replace(model.output, dir=scratch, picture=False))
        try:
            result = api.run(model, observer=choose_observer())
        except SolveError as error:
            report(error)
            return False
        reference = references()[run.case]
        computed = readings(result, reference | dict(run.variant))
        comparisons = list(compare(run.case, computed, run.variant))
        print(f"\nPublished values: {reference['source']}")
        print_table(COLUMNS, [comparison.row() for comparison in comparisons])
        print_summary(result, keep_folder)
    if options.page:
        size = f"{result.summary['cells']:,} cells, device {result.summary['device']}"
        caption = f"{size}. Source: {reference['source']}."
        _write_section(Path(options.page), run.label, caption, comparisons)
    return all(comparison.passed for comparison in comparisons)


def verify(options: Namespace) -> int:
    """Run the benchmarks, and return the exit status 1 if any misses its published values."""
    runs = _plan_runs(options.words)
    missed = []
    for number, run in enumerate(runs, start=1):
        if run.model.output.dir and number > 1:
            # Each run needs a folder of its own: DIR, DIR-2, DIR-3 ...
            output = replace(run.model.output, dir=f"{run.model.output.dir}-{number}")
            run = replace(run, model=replace(run.model, output=output))
        if not _verify_run(run, options):
            missed.append(run.label)
        print()
    if missed:
        print(f"Missed: {', '.join(missed)}.")
        return 1
    print(f"Verified: {', '.join(run.label for run in runs)}.")
    return 0
