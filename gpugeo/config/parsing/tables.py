"""Tables of numbers, as people save them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError

LARGEST_TABLE = 1 << 27
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_NO_DATA = (-9999.0, -32768.0, -99999.0)


def _cells(line: str) -> list[str]:
    """Where semicolons part the columns, a comma is a decimal point."""
    if ";" in line:
        return [cell.strip().replace(",", ".") for cell in line.split(";")]
    return re.split(r"\s*,\s*| *\t *|\s+", line)


def read_table(path: Path) -> np.ndarray:
    """(rows, columns). Lines of words before the first row are a header, and # starts a comment."""
    rows: list[list[float]] = []
    for number, text in enumerate(read_text(path, LARGEST_TABLE).split("\n"), start=1):
        if not (line := text.partition("#")[0].strip()):
            continue
        cells = _cells(line[:-1] if line[-1] in ",;" else line)
        values = [
            float(c.lower().replace("d", "e")) if _NUMBER.fullmatch(c) else math.nan for c in cells
        ]
        if not rows and math.isnan(values[0]) and cells[0].lower() not in ("", "nan", "na", "n/a"):
            continue
        for column in (k for k, v in enumerate(values) if not math.isfinite(v) or v in _NO_DATA):
            raise InputError(
                f"line {number} has a hole in column {column + 1}: '{cells[column][:20]}'. "
                "Fill it in.",
                source=str(path),
            )
        if rows and len(values) != len(rows[0]):
            problem = f"line {number} has {len(values)} values, not {len(rows[0])}. Even them out."
            raise InputError(problem, source=str(path))
        rows.append(values)
    if not rows:
        raise InputError("holds no numbers. Give a table of them.", source=str(path))
    return np.array(rows)


def read_heights(path: Path, axes: int) -> np.ndarray:
    """Indexed [x] or [y, x]."""
    table = read_table(path)
    table = table.ravel() if axes == 1 and 1 in table.shape else table
    if table.ndim != axes or min(table.shape) < 2:
        wanted = (
            "one row or one column" if axes == 1 else "a row for each y and a column for each x"
        )
        raise InputError(f"give {wanted}, with two heights or more.", source=str(path))
    return table


def read_profile(path: Path, columns: Sequence[str], length: float) -> np.ndarray:
    """(columns, rows), in order of the first column, which must run from about 0 to `length`."""
    table = read_table(path)
    if table.shape[1] != len(columns) or len(table) < 2:
        raise InputError(f"give two rows or more of {', '.join(columns)}.", source=str(path))
    table = table[np.argsort(table[:, 0], kind="stable")].T
    first, last = table[0, [0, -1]]
    # Values at the centres of cells stop half a cell short of the walls.
    slack = min(0.51 * np.diff(table[0]).max(), 0.1 * length)
    if first > slack or last < length - slack or last - first > 10 * length:
        raise InputError(
            f"its {columns[0]} runs from {first:.4g} to {last:.4g}, and the domain's from 0 to "
            f"{length:.4g}. Cover that, in the model's units.",
            source=str(path),
        )
    return table
