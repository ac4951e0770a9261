"""The Python interface to the results in a run's folder.

Each call reads the folder afresh, so it also serves while the run goes on.
"""

import html
import math
import tempfile
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.tree import build
from gpugeo.config.parsing.units import as_quantity
from gpugeo.errors import InputError
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import Snapshot, Variables
from gpugeo.store.folder import RunFolder
from gpugeo.store.reader import RunReader
from gpugeo.store.sampling import Sampler
from gpugeo.store.vtk import write_snapshot

When = float | str | None
"""A time, with a unit if the model has them. The nearest saved one is used; None is the last."""


def import_optional(module: str) -> Any:
    """Return an optional `module`, or raise an `InputError` that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'This needs {module}. Install it: pip install "gpugeo[analysis]".'
        ) from None


def _as_number(time: float | str) -> float:
    """Return a time in the model's units, which may be written with a unit."""
    quantity = as_quantity(time)
    try:
        number = quantity.value if quantity else float(time)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"got '{time}'. Give a number, or one with a unit such as '2 Myr'.", "time"
        )
    return number


def _xarray_variables(variables: Variables, units: Mapping[str, str]) -> dict[str, Any]:
    """Return `variables` as xarray takes them: (dimensions, values, attributes), by name."""
    return {
        name: (dims, values, {"units": units[name]} if name in units else {})
        for name, (dims, values) in variables.items()
    }


class StoredRun:
    """The results in a run's folder, finished or not, as arrays, tables and meshes."""

    def __init__(self, folder: str | Path, model: Model | None = None) -> None:
        """Open `folder`. Giving its `model` spares reading the folder's own."""
        self.paths = RunFolder.existing(folder)
        self.folder = self.paths.path
        self._model = model
        self._reader = RunReader(self.paths)

    @property
    def model(self) -> Model:
        """The run's model, unchecked, since reading results needs no function or plug-in."""
        return self._model or build(Model, parse_yaml(read_text(self.paths.config)), draft=True)

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return self._reader.summary()

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of `diagnostics.csv`."""
        return self._reader.history()

    @property
    def diagnostics(self) -> Any:
        """The columns of `diagnostics.csv` as a pandas DataFrame, indexed by step."""
        columns = self.history
        steps = columns.pop("step", np.zeros(0)).astype(int)
        return import_optional("pandas").DataFrame(columns, steps).rename_axis("step")

    def has(self, store: str) -> bool:
        """Return whether the run has saved any fields, particles, surfaces or topography."""
        return self._reader.has(store)

    @property
    def times(self) -> np.ndarray:
        """The times of the saved fields."""
        return self._reader.times()

    def snapshot(self, time: When = None, store: str = "fields") -> Snapshot:
        """Return a store's snapshot nearest to `time`."""
        return self._reader.snapshot(store, None if time is None else _as_number(time))

    def fields(self, time: When = None, store: str = "fields") -> Any:
        """Return the snapshot nearest to `time` as an xarray Dataset.

        `store` may also be particles, surfaces or topography.
        """
        snapshot = self.snapshot(time, store)
        variables = _xarray_variables(snapshot.fields, snapshot.units)
        coordinates = _xarray_variables(snapshot.geometry, snapshot.units)
        coordinates["time"] = snapshot.time
        coordinates["step"] = snapshot.step
        return import_optional("xarray").Dataset(variables, coordinates)

    def mesh(self, time: When = None, store: str = "fields") -> Any:
        """Return a pyvista mesh with the fields on it. A 2-D model lies in its x-y plane."""
        pyvista = import_optional("pyvista")
        snapshot = self.snapshot(time, store)
        with tempfile.TemporaryDirectory() as scratch:
            return pyvista.read(write_snapshot(Path(scratch, store), store, snapshot))

    def at(self, points: Any, time: When = None) -> dict[str, np.ndarray]:
        """Return each field at `points` (..., dim), as (...). It is NaN outside the domain."""
        snapshot = self.snapshot(time)
        points = np.asarray(points, float)
        arrays = with_derived(snapshot.arrays())
        dim = 3 if "y" in arrays else 2
        if points.shape[-1:] != (dim,) or not points.size or not np.isfinite(points).all():
            raise InputError(f"give {dim} finite coordinates for each.", "points")
        sampler = Sampler(arrays, points.reshape(-1, dim), nearest=False)
        return {
            name: np.where(sampler.is_outside, np.nan, sampler(name)).reshape(points.shape[:-1])
            for name in arrays
            if name not in snapshot.geometry
        }

    def along(
        self, start: Sequence[float], end: Sequence[float], count: int = 200, time: When = None
    ) -> dict[str, np.ndarray]:
        """Return each field at `count` points on a line, and their `distance` from `start`."""
        points = np.linspace(start, end, count)
        distance = np.linalg.norm(points - points[0], axis=1)
        return {"distance": distance} | self.at(points, time)

    def grid(self, counts: Sequence[int] | int = 100, time: When = None) -> Any:
        """Return an xarray Dataset on a regular grid, with `counts` points along x, y, z."""
        snapshot = self.snapshot(time)
        arrays = snapshot.arrays()
        axes = [axis for axis in "xyz" if axis in arrays]
        if np.shape(counts) not in ((), (len(axes),)):
            raise InputError(f"give one count, or {len(axes)}.", "counts")
        coordinates = {
            axis: np.linspace(arrays[axis].min(), arrays[axis].max(), count)
            for axis, count in zip(axes, np.broadcast_to(counts, len(axes)), strict=True)
        }
        # The arrays are indexed (z, y, x), but a point's coordinates are in the order (x, y, z).
        dims = axes[::-1]
        grids = np.meshgrid(*(coordinates[axis] for axis in dims), indexing="ij")
        points = np.stack(grids[::-1], axis=-1)
        fields = self.at(points, snapshot.time)
        variables = {name: (dims, values) for name, values in fields.items()}
        return import_optional("xarray").Dataset(variables, {**coordinates, "time": snapshot.time})

    def _overview(self) -> dict[str, Any]:
        """Return what is shown of the run: its status, snapshot count and last diagnostics."""
        summary = self.summary
        status = "running" if summary.get("running") else summary["status"]
        last_row = {
            name: f"{column[-1]:.6g}" for name, column in self.history.items() if len(column)
        }
        return {"status": status, "saved times": len(self.times)} | last_row

    def __repr__(self) -> str:
        entries = ", ".join(f"{name}={value}" for name, value in self._overview().items())
        return f"StoredRun({self.folder}: {entries})"

    def _repr_html_(self) -> str:
        """Return the table that a Jupyter notebook shows."""
        entries = {"model": self.model.name, "folder": self.folder} | self._overview()
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(str(value))}</td></tr>"
            for name, value in entries.items()
        )
        return f"<table>{rows}</table>"


def open(folder: str | Path) -> StoredRun:
    """Return the results in a run's folder, finished or not."""
    return StoredRun(folder)
