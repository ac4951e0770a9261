"""The HTML report of a sweep: its jobs, their failures, their results and their last states."""

from typing import Any

import numpy as np

from gpugeo.store.stored_run import StoredRun
from gpugeo.store.sweep import Job, SweepFolder
from gpugeo.viz.curves import Curve, curves_figure
from gpugeo.viz.field import View, section_figure
from gpugeo.viz.page import collapsible, element, page, picture, table
from gpugeo.viz.style import axis_label

REPORTED_DIAGNOSTICS = ("vrms", "nu_top", "t_mean", "period")
"""The diagnostics that are listed and plotted, if any job has them."""

MAX_PICTURED_JOBS = 12
"""The number of finished jobs whose last state is drawn."""


def _result_curves(rows: list[dict[str, Any]], key: str, diagnostics: list[str]) -> list[Curve]:
    """Return each diagnostic against the swept `key`, where the jobs have numbers for the key."""
    curves = []
    for name in diagnostics:
        try:
            points = sorted((float(row[key]), row[name]) for row in rows if name in row)
            x, y = np.array(points).T
        except (KeyError, ValueError):
            continue
        curves.append(Curve(x, axis_label(key, None), y, axis_label(name, None), log_y=False))
    return curves


def _failures(folder: SweepFolder, jobs: list[Job]) -> list[str]:
    """Return an alert for each job that ended with an error."""
    alerts = []
    for job in jobs:
        error = folder.summary_of(job).get("error")
        if error:
            alerts.append(element("p", f"{job.name}: {error}", "alert"))
    return alerts


def _last_state(folder: SweepFolder, job: Job) -> str:
    """Return the default picture of a job's last snapshot, collapsed under the job's name."""
    figure = section_figure(StoredRun(folder.path / job.name), View())
    return collapsible(job.name, picture(figure, job.name))


def sweep_report(folder: SweepFolder) -> str:
    """Return the report of a sweep as one HTML page. Results are plotted if one key is swept."""
    jobs = folder.jobs()
    rows = folder.rows()
    swept_keys = list(dict.fromkeys(key for job in jobs for key in job.swept))
    diagnostics = [name for name in REPORTED_DIAGNOSTICS if any(name in row for row in rows)]
    columns = [*swept_keys, "status", *diagnostics]
    table_rows = [[row.get(name, "") for name in columns] for row in rows]
    curves = _result_curves(rows, swept_keys[0], diagnostics) if len(swept_keys) == 1 else []
    finished = [job for job, row in zip(jobs, rows, strict=True) if row["status"] == "finished"]
    last_states = [_last_state(folder, job) for job in finished[:MAX_PICTURED_JOBS]]
    return page(
        folder.path.resolve().name,
        [element("p", f"A sweep of {len(jobs)} jobs, of which {len(finished)} have finished.")],
        {
            "Jobs": [table(table_rows, columns)],
            "Failures": _failures(folder, jobs),
            "Results": [picture(curves_figure(curves), "results")] if curves else [],
            "The first jobs' last states": last_states,
        },
    )
