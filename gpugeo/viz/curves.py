"""Line and scatter plots: diagnostics against time, fields against depth, and the p-q diagram."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.errors import InputError, suggestion
from gpugeo.store.derived import with_derived
from gpugeo.store.stored_run import StoredRun, When
from gpugeo.viz.field import has_yielding_materials, select_field
from gpugeo.viz.horizontal_means import horizontal_means
from gpugeo.viz.style import LOGARITHMIC_FIELDS, time_label, to_display_units

LINE_COLOUR = "#11456b"
"""The dark blue of lines and dots."""

GRID_COLOUR = "0.9"
"""The light grey of grid lines."""

MAX_COLUMNS = 3
"""The largest number of curves that are drawn side by side."""

CURVE_PANEL_INCHES = (3.9, 2.8)
"""The width and the height of one curve's panel."""

CURVE_MARGIN_INCHES = 0.4
"""The width that a figure of curves adds to its panels."""

MARKER_LIMIT = 60
"""A curve with fewer points than this has a dot at each."""

MAX_X_INTERVALS = 5
"""The largest number of intervals between the ticks on a curve's x axis."""

PROFILE_PANEL_INCHES = (2.9, 3.8)
"""The width and the height of one depth profile's panel."""

PROFILE_MARGIN_INCHES = 0.6
"""The width that a figure of depth profiles adds to its panels."""

LOG_PROFILE_RATIO = 10
"""A profile of viscosity or strain rate gets a logarithmic axis if it spans more than this."""

STRESS_FIGURE_INCHES = (5.6, 3.8)
"""The width and the height of the p-q diagram."""

STRESS_DOT_STYLE = {"s": 4, "linewidths": 0}
"""The style of the p-q diagram's dots."""

MAX_STRESS_DOTS = 20_000
"""The size of the random sample of cells in the p-q diagram."""

MIN_ROCK_FRACTION = 0.99
"""Under a free surface, the p-q diagram shows cells with more than this volume fraction of rock."""


@dataclass(frozen=True)
class Curve:
    """The data and the axis labels of one line plot."""

    x: np.ndarray
    x_label: str
    y: np.ndarray
    y_label: str
    log_y: bool
    """Whether the y axis is logarithmic, provided that some y is positive."""


def curves_figure(curves: Sequence[Curve]) -> Any:
    """Return a Matplotlib figure with a panel for each curve."""
    from matplotlib.figure import Figure

    # Four panels make a square, in place of a row of three and a row of one.
    columns = 2 if len(curves) == 4 else min(len(curves), MAX_COLUMNS)
    rows = math.ceil(len(curves) / columns)
    width, height = CURVE_PANEL_INCHES
    figure = Figure((width * columns + CURVE_MARGIN_INCHES, height * rows), layout="constrained")
    for number, curve in enumerate(curves, start=1):
        panel = figure.add_subplot(
            rows, columns, number, xlabel=curve.x_label, ylabel=curve.y_label
        )
        line_style = ".-" if len(curve.x) < MARKER_LIMIT else "-"
        panel.plot(curve.x, curve.y, line_style, color=LINE_COLOUR)
        panel.set_yscale("log" if curve.log_y and (curve.y > 0).any() else "linear")
        x_is_count = curve.x_label.endswith(("step", "iteration"))
        panel.locator_params(axis="x", nbins=MAX_X_INTERVALS, integer=x_is_count)
        panel.grid(color=GRID_COLOUR)
    return figure


def diagnostic_curves(run: StoredRun, names: Sequence[str]) -> list[Curve]:
    """Return each named diagnostic against time, or against the iteration in a steady run."""
    history = run.history
    units = run.summary.get("units", {})
    for name in names:
        if name not in history:
            raise InputError(
                f"there is no diagnostic '{name}'. {suggestion(name, history)}", "--series"
            )
    if run.model.time.mode == "steady":
        x = history["step"]
        x_label = "iteration"
    else:
        x, x_label = to_display_units("time", units, history["time"])
    curves = []
    for name in names:
        y, y_label = to_display_units(name, units, history[name])
        curves.append(Curve(x, x_label, y, y_label, log_y=name.startswith(LOGARITHMIC_FIELDS)))
    return curves


def profiles_figure(run: StoredRun, names: Sequence[str], time: When = None) -> Any:
    """Return a Matplotlib figure of each named field's horizontal mean against depth.

    Depth is measured from the free surface's reference level, or else from the top of the mesh.
    """
    from matplotlib.figure import Figure

    snapshot = run.snapshot(time)
    model = run.model
    names = [select_field(snapshot, name)[0] for name in names]
    heights, means = horizontal_means(with_derived(snapshot.arrays()), names, model.mesh.radial)
    top = heights[-1]
    if model.free_surface:
        free_surface: Any = model.surfaces[model.free_surface]
        top = free_surface.level
    depth_units = {"depth": snapshot.units.get("x", "")}
    depth, depth_label = to_display_units("depth", depth_units, top - heights)

    width, height = PROFILE_PANEL_INCHES
    figure = Figure((width * len(names) + PROFILE_MARGIN_INCHES, height), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for panel, name, mean in zip(panels, names, means, strict=True):
        is_valid = np.isfinite(mean) & (depth >= 0)
        values, label = to_display_units(name, snapshot.units, mean[is_valid])
        panel.plot(values, depth[is_valid], color=LINE_COLOUR)
        is_logarithmic = (
            name in LOGARITHMIC_FIELDS
            and values.min() > 0
            and values.max() > LOG_PROFILE_RATIO * values.min()
        )
        panel.set(xlabel=label, xscale="log" if is_logarithmic else "linear")
        panel.grid(color=GRID_COLOUR)
    panels[0].set(ylabel=depth_label, ylim=(depth.max(), 0))
    figure.suptitle(f"Horizontal means, {time_label(model, snapshot.time)}")
    return figure


def _sample_rock_cells(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the indices of a repeatable random sample of the cells that are full of rock."""
    # "filled" is stored only under a free surface. The default is 1, or NaN where the pressure is.
    rock_fraction = arrays.get("filled", 1 + 0 * arrays["pressure"])
    cells = np.flatnonzero(rock_fraction > MIN_ROCK_FRACTION)
    return np.random.default_rng(0).permutation(cells)[:MAX_STRESS_DOTS]


def stress_figure(run: StoredRun) -> Any:
    """Return the p-q diagram: the stress invariant q against the pressure p, a dot for each cell.

    Where materials yield, the yield surface shows as the upper edge of the dots.
    """
    from cmcrameri import cm
    from matplotlib.figure import Figure

    snapshot = run.snapshot()
    arrays = {name: values.ravel() for name, values in with_derived(snapshot.arrays()).items()}
    cells = _sample_rock_cells(arrays)
    p, p_label = to_display_units("pressure", snapshot.units, arrays["pressure"][cells])
    q, q_label = to_display_units("stress", snapshot.units, arrays["stress"][cells])
    figure = Figure(STRESS_FIGURE_INCHES, layout="constrained")
    panel: Any = figure.add_subplot(xlabel=f"p: {p_label}", ylabel=f"q: {q_label}")
    if has_yielding_materials(arrays):
        dots = panel.scatter(
            p, q, c=arrays["yielding"][cells], cmap=cm.batlow, vmin=0, vmax=1, **STRESS_DOT_STYLE
        )
        figure.colorbar(dots, label="plastic share of the strain rate")
    else:
        panel.scatter(p, q, color=LINE_COLOUR, **STRESS_DOT_STYLE)
    return figure
