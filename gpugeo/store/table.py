"""The table `diagnostics.csv`, which gains a row at each step of a run."""

import math
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gpugeo.errors import StoreError
from gpugeo.store.atomic import reporting_write_errors


def csv_line(values: Iterable[object]) -> str:
    """Return one line of CSV. A float gets the shortest text that reads back to the same bits."""
    return ",".join(map(str, values)) + "\n"


class Table:
    """Appends rows to a CSV file, and keeps the length and checksum of what the file holds.

    A checkpoint saves those two as a mark, from which a resumed run carries on.
    """

    def __init__(self, path: Path, mark: tuple[int, int] = (0, 0)) -> None:
        """Check that the file begins with what `mark` describes. `truncate` removes the rest."""
        self.path = path
        self._length, self._checksum = mark
        contents = path.read_bytes()[: self._length] if path.exists() else b""
        if len(contents) != self._length or zlib.crc32(contents) != self._checksum:
            raise StoreError(
                f"{path} has lost or changed rows since the checkpoint. Restore it from a copy, or "
                f"start again with gpugeo run {path.with_name('config.yaml')}."
            )
        header, _, _ = contents.partition(b"\n")
        self._columns = header.decode().split(",") if contents else []

    def truncate(self) -> None:
        """Truncate the file to the rows up to the mark and those that were appended whole."""
        with reporting_write_errors(self.path), self.path.open("ab") as file:
            file.truncate(self._length)

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row to the file, or leave the file as it was if that fails.

        The first row sets the columns. So a run that an earlier release began keeps its columns
        when it is resumed, and has NaN in any that `row` lacks.
        """
        self._columns = self._columns or list(row)
        header = csv_line(self._columns) if self._length == 0 else ""
        line = csv_line(row.get(name, math.nan) for name in self._columns)
        data = (header + line).encode()
        try:
            with reporting_write_errors(self.path), self.path.open("ab") as file:
                file.write(data)
        except StoreError:
            self.truncate()
            raise
        self._length += len(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def mark(self) -> tuple[int, int]:
        """Flush the rows to the disk, and return their length in bytes and their CRC-32."""
        with reporting_write_errors(self.path), self.path.open("ab") as file:
            os.fsync(file.fileno())
        return self._length, self._checksum


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Return the columns by name. A last row that is still being written is left out."""
    header, *rows, _ = path.read_text(encoding="utf-8").split("\n")
    names = header.split(",")
    values = np.array([row.split(",") for row in rows], dtype=float).reshape(-1, len(names))
    return dict(zip(names, values.T, strict=True))
