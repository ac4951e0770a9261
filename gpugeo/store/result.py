"""What a finished run gives back."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.store.fields import Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.reader import RunReader


@dataclass(frozen=True)
class Result:
    """A finished run. Each of its files is read when it is first asked for, and then kept."""

    folder: Path
    summary: dict[str, Any]
    """As in `summary.json`"""

    @property
    def diagnostics(self) -> dict[str, float]:
        """The last state's diagnostics, with the period and extremes if the run is periodic."""
        return dict(self.summary["diagnostics"])

    @property
    def _reader(self) -> RunReader:
        return RunReader(RunFolder(self.folder))

    @cached_property
    def _last(self) -> Snapshot:
        return self._reader.snapshot("fields")

    def _last_arrays(self, store: str) -> dict[str, np.ndarray]:
        return self._reader.snapshot(store).arrays() if self._reader.has(store) else {}

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The last fields and their coordinates. On a uniform box, indexed [z, x] or [z, y, x]."""
        return self._last.arrays()

    @property
    def units(self) -> dict[str, str]:
        """The units of those fields and diagnostics that have one."""
        return {**self._last.units, **self.summary.get("units", {})}

    @cached_property
    def particles(self) -> dict[str, np.ndarray]:
        """The last particles' columns, in order of `identity`; empty if none were saved."""
        return self._last_arrays("particles")

    @cached_property
    def surfaces(self) -> dict[str, np.ndarray]:
        """The last surfaces' markers and facets, and each facet's `surface`."""
        return self._last_arrays("surfaces")

    @cached_property
    def topography(self) -> dict[str, np.ndarray]:
        """The free surface's last `topography`, indexed [x] or [y, x], and those coordinates."""
        return self._last_arrays("topography")

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of `diagnostics.csv`."""
        return self._reader.history()

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """The columns of `profiles.csv`: horizontal means of the last state."""
        return self._reader.profiles()

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={value:.6g}" for name, value in self.diagnostics.items())
        return f"Result({self.summary['status']} in {self.folder}: {numbers})"
