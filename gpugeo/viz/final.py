"""Saving pictures, and the one of a run's last state."""

import io
import warnings
from pathlib import Path
from typing import Any

from gpugeo.config.model import Model
from gpugeo.store.atomic import replacing
from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.field import View, section_figure


def rendered(figure: Any, kind: str = "png", dpi: int = 130) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi)
    return buffer.getvalue()


def draw_state(folder: Path, model: Model) -> None:
    run = StoredRun(folder, model)
    with replacing(run.paths.picture) as file:
        file.write(rendered(section_figure(run, View(), with_map=True)))
