"""Claiming a run's folder, and the names of what is in it."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from gpugeo.errors import InputError, StoreError
from gpugeo.store.atomic import replace_text, writing

CONFIG_HEADER = "# Written by gpugeo: the model of this run, in full.\n"


class RunFolder:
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
        folder = cls(path)
        if not os.path.isfile(folder.config):
            raise InputError("holds no run (no config.yaml). Give a run's folder.", "", str(path))
        return folder

    @classmethod
    def _numbered(cls, name: str) -> Iterator["RunFolder"]:
        stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:100] or "model"
        return (cls(Path("runs", stem if n == 1 else f"{stem}-{n}")) for n in count(1))

    @classmethod
    def latest(cls, name: str, path: str | None) -> "RunFolder | None":
        """The run in `path`, or else the last that `unused` gave; if it has a checkpoint."""
        taken = takewhile(lambda folder: os.path.lexists(folder.path), cls._numbered(name))
        folders = [cls(path)] if path else list(taken)[-1:]
        return next((folder for folder in folders if os.path.isfile(folder.checkpoint)), None)

    @classmethod
    def unused(cls, name: str) -> "RunFolder":
        """runs/NAME, or the first of runs/NAME-2, runs/NAME-3, ... that nobody has taken."""
        for folder in cls._numbered(name):
            if not os.path.lexists(folder.path) and folder.create(exclusive=True):
                break
        return folder

    def create(self, exclusive: bool = False) -> bool:
        """False if `exclusive` and another process has just made it."""
        try:
            self.path.mkdir(parents=True, exist_ok=not exclusive)
        except (OSError, ValueError) as error:
            if exclusive and os.path.isdir(self.path):
                return False
            problem = (
                f"cannot create {self.path} ({getattr(error, 'strerror', error)}). Choose another."
            )
            raise InputError(problem, "output.dir") from error
        return True

    def _contents(self) -> list[Path]:
        """What a run has put here, in an order of deletion that never leaves a false resume."""
        own = (
            self.checkpoint,
            self.checkpoint.with_suffix(""),
            self.summary,
            self.diagnostics,
            self.fields,
            self.particles,
            self.surfaces,
            self.topography,
            self.profiles,
        )
        return [
            p
            for p in (*own, self.picture, self.report, self.export, self.config)
            if os.path.lexists(p)
        ]

    def check_vacant(self, overwrite: bool) -> None:
        if not (contents := self._contents()):
            return
        header = CONFIG_HEADER.encode()
        if not (self.config.is_file() and self.config.read_bytes().startswith(header)):
            problem = (
                f"{contents[-1]} is not a run's and would be overwritten. Choose another folder."
            )
            raise InputError(problem, "output.dir")
        if not overwrite:
            raise InputError(
                f"{self.path} already holds a run. Choose another folder, continue it with gpugeo "
                "resume, or replace it with output.overwrite=true.",
                "output.dir",
            )

    def clear(self) -> None:
        with writing(self.path):
            for path in self._contents():
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The lock ends with the process, however that ends."""
        with writing(self.path):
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
        # The padding leaves room to tell of a full disk in place, with no new block.
        text = json.dumps(summary, indent=2) + "\n"
        try:
            replace_text(
                self.summary, text.ljust(len(text) + 600) if summary.get("running") else text
            )
        except StoreError:
            if summary["status"] != "failed" or not self.summary.exists():
                raise
            with writing(self.summary), self.summary.open("r+b") as file:
                file.write(text.encode())
                file.truncate()
