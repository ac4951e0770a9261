"""`fields.zarr` and `particles.zarr`: snapshots, laid out for xarray.

On a fixed mesh the geometry is stored once, and each field gains a leading `time`. On a moving
one, geometry and fields are appended along `node` and `cell`, and `node_count` and `cell_count`
say how many belong to each time. The consolidated metadata in the root's `zarr.json` is the
commit point: readers see a snapshot only once that file, replaced atomically, counts it.
"""

import importlib
import json
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.device.communicator import ALONE, Communicator
from gpugeo.errors import StoreError
from gpugeo.store import FORMAT_VERSION
from gpugeo.store.atomic import writing
from gpugeo.store.checkpoint import check_version
from gpugeo.store.slabs import Share

Variables = Mapping[str, tuple[tuple[str, ...], Any]]
"""By name: the dimensions' names, and the values"""

_CHUNK_EDGES = {0: 1, 1: 1 << 17, 2: 512, 3: 64}
"""By the number of spatial dimensions"""
_APPENDED_CHUNK = 1 << 14
_COUNTS = {"node": "node_count", "cell": "cell_count", "particle": "particle_count"}


@dataclass(frozen=True)
class Snapshot:
    step: int
    time: float
    geometry: Variables
    fields: Variables
    moving: bool = False
    """Whether the next snapshot may have another mesh"""
    units: Mapping[str, str] = field(default_factory=dict)

    def on_host(self, fetch: Callable[[Any], np.ndarray]) -> "Snapshot":
        geometry, fields = (
            {
                name: (dims, values.fetched(fetch) if isinstance(values, Share) else fetch(values))
                for name, (dims, values) in variables.items()
            }
            for variables in (self.geometry, self.fields)
        )
        return replace(self, geometry=geometry, fields=fields)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: values for name, (_, values) in {**self.geometry, **self.fields}.items()}


def _appended(snapshot: Snapshot) -> Variables:
    """What a snapshot adds to the store, each along its first dimension."""
    timed: dict[str, Any] = {
        "time": ((), np.float64(snapshot.time)),
        "step": ((), np.int64(snapshot.step)),
    }
    whole = {**snapshot.geometry, **snapshot.fields} if snapshot.moving else {}
    timed |= {_COUNTS[dims[0]]: ((), np.int64(len(values))) for dims, values in whole.values()}
    timed |= {} if snapshot.moving else snapshot.fields
    return {name: (("time", *dims), values) for name, (dims, values) in timed.items()} | whole


