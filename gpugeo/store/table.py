"""`diagnostics.csv`: a row a step, written as the run goes."""

import math
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gpugeo.errors import StoreError
from gpugeo.store.atomic import writing


def csv_line(values: Iterable[object]) -> str:
    """`str` of a float is the shortest text that reads back to the same bits."""
    return ",".join(map(str, values)) + "\n"


class Table:
    """Opens the file cut back to `mark`, a length and checksum that `mark()` once returned."""

    def __init__(self, path: Path, mark: tuple[int, int] = (0, 0)) -> None:
        self.path = path
        self._length, self._checksum = mark
        kept = path.read_bytes()[: self._length] if path.exists() else b""
        if (len(kept), zlib.crc32(kept)) != tuple(mark):
            raise StoreError(
                f"{path} has lost or changed rows since the checkpoint. Restore it from a copy, or "
                f"start again with gpugeo run {path.with_name('config.yaml')}."
            )
        self._columns = kept.partition(b"\n")[0].decode().split(",") if kept else []

    def cut(self) -> None:
        with writing(self.path), self.path.open("ab") as file:
            file.truncate(self._length)

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row. The first sets the columns, so a run of an earlier release gains none."""
        self._columns = self._columns or list(row)
        header = csv_line(self._columns) if self._length == 0 else ""
        data = (header + csv_line(row.get(name, math.nan) for name in self._columns)).encode()
        try:
            with writing(self.path), self.path.open("ab") as file:
                file.write(data)
        except StoreError:
            self.cut()
            raise
        self._length += len(data)
        self._checksum = zlib.crc32(data, self._checksum)

    def mark(self) -> tuple[int, int]:
        """Make the rows so far durable, before a checkpoint relies on them."""
        with writing(self.path), self.path.open("ab") as file:
            os.fsync(file.fileno())
        return self._length, self._checksum


def read_table(path: Path) -> dict[str, np.ndarray]:
    """Columns by name. A last row that is still being written is left out."""
    header, *rows, _ = path.read_text(encoding="utf-8").split("\n")
    names = header.split(",")
    values = np.array([row.split(",") for row in rows], dtype=float).reshape(-1, len(names))
    return dict(zip(names, values.T, strict=True))
