"""`gpugeo collect`, which prints a sweep's results as CSV, and can plot them."""

import csv
import math
import sys
from argparse import Namespace
from typing import Any

from gpugeo.errors import InputError, suggestion
from gpugeo.store.sweep import SweepFolder
from gpugeo.viz.sweep import SweepPoint, draw_sweep

FORMULA_PREFIXES = ("=", "+", "-", "@")
"""A spreadsheet evaluates a cell that starts with one of these characters."""


def _float_or_nan(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _escape_formula(value: Any) -> Any:
    """Return a CSV cell, with an apostrophe in front if a spreadsheet would evaluate it."""
    looks_like_formula = (
        isinstance(value, str)
        and value.lstrip().startswith(FORMULA_PREFIXES)
        and math.isnan(_float_or_nan(value))
    )
    return f"'{value}" if looks_like_formula else value


def _plot_columns(
    folder: SweepFolder, rows: list[dict[str, Any]], y_name: str, x_name: str
) -> None:
    """Plot one column against another in sweep.png. A periodic run shows as its two extremes."""
    points = [
        SweepPoint(
            x=_float_or_nan(row.get(x_name)),
            y_min=_float_or_nan(row.get(f"{y_name}_min", row.get(y_name))),
            y_max=_float_or_nan(row.get(f"{y_name}_max", row.get(y_name))),
        )
        for row in rows
    ]
    target = folder.path / "sweep.png"
    draw_sweep(points, x_name, y_name, target)
    print(f"Drew {y_name} against {x_name} in {target}", file=sys.stderr)


def draw_default(folder: SweepFolder) -> None:
    """Plot the Nusselt number, or else vrms, if the sweep is over a single numeric key.

    The values of the key at which the flow is periodic are printed too.
    """
    finished = [row for row in folder.rows() if row["status"] == "finished"]
    swept_keys = {key for job in folder.jobs() for key in job.swept}
    if len(swept_keys) != 1 or not finished:
        return
    (key,) = swept_keys
    if any(math.isnan(_float_or_nan(row.get(key))) for row in finished):
        return
    diagnostic = "nu_top" if "nu_top" in finished[0] else "vrms"
    _plot_columns(folder, finished, diagnostic, key)
    periodic_values = sorted((row[key] for row in finished if "period" in row), key=float)
    if periodic_values:
        print(f"Periodic at {key} = {', '.join(periodic_values)}")


def collect(options: Namespace) -> None:
    """Print a CSV row for each job: its swept values, its status and its diagnostics."""
    folder = SweepFolder(options.folder)
    rows = folder.rows()
    swept_keys = [key for job in folder.jobs() for key in job.swept]
    row_keys = [name for row in rows for name in row]
    columns = list(dict.fromkeys([*swept_keys, "status", *row_keys]))
    if options.plot:
        y_name, _, x_name = options.plot.partition(":")
        x_name = x_name or columns[0]
        for name in (x_name, y_name):
            if name not in columns:
                raise InputError(
                    f"there is no column '{name}'. {suggestion(name, columns)}", "--plot"
                )
        _plot_columns(folder, rows, y_name, x_name)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([_escape_formula(name) for name in columns])
    for row in rows:
        writer.writerow([_escape_formula(row.get(name, "")) for name in columns])
