"""The Zarr stores of snapshots, such as `fields.zarr` and `particles.zarr`, laid out for xarray.

On a fixed mesh the geometry is stored once, and each field gains a leading `time`. On a moving
one, geometry and fields are appended along `node` and `cell`, and `node_count` and `cell_count`
say how many belong to each time. The consolidated metadata in the root's `zarr.json` is the
commit point: readers see a snapshot only once that file, replaced atomically, counts it.
"""

import importlib
import json
import math
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.device.communicator import PARTS_WITHOUT_PEER, Communicator
from gpugeo.errors import StoreError
from gpugeo.store import FORMAT_VERSION
from gpugeo.store.atomic import reporting_write_errors
from gpugeo.store.checkpoint import check_version
from gpugeo.store.slabs import Share

Variables = Mapping[str, tuple[tuple[str, ...], Any]]
"""By name: the dimensions' names, and the values"""

_CHUNK_EDGES = {0: 1, 1: 1 << 17, 2: 512, 3: 64}
"""A chunk's length along each axis, by the number of axes. In float64 it holds 1 or 2 MiB."""
_CHUNK_ROWS = {"node": 1 << 14, "cell": 1 << 14, "particle": 1 << 17}
"""A chunk's length along these dimensions, in an array that grows along one or has several axes"""
_COUNT_NAMES = {"node": "node_count", "cell": "cell_count", "particle": "particle_count"}
"""For each dimension along which snapshots are appended, the array of their lengths"""


@dataclass(frozen=True)
class Snapshot:
    """The fields at one time, and the geometry on which they lie."""

    step: int
    time: float
    geometry: Variables
    fields: Variables
    moving: bool = False
    """Whether the next snapshot may have another mesh"""
    units: Mapping[str, str] = field(default_factory=dict)
    """By name, for the variables that have one"""

    def on_host(self, fetch: Callable[[Any], np.ndarray]) -> "Snapshot":
        """Return a copy whose arrays `fetch` has brought from the device to the host."""
        geometry = _on_host(self.geometry, fetch)
        return replace(self, geometry=geometry, fields=_on_host(self.fields, fetch))

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the values of the geometry and the fields, by name."""
        return {name: values for name, (_, values) in {**self.geometry, **self.fields}.items()}


def _on_host(variables: Variables, fetch: Callable[[Any], np.ndarray]) -> Variables:
    return {
        name: (dims, values.on_host(fetch) if isinstance(values, Share) else fetch(values))
        for name, (dims, values) in variables.items()
    }


def _appended_variables(snapshot: Snapshot) -> Variables:
    """Return what a snapshot appends to the store's arrays, each along its first dimension."""
    variables: dict[str, tuple[tuple[str, ...], Any]] = {
        "time": (("time",), np.float64(snapshot.time)),
        "step": (("time",), np.int64(snapshot.step)),
    }
    if not snapshot.moving:
        for name, (dims, values) in snapshot.fields.items():
            variables[name] = (("time", *dims), values)
        return variables
    geometry_and_fields = {**snapshot.geometry, **snapshot.fields}
    for dims, values in geometry_and_fields.values():
        variables[_COUNT_NAMES[dims[0]]] = (("time",), np.int64(len(values)))
    return variables | geometry_and_fields


