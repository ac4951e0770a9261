"""The HTML report of a run: what was asked, what came out, and how the solvers did.

Each `_section` function takes the run, and returns the HTML parts of one section of the page. A
section with no parts is left out.
"""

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
from gpugeo.verification.benchmarks import COLUMNS, compare, readings, references, variants
from gpugeo.viz.curves import (
    Curve,
    curves_figure,
    diagnostic_curves,
    profiles_figure,
    stress_figure,
)
from gpugeo.viz.field import UNIFORM_TOLERANCE, View, section_figure, select_field
from gpugeo.viz.page import collapsible, element, page, picture, table
from gpugeo.viz.style import axis_label, to_display_units

CONSTANT_TOLERANCE = 1e-6
"""A diagnostic is plotted only if its range exceeds this fraction of its largest magnitude."""

MAX_DIAGNOSTIC_CURVES = 9
"""The largest number of diagnostics that are plotted."""

LONG_TABLE_ROWS = 20
"""A table of diagnostics with this many rows, or more, is collapsed."""


def _last_state_section(run: StoredRun) -> list[str]:
    """Return pictures of the default field and of the others that vary, and depth profiles."""
    if not run.has("fields"):
        return [element("p", "No fields have been saved.")]
    snapshot = run.snapshot()
    default_field = select_field(snapshot, None)[0]
    arrays = snapshot.arrays()
    varying_fields: list[str] = [
        name
        for name in ("temperature", "viscosity", "strain_rate")
        if name in arrays and np.ptp(arrays[name]) > UNIFORM_TOLERANCE * np.max(arrays[name])
    ]
    overlays = ["surfaces", "mesh"] if run.model.adapt else ["surfaces"]
    other_pictures = [
        picture(section_figure(run, View(name, overlays=overlays)), name)
        for name in varying_fields
        if name != default_field
    ]
    profile_fields = [name for name in varying_fields if name != "strain_rate"]
    profile_fields += ["speed", "stress"]
    return [
        picture(section_figure(run, View(), with_map=True), default_field),
        *other_pictures,
        picture(profiles_figure(run, profile_fields), "horizontal means"),
    ]


def _benchmark_section(run: StoredRun) -> list[str]:
    """Return a comparison with published values, if the run has the physics of a shipped case.

    The run's resolution and mesh adaptation may differ from the case's.
    """
    model = run.model
    summary = run.summary
    if model.name not in references() or summary["status"] != "finished":
        return []
    for variant in variants(model.name):
        case = load(model.name, variant.get("overrides", []))
        case = replace(case, mesh=replace(case.mesh, cells=model.mesh.cells), adapt=model.adapt)
        if binding(case) == binding(model):
            reference = references()[model.name] | dict(variant)
            computed = readings(Result(run.folder, summary), reference)
            rows = [comparison.row() for comparison in compare(model.name, computed, variant)]
            return [table(rows, COLUMNS), element("p", f"Source: {reference['source']}.")]
    return []


def _varies_in_time(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > CONSTANT_TOLERANCE * np.abs(values).max())


def _diagnostics_section(run: StoredRun) -> list[str]:
    """Return plots of the main diagnostics that vary, and a table of all the last values."""
    history = run.history
    if not history:
        return []
    last_values = {name: float(values[-1]) for name, values in history.items()}
    if run.summary["status"] == "finished":
        last_values |= run.summary.get("diagnostics", {})
    units = run.summary.get("units", {})
    candidates = (
        "vrms",
        "nu_top",
        "t_mean",
        "t_core",
        *run.model.measures,
        "topography_min",
        "topography_max",
        "stress_max",
    )
    varying = [name for name in candidates if name in history and _varies_in_time(history[name])]
    parts = []
    if varying:
        curves = diagnostic_curves(run, varying[:MAX_DIAGNOSTIC_CURVES])
        parts.append(picture(curves_figure(curves), "diagnostics"))
    rows = [(name, value, units.get(name, "")) for name, value in last_values.items()]
    if len(rows) < LONG_TABLE_ROWS:
        parts.append(table(rows))
    else:
        parts.append(collapsible("The last values", table(rows)))
    return parts


def _convergence_curves(run: StoredRun) -> list[Curve]:
    """Return the curves that show how the run converged, as far as it has the data for them.

    They are the change per iteration of a steady run or the time step of a transient one, the
    residuals of the last nonlinear solve, and the imbalance of work and dissipation.
    """
    history = run.history
    summary = run.summary
    curves = []
    if len(history.get("step", ())) > 2:
        steps = history["step"][1:]
        if run.model.time.mode == "steady":
            change = np.abs(np.diff(history["vrms"])) / (history["vrms"].max() or 1)
            curves.append(Curve(steps, "iteration", change, "relative change of vrms", log_y=True))
        else:
            units = {"time_step": summary.get("units", {}).get("time", "")}
            time_steps, label = to_display_units("time_step", units, np.diff(history["time"]))
            curves.append(Curve(steps, "step", time_steps, label, log_y=True))
    residuals = np.array(summary.get("nonlinear_residuals", ()))
    if len(residuals) > 1:
        iterations = np.arange(len(residuals))
        label = "last nonlinear solve: iteration"
        curves.append(Curve(iterations, label, residuals, "residual", log_y=True))
    if len(history.get("energy_imbalance_percent", ())) > 2:
        imbalance = history["energy_imbalance_percent"]
        label = "work less dissipation (%)"
        curves.append(Curve(history["step"], "step", imbalance, label, log_y=True))
    return curves


