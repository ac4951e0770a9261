"""Checkpoints: a tree of numbers and arrays in one `.npz` file, with no pickle."""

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
from gpugeo.store.atomic import replacing, writing


def write_checkpoint(
    path: Path, tree: dict[str, Any], to_host: Callable[[Any], np.ndarray]
) -> None:
    """Arrays go to the host one at a time. JSON holds the rest, and keeps every bit of a float."""
    arrays: list[Any] = []

    def stand_in(array: Any) -> dict[str, int]:
        arrays.append(array)
        return {"__array__": len(arrays) - 1}

    index = json.dumps({"format_version": FORMAT_VERSION, **tree}, default=stand_in)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("index.json"), index)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, to_host(array), allow_pickle=False)


def write_in_parts(
    path: Path, tree: dict[str, Any], to_host: Callable[[Any], np.ndarray], comm: Communicator
) -> None:
    """Each rank writes a file of its own; `path` then lists them, and so commits them together."""
    folder = path.with_suffix("")
    if comm.size == 1:
        write_checkpoint(path, tree, to_host)
        return shutil.rmtree(folder, ignore_errors=True)
    mark = comm.on_root(lambda: uuid.uuid4().hex[:8])
    with writing(folder):
        folder.mkdir(exist_ok=True)
    write_checkpoint(folder / (name := f"{mark}-{comm.rank}.npz"), tree, to_host)
    names = comm.gather(name)

    def commit() -> None:
        write_checkpoint(path, {"parts": names}, to_host)
        for old in set(os.listdir(folder)) - set(names):
            (folder / old).unlink()

    return comm.on_root(commit)


def checkpoint_parts(path: Path) -> list[Path]:
    """The file of each rank that wrote the checkpoint."""
    names = read_checkpoint(path, None).get("parts")
    return [path.with_suffix("") / Path(name).name for name in names] if names else [path]


def read_checkpoint(path: Path, to_device: Callable[[np.ndarray], Any] | None) -> dict[str, Any]:
    """The archive's checksums make any damage an error. Without `to_device`, arrays are skipped."""
    try:
        with zipfile.ZipFile(path) as archive:
            if to_device and (member := archive.testzip()) is not None:
                raise ValueError(f"bad checksum in {member}")

            def restore(entry: dict[str, Any]) -> Any:
                if "__array__" not in entry or not to_device:
                    return entry
                with archive.open(f"{entry['__array__']}.npy") as file:
                    return to_device(np.load(file, allow_pickle=False))

            tree: dict[str, Any] = json.loads(archive.read("index.json"), object_hook=restore)
        check_version(tree["format_version"], path)
    except (
        *(OSError, EOFError, KeyError, ValueError, RuntimeError),
        *(zipfile.BadZipFile, zlib.error),
    ) as error:
        raise StoreError(
            f"{path} is damaged ({error}). Restore it from a copy, or start again with "
            f"gpugeo run {path.with_name('config.yaml')}."
        ) from error
    return tree


def check_version(version: Any, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade gpugeo."
        )
