"""The 3-D view of a run, drawn by pyvista. Usage: python -m gpugeo.viz.volume DIR FIELD TIME PNG

VTK crashes where there is no OpenGL, so the drawing is done in a process of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.errors import GpugeoError, InputError
from gpugeo.store.stored_run import StoredRun, import_optional
from gpugeo.viz.field import select_field
from gpugeo.viz.style import LOGARITHMIC_FIELDS, colour_scale, to_display_units

MAX_CAUSE_CHARACTERS = 150
"""How much of the drawing process's last line of errors is passed on to the user."""

MIN_ROCK_FRACTION = 0.999
"""Under a free surface, only cells with at least this volume fraction of rock are drawn."""

WINDOW_PIXELS = (1200, 900)
"""The width and the height of the picture."""

CAMERA_DIRECTION = (1, -1.4, 0.9)
"""The direction from the domain to the camera."""

AMBIENT_LIGHT = 0.35
"""The brightness of faces that no light falls on, from 0 to 1."""

SURFACE_OPACITY = 0.45
"""The opacity of the marker surfaces, from 0 to 1."""

COLOUR_BAR_STYLE = {"position_x": 0.2, "fmt": "%.3g"}
"""The position of the colour bar, and the format of its numbers."""


def render_volume(run: StoredRun, field: str | None, time: float | str | None) -> bytes:
    """Return a PNG image of a 3-D run's field, which a child process draws."""
    snapshot = run.snapshot(time)
    if "y" not in snapshot.geometry:
        raise InputError("this run is 2-D. Leave this out.", "--3d")
    import_optional("pyvista")
    with tempfile.TemporaryDirectory() as scratch:
        name = select_field(snapshot, field)[0]
        target = Path(scratch, "view.png")
        arguments = [str(run.folder), name, repr(snapshot.time), str(target)]
        process = subprocess.run(
            [sys.executable, "-m", __name__, *arguments], capture_output=True, text=True
        )
        if process.returncode or not target.exists():
            last_line = process.stderr.strip().rpartition("\n")[2]
            cause = last_line[-MAX_CAUSE_CHARACTERS:]
            raise GpugeoError(
                f"The 3-D view could not be drawn ({cause}). It needs OpenGL: with no screen, "
                "install libosmesa6 (Debian) or mesa-libOSMesa (Fedora). --slice works without."
            )
        return target.read_bytes()


def _cut_away_corner(mesh: Any, radial: bool) -> Any:
    """Return a pyvista mesh without the corner that faces the camera.

    A box loses a quarter, from top to bottom. A spherical mesh loses an upper octant.
    """
    x, y, z = mesh.center
    _, x_max, y_min, _, z_min, z_max = mesh.bounds
    # The outer faces of the box that is removed may lie anywhere beyond the mesh.
    lower = [x, y_min - abs(y) - 1, z if radial else z_min - 1]
    upper = [x_max + abs(x) + 1, y, z_max + abs(z) + 1]
    centres = mesh.cell_centers().points
    in_corner = ((centres > lower) & (centres < upper)).all(axis=1)
    return mesh.extract_cells(np.flatnonzero(~in_corner))


def _draw(folder: str, name: str, time: str, target: str) -> None:
    """Draw the field `name` on the cut-away domain, with any surfaces, into the file `target`."""
    pyvista = import_optional("pyvista")
    run = StoredRun(folder)
    snapshot = run.snapshot(time)
    mesh = run.mesh(time)
    model = run.model
    values, label = to_display_units(name, snapshot.units, select_field(snapshot, name)[1].ravel())
    if len(values) == mesh.n_points:
        mesh.point_data[label] = values
    else:
        mesh.cell_data[label] = values
    if model.free_surface:
        mesh = mesh.threshold(MIN_ROCK_FRACTION, scalars="filled")
    colours = colour_scale(name, np.asarray(mesh[label]))
    plotter = pyvista.Plotter(off_screen=True, window_size=WINDOW_PIXELS)
    plotter.add_mesh(
        _cut_away_corner(mesh, model.mesh.radial),
        scalars=label,
        cmap=colours.cmap,
        clim=(colours.norm.vmin, colours.norm.vmax),
        log_scale=name in LOGARITHMIC_FIELDS,
        ambient=AMBIENT_LIGHT,
        scalar_bar_args={"title": f"{label}\n", **COLOUR_BAR_STYLE},
    )
    if model.surfaces:
        plotter.add_mesh(run.mesh(time, "surfaces"), color="white", opacity=SURFACE_OPACITY)
    plotter.add_axes()
    plotter.view_vector(CAMERA_DIRECTION)
    plotter.screenshot(target)


if __name__ == "__main__":
    _draw(*sys.argv[1:])
