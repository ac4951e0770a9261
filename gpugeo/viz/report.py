"""The report of a run or a sweep: what was asked, what came out, and how it went."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpugeo.config.loading import load
from gpugeo.config.parsing.files import read_text
from gpugeo.errors import GpugeoError
from gpugeo.simulation.binding import binding
from gpugeo.store.result import Result
from gpugeo.store.sampling import as_cells
from gpugeo.store.stored_run import StoredRun
from gpugeo.store.sweep import SweepFolder
from gpugeo.verification.benchmarks import COLUMNS, compare, readings, references, variants
from gpugeo.viz.curves import Curve, curves_figure, profiles_figure, series, stress_figure
from gpugeo.viz.field import View, field_named, section_figure
from gpugeo.viz.page import element, folded, page, picture, table
from gpugeo.viz.style import label, shown


def _pictures(run: StoredRun) -> list[str]:
    if not run.has("fields"):
        return [element("p", "No fields have been saved.")]
    snapshot = run.snapshot()
    first, arrays = field_named(snapshot, None)[0], snapshot.arrays()
    varied = [
        n
        for n in ("temperature", "viscosity", "strain_rate")
        if np.ptp(arrays.get(n, 0)) > 1e-9 * np.max(arrays.get(n, 1))
    ]
    overlays = ["surfaces", *["mesh"] * bool(run.model.adapt)]
    others = [
        picture(section_figure(run, View(name, overlays=overlays)), name)
        for name in varied
        if name != first
    ]
    profiled = [*(name for name in varied if name != "strain_rate"), "speed", "stress"]
    return [
        picture(section_figure(run, View(), with_map=True), first),
        *others,
        picture(profiles_figure(run, profiled), "horizontal means"),
    ]


def _published(run: StoredRun) -> list[str]:
    """Only if the physics is that of a shipped case; the mesh's cells may differ."""
    model, summary = run.model, run.summary
    if model.name not in references() or summary["status"] != "finished":
        return []
    for variant in variants(model.name):
        case = load(model.name, variant.get("overrides", []))
        case = replace(case, mesh=replace(case.mesh, cells=model.mesh.cells), adapt=model.adapt)
        if binding(case) == binding(model):
            reference = references()[model.name] | dict(variant)
            found = compare(model.name, readings(Result(run.folder, summary), reference), variant)
            rows = [comparison.row() for comparison in found]
            return [table(rows, COLUMNS), element("p", f"Source: {reference['source']}.")]
    return []


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())


def _diagnostics(run: StoredRun) -> list[str]:
    if not (history := run.history):
        return []
    last = {name: float(values[-1]) for name, values in history.items()}
    last |= run.summary.get("diagnostics", {}) if run.summary["status"] == "finished" else {}
    units = run.summary.get("units", {})
    usual = (
        "vrms",
        "nu_top",
        "t_mean",
        "t_core",
        *run.model.measures,
        "topography_min",
        "topography_max",
        "stress_max",
    )
    names = [name for name in usual if name in history and _varies(history[name])][:9]
    rows = [(name, value, units.get(name, "")) for name, value in last.items()]
    curves = [picture(curves_figure(series(run, names)), "diagnostics")] if names else []
    return [*curves, table(rows) if len(rows) < 20 else folded("The last values", table(rows))]


def _convergence(run: StoredRun) -> list[str]:
    history, summary = run.history, run.summary
    curves: list[Curve] = []
    if len(steps := history.get("step", ())) > 2 and run.model.time.mode == "steady":
        change = np.abs(np.diff(history["vrms"])) / (history["vrms"].max() or 1)
        curves.append((steps[1:], "iteration", change, "relative change of vrms", True))
    elif len(steps) > 2:
        units = {"time_step": summary.get("units", {}).get("time", "")}
        curves.append(
            (steps[1:], "step", *shown("time_step", units, np.diff(history["time"])), True)
        )
    if len(residuals := np.array(summary.get("nonlinear_residuals", ()))) > 1:
        curves.append(
            (
                np.arange(len(residuals)),
                "last nonlinear solve: iteration",
                residuals,
                "residual",
                True,
            )
        )
    if len(imbalance := history.get("energy_imbalance_percent", ())) > 2:
        curves.append((history["step"], "step", imbalance, "work less dissipation (%)", True))
    totals = summary.get("solver", {})
    rows = [
        (label(name, None), totals[name])
        for name in ("stokes_solves", "stokes_iterations")
        if name in totals
    ]
    figures = [picture(curves_figure(curves), "convergence")] if curves else []
    return [*figures, table([("method", summary.get("solver_method", "")), *rows])]


