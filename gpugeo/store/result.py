"""What a finished run gives back."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.store.fields import FieldReader, Snapshot
from gpugeo.store.folder import RunFolder
from gpugeo.store.table import read_table


def _last_of(store: Path) -> dict[str, np.ndarray]:
    return FieldReader(store).snapshot(-1).arrays() if store.exists() else {}


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]
    """As in `summary.json`"""

    @property
    def diagnostics(self) -> dict[str, float]:
        """Of the last state, with the period and extremes if the run is periodic."""
        return dict(self.summary["diagnostics"])

    @cached_property
    def _last(self) -> Snapshot:
        return FieldReader(RunFolder(self.folder).fields).snapshot(-1)

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The last fields and their coordinates. On a uniform box, indexed [z, x] or [z, y, x]."""
        return self._last.arrays()

    @property
    def units(self) -> dict[str, str]:
        """Of those fields and diagnostics that have one."""
        return {**self._last.units, **self.summary.get("units", {})}

    @cached_property
    def particles(self) -> dict[str, np.ndarray]:
        """The last particles' columns, in order of `identity`; empty if none were saved."""
        return _last_of(RunFolder(self.folder).particles)

    @cached_property
    def surfaces(self) -> dict[str, np.ndarray]:
        """The last surfaces' markers and facets, and each facet's `surface`."""
        return _last_of(RunFolder(self.folder).surfaces)

    @cached_property
    def topography(self) -> dict[str, np.ndarray]:
        """The free surface's last `topography`, indexed [x] or [y, x], and those coordinates."""
        return _last_of(RunFolder(self.folder).topography)

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of `diagnostics.csv`."""
        return read_table(RunFolder(self.folder).diagnostics)

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """The columns of `profiles.csv`: horizontal means of the last state."""
        return read_table(RunFolder(self.folder).profiles)

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={value:.6g}" for name, value in self.diagnostics.items())
        return f"Result({self.summary['status']} in {self.folder}: {numbers})"
