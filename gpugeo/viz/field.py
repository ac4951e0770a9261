"""The picture of one field: a section, with its colours, labels and title."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.errors import InputError, suggestion
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import Snapshot
from gpugeo.store.stored_run import StoredRun, When
from gpugeo.viz.section import OVERLAYS, Section
from gpugeo.viz.style import colouring, label, scale_of, when
from gpugeo.viz.surfaces import draw_map


@dataclass(frozen=True)
class View:
    """What is left out is chosen to suit the run."""

    field: str | None = None
    plane: tuple[str, float] | None = None
    """In 3-D: the axis across the plane, and its place"""
    overlays: Sequence[str] | None = None
    limits: Sequence[float] | None = None
    """Of the colours"""


def field_named(snapshot: Snapshot, name: str | None) -> tuple[str, np.ndarray]:
    """With no `name`, the most telling."""
    arrays = with_derived(snapshot.arrays())
    names = [n for n in arrays if n not in snapshot.geometry or n == "level"]
    if name is None:
        is_uniform = np.ptp(arrays["viscosity"]) < 1e-9 * arrays["viscosity"].max()
        name = "density" if is_uniform and "density" in arrays else "viscosity"
        name = "speed" if is_uniform and name == "viscosity" else name
        name = "temperature" if "temperature" in arrays else name
        if "yielding" in arrays and arrays["yielding"].any() and arrays["strain_rate"].any():
            name = "strain_rate"
    if name not in names:
        raise InputError(f"this run has no field '{name}'. {suggestion(name, names)}", "--field")
    return name, arrays[name]


def section_figure(run: StoredRun, view: View, time: When = None, with_map: bool = False) -> Any:
    """`with_map` puts a 3-D run's topography above it."""
    from matplotlib.figure import Figure

    snapshot = run.snapshot(time)
    (name, whole), section = field_named(snapshot, view.field), Section(run, snapshot, view.plane)
    model, arrays, ratio = section.model, section.arrays, section.ratio
    width = float(np.clip(4.5 * ratio, 2.5, 12))
    heights = [float(np.clip(width / ratio, 1.5, 4.5))]
    if with_map and model.free_surface and section.plane:
        heights.insert(
            0, float(np.clip(width * np.ptp(arrays["y"]) / np.ptp(arrays["x"]), 1.5, 4.5))
        )
    figure = Figure((width + 1.7, sum(heights) + 0.9), layout="compressed")
    *above, panel = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    aspect, (across, up) = "equal" if 0.2 <= ratio <= 12 else "auto", section.axes
    for upper in above:
        drawn = draw_map(upper, run.snapshot(time, "topography").arrays(), section.length)
        figure.colorbar(drawn, label=label("topography", snapshot.units.get("x")))
        upper.set(ylabel=label("y", section.unit), aspect=aspect)
    colour = section(name)
    limits = view.limits or (
        (colour.min(), colour.max()) if colour.count() else (whole.min(), whole.max())
    )
    factor, text = scale_of(name, snapshot.units, np.array(limits))
    colour, scaled = colour * factor, np.array(limits) * factor
    figure.colorbar(
        panel.pcolormesh(*section.lines, colour, rasterized=True, **colouring(name, scaled)),
        label=text,
    )
    usual = ["surfaces", "mesh" if model.adapt and not section.plane else "streamlines"]
    for overlay in usual if view.overlays is None else view.overlays:
        if overlay not in OVERLAYS:
            raise InputError(
                f"there is no '{overlay}'. {suggestion(overlay, OVERLAYS)}", "--overlay"
            )
        getattr(section, overlay)(panel)
    panel.set(xlabel=label(across, section.unit), ylabel=label(up, section.unit), aspect=aspect)
    panel.set(xlim=section.lines[0][[0, -1]], ylim=section.lines[1][[0, -1]])
    title = f"{model.name[:60]}, {when(model, snapshot.time)}"
    if section.plane:
        place = round(section.plane[1] / section.length, 3) + 0.0
        title += f", {section.plane[0]} = {place:.3g} {section.unit or ''}"
    figure.axes[0].set_title(title.strip(), parse_math=False)
    return figure
