"""A run's folder, read afresh at each call, so also while the run goes on."""

import html
import json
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
from gpugeo.errors import InputError, StoreError, suggestion
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import FieldReader, Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.sampling import Sampler
from gpugeo.store.table import read_table
from gpugeo.store.vtk import write_snapshot

When = float | str | None
"""A time, with a unit if the model has them. The nearest saved one is used; None is the last."""
STORES = ("fields", "particles", "surfaces", "topography")


def needing(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'This needs {module}. Install it: pip install "gpugeo[analysis]".'
        ) from None


class StoredRun:
    def __init__(self, folder: str | Path, model: Model | None = None) -> None:
        """`model` spares reading the folder's own."""
        self.paths, self._model = RunFolder.existing(folder), model
        self.folder = self.paths.path

    @property
    def model(self) -> Model:
        """Unchecked, since reading results needs no Python function or plug-in."""
        return self._model or build(Model, parse_yaml(read_text(self.paths.config)), draft=True)

    @property
    def summary(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.paths.summary.read_text(encoding="utf-8")))
        except FileNotFoundError:
            return {"status": "interrupted"}
        except (OSError, ValueError) as error:
            raise StoreError(f"{self.paths.summary} is damaged ({error}). Restore it.") from error

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of `diagnostics.csv`."""
        table = self.paths.diagnostics
        return read_table(table) if table.exists() and table.stat().st_size else {}

    @property
    def diagnostics(self) -> Any:
        """The same as a pandas DataFrame, indexed by step."""
        columns = self.history
        steps = columns.pop("step", np.zeros(0)).astype(int)
        return needing("pandas").DataFrame(columns, steps).rename_axis("step")

    def _reader(self, store: str) -> FieldReader | None:
        if store not in STORES:
            raise InputError(f"there is no store '{store}'. {suggestion(store, STORES)}")
        path = getattr(self.paths, store)
        return FieldReader(path) if FieldReader.is_committed(path) else None

    def has(self, store: str) -> bool:
        return self._reader(store) is not None

    @property
    def times(self) -> np.ndarray:
        """Of the saved fields."""
        return reader.times() if (reader := self._reader("fields")) else np.zeros(0)

    def snapshot(self, time: When = None, store: str = "fields") -> Snapshot:
        if not (reader := self._reader(store)):
            raise InputError(
                f"has saved no {store}. Check its status and model.", "", str(self.folder)
            )
        if time is None:
            return reader.snapshot(-1)
        try:
            moment = quantity.value if (quantity := as_quantity(time)) else float(time)
        except ValueError:
            moment = math.nan
        if not math.isfinite(moment):
            raise InputError(
                f"got '{time}'. Give a number, or one with a unit such as '2 Myr'.", "time"
            )
        return reader.snapshot(int(np.abs(reader.times() - moment).argmin()))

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
