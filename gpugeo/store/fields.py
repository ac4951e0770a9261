"""`fields.zarr`: snapshots of the fields, laid out for xarray.

The consolidated metadata in the root's `zarr.json` is the commit point: readers see a snapshot
only once that file, replaced atomically, counts it.
"""

import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.errors import StoreError
from gpugeo.store import FORMAT_VERSION
from gpugeo.store.atomic import writing
from gpugeo.store.checkpoint import check_version

_CHUNK_EDGE = 128


@dataclass(frozen=True)
class Snapshot:
    """Each field is its dimensions' names, and its values."""

    step: int
    time: float
    coordinates: Mapping[str, np.ndarray]
    fields: Mapping[str, tuple[tuple[str, ...], np.ndarray]]

    def on_host(self, fetch: Callable[[Any], np.ndarray]) -> "Snapshot":
        fields = {name: (dims, fetch(values)) for name, (dims, values) in self.fields.items()}
        return replace(self, fields=fields)

    def arrays(self) -> dict[str, np.ndarray]:
        return {**self.coordinates, **{name: values for name, (_, values) in self.fields.items()}}


class FieldWriter:
    """Appends snapshots after the first `count`, which a checkpoint vouches for."""

    def __init__(self, path: Path, count: int = 0) -> None:
        self.path, self.count = path, count
        self._arrays: dict[str, Any] = {}
        if count:
            FieldReader(path).check_complete(count)

    def cut(self) -> None:
        """Drop what was written after the checkpoint."""
        import zarr

        with writing(self.path):
            if self.count == 0:
                shutil.rmtree(self.path, ignore_errors=True)
                return
            group = zarr.open_group(self.path, mode="r+", use_consolidated=False)
            self._arrays = {name: group[name] for name in FieldReader(self.path).timed}
            self._resize(self.count)
            self._commit()

    def append(self, snapshot: Snapshot) -> None:
        values = {"time": snapshot.time, "step": snapshot.step, **snapshot.arrays()}
        # Were chunks of fill value left out, a lost chunk could not be told from one.
        with writing(self.path):
            self._arrays = self._arrays or self._create(snapshot)
            self._resize(self.count + 1)
            for name, array in self._arrays.items():
                array.with_config({"write_empty_chunks": True})[self.count] = values[name]
            self._commit()
        self.count += 1

    def _create(self, snapshot: Snapshot) -> dict[str, Any]:
        import zarr
        from zarr.codecs import Crc32cCodec

        attributes: dict[str, Any] = {"format_version": FORMAT_VERSION}
        group = zarr.open_group(self.path, mode="w", zarr_format=3, attributes=attributes)

        def create(name: str, dimensions: tuple[str, ...], shape: tuple[int, ...]) -> Any:
            edge = _CHUNK_EDGE if len(shape) > 3 else 16 * _CHUNK_EDGE
            return group.create_array(
                name,
                shape=shape,
                chunks=tuple(min(n, edge) or 1 for n in shape),
                dtype="int64" if name == "step" else "float64",
                fill_value=-1 if name == "step" else np.nan,
                compressors=[Crc32cCodec()],
                dimension_names=dimensions,
            )

        for name, line in snapshot.coordinates.items():
            create(name, (name,), line.shape)[:] = line
        timed = {"time": ((), np.zeros(())), "step": ((), np.zeros(())), **snapshot.fields}
        return {name: create(name, ("time", *d), (0, *v.shape)) for name, (d, v) in timed.items()}

    def _resize(self, count: int) -> None:
        for array in self._arrays.values():
            array.resize((count, *array.shape[1:]))

    def _commit(self) -> None:
        import zarr

        # Not catch_warnings, which would undo the filters of other threads.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(self.path)


class FieldReader:
    """Reads snapshots, and refuses a chunk that is missing or fails its checksum."""

    def __init__(self, path: Path) -> None:
        import zarr

        self.path = path
        with self._reading("its metadata"):
            group = zarr.open_group(path, mode="r", use_consolidated=True)
            check_version(group.attrs["format_version"], path)
            self._arrays: dict[str, Any] = dict(sorted(group.arrays()))
            self.count: int = self._arrays["time"].shape[0]
        self.timed = [n for n, a in self._arrays.items() if a.metadata.dimension_names[0] == "time"]

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise StoreError(
                f"{self.path} is damaged: {what} cannot be read ({error}). Restore it from a "
                f"copy, or run {self.path.with_name('config.yaml')} again."
            ) from error

    def _read(self, name: str, index: int | None = None) -> np.ndarray:
        array = self._arrays[name]
        ranges: list[Any] = [range(count) for count in array.cdata_shape]
        if index is not None:
            ranges[0] = [index]
        with self._reading(f"'{name}'" if index is None else f"'{name}' of snapshot {index}"):
            for chunk in product(*ranges):
                key = f"{name}/{array.metadata.encode_chunk_key(chunk)}"
                if not (self.path / key).is_file():
                    raise ValueError(f"the chunk {key} is missing")
            return np.asarray(array[... if index is None else index])

    def snapshot(self, index: int) -> Snapshot:
        index = range(self.count)[index]
        fields = {
            name: (tuple(self._arrays[name].metadata.dimension_names[1:]), self._read(name, index))
            for name in self.timed
        }
        step, time = fields.pop("step")[1], fields.pop("time")[1]
        coordinates = {name: self._read(name) for name in self._arrays if name not in self.timed}
        return Snapshot(int(step), float(time), coordinates, fields)

    def check_complete(self, count: int) -> None:
        with self._reading(f"snapshot {count - 1}"):
            if self.count < count:
                raise ValueError("it is missing")
        for index in range(count):
            self.snapshot(index)
