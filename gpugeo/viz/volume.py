"""A 3-D view through pyvista. VTK crashes without OpenGL, so it has its own process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from gpugeo.errors import GpugeoError, InputError
from gpugeo.store.stored_run import StoredRun, needing
from gpugeo.viz.field import field_named
from gpugeo.viz.style import LOGARITHMIC, colouring, shown


def volume_picture(run: StoredRun, field: str | None, time: float | str | None) -> bytes:
    snapshot = run.snapshot(time)
    if "y" not in snapshot.geometry:
        raise InputError("this run is 2-D. Leave this out.", "--3d")
    needing("pyvista")
    with tempfile.TemporaryDirectory() as scratch:
        words = [
            str(run.folder),
            field_named(snapshot, field)[0],
            repr(snapshot.time),
            f"{scratch}/view.png",
        ]
        done = subprocess.run(
            [sys.executable, "-m", __name__, *words], capture_output=True, text=True
        )
        if done.returncode or not Path(words[-1]).exists():
            cause = done.stderr.strip().rpartition("\n")[2][-150:]
            raise GpugeoError(
                f"The 3-D view could not be drawn ({cause}). It needs OpenGL: with no screen, "
                "install libosmesa6 (Debian) or mesa-libOSMesa (Fedora). --slice works without."
            )
        return Path(words[-1]).read_bytes()


def _draw(folder: str, name: str, time: str, target: str) -> None:
    """The domain with its nearest corner cut away, under any surfaces."""
    pyvista, run = needing("pyvista"), StoredRun(folder)
    snapshot, mesh, model = run.snapshot(time), run.mesh(time), run.model
    values, title = shown(name, snapshot.units, field_named(snapshot, name)[1].ravel())
    (mesh.point_data if len(values) == mesh.n_points else mesh.cell_data)[title] = values
    if model.free_surface:
        mesh = mesh.threshold(0.999, scalars="filled")
    style, (x, y, z), bounds = colouring(name, np.asarray(mesh[title])), mesh.center, mesh.bounds
    corner = [
        x,
        bounds[1] + abs(x) + 1,
        bounds[2] - abs(y) - 1,
        y,
        z if model.mesh.radial else bounds[4] - 1,
        bounds[5] + abs(z) + 1,
    ]
    plotter = pyvista.Plotter(off_screen=True, window_size=(1200, 900))
    plotter.add_mesh(
        mesh.extract_cells(np.flatnonzero(~_within(mesh.cell_centers().points, corner))),
        scalars=title,
        cmap=style["cmap"],
        clim=(style["norm"].vmin, style["norm"].vmax),
        log_scale=name in LOGARITHMIC,
        ambient=0.35,
        scalar_bar_args={"title": f"{title}\n", "position_x": 0.2, "fmt": "%.3g"},
    )
    if model.surfaces:
        plotter.add_mesh(run.mesh(time, "surfaces"), color="white", opacity=0.45)
    plotter.add_axes()
    plotter.view_vector((1, -1.4, 0.9))
    plotter.screenshot(target)


def _within(points: np.ndarray, box: list[float]) -> np.ndarray:
    return np.asarray(((points > box[::2]) & (points < box[1::2])).all(axis=1))


if __name__ == "__main__":
    _draw(*sys.argv[1:])
