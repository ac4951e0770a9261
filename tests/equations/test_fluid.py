"""Compression, inertia, rotation, decay and the core, against exact answers."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support.runs import assert_same_run, run_case, run_model

import gpugeo

COARSE = "mesh.cells=[12,12]"


def test_only_ala_balances_work_and_dissipation():
    tala, ala = (
        run_case(f"king_{kind}", COARSE, "params.dissipation=1") for kind in ("tala", "ala")
    )
    assert ala.diagnostics["energy_imbalance_percent"] < 1e-3
    assert tala.diagnostics["energy_imbalance_percent"] > 1
    assert ala.diagnostics["nu_top"] == pytest.approx(ala.diagnostics["nu_bottom"], rel=1e-3)


@pytest.mark.thorough
def test_a_table_gives_the_formulas_state():
    depth = np.linspace(0, 1, 400)
    table = np.column_stack([depth, 3300 * np.exp(depth / 2), 0.091 * np.exp(depth / 2)])
    np.savetxt("state.csv", table, delimiter=",", header="depth,density,temperature", comments="")
    tabulated = run_case("king_ala", COARSE, "flow.approximation.table=state.csv")
    assert tabulated.diagnostics["vrms"] == pytest.approx(
        run_case("king_ala", COARSE).diagnostics["vrms"], rel=1e-4
    )
    np.savetxt("state.csv", table[:200])
    with pytest.raises(gpugeo.InputError, match=r"depth runs from 0 to 0\.49"):
        run_case("king_ala", "flow.approximation.table=state.csv")


def test_a_vortex_spins_up_at_second_order():
    """Taylor and Green's: its advection is a gradient, so its size obeys 2 a' = 1 - 2 pi^2 a."""
    force = ["100 * sin(pi * x) * cos(pi * z)", "-100 * cos(pi * x) * sin(pi * z)"]
    exact = 100 / (2 * math.pi**2) * -math.expm1(-(math.pi**2) * 0.1) / math.sqrt(2)
    errors = [
        run_model(
            mesh={"cells": [12, 12]},
            flow={"inertia": 2, "force": force},
            time={"mode": "transient", "end": 0.1, "step": step},
        ).diagnostics["vrms"]
        / exact
        - 1
        for step in (0.01, 0.005)
    ]
    assert abs(errors[1]) < 2e-3
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.7)


@pytest.mark.thorough
@pytest.mark.parametrize("inertia", [0, 0.1])
def test_rotating_onset(inertia):
    """Chandrasekhar's Ra = ((k^2 + pi^2)^3 + pi^2 Ta) / k^2, for rolls along y."""
    taylor, k = 1000, 3.71
    critical = ((k**2 + math.pi**2) ** 3 + math.pi**2 * taylor) / k**2

    def growth(rayleigh):
        history = run_model(
            mesh={"cells": [8, 2, 4], "size": [math.tau / k, 0.5, 1], "periodic": ["x", "y"]},
            flow={"rayleigh": rayleigh, "rotation": math.sqrt(taylor), "inertia": inertia},
            heat={"initial": f"1 - z + 1e-3 * cos({k} * x) * sin(pi * z)"},
            time={"mode": "transient", "end": 0.2, "step": 0.02},
        ).history
        return np.diff(np.log(history["vrms"]))[-1]

    below, above = growth(0.98 * critical), growth(1.02 * critical)
    assert below < 0 < above
    assert 0.98 + 0.04 * below / (below - above) == pytest.approx(1, abs=0.01)


def test_the_coriolis_force_turns_a_flow_to_the_right():
    result = run_model(
        mesh={"cells": [2, 2, 8], "periodic": ["x", "y"]},
        flow={"force": ["sin(pi * z)", 0, 0], "rotation": 20, "walls": {"all": "no_slip"}},
    )
    expected = 1 / (math.pi**2 + 20j)
    found = [result.fields[f"velocity_{axis}"][8, 0, 0] for axis in "xy"]
    assert found == pytest.approx([expected.real, expected.imag], rel=1e-3)


def test_geoflows_forces_are_those_of_the_formula():
    shell = {"shape": "shell", "radii": [1, 2], "cells": [2, 2]}
    rest = {"mesh": shell, "heat": {"initial": "x * z"}, "time": {"mode": "transient", "end": 0}}
    named = run_model(flow={"rayleigh": 5, "gravity_power": -5, "axial_rayleigh": 2}, **rest)
    force = ["5 * T * x / r^6", "5 * T * y / r^6", "5 * T * z / r^6 + 2 * T"]
    assert named.diagnostics["vrms"] == pytest.approx(
        run_model(flow={"force": force}, **rest).diagnostics["vrms"]
    )


