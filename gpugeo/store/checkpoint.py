"""Checkpoint files, which hold a tree of dicts, lists, numbers and arrays without using pickle.

A checkpoint is a zip archive (`.npz`). Its member `index.json` holds the tree, with
{"__array__": N} in place of the array that is stored as `N.npy`. In an MPI run each rank writes
such an archive into a folder, and the checkpoint itself only lists these parts.
"""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.device.communicator import Communicator
from gpugeo.errors import StoreError
from gpugeo.store import FORMAT_VERSION
from gpugeo.store.atomic import open_atomic, reporting_write_errors

_READ_ERRORS = (
    OSError,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
"""The exceptions that reading a damaged archive can raise."""


def write_checkpoint(
    path: Path, tree: dict[str, Any], to_host: Callable[[Any], np.ndarray]
) -> None:
    """Write `tree` to one archive, atomically.

    The arrays are copied to the host one at a time, to save memory. JSON holds everything else,
    and keeps every bit of a float.
    """
    arrays: list[Any] = []

    def placeholder_for(array: Any) -> dict[str, int]:
        arrays.append(array)
        return {"__array__": len(arrays) - 1}

    index = json.dumps({"format_version": FORMAT_VERSION, **tree}, default=placeholder_for)
    with open_atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("index.json"), index)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, to_host(array), allow_pickle=False)


def write_in_parts(
    path: Path, tree: dict[str, Any], to_host: Callable[[Any], np.ndarray], comm: Communicator
) -> None:
    """Write a checkpoint of every rank's `tree`. Collective.

    Each rank writes its own part under a new name. Replacing `path` with the list of these parts
    then commits them all at once, and only after that are the old parts deleted. A single rank
    writes its tree to `path` itself.
    """
    parts_folder = path.with_suffix("")
    if comm.size == 1:
        write_checkpoint(path, tree, to_host)
        shutil.rmtree(parts_folder, ignore_errors=True)
        return

    prefix = comm.on_root(lambda: uuid.uuid4().hex[:8])
    own_name = f"{prefix}-{comm.rank}.npz"
    with reporting_write_errors(parts_folder):
        parts_folder.mkdir(exist_ok=True)
    write_checkpoint(parts_folder / own_name, tree, to_host)
    names = comm.gather(own_name)

    def commit() -> None:
        write_checkpoint(path, {"parts": names}, to_host)
        for old_name in set(os.listdir(parts_folder)) - set(names):
            (parts_folder / old_name).unlink()

    comm.on_root(commit)


def checkpoint_parts(path: Path) -> list[Path]:
    """Return the archive of each rank that wrote the checkpoint `path`."""
    names = read_checkpoint(path, None).get("parts")
    if not names:
        return [path]
    return [path.with_suffix("") / Path(name).name for name in names]


def read_checkpoint(path: Path, to_device: Callable[[np.ndarray], Any] | None) -> dict[str, Any]:
    """Return the tree in one archive, with each array passed through `to_device`.

    The archive's checksums make any damage a `StoreError`. If `to_device` is None, only the index
    is read, and the arrays' placeholders stay in the tree.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            damaged_member = archive.testzip() if to_device else None
            if damaged_member is not None:
                raise ValueError(f"bad checksum in {damaged_member}")

            def load_array(entry: dict[str, Any]) -> Any:
                if "__array__" not in entry or not to_device:
                    return entry
                with archive.open(f"{entry['__array__']}.npy") as file:
                    return to_device(np.load(file, allow_pickle=False))

            tree: dict[str, Any] = json.loads(archive.read("index.json"), object_hook=load_array)
        check_version(tree["format_version"], path)
    except _READ_ERRORS as error:
        raise StoreError(
            f"{path} is damaged ({error}). Restore it from a copy, or start again with "
            f"gpugeo run {path.with_name('config.yaml')}."
        ) from error
    return tree


def check_version(version: Any, path: Path) -> None:
    """Raise a `StoreError` unless this release reads the format `version`, which `path` has."""
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade gpugeo."
        )
