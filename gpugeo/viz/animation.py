"""The animation of a cross-section over the saved times, as a GIF."""

import io
from dataclasses import replace

import numpy as np

from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.field import View, section_figure, select_field
from gpugeo.viz.rendering import render_figure
from gpugeo.viz.section import Section

MAX_FRAMES = 200
"""A run with more snapshots than this is animated from an evenly spaced selection of them."""

FRAME_MILLISECONDS = 120
"""How long each frame is shown."""

FRAME_DPI = 90
"""The resolution of a frame, in dots per inch."""


def _range_over_time(run: StoredRun, name: str, times: np.ndarray) -> tuple[float, float]:
    """Return the minimum and the maximum of a field over the snapshots at `times`."""
    extremes = []
    for time in times:
        _, values = select_field(run.snapshot(time), name)
        extremes += [np.min(values), np.max(values)]
    return min(extremes), max(extremes)


def render_animation(run: StoredRun, view: View) -> bytes:
    """Return a looping GIF, whose frames all have the same field, plane and colour limits.

    If `view` leaves the field or the plane open, the last snapshot decides them.
    """
    from PIL import Image

    last_snapshot = run.snapshot()
    times = run.times
    frame_indices = np.unique(np.linspace(0, len(times) - 1, MAX_FRAMES).round().astype(int))
    times = times[frame_indices]
    name = select_field(last_snapshot, view.field)[0]
    field_range = _range_over_time(run, name, times)
    plane = view.plane or Section(run, last_snapshot, None).plane
    view = replace(view, field=name, plane=plane, limits=view.limits or field_range)

    frames = []
    for time in times:
        png = render_figure(section_figure(run, view, time), dpi=FRAME_DPI)
        frames.append(Image.open(io.BytesIO(png)))
    buffer = io.BytesIO()
    frames[0].save(
        buffer,
        "GIF",
        save_all=True,
        append_images=frames[1:],
        duration=FRAME_MILLISECONDS,
        loop=0,
    )
    return buffer.getvalue()
