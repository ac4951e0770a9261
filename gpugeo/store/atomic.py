"""Atomic writes: whatever stops the writer, a file is either the old one or the whole new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gpugeo.errors import StoreError


@contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a `StoreError` that names `path` and says what to do."""
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Could not write {path}: {error.strerror or error}. Free some space or mend the "
            "folder, then use gpugeo resume: the last checkpoint is intact."
        ) from error


@contextmanager
def open_atomic(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary binary file, which replaces `path` if the block ends without an error."""
    temporary = path.with_name(f".{path.name}.partial")
    with reporting_write_errors(path):
        try:
            with temporary.open("wb") as file:
                yield file
                # The data must be on the disk before the rename is.
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> None:
    """Write `text` to `path` atomically, in UTF-8."""
    with open_atomic(path) as file:
        file.write(text.encode())
