"""`gpugeo collect`: a sweep as CSV, and as a picture."""

import csv
import math
import sys
from argparse import Namespace
from typing import Any

from gpugeo.errors import InputError, suggestion
from gpugeo.store.sweep import SweepFolder
from gpugeo.viz.sweep import draw_sweep


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    risky = (
        isinstance(value, str)
        and value.lstrip()[:1] in tuple("=+-@")
        and math.isnan(_number(value))
    )
    return f"'{value}" if risky else value


def _draw(folder: SweepFolder, rows: list[dict[str, Any]], y: str, x: str) -> None:
    """A periodic run shows as its least and greatest values."""
    points = [
        (
            _number(row.get(x)),
            _number(row.get(f"{y}_min", row.get(y))),
            _number(row.get(f"{y}_max", row.get(y))),
        )
        for row in rows
    ]
    draw_sweep(points, x, y, folder.path / "sweep.png")
    print(f"Drew {y} against {x} in {folder.path / 'sweep.png'}", file=sys.stderr)


def draw_default(folder: SweepFolder) -> None:
    """For a sweep over one number: the heat flow, and over which values it is periodic."""
    rows, keys = folder.rows(), {key for job in folder.jobs() for key in job.swept}
    finished = [row for row in rows if row["status"] == "finished"]
    if (
        len(keys) != 1
        or not finished
        or any(math.isnan(_number(row.get(*keys))) for row in finished)
    ):
        return
    (key,) = keys
    _draw(folder, finished, "nu_top" if "nu_top" in finished[0] else "vrms", key)
    if periodic := sorted((row[key] for row in finished if "period" in row), key=float):
        print(f"Periodic at {key} = {', '.join(periodic)}")


def collect(options: Namespace) -> None:
    folder = SweepFolder(options.folder)
    rows, swept = folder.rows(), [key for job in folder.jobs() for key in job.swept]
    columns = list(dict.fromkeys([*swept, "status", *(name for row in rows for name in row)]))
    if options.plot:
        y, _, x = options.plot.partition(":")
        x = x or columns[0]
        for name in (name for name in (x, y) if name not in columns):
            raise InputError(f"there is no column '{name}'. {suggestion(name, columns)}", "--plot")
        _draw(folder, rows, y, x)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows(
        [
            list(map(_as_text, columns)),
            *([_as_text(row.get(n, "")) for n in columns] for row in rows),
        ]
    )
