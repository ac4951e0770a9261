"""`gpugeo verify`: shipped cases beside their published values."""

import tempfile
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpugeo import api
from gpugeo.cli.display import observer, print_closing, print_table
from gpugeo.cli.messages import report
from gpugeo.cli.running import naming
from gpugeo.config.loading import case_file, choices, load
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


def _write_section(page: Path, label: str, about: str, comparisons: list[Comparison]) -> None:
    text = read_text(page) if page.exists() else PAGE_HEADER
    if not text.startswith(PAGE_HEADER):
        raise InputError("is not a page of results. Name another file.", "--page", str(page))
    sections = dict(part.split("\n", 1) for part in text.split("\n## ")[1:])
    rows = [COLUMNS, ["---"] * len(COLUMNS), *(comparison.row() for comparison in comparisons)]
    sections[f"`{label}`"] = f"\n{about}\n\n" + "".join(f"| {' | '.join(r)} |\n" for r in rows)
    replace_text(page, PAGE_HEADER + "".join(f"\n## {t}\n{sections[t]}" for t in sorted(sections)))


def _verify_case(label: str, model: Model, options: Namespace, variant: Mapping[str, Any]) -> bool:
    name, keep = label.split()[0], options.keep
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
        print_table(COLUMNS, [comparison.row() for comparison in comparisons])
        print_closing(result, keep)
    if options.page:
        size = f"{result.summary['cells']:,} cells, device {result.summary['device']}"
        about = f"{size}. Source: {references()[name]['source']}."
        _write_section(Path(options.page), label, about, comparisons)
    return all(comparison.passed for comparison in comparisons)


def verify(options: Namespace) -> int:
    overrides = [word for word in options.words if "=" in word]
    names = [word for word in options.words if "=" not in word] or choices("case")
    shown = [word for word in overrides if not word.startswith(("threads", "output", "device"))]
    runs: dict[str, Any] = {
        " ".join([name, *own, *shown]): (load(case_file(name), [*own, *overrides]), variant)
        for name in names
        for variant in variants(name)
        for own in [variant.get("overrides", [])]
    }
    missed = []
    for number, (label, (model, variant)) in enumerate(runs.items()):
        if model.output.dir and number:
            model = replace(
                model, output=replace(model.output, dir=f"{model.output.dir}-{number + 1}")
            )
        if not _verify_case(label, model, options, variant):
            missed.append(label)
        print()
    print(f"Missed: {', '.join(missed)}." if missed else f"Verified: {', '.join(runs)}.")
    return 1 if missed else 0