def test_decay():
    decay = [{"share": 0.25, "rate": 2}, {"share": 0.75, "half_life": 0.1}]
    history = run_model(
        mesh={"cells": [2, 2]},
        heat={"heating": 3, "decay": decay, "walls": {}},
        time={"mode": "transient", "end": 0.5, "step": 0.005, "first_step": 1e-4},
    ).history
    rates = np.array([2, math.log(2) / 0.1])
    exact = 3 * ([0.25, 0.75] / rates * -np.expm1(-np.outer(history["time"], rates))).sum(axis=1)
    assert np.abs(history["t_mean"] - exact).max() < 5e-4 * exact[-1]


@pytest.mark.thorough
def test_a_core_cools_at_the_rate_of_its_slowest_mode():
    """T = sin(k (1 - z)) exp(-k^2 t), where capacity radius k tan(k) = 3."""
    k = brentq(lambda k: 1.5 * 0.8 * k * math.tan(k) - 3, 0.1, 1.5)
    model = {
        "mesh": {"cells": [2, 6]},
        "heat": {
            "initial": f"sin({k} * (1 - z)) / sin({k})",
            "core": {"capacity": 1.5, "radius": 0.8},
        },
        "time": {"mode": "transient", "end": 1, "step": 0.02, "first_step": 1e-3},
    }
    whole = run_model(**model)
    assert whole.history["t_core"] == pytest.approx(
        np.exp(-(k**2) * whole.history["time"]), rel=5e-4
    )
    part = run_model(**model | {"time": model["time"] | {"max_steps": 9}})
    assert_same_run(gpugeo.resume(part.folder, ["time.max_steps=null"]), whole, 0)


def test_a_heavy_heated_core_under_a_shell_follows_its_ode():
    """The mantle keeps up, so the flux is that of steady conduction, 2 T."""
    result = run_model(
        mesh={"shape": "shell", "radii": [1, 2], "cells": [2, 4]},
        heat={"initial": "2 / r - 1", "core": {"capacity": 6e4, "heating": 2e-5}},
        time={"mode": "transient", "end": 1e4, "step": 500, "first_step": 50},
    )
    exact = solve_ivp(lambda _, core: 2e-5 - 6 * core / 6e4, (0, 1e4), [1], rtol=1e-9).y[0, -1]
    assert result.diagnostics["t_core"] == pytest.approx(exact, rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["king_ala", "heated_cavity"])
def test_it_resumes_bit_for_bit_on_a_moving_mesh(case):
    words = case, "mesh.cells=[6,6]", "time.mode=transient", "time.max_steps=5"
    words += ("adapt={criteria: [jump], max_cells: 80, every: 2, cycles: 1}",)
    part = run_case(*words, "time.max_steps=3")
    assert_same_run(gpugeo.resume(part.folder, ["time.max_steps=5"]), run_case(*words), 0)


def test_bounds_on_contrast_and_strength():
    flow = {"viscosity": {"value": "exp(20 * x)", "max_contrast": 100}, "force": [0, "x"]}
    found = run_model(mesh={"cells": [4, 4]}, flow=flow).diagnostics
    assert found["viscosity_max"] / found["viscosity_min"] == pytest.approx(100)
    rock = {"viscosity": 100, "plasticity": {"cohesion": 0, "minimum_strength": 0.5}}
    walls = {"right": {"velocity": [1, None]}, "top": {"velocity": [None, -1]}}
    squeezed = run_model(mesh={"cells": [2, 2]}, flow={"walls": walls}, materials={"rock": rock})
    assert squeezed.diagnostics["stress_mean"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["flow.rotation=3"], "flow.rotation"),
        (["flow.gravity_power=-2"], "flow.gravity_power"),
        (
            ["flow.approximation={kind: boussinesq, dissipation: 1}"],
            "flow.approximation.dissipation",
        ),
        (["flow.approximation.density=1-2*depth"], "flow.approximation.density"),
        (["solver={element: q1p0, method: direct}"], "flow.approximation"),
        (["heat.core.radius=1"], "heat.core"),
        (["heat.core.capacity=1", "time.mode=transient"], "heat.core.radius"),
        (["heat.decay=[{share: 1}]", "time.mode=transient"], "heat.decay.0"),
        (["flow.walls.all={velocity: [1, 0]}"], "flow.walls"),
    ],
)
def test_bad_input_is_named(words, key):
    with pytest.raises(gpugeo.InputError) as caught:
        run_case("king_ala", *words)
    assert caught.value.key == key
    assert not Path("runs").exists()
