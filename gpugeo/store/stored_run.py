"""A run's folder, read afresh at each call, so also while the run goes on."""

import html
import math
import tempfile
from collections.abc import Sequence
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
from gpugeo.store.fields import Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.reader import RunReader
from gpugeo.store.sampling import Sampler
from gpugeo.store.vtk import write_snapshot

When = float | str | None
"""A time, with a unit if the model has them. The nearest saved one is used; None is the last."""


def needing(module: str) -> Any:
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
        return needing("pandas").DataFrame(columns, steps).rename_axis("step")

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
        """An xarray Dataset. `store` may also be particles, surfaces or topography."""
        snapshot = self.snapshot(time, store)
        variables, coordinates = (
            {
                n: (*v, {"units": snapshot.units[n]} if n in snapshot.units else {})
                for n, v in g.items()
            }
            for g in (snapshot.fields, snapshot.geometry)
        )
        when = {"time": snapshot.time, "step": snapshot.step}
        return needing("xarray").Dataset(variables, coordinates | when)

    def mesh(self, time: When = None, store: str = "fields") -> Any:
        """A pyvista mesh with the fields on it. A 2-D model lies in its x-y plane."""
        pyvista, snapshot = needing("pyvista"), self.snapshot(time, store)
        with tempfile.TemporaryDirectory() as scratch:
            return pyvista.read(write_snapshot(Path(scratch, store), store, snapshot))

    def at(self, points: Any, time: When = None) -> dict[str, np.ndarray]:
        """Each field at `points` (..., dim), as (...). NaN outside the domain."""
        snapshot, points = self.snapshot(time), np.asarray(points, float)
        arrays = with_derived(snapshot.arrays())
        dim = 2 + ("y" in arrays)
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
        """The same on a straight line, with each point's `distance` from the start."""
        points = np.linspace(start, end, count)
        return {"distance": np.linalg.norm(points - points[0], axis=1)} | self.at(points, time)

    def grid(self, counts: Sequence[int] | int = 100, time: When = None) -> Any:
        """An xarray Dataset on a regular grid, with `counts` points along x, y, z."""
        snapshot = self.snapshot(time)
        arrays = snapshot.arrays()
        axes = [axis for axis in "xyz" if axis in arrays]
        if np.shape(counts) not in ((), (len(axes),)):
            raise InputError(f"give one count, or {len(axes)}.", "counts")
        lines = {
            axis: np.linspace(arrays[axis].min(), arrays[axis].max(), count)
            for axis, count in zip(axes, np.broadcast_to(counts, len(axes)), strict=True)
        }
        points = np.stack(np.meshgrid(*reversed(lines.values()), indexing="ij")[::-1], axis=-1)
        variables = {name: (axes[::-1], v) for name, v in self.at(points, snapshot.time).items()}
        return needing("xarray").Dataset(variables, {**lines, "time": snapshot.time})

    def _facts(self) -> dict[str, Any]:
        summary, last = self.summary, {n: v[-1] for n, v in self.history.items() if len(v)}
        status = "running" if summary.get("running") else summary["status"]
        return {"status": status, "saved times": len(self.times)} | {
            n: f"{v:.6g}" for n, v in last.items()
        }

    def __repr__(self) -> str:
        return (
            f"StoredRun({self.folder}: {', '.join(f'{n}={v}' for n, v in self._facts().items())})"
        )

    def _repr_html_(self) -> str:
        facts = {"model": self.model.name, "folder": self.folder} | self._facts()
        cells = ([html.escape(str(text)) for text in row] for row in facts.items())
        rows = (f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in cells)
        return f"<table>{''.join(rows)}</table>"


def open(folder: str | Path) -> StoredRun:
    """The results in a run's folder, finished or not."""
    return StoredRun(folder)