def _convergence_section(run: StoredRun) -> list[str]:
    """Return the convergence plots, and a table of the Stokes solver's method and totals."""
    summary = run.summary
    curves = _convergence_curves(run)
    totals = summary.get("solver", {})
    rows = [("method", summary.get("solver_method", ""))]
    for name in ("stokes_solves", "stokes_iterations"):
        if name in totals:
            rows.append((axis_label(name, None), totals[name]))
    figures = [picture(curves_figure(curves), "convergence")] if curves else []
    return [*figures, table(rows)]


def _discretisation_section(run: StoredRun) -> list[str]:
    """Return the numbers of cells, unknowns, particles and facets, with plots if they change."""
    summary = run.summary
    history = run.history
    rows: list[tuple[str, Any]] = []
    for label, key in (("cells", "cells"), ("unknowns", "dofs")):
        if key in summary:
            rows.append((label, f"{summary[key]:,}"))
    arrays = run.snapshot().arrays() if run.has("fields") else {}
    if "level" in arrays:
        cells_per_level = np.bincount(arrays["level"])
        is_refined = len(cells_per_level) > 1
        for level, cells in enumerate(cells_per_level):
            if is_refined and cells:
                rows.append((f"cells at level {level}", f"{cells:,}"))
    if "particles" in history and arrays:
        particles = int(history["particles"][-1])
        cell_nodes = as_cells(arrays)[1]
        rows.append(("particles", f"{particles:,}"))
        rows.append(("particles a cell", particles / len(cell_nodes)))
    if run.has("surfaces"):
        surface_of_facet = run.snapshot(store="surfaces").arrays()["surface"]
        facets_per_surface = np.bincount(surface_of_facet, minlength=len(run.model.surfaces))
        for name, facets in zip(run.model.surfaces, facets_per_surface, strict=True):
            rows.append((f"facets of {name}", f"{facets:,}"))
    parts = [table(rows)]
    changing = [name for name in ("cells", "particles") if np.ptp(history.get(name, 0)) > 0]
    if changing:
        parts.append(picture(curves_figure(diagnostic_curves(run, changing)), "counts"))
    return parts


def _stress_section(run: StoredRun) -> list[str]:
    """Return the p-q diagram of the last snapshot."""
    return [picture(stress_figure(run), "p-q diagram")] if run.has("fields") else []


def _timing_section(run: StoredRun) -> list[str]:
    """Return a table of the wall time that each part of the work took."""
    summary = run.summary
    total = summary.get("wall_seconds")
    if not total:
        return []
    timings = {"Stokes solves": summary["solver"]["stokes_seconds"], **summary.get("seconds", {})}
    timings["set-up, laws and diagnostics"] = max(total - sum(timings.values()), 0.0)
    timings["all"] = total
    rows = [
        (name, f"{seconds:.2f}", f"{100 * seconds / total:.0f}%")
        for name, seconds in timings.items()
    ]
    return [table(rows, ("work", "seconds", "share"))]


def _provenance_section(run: StoredRun) -> list[str]:
    """Return the hardware, the versions of the software, and the model's whole configuration."""
    summary = run.summary
    facts = {
        name: summary[name] for name in ("hardware", "ranks", "peak_memory_mb") if name in summary
    }
    facts |= summary.get("versions", {})
    rows = [(axis_label(name, None), value) for name, value in facts.items()]
    configuration = element("pre", read_text(run.paths.config))
    return [table(rows), collapsible("The model, in full", configuration)]


SECTIONS: dict[str, Callable[[StoredRun], list[str]]] = {
    "The last saved state": _last_state_section,
    "Beside published values": _benchmark_section,
    "Diagnostics": _diagnostics_section,
    "Convergence": _convergence_section,
    "Mesh, particles and surfaces": _discretisation_section,
    "Stress against pressure": _stress_section,
    "Where the time went": _timing_section,
    "Hardware, versions and model": _provenance_section,
}
"""The headings of the report, in order, and the function that builds each section."""


def run_report(run: StoredRun) -> str:
    """Return the report of a run, whether finished, failed or under way, as one HTML page."""
    model = run.model
    summary = run.summary
    status = "running, or was killed" if summary.get("running") else summary["status"]
    introduction = [
        element("p", model.description),
        element("p", f"Status: {status}, after {summary.get('steps', 0):,} steps."),
    ]
    if summary.get("error"):
        introduction.append(element("p", summary["error"], "alert"))
    for warning in summary.get("warnings", ()):
        introduction.append(element("p", warning, "alert"))
    sections = {}
    for heading, build_section in SECTIONS.items():
        try:
            sections[heading] = build_section(run)
        except GpugeoError as error:
            # One damaged store must not hide the rest of a failed run.
            sections[heading] = [element("p", error, "alert")]
    return page(model.name, introduction, sections)
