"""A section at every saved time, as a GIF."""

import io
from dataclasses import replace

import numpy as np

from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.field import View, field_named, section_figure
from gpugeo.viz.final import rendered
from gpugeo.viz.section import Section

MOST_FRAMES, MILLISECONDS = 200, 120


def animation(run: StoredRun, view: View) -> bytes:
    """The field, the plane and the colours' limits are the same throughout."""
    from PIL import Image

    last, times = run.snapshot(), run.times
    times = times[np.unique(np.linspace(0, len(times) - 1, MOST_FRAMES).round().astype(int))]
    name = field_named(last, view.field)[0]
    ends = [end(field_named(run.snapshot(t), name)[1]) for t in times for end in (np.min, np.max)]
    plane = view.plane or Section(run, last, None).plane
    view = replace(view, field=name, plane=plane, limits=view.limits or (min(ends), max(ends)))
    first, *rest = (
        Image.open(io.BytesIO(rendered(section_figure(run, view, t), dpi=90))) for t in times
    )
    first.save(
        buffer := io.BytesIO(),
        "GIF",
        save_all=True,
        append_images=rest,
        duration=MILLISECONDS,
        loop=0,
    )
    return buffer.getvalue()
