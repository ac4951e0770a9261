"""Reading counted runs of numbers from an older code's file, without trusting the counts."""

import os
from pathlib import Path

import numpy as np

from gpugeo.errors import InputError

LARGEST_FILE = 1 << 32


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file() or os.path.getsize(path) > LARGEST_FILE:
            raise InputError("is not a file of at most 4 GiB. Check the path.", source=str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path.", "", str(path)
        ) from None


class Records:
    """Binary: 32-bit integers and doubles, in the byte `order` < or >."""

    def __init__(self, path: Path, data: bytes, start: int, order: str) -> None:
        self.path, self.data, self.position, self.order = path, data, start, order

    def damaged(self, problem: str) -> InputError:
        return InputError(f"is damaged: {problem}. Copy it again.", source=str(self.path))

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        """`kind` is i4, f8 or u1."""
        size = count * int(kind[1])
        if not 0 <= size <= len(self.data) - self.position:
            raise self.damaged(f"it has no room for its {count:,} {what}")
        self.position += size
        return np.frombuffer(self.data, self.order + kind, count, self.position - size)

    def count(self, what: str) -> int:
        value = self.take(1, "i4", f"count of {what}")[0]
        if not 0 <= value <= len(self.data) or value % 1:
            raise self.damaged(f"it has no room for {value:,} {what}")
        return int(value)

    def finite(self, count: int, what: str) -> np.ndarray:
        if not (np.abs(values := self.take(count, "f8", what)) < 1e100).all():
            raise self.damaged(f"its {what} are not finite")
        return values.astype(np.float64)


class TextRecords(Records):
    """The same numbers, written out between blanks."""

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text.encode(errors="replace"), 0, "")
        self._words = text.split()

    def take(self, count: int, kind: str, what: str) -> np.ndarray:
        if not 0 <= count <= len(self._words) - self.position:
            raise self.damaged(f"it has no room for its {count:,} {what}")
        self.position += count
        words = self._words[self.position - count : self.position]
        try:
            return np.array([float(word.lower().replace("d", "e")) for word in words])
        except ValueError:
            raise self.damaged(f"its {what} are not all numbers") from None
