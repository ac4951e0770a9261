"""Reading tables of numbers from text files, with any of the usual column separators."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError

LARGEST_TABLE = 1 << 27
"""The size in bytes of the largest table that is read."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_NO_DATA_VALUES = (-9999.0, -32768.0, -99999.0)
"""The numbers that commonly mark a missing value."""
_NO_DATA_WORDS = ("", "nan", "na", "n/a")
"""The words that mark a missing value, and so do not start a header."""

_MAX_GAP_IN_SPACINGS = 0.51
"""How far a profile may stop short of a wall, in units of its widest spacing.

Values at the centres of cells stop half a cell short.
"""
_MAX_GAP_IN_LENGTHS = 0.1
"""A second limit on that gap, as a fraction of the domain, which applies to coarse profiles."""
_MAX_SPAN_IN_LENGTHS = 10
"""A profile that spans the domain more times than this is taken to be in the wrong units."""


def _split_cells(line: str) -> list[str]:
    """Return the cells of a line. Where semicolons separate them, a comma is a decimal point."""
    if line.endswith((",", ";")):
        line = line[:-1]
    if ";" in line:
        return [cell.strip().replace(",", ".") for cell in line.split(";")]
    return re.split(r"\s*,\s*| *\t *|\s+", line)


def read_table(path: Path) -> np.ndarray:
    """Return the numbers in a file as an array (rows, columns), and refuse missing values.

    Lines of words before the first row are a header, and # starts a comment.
    """
    rows: list[list[float]] = []
    for line_number, text in enumerate(read_text(path, LARGEST_TABLE).split("\n"), start=1):
        line = text.partition("#")[0].strip()
        if not line:
            continue
        cells = _split_cells(line)
        values = [
            float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
            for cell in cells
        ]
        is_header = not rows and math.isnan(values[0]) and cells[0].lower() not in _NO_DATA_WORDS
        if is_header:
            continue
        for column, value in enumerate(values):
            if not math.isfinite(value) or value in _NO_DATA_VALUES:
                raise InputError(
                    f"line {line_number} has a hole in column {column + 1}: "
                    f"'{cells[column][:20]}'. Fill it in.",
                    source=str(path),
                )
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"line {line_number} has {len(values)} values, not {len(rows[0])}. Even them out.",
                source=str(path),
            )
        rows.append(values)
    if not rows:
        raise InputError("holds no numbers. Give a table of them.", source=str(path))
    return np.array(rows)


def read_heights(path: Path, axes: int) -> np.ndarray:
    """Return a surface's heights on a grid: (nx,) for one horizontal axis, and (ny, nx) for two."""
    table = read_table(path)
    if axes == 1 and 1 in table.shape:
        table = table.ravel()
    if table.ndim != axes or min(table.shape) < 2:
        layout = (
            "one row or one column" if axes == 1 else "a row for each y and a column for each x"
        )
        raise InputError(f"give {layout}, with two heights or more.", source=str(path))
    return table


def read_profile(path: Path, columns: Sequence[str], length: float) -> np.ndarray:
    """Return a 1-D profile as an array (columns, rows), sorted by its first column.

    `columns` names the columns, for messages. The first is the coordinate, which must run from
    about 0 to `length`.
    """
    table = read_table(path)
    if table.shape[1] != len(columns) or len(table) < 2:
        raise InputError(
            f"has {len(table)} row(s) and {table.shape[1]} column(s). Give two rows or more of "
            f"{', '.join(columns)}.",
            source=str(path),
        )
    if table[0, 0] > table[-1, 0]:
        # The two rows of a jump must be turned round with the rest.
        table = table[::-1]
    table = table[np.argsort(table[:, 0], kind="stable")].T
    coordinate = table[0]
    first = coordinate[0]
    last = coordinate[-1]
    max_gap = min(_MAX_GAP_IN_SPACINGS * np.diff(coordinate).max(), _MAX_GAP_IN_LENGTHS * length)
    if first > max_gap or last < length - max_gap or last - first > _MAX_SPAN_IN_LENGTHS * length:
        raise InputError(
            f"its {columns[0]} runs from {first:.4g} to {last:.4g}, and the domain's from 0 to "
            f"{length:.4g}. Cover that, in the model's units.",
            source=str(path),
        )
    return table