class FieldWriter:
    """Appends snapshots to a store, with every rank writing its part."""

    def __init__(self, path: Path, count: int = 0, comm: Communicator = PARTS_WITHOUT_PEER) -> None:
        """Carry on after the first `count` snapshots, which are checked. Collective."""
        self.path = path
        self._comm = comm
        self._lengths = comm.on_root(lambda: FieldReader(path).lengths_at(count) if count else {})
        """The length of each array that grows; empty until the store exists"""

    def _open_arrays(self, names: Iterable[str]) -> dict[str, Any]:
        import zarr

        # Were chunks of fill value left out, a lost chunk could not be told from one.
        config: Any = {"write_empty_chunks": True}
        return {
            name: zarr.open_array(self.path / name, mode="r+").with_config(config) for name in names
        }

    def truncate(self) -> None:
        """Drop what was written after the checkpoint. Only rank 0 calls this."""
        with reporting_write_errors(self.path):
            if self._lengths:
                # A kill in the middle of a chunk leaves zarr's temporary file behind.
                for leftover in list(self.path.rglob("*.partial")):
                    leftover.unlink()
                self._resize()
                self._commit()
            else:
                shutil.rmtree(self.path, ignore_errors=True)

    def _resize(self) -> None:
        for name, array in self._open_arrays(self._lengths).items():
            array.resize((self._lengths[name], *array.shape[1:]))

    def append(self, snapshot: Snapshot) -> None:
        """Add a snapshot: rank 0 makes room, all ranks write their slabs, and rank 0 commits."""
        # The import is slow, and the other ranks would else begin it only when rank 0 is done.
        importlib.import_module("zarr")
        starts = dict(self._lengths)
        is_first = not starts
        appended = _appended_variables(snapshot)
        if not is_first:
            # A store begun by an earlier release has no array for a field that was added since.
            appended = {name: variable for name, variable in appended.items() if name in starts}
        for name, (dims, values) in appended.items():
            added_length = 1 if dims[0] == "time" else len(values)
            self._lengths[name] = starts.get(name, 0) + added_length
        fixed_geometry = snapshot.geometry if is_first and not snapshot.moving else {}
        variables = {**fixed_geometry, **appended}

        with reporting_write_errors(self.path):
            if is_first:
                self._comm.on_root(lambda: self._create(snapshot, variables))
            else:
                self._comm.on_root(self._resize)
            for name, array in self._open_arrays(variables).items():
                dims, values = variables[name]
                self._write(array, starts.get(name, 0), dims, values)
            # This is a barrier: every slab must be written before the commit.
            self._comm.gather(None)
            self._comm.on_root(self._commit)

    def _write(self, array: Any, start: int, dims: tuple[str, ...], values: Any) -> None:
        """Write `values` from `start` on along the array's first dimension.

        All ranks write a `Share` together. Rank 0 alone writes anything else.
        """
        has_time = dims[0] == "time"
        if not isinstance(values, Share):
            if self._comm.rank == 0:
                array[start if has_time else slice(start, None)] = values
        elif has_time:
            for first, slab in values.slabs(self._comm, array.chunks[1], 0):
                array[start, first : first + len(slab)] = slab
        else:
            for first, slab in values.slabs(self._comm, array.chunks[0], start):
                array[first : first + len(slab)] = slab

    def _create(self, snapshot: Snapshot, variables: Variables) -> None:
        """Create the store, with an array of the right size for each of `variables`."""
        import zarr
        from zarr.codecs import Crc32cCodec

        attributes: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "geometry": list(snapshot.geometry),
        }
        group = zarr.open_group(self.path, mode="w", zarr_format=3, attributes=attributes)
        for name, (dims, values) in variables.items():
            chunk_edge = _CHUNK_EDGES[len(values.shape)]
            chunks = [min(length, chunk_edge) for length in values.shape]
            if dims[0] in _CHUNK_ROWS and (snapshot.moving or len(dims) > 1):
                chunks[0] = _CHUNK_ROWS[dims[0]]
            time_axis = (1,) if dims[0] == "time" else ()
            group.create_array(
                name,
                shape=(*time_axis, *values.shape),
                chunks=(*time_axis, *chunks),
                dtype=values.dtype,
                fill_value=np.nan if values.dtype.kind == "f" else -1,
                compressors=[Crc32cCodec()],
                dimension_names=dims,
                attributes={"units": snapshot.units[name]} if name in snapshot.units else None,
            )

    def _commit(self) -> None:
        """Show readers the arrays' present lengths, by consolidating the metadata."""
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
            self._arrays = dict(sorted(group.arrays()))
            self._geometry_names = group.attrs["geometry"]
            self.count: int = self._arrays["time"].shape[0]
        self._starts = {"time": np.arange(self.count + 1)}
        """For each dimension that grows, where each snapshot starts along it"""
        for dimension, name in _COUNT_NAMES.items():
            if name in self._arrays:
                self._starts[dimension] = np.cumsum([0, *self._read(name, 0, self.count)])

    @staticmethod
    def is_committed(path: Path) -> bool:
        """Return whether the store at `path` has a first whole snapshot.

        A damaged store counts as having one, so that the attempt to read it reports the damage.
        """
        try:
            metadata = json.loads((path / "zarr.json").read_bytes())
            return bool(metadata.get("consolidated_metadata"))
        except FileNotFoundError:
            return False
        except (OSError, ValueError, AttributeError):
            return True

    def times(self) -> np.ndarray:
        return self._read("time", 0, self.count)

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        """Turn an error in the block into a `StoreError`, which says that `what` is damaged."""
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
            raise StoreError(
                f"{self.path} is damaged: {what} cannot be read ({error}). Restore it from a "
                f"copy, or run {self.path.with_name('config.yaml')} again."
            ) from error

    def _read(self, name: str, start: int, end: int) -> np.ndarray:
        """Return the part of an array from `start` to `end` along its first dimension."""
        array = self._arrays[name]
        chunk_length = array.chunks[0]
        along_first_axis = range(start // chunk_length, math.ceil(end / chunk_length))
        along_other_axes = [range(count) for count in array.cdata_shape[1:]]
        with self._reading(f"'{name}'"):
            # Zarr would return the fill value for a missing chunk, with no error.
            for chunk in product(along_first_axis, *along_other_axes):
                key = f"{name}/{array.metadata.encode_chunk_key(chunk)}"
                if not (self.path / key).is_file():
                    raise ValueError(f"the chunk {key} is missing")
            return np.asarray(array[start:end])

    def _read_variable(self, name: str, index: int) -> tuple[tuple[str, ...], Any]:
        """Return the dimensions and values of one variable in the snapshot `index`."""
        array = self._arrays[name]
        dims = tuple(array.metadata.dimension_names)
        if dims[0] not in self._starts:
            return dims, self._read(name, 0, array.shape[0])
        start, end = self._starts[dims[0]][index : index + 2].tolist()
        values = self._read(name, start, end)
        return (dims[1:], values[0]) if dims[0] == "time" else (dims, values)

    def snapshot(self, index: int) -> Snapshot:
        """Return the snapshot `index`. A negative one counts from the end."""
        index = range(self.count)[index]
        variables = {name: self._read_variable(name, index) for name in self._arrays}
        _, step = variables.pop("step")
        _, time = variables.pop("time")
        geometry = {name: variables.pop(name) for name in self._geometry_names}
        for name in _COUNT_NAMES.values():
            variables.pop(name, None)
        units = {
            name: array.attrs["units"]
            for name, array in self._arrays.items()
            if "units" in array.attrs
        }
        moving = any(dimension != "time" for dimension in self._starts)
        return Snapshot(int(step), float(time), geometry, variables, moving, units)

    def lengths_at(self, count: int) -> dict[str, int]:
        """Return the length that each growing array has with `count` snapshots.

        All of those are read, so that a `StoreError` is raised if one is missing or damaged.
        """
        with self._reading(f"snapshot {count - 1}"):
            if self.count < count:
                raise ValueError("it is missing")
        for index in range(count):
            self.snapshot(index)
        lengths = {}
        for name, array in self._arrays.items():
            dimension = array.metadata.dimension_names[0]
            if dimension in self._starts:
                lengths[name] = int(self._starts[dimension][count])
        return lengths
