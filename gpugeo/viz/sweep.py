"""The plot of one column of a sweep's results against another."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpugeo.store.atomic import open_atomic

LOG_AXIS_RATIO = 50
"""The x axis is logarithmic if its values are positive and span more than this ratio."""

FIGURE_INCHES = (6, 4)
"""The figure's width and height."""

FIGURE_DPI = 120
"""The figure's resolution, in dots per inch."""


class SweepPoint(NamedTuple):
    """One job's result. `y_min` and `y_max` differ only for a periodic run; NaN means missing."""

    x: float
    y_min: float
    y_max: float


def draw_sweep(points: Sequence[SweepPoint], x_name: str, y_name: str, path: Path) -> None:
    """Write a PNG file with a dot for each job, or a bar between the extremes of a periodic one."""
    from matplotlib.figure import Figure

    x, y_min, y_max = np.array(points).T
    is_periodic = y_max > y_min
    figure = Figure(FIGURE_INCHES, layout="constrained")
    panel = figure.subplots()
    panel.plot(x[~is_periodic], y_min[~is_periodic], "o", color="C0", label="last value")
    if is_periodic.any():
        panel.vlines(x[is_periodic], y_min[is_periodic], y_max[is_periodic], color="C3", alpha=0.3)
        panel.plot(
            np.tile(x[is_periodic], 2),
            [*y_min[is_periodic], *y_max[is_periodic]],
            "o",
            color="C3",
            label="periodic: extremes",
        )
        panel.legend()
    # The extra values keep the extremes defined when every x is NaN.
    x_min = np.nanmin([*x, np.inf])
    x_max = np.nanmax([*x, 0])
    if x_min > 0 and x_max > LOG_AXIS_RATIO * x_min:
        panel.set_xscale("log")
    panel.set_xlabel(x_name, parse_math=False)
    panel.set_ylabel(y_name, parse_math=False)
    with open_atomic(path) as file:
        figure.savefig(file, format="png", dpi=FIGURE_DPI)
