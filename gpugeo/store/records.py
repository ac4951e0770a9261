"""Readers for the files of older codes, in which each array of numbers follows its length.

A length is never trusted: one that the file has no room for is reported as damage, before any
memory is allocated for it.
"""

import os
from pathlib import Path

import numpy as np

from gpugeo.errors import InputError

LARGEST_FILE = 1 << 32
"""The size of the largest file that is read into memory, in bytes."""
LARGEST_VALUE = 1e100
"""A number of this size or more is taken as a sign of damage, as infinity and NaN are."""


def read_bytes(path: Path) -> bytes:
    """Return a file's contents, or raise an `InputError` if it is unreadable or too large."""
    try:
        if not path.is_file() or os.path.getsize(path) > LARGEST_FILE:
            raise InputError("is not a file of at most 4 GiB. Check the path.", source=str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path.", "", str(path)
        ) from None


def guess_byte_order(small_integer: bytes) -> str:
    """Return "<" or ">": the byte order in which an integer known to be small is the smaller."""
    as_little_endian = int.from_bytes(small_integer, "little")
    as_big_endian = int.from_bytes(small_integer, "big")
    return "<" if as_little_endian <= as_big_endian else ">"


class RecordReader:
    """Reads numbers in sequence from a binary file's `data`, beginning at the byte `start`.

    In each method, `what` names the numbers for an error message.
    """

    def __init__(self, path: Path, data: bytes, start: int, byte_order: str) -> None:
        self.path = path
        self.data = data
        self.position = start
        self.byte_order = byte_order

    def damage_error(self, problem: str) -> InputError:
        """Return the error to raise for a damaged file."""
        return InputError(f"is damaged: {problem}. Copy it again.", source=str(self.path))

    def read(self, count: int, dtype: str, what: str) -> np.ndarray:
        """Return the next `count` numbers, whose `dtype` is "i4", "f8" or "u1"."""
        start = self.position
        size = count * np.dtype(dtype).itemsize
        if not 0 <= size <= len(self.data) - start:
            raise self.damage_error(f"it has no room for its {count:,} {what}")
        self.position += size
        return np.frombuffer(self.data, self.byte_order + dtype, count, start)

    def read_count(self, what: str) -> int:
        """Return the next integer, which is the length of an array."""
        value = self.read(1, "i4", f"count of {what}")[0]
        # A text file gives floats, which may not be whole.
        if not 0 <= value <= len(self.data) or value % 1:
            raise self.damage_error(f"it has no room for {value:,} {what}")
        return int(value)

    def read_finite(self, count: int, what: str) -> np.ndarray:
        """Return the next `count` doubles, which must be finite, in this machine's byte order."""
        values = self.read(count, "f8", what)
        if not (np.abs(values) < LARGEST_VALUE).all():
            raise self.damage_error(f"its {what} are not finite")
        return values.astype(np.float64)


class TextRecordReader(RecordReader):
    """Reads numbers in sequence from text, where blanks separate them. `position` counts words."""

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(path, text.encode(errors="replace"), 0, "")
        self._words = text.split()

    def read(self, count: int, dtype: str, what: str) -> np.ndarray:
        """Return the next `count` numbers as doubles, whatever `dtype` they have in binary."""
        start = self.position
        if not 0 <= count <= len(self._words) - start:
            raise self.damage_error(f"it has no room for its {count:,} {what}")
        self.position += count
        words = self._words[start : self.position]
        try:
            # Fortran writes a double's exponent with a D.
            return np.array([float(word.lower().replace("d", "e")) for word in words])
        except ValueError:
            raise self.damage_error(f"its {what} are not all numbers") from None