class FieldWriter:
    """Appends snapshots after the first `count`, which a checkpoint vouches for."""

    def __init__(self, path: Path, count: int = 0, comm: Communicator = ALONE) -> None:
        self.path, self.comm = path, comm
        self._lengths = comm.on_root(
            lambda: FieldReader(path).checked_lengths(count) if count else {}
        )

    def _open(self, names: Iterable[str]) -> dict[str, Any]:
        import zarr

        # Were chunks of fill value left out, a lost chunk could not be told from one.
        return {
            n: zarr.open_array(self.path / n, mode="r+").with_config({"write_empty_chunks": True})
            for n in names
        }

    def cut(self) -> None:
        """Drop what was written after the checkpoint. For rank 0."""
        with writing(self.path):
            if self._lengths:
                # A kill in the middle of a chunk leaves zarr's temporary file behind.
                for leftover in list(self.path.rglob("*.partial")):
                    leftover.unlink()
                self._resize()
                self._commit()
            else:
                shutil.rmtree(self.path, ignore_errors=True)

    def _resize(self) -> None:
        for name, array in self._open(self._lengths).items():
            array.resize((self._lengths[name], *array.shape[1:]))

    def append(self, snapshot: Snapshot) -> None:
        """Rank 0 makes room, all write their slabs, and rank 0 commits."""
        # The import is slow, and the other ranks would else begin it only when rank 0 is done.
        importlib.import_module("zarr")
        starts = dict(self._lengths)
        added = _appended(snapshot)
        if starts:
            # A store begun by an earlier release has no array for a field that was added since.
            added = {name: variable for name, variable in added.items() if name in starts}
        fixed = {} if starts or snapshot.moving else snapshot.geometry
        for name, (dims, values) in added.items():
            self._lengths[name] = starts.get(name, 0) + (1 if dims[0] == "time" else len(values))
        with writing(self.path):
            self.comm.on_root(
                self._resize if starts else lambda: self._create(snapshot, fixed, added)
            )
            variables = {**fixed, **added}
            for name, array in self._open(variables).items():
                self._write(array, starts.get(name, 0), *variables[name])
            self.comm.gather(None)
            self.comm.on_root(self._commit)

    def _write(self, array: Any, start: int, dims: tuple[str, ...], values: Any) -> None:
        timed = dims[0] == "time"
        if isinstance(values, Share):
            for first, slab in values.slabs(self.comm, array.chunks[timed], 0 if timed else start):
                array[(*[start] * timed, slice(first, first + len(slab)))] = slab
        elif self.comm.rank == 0:
            array[start if timed else slice(start, None)] = values

    def _create(self, snapshot: Snapshot, fixed: Variables, added: Variables) -> None:
        import zarr
        from zarr.codecs import Crc32cCodec

        attributes: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "geometry": list(snapshot.geometry),
        }
        group = zarr.open_group(self.path, mode="w", zarr_format=3, attributes=attributes)
        for name, (dims, values) in {**fixed, **added}.items():
            chunks = [min(n, _CHUNK_EDGES[len(values.shape)]) for n in values.shape]
            if dims[0] in _COUNTS and (snapshot.moving or len(dims) > 1):
                chunks[0] = _APPENDED_CHUNK * (8 if dims[0] == "particle" else 1)
            timed = [1] * (dims[0] == "time")
            group.create_array(
                name,
                shape=(*timed, *values.shape),
                chunks=(*timed, *chunks),
                dtype=values.dtype,
                fill_value=np.nan if values.dtype.kind == "f" else -1,
                compressors=[Crc32cCodec()],
                dimension_names=dims,
                attributes={"units": snapshot.units[name]} if name in snapshot.units else None,
            )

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
            group: Any = zarr.open_group(path, mode="r", use_consolidated=True)
            check_version(group.attrs["format_version"], path)
            self._arrays, self._geometry = dict(sorted(group.arrays())), group.attrs["geometry"]
            self.count: int = self._arrays["time"].shape[0]
        self._starts = {"time": np.arange(self.count + 1)}
        """For each dimension that grows, where each snapshot starts along it"""
        for dimension, name in _COUNTS.items():
            if name in self._arrays:
                self._starts[dimension] = np.cumsum([0, *self._read(name, 0, self.count)])

    @staticmethod
    def is_committed(path: Path) -> bool:
        """Whether a first snapshot is whole. A damaged store counts, so that reading it says so."""
        try:
            return bool(json.loads((path / "zarr.json").read_bytes()).get("consolidated_metadata"))
        except FileNotFoundError:
            return False
        except (OSError, ValueError, AttributeError):
            return True

    def times(self) -> np.ndarray:
        return self._read("time", 0, self.count)

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise StoreError(
                f"{self.path} is damaged: {what} cannot be read ({error}). Restore it from a "
                f"copy, or run {self.path.with_name('config.yaml')} again."
            ) from error

    def _read(self, name: str, start: int, end: int) -> np.ndarray:
        array = self._arrays[name]
        first = range(start // array.chunks[0], -(-end // array.chunks[0]))
        with self._reading(f"'{name}'"):
            for chunk in product(first, *map(range, array.cdata_shape[1:])):
                key = f"{name}/{array.metadata.encode_chunk_key(chunk)}"
                if not (self.path / key).is_file():
                    raise ValueError(f"the chunk {key} is missing")
            return np.asarray(array[start:end])

    def snapshot(self, index: int) -> Snapshot:
        index, variables = range(self.count)[index], {}
        for name, array in self._arrays.items():
            dims = tuple(array.metadata.dimension_names)
            start, end = (
                self._starts[dims[0]][index : index + 2].tolist()
                if dims[0] in self._starts
                else (0, array.shape[0])
            )
            values = self._read(name, start, end)
            variables[name] = (dims[1:], values[0]) if dims[0] == "time" else (dims, values)
        step, time = variables.pop("step")[1], variables.pop("time")[1]
        geometry = {name: variables.pop(name) for name in self._geometry}
        fields = {name: v for name, v in variables.items() if name not in _COUNTS.values()}
        units = {name: a.attrs["units"] for name, a in self._arrays.items() if "units" in a.attrs}
        return Snapshot(int(step), float(time), geometry, fields, len(self._starts) > 1, units)

    def checked_lengths(self, count: int) -> dict[str, int]:
        """How long each growing array is with `count` snapshots, all of which must be sound."""
        with self._reading(f"snapshot {count - 1}"):
            if self.count < count:
                raise ValueError("it is missing")
        for index in range(count):
            self.snapshot(index)
        dimensions = {
            name: array.metadata.dimension_names[0] for name, array in self._arrays.items()
        }
        return {
            name: int(self._starts[d][count]) for name, d in dimensions.items() if d in self._starts
        }
