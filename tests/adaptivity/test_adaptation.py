"""Criteria, budgets, and runs on a mesh that moves."""

import weakref

import numpy as np
import pytest
import xarray
from support.folders import results_of
from support.marks import thorough
from support.runs import run_case, run_model, run_trial, solve_flow

import gpugeo
from gpugeo.adaptivity.criteria import Criteria
from gpugeo.cli.main import main
from gpugeo.config.checks.model import check_model
from gpugeo.device.cpu import CpuDevice
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records
from gpugeo.solvers.stokes import StokesSolver

FIRST_STATE = {"mode": "transient", "max_steps": 0}
BLOB = "exp(-300 * ((x - 0.3)^2 + (z - 0.6)^2))"


def centres_and_levels(fields):
    middle = fields["cell_nodes"][:, fields["cell_nodes"].shape[1] // 2]
    return fields["x"][middle], fields["z"][middle], fields["level"]


def adapted_to_blob(**adapt):
    flow = {"rayleigh": 1, "viscosity": "1e3^-T"}
    heat = {"initial": BLOB, "walls": {"top": 0}}
    return run_model(mesh={"cells": [8, 8]}, flow=flow, heat=heat, time=FIRST_STATE, adapt=adapt)


@pytest.mark.parametrize(
    ("criterion", "target"),
    [
        ("curvature", {"tolerance": 1e-2}),
        ("jump", {"tolerance": 1e-3}),
        *(
            ({"kind": "jump", "field": f}, {"max_cells": 200})
            for f in ("velocity", "viscosity", "strain_rate")
        ),
        ({"kind": "curvature", "field": "pressure"}, {"max_cells": 200}),
        *(
            ({"kind": "strain_rate", "measure": m, "ratio": 0.5}, {})
            for m in ("invariant", "deviatoric", "stretching", "stretching_by_size")
        ),
        ({"kind": "viscosity", "contrast": 2}, {}),
        ({"kind": "formula", "where": "T > 0.1"}, {}),
        ({"kind": "box", "lower": [0.29, 0.59], "upper": [0.31, 0.61]}, {}),
    ],
)
def test_each_criterion_finds_the_blob(criterion, target):
    result = adapted_to_blob(criteria=[criterion], max_level=3, **target)
    x, z, level = centres_and_levels(result.fields)
    assert level.max() == 3
    assert np.hypot(x - 0.3, z - 0.6)[level == 3].max() < 0.2
    assert level[x > 0.8].max() <= 1
    assert result.summary["cells"] == len(level) <= target.get("max_cells", 999)


def test_the_first_state_is_evaluated_afresh_on_the_refined_mesh():
    result = adapted_to_blob(criteria=["curvature"], tolerance=1e-3, max_level=5)
    assert result.diagnostics["t_mean"] == pytest.approx(np.pi / 300, rel=1e-4)


def test_the_curvature_indicator_is_equation_a3(cpu):
    heat = {"initial": "x^2", "walls": {"left": 0}}
    problem = Problem(check_model({"mesh": {"cells": [5, 3]}, "heat": heat}), cpu)
    criteria = Criteria(problem, problem.initial_temperature(), None, 0.0, Records())
    assert criteria.error(gpugeo.Criterion(kind="curvature")) == pytest.approx(
        0.2**2 * 2 / np.sqrt(120)
    )
    assert criteria.error(gpugeo.Criterion(kind="jump")) == pytest.approx(0, abs=1e-14)


def test_criteria_combine_within_the_levels_allowed():
    patch = {"kind": "wall", "wall": "top", "where": "x > 0.8", "level": 4}
    result = adapted_to_blob(
        criteria=[patch, "curvature"], tolerance=3e-2, min_level=1, max_level=4
    )
    x, z, level = centres_and_levels(result.fields)
    assert level.min() == 1
    assert np.all(level[(x > 0.8) & (z > 0.96)] >= 2)
    assert level[(x > 0.8) & (z > 0.99)].tolist() == [4] * 26
    assert level[np.hypot(x - 0.3, z - 0.6) < 0.03].min() >= 2


@pytest.mark.parametrize(
    "asked",
    [{"criteria": ["jump"], "tolerance": 1e-9}, {"criteria": [{"kind": "formula", "where": 1}]}],
)
def test_refinement_stops_at_the_budget_or_at_memory_with_a_warning(monkeypatch, asked):
    with pytest.warns(UserWarning, match=r"stopped at 500 cells, which is adapt\.max_cells"):
        assert 400 < adapted_to_blob(**asked, max_cells=500, max_level=9).summary["cells"] <= 500
    monkeypatch.setattr(CpuDevice, "memory_bytes", lambda self: 2e7)
    with pytest.warns(UserWarning, match="what fits in memory"):
        assert 300 < adapted_to_blob(**asked, max_level=9).summary["cells"] < 1000


@pytest.mark.parametrize("method", ["octree", thorough("remesh")])
def test_the_mesh_follows_a_moving_blob_and_keeps_its_heat(method):
    adapt = {
        "method": method,
        "criteria": ["curvature"],
        "tolerance": 5e-3,
        "max_level": 3,
        "cycles": 2,
        "every": 12,
    }
    result = run_model(
        mesh={"cells": [8, 8]},
        flow={"walls": {"all": {"velocity": [1, 0]}}},
        heat={"initial": BLOB, "diffusivity": 1e-3, "walls": {"left": 0}},
        time={"mode": "transient", "end": 0.3, "step": 0.004},
        adapt=adapt,
    )
    fields, widening = result.fields, 1 + 4 * 300 * 1e-3 * 0.3
    exact = (
        np.exp(-300 * ((fields["x"] - 0.6) ** 2 + (fields["z"] - 0.6) ** 2) / widening) / widening
    )
    assert np.abs(fields["temperature"] - exact).max() < 0.02
    assert np.ptp(result.history["t_mean"]) < 1e-3 * result.history["t_mean"][0]
    x, z, _ = centres_and_levels(fields)
    assert np.sum(np.hypot(x - 0.6, z - 0.6) < 0.1) > 4 * np.sum(np.hypot(x - 0.3, z - 0.6) < 0.1)


@pytest.mark.thorough
def test_an_adaptive_run_follows_a_fine_uniform_one():
    settings = "params.rayleigh=1e5", "time.mode=transient", "time.end=0.01"
    uniform = run_case("blankenbach_1b", *settings, "mesh.cells=[32,32]")
    adaptive = run_case("blankenbach_adaptive", *settings, "adapt.max_cells=500")
    for name in ("vrms", "nu_top"):
        assert adaptive.diagnostics[name] == pytest.approx(uniform.diagnostics[name], rel=1e-2)


@pytest.mark.thorough
def test_blankenbach_1b_within_a_hundredth_of_a_percent():
    result = run_case("blankenbach_adaptive", "params.rayleigh=1e5")
    assert result.summary["cells"] <= 4000
    assert [result.diagnostics[n] for n in ("nu_top", "vrms")] == pytest.approx(
        [10.534095, 193.21454], rel=1e-4
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("case", "cells", "where"),
    [
        ("solkz", [16, 16], "abs(hypot(x - 0.4, z - 0.45) - 0.25) < 0.02"),
        ("solcx", [16, 16], "abs(x - 0.5) < 0.01"),
        ("sinkers", [8, 8, 8], "sqrt((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.75)^2) < 0.02"),
    ],
)
def test_five_levels_of_refinement_cost_few_more_iterations(case, cells, where):
    settings = f"mesh.cells={cells}", "solver=multigrid"
    refined = run_case(
        case, *settings, f"adapt={{max_level:5,criteria:[{{kind:formula,where:'{where}'}}]}}"
    )
    assert (refined.fields["level"].min(), refined.fields["level"].max()) == (0, 5)
    uniform = solve_flow(gpugeo.load(case, settings))[0].stokes.solver.totals
    assert refined.summary["solver"]["stokes_iterations"] <= 1.5 * uniform.stokes_iterations


MOVING = {
    "quadtree": ["case=blankenbach_adaptive", "params.rayleigh=1e5", "adapt.max_cells=200"],
    "remeshed": [
        "case=blankenbach_remeshed",
        "adapt.max_cells=300",
        "adapt.max_size=0.2",
        "adapt.cycles=1",
    ],
    "shell": [
        "case=shell_a1",
        "mesh.cells=[2,2]",
        "adapt={criteria:[jump],max_cells:150,max_level:2}",
    ],
}
STEPS = [
    "time.mode=transient",
    "time.step=2e-5",
    "adapt.every=3",
    "output.every=4",
    "output.picture=false",
]


@pytest.mark.thorough
@pytest.mark.parametrize("name", MOVING)
def test_a_moving_mesh_resumes_bit_for_bit_and_exports(name):
    import pyvista

    words = ["run", *MOVING[name], *STEPS, "heat.heating=3e4 * (x > 0.7)"]
    assert main([*words, "time.max_steps=8", "output.dir=alone", "threads=1"]) == 0
    assert main([*words, "time.max_steps=4", "output.dir=parted"]) == 0
    assert main(["resume", "parted", "time.max_steps=8", "output.picture=true"]) == 0
    assert results_of("parted") == results_of("alone")

    assert main(["export", "parted"]) == 0
    data, reader = (
        xarray.open_zarr("parted/fields.zarr"),
        pyvista.get_reader("parted/export/fields.pvd"),
    )
    assert data.step.values.tolist() == [0, 4, 8]
    assert len(set(data.node_count.values.tolist())) > 1
    ends = np.cumsum(data.node_count.values)
    for index, end in enumerate(ends):
        reader.set_active_time_point(index)
        mesh = reader.read()[0]
        assert mesh.n_cells == data.cell_count[index]
        assert np.array_equal(mesh["temperature"], data.temperature[end - mesh.n_points : end])
        size = mesh.volume if name == "shell" else mesh.area
        assert size == pytest.approx(
            4 / 3 * np.pi * (20**3 - 11**3) / 9**3 if name == "shell" else 1, rel=0.1
        )


def test_a_steady_adaptive_search_resumes_bit_for_bit():
    words = ["run", *MOVING["quadtree"], "output.picture=false"]
    assert main([*words, "output.dir=alone"]) == 0
    assert main([*words, "output.dir=parted", "time.max_steps=10"]) == 1
    assert main(["resume", "parted", "time.max_steps=99"]) == 0
    assert results_of("parted") == results_of("alone")


def test_a_sharp_front_keeps_its_bounds_at_hanging_nodes():
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={"rayleigh": 1e5},
        heat={"initial": "abs(x - 0.6 + 0.7 * depth) > 0.1 or depth > 0.45", "walls": {}},
        adapt={"criteria": ["jump"], "max_level": 2, "max_cells": 70, "every": 2},
        time={"mode": "transient", "max_steps": 6},
        output={"every": 1},
    )
    run = gpugeo.open(result.folder)
    for time in run.times:
        temperature = run.snapshot(time).arrays()["temperature"]
        assert -3.1e-3 < temperature.min() < temperature.max() < 1 + 3.1e-3


def test_the_old_meshs_solvers_are_freed_before_the_next_solve(monkeypatch):
    solvers, alive, solve = weakref.WeakSet(), [], StokesSolver.solve

    def counting(self, *arguments):
        solvers.add(self)
        alive.append(len(solvers))
        solve(self, *arguments)

    monkeypatch.setattr(StokesSolver, "solve", counting)
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={"rayleigh": 100},
        heat={"initial": "x"},
        adapt={"criteria": [{"kind": "formula", "where": "x < t"}], "max_level": 1, "every": 1},
        time={"mode": "transient", "step": 0.3, "max_steps": 3},
    )
    assert len(set(result.history["cells"])) == 3
    assert max(alive) == 1


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Refinement stopped")
def test_a_sharp_slab_keeps_its_temperatures_at_every_saved_node():
    run = gpugeo.open(run_trial("bounds_at_hanging_nodes").folder)
    for time in run.times:
        temperature = run.snapshot(time).arrays()["temperature"]
        assert 273 - 4.3 <= temperature.min() <= temperature.max() <= 1700 + 4.3
