"""Anisotropic remeshing of a rectangle with quadrilaterals, by Gmsh in a separate process."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpugeo.errors import InputError, SolveError
from gpugeo.mesh.gmsh_mesh import read_gmsh
from gpugeo.mesh.unstructured import CellList

INSTALL_HINT = (
    'pip install ".[remesh]" in the checkout; on Debian Gmsh also needs libglu1-mesa, libxcursor1, '
    "libxft2 and libxinerama1"
)


def require_gmsh() -> None:
    """Raise an `InputError` if Gmsh is not installed, without importing it."""
    if importlib.util.find_spec("gmsh") is None:
        raise InputError(
            f"remeshing needs the extra gpugeo[remesh]: {INSTALL_HINT}.", "adapt.method"
        )


def _run_worker(folder: str) -> subprocess.CompletedProcess[str]:
    """Run `gmsh_worker.py` on the request in `folder`, in a minimal environment.

    Gmsh breaks ties by address, so its process must start from the same heap every time. For
    the same reason, an edit to the worker can change the meshes even if Gmsh gets the same calls.
    """
    needed = ("HOME", "PYTHONHOME", "PYTHONPATH", "PYTHONUSERBASE", "LD_LIBRARY_PATH")
    environment = {name: os.environ[name] for name in needed if name in os.environ}
    return subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("gmsh_worker.py"), folder],
        env=environment | {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
        start_new_session=True,
    )


def remesh(triangles: np.ndarray, metrics: np.ndarray, max_stretch: float) -> CellList:
    """Return a mesh of quadrilaterals whose edges e have about unit length, e . M e = 1.

    `triangles` (n, 3, 2) cover the rectangle, and `metrics` (n, 3, 2, 2) is the tensor M at their
    corners. `max_stretch` bounds the cells' aspect ratio.
    """
    # Gmsh is given a rectangle at the origin whose shorter side is 1.
    origin = triangles.min(axis=(0, 1))
    length = np.ptp(triangles, axis=(0, 1)).min()
    scaled = (triangles - origin) / length
    bounds = (scaled.min(axis=(0, 1)), scaled.max(axis=(0, 1)))
    with tempfile.TemporaryDirectory(prefix="gpugeo-") as folder:
        # Recombining triangles can leave a cell that is not convex; splitting them alone cannot.
        for recombine in (True, False):
            np.savez(
                Path(folder, "request.npz"),
                triangles=scaled,
                metrics=metrics * length**2,
                bounds=bounds,
                stretch=max_stretch,
                pair=recombine,
            )
            worker = _run_worker(folder)
            if worker.returncode != 0:
                last_line = worker.stderr.strip().rpartition("\n")[2]
                failure = last_line or f"exit status {worker.returncode}"
                continue
            try:
                cells = read_gmsh(Path(folder, "mesh.msh"))
                return replace(cells, nodes=cells.nodes * length + origin)
            except InputError as error:
                failure = error.problem
    raise SolveError(
        f"Gmsh could not remesh ({failure}). Lower adapt.max_stretch, or check that it is whole: "
        f"{INSTALL_HINT}."
    )
