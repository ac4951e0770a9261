"""A new all-quadrilateral mesh of a rectangle, whose cells have unit size in a given metric."""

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

INSTALL = (
    'pip install ".[remesh]" in the checkout; on Debian Gmsh also needs libglu1-mesa, libxcursor1, '
    "libxft2 and libxinerama1"
)


def require_gmsh() -> None:
    if importlib.util.find_spec("gmsh") is None:
        raise InputError(f"remeshing needs the extra gpugeo[remesh]: {INSTALL}.", "adapt.method")


def _run_worker(folder: str) -> subprocess.CompletedProcess[str]:
    """Gmsh breaks ties by address, so its process must start from the same heap every time."""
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


def remesh(triangles: np.ndarray, metrics: np.ndarray, stretch: float) -> CellList:
    """`triangles` (n, 3, 2) cover the rectangle, with `metrics` (n, 3, 2, 2) at their corners."""
    lower = triangles.min(axis=(0, 1))
    unit = np.ptp(triangles, axis=(0, 1)).min()
    scaled = (triangles - lower) / unit
    bounds = scaled.min(axis=(0, 1)), scaled.max(axis=(0, 1))
    with tempfile.TemporaryDirectory(prefix="gpugeo-") as name:
        # Pairing triangles can leave a cell that is not convex; splitting them alone cannot.
        for pair in (True, False):
            request = {"triangles": scaled, "metrics": metrics * unit**2, "bounds": bounds}
            np.savez(Path(name, "request.npz"), **request, stretch=stretch, pair=pair)
            result = _run_worker(name)
            problem = (
                result.stderr.strip().rpartition("\n")[2] or f"exit status {result.returncode}"
            )
            if result.returncode == 0:
                try:
                    cells = read_gmsh(Path(name, "mesh.msh"))
                    return replace(cells, nodes=cells.nodes * unit + lower)
                except InputError as error:
                    problem = error.problem
    raise SolveError(
        f"Gmsh could not remesh ({problem}). Lower adapt.max_stretch, or check that it is whole: "
        f"{INSTALL}."
    )
