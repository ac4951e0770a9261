"""Diagnostics against time, fields against depth, and the p-q diagram."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpugeo.errors import InputError, suggestion
from gpugeo.store.derived import with_derived
from gpugeo.store.sampling import Sampler, as_cells
from gpugeo.store.stored_run import StoredRun, When
from gpugeo.viz.field import field_named
from gpugeo.viz.style import LOGARITHMIC, shown, when

COLOUR = "#11456b"
Curve = tuple[Any, ...]
"""x and its label, y and its label, and whether y is logarithmic"""


def curves_figure(curves: Sequence[Curve]) -> Any:
    """A panel each, up to three abreast."""
    from matplotlib.figure import Figure

    columns = 2 if len(curves) == 4 else min(len(curves), 3)
    rows = -(-len(curves) // columns)
    figure = Figure((3.9 * columns + 0.4, 2.8 * rows), layout="constrained")
    for number, (x, across, y, up, is_logarithmic) in enumerate(curves, start=1):
        panel = figure.add_subplot(rows, columns, number, xlabel=across, ylabel=up)
        panel.plot(x, y, ".-" if len(x) < 60 else "-", color=COLOUR)
        panel.set_yscale("log" if is_logarithmic and (y > 0).any() else "linear")
        panel.locator_params(axis="x", nbins=5, integer=across.endswith(("step", "iteration")))
        panel.grid(color="0.9")
    return figure


def series(run: StoredRun, names: Sequence[str]) -> list[Curve]:
    history, units = run.history, run.summary.get("units", {})
    for name in (name for name in names if name not in history):
        raise InputError(
            f"there is no diagnostic '{name}'. {suggestion(name, history)}", "--series"
        )
    is_steady = run.model.time.mode == "steady"
    across = (history["step"], "iteration") if is_steady else shown("time", units, history["time"])
    return [
        (*across, *shown(name, units, history[name]), name.startswith(LOGARITHMIC))
        for name in names
    ]


def _depth_means(arrays: Mapping[str, np.ndarray], names: Sequence[str], radial: bool) -> list[Any]:
    """Heights, then each field's mean at them; a geometric one where it is logarithmic."""
    coordinates = as_cells(arrays)[0]
    heights, dim = (
        np.linalg.norm(coordinates, axis=1) if radial else coordinates[:, -1],
        coordinates.shape[1],
    )
    levels = np.linspace(heights.min(), heights.max(), 101)
    turns = ((np.arange(400) + 0.5) / 400)[:, None]
    spread = np.column_stack([turns, (turns * 400 * 0.618034) % 1])[:, : dim - 1]
    if radial:
        rise = (2 * spread[:, 0] - 1) * (dim == 3)
        ring, angle = np.sqrt(1 - rise**2), 2 * np.pi * spread[:, -1]
        points = (
            levels[:, None, None]
            * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), rise])[:, :dim]
        )
    else:
        level = coordinates.min(axis=0)[:-1] + spread * np.ptp(coordinates, axis=0)[:-1]
        points = np.stack([np.column_stack([level, np.full(400, z)]) for z in levels])
    sampler, means = Sampler(arrays, points.reshape(-1, dim), nearest=False), [levels]
    for name in names:
        values = np.ma.array(sampler(name), mask=sampler.is_outside).reshape(len(levels), -1)
        is_geometric = name == "viscosity"
        mean = (np.ma.log(values) if is_geometric else values).mean(axis=1).filled(np.nan)
        means.append(np.exp(mean) if is_geometric else mean)
    return means


def profiles_figure(run: StoredRun, names: Sequence[str], time: When = None) -> Any:
    from matplotlib.figure import Figure

    snapshot, model = run.snapshot(time), run.model
    names = [field_named(snapshot, name)[0] for name in names]
    levels, *means = _depth_means(with_derived(snapshot.arrays()), names, model.mesh.radial)
    top: Any = model.free_surface and model.surfaces[model.free_surface]
    depth, up = shown(
        "depth", {"depth": snapshot.units.get("x", "")}, (top.level if top else levels[-1]) - levels
    )
    figure = Figure((2.9 * len(names) + 0.6, 3.8), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for panel, name, mean in zip(panels, names, means, strict=True):
        known = np.isfinite(mean) & (depth >= 0)
        values, across = shown(name, snapshot.units, mean[known])
        panel.plot(values, depth[known], color=COLOUR)
        is_wide = name in LOGARITHMIC and values.min() > 0 and values.max() > 10 * values.min()
        panel.set(xlabel=across, xscale="log" if is_wide else "linear")
        panel.grid(color="0.9")
    panels[0].set(ylabel=up, ylim=(depth.max(), 0))
    figure.suptitle(f"Horizontal means, {when(model, snapshot.time)}")
    return figure


def stress_figure(run: StoredRun) -> Any:
    """The stress invariant q against the pressure p in each cell. Yield caps the cloud."""
    from cmcrameri import cm
    from matplotlib.figure import Figure

    snapshot = run.snapshot()
    arrays = {name: values.ravel() for name, values in with_derived(snapshot.arrays()).items()}
    cells = np.flatnonzero(arrays.get("filled", 1 + 0 * arrays["pressure"]) > 0.99)
    cells = np.random.default_rng(0).permutation(cells)[:20_000]
    (p, across), (q, up) = (
        shown(n, snapshot.units, arrays[n][cells]) for n in ("pressure", "stress")
    )
    figure = Figure((5.6, 3.8), layout="constrained")
    panel = figure.add_subplot(xlabel=f"p: {across}", ylabel=f"q: {up}")
    if "yielding" in arrays and arrays["yielding"].any():
        dots = panel.scatter(
            p, q, s=4, c=arrays["yielding"][cells], cmap=cm.batlow, vmin=0, vmax=1, linewidths=0
        )
        figure.colorbar(dots, label="plastic share of the strain rate")
    else:
        panel.scatter(p, q, s=4, color=COLOUR, linewidths=0)
    return figure
