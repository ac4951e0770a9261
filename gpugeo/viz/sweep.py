"""One column of a sweep against another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpugeo.store.atomic import replacing


def draw_sweep(
    points: Sequence[tuple[float, float, float]], x_name: str, y_name: str, path: Path
) -> None:
    """points: x, and the least and greatest y, which differ for a periodic run"""
    from matplotlib.figure import Figure

    x, least, most = np.array(points).T
    figure, cycling = Figure((6, 4), layout="constrained"), most > least
    axes = figure.subplots()
    axes.plot(x[~cycling], least[~cycling], "o", color="C0", label="last value")
    if cycling.any():
        axes.vlines(x[cycling], least[cycling], most[cycling], color="C3", alpha=0.3)
        axes.plot(
            np.tile(x[cycling], 2),
            [*least[cycling], *most[cycling]],
            "o",
            color="C3",
            label="periodic: extremes",
        )
        axes.legend()
    if np.nanmin([*x, np.inf]) > 0 and np.nanmax([*x, 0]) > 50 * np.nanmin([*x, np.inf]):
        axes.set_xscale("log")
    axes.set_xlabel(x_name, parse_math=False)
    axes.set_ylabel(y_name, parse_math=False)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=120)
