"""The one reader of a run's folder, under both `Result` and `StoredRun`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.errors import InputError, StoreError, suggestion
from gpugeo.store.fields import FieldReader, Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.table import read_table

STORES = ("fields", "particles", "surfaces", "topography")


class RunReader:
    """Reads a run's files afresh at each call, and so also while the run goes on."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder

    def summary(self) -> dict[str, Any]:
        """Return `summary.json`. A run that was killed before it wrote one is interrupted."""
        path = self.folder.summary
        try:
            return dict(json.loads(path.read_text(encoding="utf-8")))
        except FileNotFoundError:
            return {"status": "interrupted"}
        except (OSError, ValueError) as error:
            raise StoreError(f"{path} is damaged ({error}). Restore it.") from error

    def history(self) -> dict[str, np.ndarray]:
        """Return the columns of `diagnostics.csv`, or none before the first row."""
        return _columns_of(self.folder.diagnostics)

    def profiles(self) -> dict[str, np.ndarray]:
        """Return the columns of `profiles.csv`, or none before the run has finished."""
        return _columns_of(self.folder.profiles)

    def has(self, store: str) -> bool:
        """Return whether a store holds a whole snapshot."""
        return self._open(store) is not None

    def times(self) -> np.ndarray:
        """Return the times of the saved fields."""
        reader = self._open("fields")
        return np.zeros(0) if reader is None else reader.times()

    def snapshot(self, store: str, time: float | None = None) -> Snapshot:
        """Return a store's snapshot nearest to `time`, or with no time its last."""
        reader = self._open(store)
        if reader is None:
            problem = f"has saved no {store}. Check its status and model."
            raise InputError(problem, source=str(self.folder.path))
        index = -1 if time is None else int(np.abs(reader.times() - time).argmin())
        return reader.snapshot(index)

    def _open(self, store: str) -> FieldReader | None:
        if store not in STORES:
            raise InputError(f"there is no store '{store}'. {suggestion(store, STORES)}")
        path = getattr(self.folder, store)
        return FieldReader(path) if FieldReader.is_committed(path) else None


def _columns_of(table: Path) -> dict[str, np.ndarray]:
    return read_table(table) if table.exists() and table.stat().st_size else {}
