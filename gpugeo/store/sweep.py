"""The folder of a parameter sweep: a run's folder for each job, and the index `sweep.json`."""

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

MAX_JOB_NAME_LENGTH = 80
"""The most characters of the swept values that go into the name of a job's folder."""
HASH_DIGITS = 8
"""The length of the hash that keeps two names distinct after they were cut or cleaned."""


@dataclass(frozen=True)
class Job:
    """One run of a sweep. The names of the fields are the keys in `sweep.json`."""

    name: str
    """The name of the job's folder"""
    swept: dict[str, str]
    """The value that each swept config key has in this job"""
    source: str
    """The absolute path of the file that the model is loaded from"""
    overrides: list[str]
    """The KEY=VALUE arguments that are applied to that model"""


def job_name(swept: Mapping[str, str]) -> str:
    """Return a readable folder name, which is the same whenever the same values are swept."""
    settings = [f"{key.removeprefix('params.')}={value}" for key, value in sorted(swept.items())]
    if not settings:
        return "only"
    full_name = ",".join(settings)
    safe_name = re.sub(r"[^\w.,=+-]", "_", full_name, flags=re.ASCII)[:MAX_JOB_NAME_LENGTH]
    if safe_name == full_name:
        return safe_name
    digest = hashlib.sha256(full_name.encode()).hexdigest()
    return f"{safe_name}-{digest[:HASH_DIGITS]}"


class SweepFolder(RunFolder):
    """The folder of a sweep, which is created and locked as a run's folder is."""

    @property
    def index(self) -> Path:
        """The path of the file that lists the jobs."""
        return self.path / "sweep.json"

    def jobs(self) -> list[Job]:
        """Read the jobs from the index."""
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

    def add_jobs(self, jobs: Sequence[Job]) -> None:
        """Add `jobs` to the index. Earlier jobs stay in it, so that a sweep can be extended."""
        earlier_jobs = self.jobs() if self.index.exists() else []
        by_name = {job.name: job for job in [*earlier_jobs, *jobs]}
        stored = {
            "format_version": FORMAT_VERSION,
            "jobs": [asdict(job) for job in by_name.values()],
        }
        replace_text(self.index, json.dumps(stored, indent=1) + "\n")

    def summary_of(self, job: Job) -> dict[str, Any]:
        """Return a job's `summary.json`, or only the status "pending" if that cannot be read."""
        path = RunFolder(self.path / job.name).summary
        try:
            return dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError):
            return {"status": "pending"}

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each job: its swept values, its status and, if finished, its results."""
        rows = []
        for job in self.jobs():
            summary = self.summary_of(job)
            results = summary.get("diagnostics", {}) if summary["status"] == "finished" else {}
            rows.append({**job.swept, "status": summary["status"], **results})
        return rows
