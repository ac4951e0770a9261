"""The picture of its last state that a run leaves in its folder."""

from pathlib import Path

from gpugeo.config.model import Model
from gpugeo.store.atomic import open_atomic
from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.field import View, section_figure
from gpugeo.viz.rendering import render_figure


def draw_final_state(folder: Path, model: Model) -> None:
    """Write the default view of the last snapshot to final.png in the run's folder."""
    run = StoredRun(folder, model)
    with open_atomic(run.paths.picture) as file:
        file.write(render_figure(section_figure(run, View(), with_map=True)))
