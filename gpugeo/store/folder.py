"""A run's output folder: the paths of its files, and how it is chosen, locked and cleared."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from gpugeo.errors import InputError, StoreError
from gpugeo.store.atomic import replace_text, reporting_write_errors

CONFIG_HEADER = "# Written by gpugeo: the model of this run, in full.\n"
"""The first line of a run's `config.yaml`, which tells it from a file of the user's own."""
MAX_NAME_LENGTH = 100
"""The most characters of a model's name that go into the name of its folder."""
SUMMARY_PADDING = 600
"""The blanks after a running job's summary. They leave room to report a full disk in place."""


class RunFolder:
    """The folder of one run. Making this object does not touch the disk."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self.checkpoint = self.path / "checkpoint.npz"
        self.summary = self.path / "summary.json"
        self.diagnostics = self.path / "diagnostics.csv"
        self.fields = self.path / "fields.zarr"
        self.particles = self.path / "particles.zarr"
        self.surfaces = self.path / "surfaces.zarr"
        self.topography = self.path / "topography.zarr"
        self.profiles = self.path / "profiles.csv"
        self.picture = self.path / "final.png"
        self.report = self.path / "report.html"
        self.export = self.path / "export"
        self.config = self.path / "config.yaml"

    @classmethod
    def existing(cls, path: str | Path) -> "RunFolder":
        """Return the folder `path`, or raise an `InputError` if it holds no run."""
        folder = cls(path)
        if not os.path.isfile(folder.config):
            raise InputError("holds no run (no config.yaml). Give a run's folder.", "", str(path))
        return folder

    @classmethod
    def _default_folders(cls, name: str) -> Iterator["RunFolder"]:
        """Yield runs/NAME, runs/NAME-2, runs/NAME-3, ... without end, for a model's name."""
        stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:MAX_NAME_LENGTH] or "model"
        yield cls(Path("runs", stem))
        for number in count(2):
            yield cls(Path("runs", f"{stem}-{number}"))

    @classmethod
    def latest(cls, name: str, path: str | None) -> "RunFolder | None":
        """Return the folder that a run would resume from, or None if that has no checkpoint.

        This is `path` if it is given, and otherwise the last default folder of the model `name`.
        """
        if path:
            last = cls(path)
        else:
            last = None
            for folder in cls._default_folders(name):
                if not os.path.lexists(folder.path):
                    break
                last = folder
        if last is not None and os.path.isfile(last.checkpoint):
            return last
        return None

    @classmethod
    def unused(cls, name: str) -> "RunFolder":
        """Create and return the first of runs/NAME, runs/NAME-2, ... that does not exist yet."""
        for folder in cls._default_folders(name):
            if not os.path.lexists(folder.path) and folder.create(exclusive=True):
                break
        return folder

    def create(self, exclusive: bool = False) -> bool:
        """Create the folder. Return False if `exclusive` and another process was first."""
        try:
            self.path.mkdir(parents=True, exist_ok=not exclusive)
        except (OSError, ValueError) as error:
            if exclusive and os.path.isdir(self.path):
                return False
            reason = getattr(error, "strerror", error)
            problem = f"cannot create {self.path} ({reason}). Choose another."
            raise InputError(problem, "output.dir") from error
        return True

    def _existing_outputs(self) -> list[Path]:
        """Return those of a run's files that exist here, in the order in which to delete them.

        The checkpoint is first, so that a half-cleared folder cannot be resumed. The config is
        last, so that such a folder is still known to be a run's.
        """
        outputs = (
            self.checkpoint,
            self.checkpoint.with_suffix(""),
            self.summary,
            self.diagnostics,
            self.fields,
            self.particles,
            self.surfaces,
            self.topography,
            self.profiles,
            self.picture,
            self.report,
            self.export,
            self.config,
        )
        return [path for path in outputs if os.path.lexists(path)]

    def check_vacant(self, overwrite: bool) -> None:
        """Raise an `InputError` if a new run here would overwrite files that it may not.

        `overwrite` allows it to replace an earlier run, but never the user's own files.
        """
        outputs = self._existing_outputs()
        if not outputs:
            return
        header = CONFIG_HEADER.encode()
        if not (self.config.is_file() and self.config.read_bytes().startswith(header)):
            problem = (
                f"{outputs[-1]} is not a run's and would be overwritten. Choose another folder."
            )
            raise InputError(problem, "output.dir")
        if not overwrite:
            raise InputError(
                f"{self.path} already holds a run. Choose another folder, continue it with gpugeo "
                "resume, or replace it with output.overwrite=true.",
                "output.dir",
            )

    def clear(self) -> None:
        """Delete a run's files, and leave all others."""
        with reporting_write_errors(self.path):
            for path in self._existing_outputs():
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder against other runs, until the block or the process ends."""
        with reporting_write_errors(self.path):
            descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                problem = f"another run is writing to {self.path}. Wait for it, or stop it."
                raise InputError(problem, "output.dir") from None
            except OSError:
                pass  # Some cluster file systems have no locks; check_vacant still guards them.
            yield
        finally:
            os.close(descriptor)

    def write_summary(self, summary: dict[str, Any]) -> None:
        """Write `summary.json`, atomically unless that fails while a failure is being reported."""
        text = json.dumps(summary, indent=2) + "\n"
        padding = " " * SUMMARY_PADDING if summary.get("running") else ""
        try:
            replace_text(self.summary, text + padding)
        except StoreError:
            if summary["status"] != "failed" or not self.summary.exists():
                raise
            # The disk may be full. Writing over the padded file needs no new block.
            with reporting_write_errors(self.summary), self.summary.open("r+b") as file:
                file.write(text.encode())
                file.truncate()
