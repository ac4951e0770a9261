"""A sweep's folder: a run's folder for each job, and `sweep.json`, which lists them."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gpugeo.errors import InputError, StoreError
from gpugeo.store import FORMAT_VERSION
from gpugeo.store.atomic import replace_text
from gpugeo.store.checkpoint import check_version
from gpugeo.store.folder import RunFolder


@dataclass(frozen=True)
class Job:
    name: str
    """Of its folder"""
    swept: dict[str, str]
    source: str
    overrides: list[str]


def job_name(swept: Mapping[str, str]) -> str:
    """Readable, and the same whenever the same values are swept again."""
    text = ",".join(
        f"{key.removeprefix('params.')}={value}" for key, value in sorted(swept.items())
    )
    plain = re.sub(r"[^\w.,=+-]", "_", text, flags=re.ASCII)[:80]
    return (
        plain if plain == text else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    ) or "only"


class SweepFolder(RunFolder):
    @property
    def index(self) -> Path:
        return self.path / "sweep.json"

    def jobs(self) -> list[Job]:
        if not self.index.is_file():
            raise InputError(
                "holds no sweep. Give the output.dir of gpugeo run -m.", source=str(self.path)
            )
        try:
            stored = json.loads(self.index.read_text(encoding="utf-8"))
            check_version(stored["format_version"], self.index)
            return [Job(**job) for job in stored["jobs"]]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{self.index} is damaged ({error}). Delete it, and run the sweep again."
            ) from error

    def enlist(self, jobs: Sequence[Job]) -> None:
        """Earlier jobs stay listed, so that a sweep can be widened bit by bit."""
        listed = {job.name: job for job in [*(self.jobs() if self.index.exists() else ()), *jobs]}
        stored = {
            "format_version": FORMAT_VERSION,
            "jobs": [asdict(job) for job in listed.values()],
        }
        replace_text(self.index, json.dumps(stored, indent=1) + "\n")

    def summary_of(self, job: Job) -> dict[str, Any]:
        try:
            return dict(
                json.loads(RunFolder(self.path / job.name).summary.read_text(encoding="utf-8"))
            )
        except (OSError, ValueError):
            return {"status": "pending"}

    def rows(self) -> list[dict[str, Any]]:
        """For each job its swept keys, its status, and if it finished its diagnostics."""
        rows = []
        for job in self.jobs():
            summary = self.summary_of(job)
            results = summary.get("diagnostics", {}) if summary["status"] == "finished" else {}
            rows.append({**job.swept, "status": summary["status"], **results})
        return rows