def _statistics(run: StoredRun) -> list[str]:
    summary, history = run.summary, run.history
    rows: list[Any] = [
        (name, f"{summary[key]:,}")
        for name, key in (("cells", "cells"), ("unknowns", "dofs"))
        if key in summary
    ]
    arrays = run.snapshot().arrays() if run.has("fields") else {}
    levels = np.bincount(arrays["level"]) if "level" in arrays else ()
    rows += [
        (f"cells at level {k}", f"{n:,}") for k, n in enumerate(levels) if n and len(levels) > 1
    ]
    if "particles" in history and arrays:
        count = int(history["particles"][-1])
        rows += [
            ("particles", f"{count:,}"),
            ("particles a cell", count / len(as_cells(arrays)[1])),
        ]
    if run.has("surfaces"):
        facets = np.bincount(
            run.snapshot(store="surfaces").arrays()["surface"], minlength=len(run.model.surfaces)
        )
        rows += [
            (f"facets of {name}", f"{n:,}")
            for name, n in zip(run.model.surfaces, facets, strict=True)
        ]
    changing = [name for name in ("cells", "particles") if np.ptp(history.get(name, 0)) > 0]
    return [
        table(rows),
        *([picture(curves_figure(series(run, changing)), "counts")] if changing else []),
    ]


def _time_spent(run: StoredRun) -> list[str]:
    if not (whole := (summary := run.summary).get("wall_seconds")):
        return []
    parts = {"Stokes solves": summary["solver"]["stokes_seconds"], **summary.get("seconds", {})}
    parts["set-up, laws and diagnostics"] = max(whole - sum(parts.values()), 0.0)
    rows = [
        (name, f"{seconds:.2f}", f"{100 * seconds / whole:.0f}%")
        for name, seconds in (parts | {"all": whole}).items()
    ]
    return [table(rows, ("work", "seconds", "share"))]


def _setting(run: StoredRun) -> list[str]:
    summary = run.summary
    facts = {
        name: summary[name] for name in ("hardware", "ranks", "peak_memory_mb") if name in summary
    }
    rows = [
        (label(name, None), value) for name, value in (facts | summary.get("versions", {})).items()
    ]
    return [table(rows), folded("The model, in full", element("pre", read_text(run.paths.config)))]


SECTIONS: dict[str, Callable[[StoredRun], list[str]]] = {
    "The last saved state": _pictures,
    "Beside published values": _published,
    "Diagnostics": _diagnostics,
    "Convergence": _convergence,
    "Mesh, particles and surfaces": _statistics,
    "Stress against pressure": lambda run: (
        [picture(stress_figure(run), "p-q diagram")] if run.has("fields") else []
    ),
    "Where the time went": _time_spent,
    "Hardware, versions and model": _setting,
}


def _guarded(section: Callable[[StoredRun], list[str]], run: StoredRun) -> list[str]:
    """One damaged store must not hide the rest of a failed run."""
    try:
        return section(run)
    except GpugeoError as error:
        return [element("p", error, "alert")]


def run_report(run: StoredRun) -> str:
    model, summary = run.model, run.summary
    status = "running, or was killed" if summary.get("running") else summary["status"]
    alerts = [*filter(None, [summary.get("error")]), *summary.get("warnings", ())]
    introduction = [
        element("p", model.description),
        element("p", f"Status: {status}, after {summary.get('steps', 0):,} steps."),
        *(element("p", alert, "alert") for alert in alerts),
    ]
    return page(model.name, introduction, {n: _guarded(s, run) for n, s in SECTIONS.items()})


def sweep_report(folder: SweepFolder) -> str:
    jobs, rows = folder.jobs(), folder.rows()
    swept = list(dict.fromkeys(key for job in jobs for key in job.swept))
    results = [
        name for name in ("vrms", "nu_top", "t_mean", "period") if any(name in row for row in rows)
    ]
    columns, curves = [*swept, "status", *results], []
    for name in results if len(swept) == 1 else ():
        try:
            x, y = np.array(
                sorted((float(row[swept[0]]), row[name]) for row in rows if name in row)
            ).T
        except (KeyError, ValueError):
            continue
        curves.append((x, label(swept[0], None), y, label(name, None), False))
    errors = [(job.name, error) for job in jobs if (error := folder.summary_of(job).get("error"))]
    finished = [job for job, row in zip(jobs, rows, strict=True) if row["status"] == "finished"]
    states = [
        picture(section_figure(StoredRun(folder.path / job.name), View()), job.name)
        for job in finished[:12]
    ]
    return page(
        folder.path.resolve().name,
        [element("p", f"A sweep of {len(jobs)} jobs, of which {len(finished)} have finished.")],
        {
            "Jobs": [table(([row.get(name, "") for name in columns] for row in rows), columns)],
            "Failures": [element("p", f"{name}: {error}", "alert") for name, error in errors],
            "Results": [picture(curves_figure(curves), "results")] if curves else [],
            "The first jobs' last states": [
                folded(job.name, state) for job, state in zip(finished, states, strict=False)
            ],
        },
    )
