"""gpugeo beside this machine's limits: the roofline, its own operator, and Python's start."""

import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from figures import report
from kernel_costs import COSTS
from roofline import bandwidth, peak_flops
from timing import median_seconds, run_summary

from gpugeo.device.cpu import CpuDevice
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.spherical import Shell
from gpugeo.verification.throughput import stokes_rate

ONE_THREAD = "device=cpu", "threads=1"
COPIED_ENTRIES = 2**25
"""The length of the vectors that measure the bandwidth: 256 MB each, to overflow the caches."""


def refine_around_sphere(device: CpuDevice) -> Forest:
    """Return a mesh refined five times on a sphere's surface, so most cells have hanging nodes."""
    mesh = Forest(Box(device, [np.linspace(0, 1, 5)] * 3))
    for _ in range(5):
        centres = mesh.place(np.arange(mesh.cells), np.full((mesh.cells, 3), 0.5))
        near = np.abs(np.linalg.norm(centres - 0.47, axis=1) - 0.2) < 0.2 * mesh.scale
        mesh = mesh.adapted(mesh.balanced_levels(mesh.level + near))
    return mesh


def operator_speed() -> None:
    """Report the Stokes operator's share of the roofline, and its speed on other meshes."""
    device = CpuDevice(1)
    meshes = {
        "uniform": Forest(Box(device, [np.linspace(0, 1, 33)] * 3)),
        "adapted": refine_around_sphere(device),
        "shell": Forest(Shell(device, 20, np.linspace(1.2, 2.2, 15))),
    }
    jobs = {}
    sizes = {}
    for name, mesh in meshes.items():
        operator = StokesOperator(Space(mesh))
        operator.viscous.set_coefficients([np.ones(operator.space.point_shape)])
        vector = np.random.default_rng(0).normal(size=operator.size)
        result = device.zeros(operator.size)
        jobs[name] = device.record(partial(operator.add, vector, result))
        sizes[name] = operator.size
    rounds = []
    for _ in range(5):
        seconds = median_seconds(jobs, rounds=9)
        rounds.append({name: sizes[name] / seconds[name] for name in jobs})
    speed = bandwidth(device, COPIED_ENTRIES)
    flops = peak_flops(device, np.float64, items=20_000)
    bound = COSTS["Stokes, float64"].bound(speed, flops)

    def rate(name: str) -> str:
        return f"{np.median([rates[name] for rates in rounds]) / 1e6:.0f} million unknowns/s"

    limits = (
        f"{rate('uniform')}; the machine gives {speed / 1e9:.0f} GB/s and {flops / 1e9:.0f} Gflop/s"
    )
    shares = [rates["uniform"] / bound for rates in rounds]
    report("3-D operator at 32^3, share of the roofline", shares, least=0.5, detail=limits)
    for name, what in (("adapted", "five levels of refinement"), ("shell", "a shell")):
        ratios = [rates[name] / rates["uniform"] for rates in rounds]
        report(f"operator on {what}, over Cartesian", ratios, least=0.6, detail=rate(name))


def whole_solve() -> None:
    """Report the time of a Stokes solve, in units of one application of its operator."""
    counts = []
    for _ in range(3):
        summary = run_summary("case=sinkers", "mesh.cells=[32,32,32]", *ONE_THREAD)
        solver = summary["solver"]
        counts.append(solver["stokes_seconds"] * stokes_rate(CpuDevice(1), 32) / summary["dofs"])
    detail = f"{solver['stokes_iterations']} iterations, {solver['stokes_seconds']:.1f} s"
    report("4 sinkers at 32^3, in operator applications", counts, most=250, detail=detail)


def _time_python(*words: str) -> float:
    """Return the wall time of a fresh Python with the arguments `words`."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def start_up() -> None:
    """Report the time of a tiny run with its picture, over that of importing its libraries.

    The imports are without CuPy, which zarr would load if it is installed.
    """
    tiny = "-m", "gpugeo", "run", "case=blankenbach_1a", "mesh.cells=[4,4]"
    imports = "import sys; sys.modules['cupy'] = None; import scipy.sparse.linalg, hydra, zarr"
    # The first pair fills the caches, and does not count.
    pairs = [(_time_python(*tiny), _time_python("-c", imports)) for _ in range(6)][1:]
    detail = "{:.2f} s against {:.2f} s".format(*np.median(pairs, axis=0))
    report("a tiny run over Python's imports", [a / b for a, b in pairs], most=3, detail=detail)


def ensemble() -> None:
    """Report the speed-up of a sweep as one ensemble, over running its jobs in turn."""
    values = ",".join(str(rayleigh) for rayleigh in range(60, 140, 10))
    sweep = "-m", "gpugeo", "run", "-m", "case=tosi_1", "time.mode=transient", "time.max_steps=20"
    words = *sweep, f"params.rayleigh={values}", "output=minimal", "device=cpu"
    pairs = [
        (_time_python(*words), _time_python(*words, "hydra/launcher=ensemble")) for _ in range(3)
    ]
    detail = "{1:.1f} s against {0:.1f} s".format(*np.median(pairs, axis=0))
    report(
        "8 short jobs at 64^2, as an ensemble: speed-up", [a / b for a, b in pairs], detail=detail
    )
