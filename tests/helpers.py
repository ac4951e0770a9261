"""Shortcuts that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import gpugeo
from gpugeo.config.checks.model import checked
from gpugeo.device.cpu import CpuDevice
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import lattice
from gpugeo.problem.problem import Problem

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "gpugeo"]


def box_mesh(device, edges):
    return Forest(Box(device, edges))


def run_case(name, *overrides):
    """On one thread, since the other cores have tests of their own."""
    return gpugeo.run(
        gpugeo.load(name, ["output.picture=false", "device=cpu", "threads=1", *overrides])
    )


def run_model(**sections):
    return gpugeo.run({"output": {"picture": False}, "device": "cpu", "threads": 1, **sections})


def solve_flow(model):
    """The problem and its first flow, with no folder."""
    problem = Problem(checked(model), CpuDevice(threads=1))
    temperature = problem.initial_temperature()
    return problem, problem.flow.solve(problem.flow.loading(temperature, 0.0), None)


def grid(fields):
    """Node coordinates in the shape of nodal fields, x first."""
    return np.meshgrid(*(fields[axis] for axis in "zyx" if axis in fields), indexing="ij")[::-1]


def command(*words, **options):
    return subprocess.run(
        [*COMMAND, *words], capture_output=True, text=True, timeout=400, **options
    )


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


def small_version(case):
    """Overrides that make any shipped case take two steps on a few cells."""
    model = gpugeo.load(case)
    steps = ["time.mode=transient", "time.max_steps=2"] if model.heat else []
    cells = {"annulus": [12, 3], "shell": [2, 2]}.get(model.mesh.shape)
    cells = cells or ([10, 7] if len(model.mesh.cells) == 2 else [5, 3, 4])
    if case == "rift_3d":
        cells = [6, 2, 3]
    if case == "geoflow":
        steps += ["time.step=1e-3"]
    if model.materials:
        return [
            f"mesh.cells={[18, 5] if case == 'punch' else cells}",
            *_small_materials(case, model),
        ]
    if model.adapt:
        # Lopsided, so that no two cells tie for the budget and rounding cannot pick between them.
        steps += ["adapt.max_cells=150", "adapt.every=1", "adapt.cycles=1", "adapt.max_level=2"]
        steps += [
            "heat.initial=1 - z + 0.1 * sin(pi * z) * exp(-9 * (x - 0.23)^2 + z)",
            "params.rayleigh=1e4",
        ]
        steps += ["adapt.max_size=0.3"] * (model.adapt.method == "remesh")
    return [f"mesh.cells={cells}", "solver.nonlinear_tolerance=1e-7", *steps]


def _small_materials(case, model):
    """Plasticity is made smooth and mild, so that runs can agree to many digits."""
    words = ["solver.nonlinear_tolerance=1e-10", "solver.tolerance=1e-10"]
    if model.time.mode == "transient":
        words += ["time.max_steps=2", "time.stepping=courant", "particles.placement=random"]
    if model.adapt:
        words += ["adapt.max_level=1", "adapt.every=1", "adapt.cycles=1"]
    return words + {
        "rift_3d": [
            "flow.viscosity.maximum=1e21",
            "adapt.criteria=[surface]",
            "time.max_steps=1",
            "surfaces.top.relief=300 * cos(x / 2e4 + y / 3e4)",
        ],
        "slab_detachment": ["time.max_steps=1", "flow.viscosity.maximum=1e23"],
        "drunken_sailor": ["time.stepping=fixed"],
        "crameri_2": ["adapt.criteria=[surface]"],
        "punch": [
            "flow.viscosity.value=0.2",
            "materials.metal.plasticity.blend=harmonic",
            "adapt.criteria.0.ratio=0.2",
        ],
        "brick": ["materials.crust.viscosity=2e22", "materials.crust.plasticity.blend=harmonic"],
    }.get(case, [])


def assert_same_run(actual, expected, tolerance):
    """Diagnostics at every step, and the last fields."""
    assert actual.history.keys() == expected.history.keys()
    for ours, theirs in ((actual.history, expected.history), (actual.fields, expected.fields)):
        for name, values in theirs.items():
            # A component may be nothing but rounding.
            family = (
                name.partition("_")[0]
                if name.startswith(("velocity", "force", "topography"))
                else None
            )
            alike = [v for n, v in theirs.items() if n.startswith(family)] if family else [values]
            size = max(np.abs(v).max() for v in alike)
            if name != "energy_imbalance_percent":
                assert np.abs(ours[name] - values).max() <= tolerance * size, name


def flow_errors(model, solution):
    """L2 errors of velocity and pressure; the pressure's mean is left out.

    Velocity is taken at 4 Gauss points an axis, since the solver's own 3 flatter it.
    """
    problem, flow = solve_flow(model)
    mesh, space, operator = problem.mesh, problem.space, problem.flow.operator
    line, line_weights = np.polynomial.legendre.leggauss(4)
    digits = lattice([4] * mesh.dim)
    cells = np.repeat(np.arange(mesh.cells, dtype=np.int32), len(digits))
    places = np.tile((line[digits] + 1) / 2, (mesh.cells, 1))
    weights = np.outer(space.geometry.volume, (line_weights[digits] / 2).prod(axis=1)).ravel()
    velocity = solution(*space.sample(space.coordinates(), cells, places).T)[0]
    missed = space.sample(operator.velocity(flow), cells, places) - np.stack(velocity, axis=-1)
    shapes = enumerate((1, *space.geometry.pressure_shapes()))
    excess = (
        sum(operator.pressure(flow)[:, k, None] * s for k, s in shapes) - solution(*space.points)[1]
    )
    return np.sqrt(
        [weights @ (missed**2).sum(axis=1), space.mean((excess - space.mean(excess)) ** 2)]
    )
