"""Starting small runs, and comparing their results."""

import json
from pathlib import Path

import numpy as np

import gpugeo
from gpugeo.config.checks.model import check_model
from gpugeo.device.cpu import CpuDevice
from gpugeo.problem.problem import Problem


def run_case(name, *overrides):
    """On one thread, since the other cores have tests of their own."""
    return gpugeo.run(
        gpugeo.load(name, ["output.picture=false", "device=cpu", "threads=1", *overrides])
    )


def run_trial(name, *overrides):
    """A small model of the kind that users write, from `trials/`."""
    return run_case(Path(__file__).with_name("trials") / f"{name}.yaml", *overrides)


def run_model(**sections):
    return gpugeo.run({"output": {"picture": False}, "device": "cpu", "threads": 1, **sections})


def solve_flow(model):
    """The problem and its first flow, with no folder."""
    problem = Problem(check_model(model), CpuDevice(threads=1))
    temperature = problem.initial_temperature()
    return problem, problem.solve_flow(problem.right_hand_side(temperature, 0.0)).flow


def grid(fields):
    """Node coordinates in the shape of nodal fields, x first."""
    return np.meshgrid(*(fields[axis] for axis in "zyx" if axis in fields), indexing="ij")[::-1]


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def small_version(case):
    """Overrides that make any shipped case take two steps on a few cells."""
    model = gpugeo.load(case)
    steps = ["time.mode=transient", "time.max_steps=2"] if model.heat else []
    if model.mesh.file:
        return [*steps, "adapt=null", "time.step=1e13", "solver.nonlinear_tolerance=1e-9"]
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
        "flexure": ["time.stepping=fixed"],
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
                if name.startswith(("velocity", "force", "topography", "path"))
                else None
            )
            alike = [v for n, v in theirs.items() if n.startswith(family)] if family else [values]
            size = max(np.abs(v).max() for v in alike)
            if name != "energy_imbalance_percent":
                assert np.abs(ours[name] - values).max() <= tolerance * size, name


def assert_same_particles(actual, expected, tolerance):
    assert_same_run(actual, expected, tolerance)
    assert np.array_equal(actual.particles["identity"], expected.particles["identity"])
    for name, values in expected.particles.items():
        assert np.abs(actual.particles[name] - values).max() <= tolerance * np.abs(values).max(), (
            name
        )


def assert_same_surfaces(actual, expected, tolerance):
    # Above the surface the velocity is only an extension, which no tolerance governs.
    assert_same_run(actual, expected, 100 * tolerance)
    assert np.array_equal(actual.surfaces["facets"], expected.surfaces["facets"])
    for axis in "xyz":
        assert np.abs(actual.surfaces[axis] - expected.surfaces[axis]).max() <= tolerance
