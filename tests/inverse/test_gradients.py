"""Adjoint derivatives, by Taylor's test: the remainder of a first-order expansion is of order 2."""

import runpy

import numpy as np
import pytest
from support.paths import ROOT
from support.runs import run_model

import gpugeo

pytestmark = pytest.mark.thorough
TIGHT = {"solver": {"tolerance": 1e-11}, "device": "cpu", "threads": 1}
HEAT = {"initial": "1 - z + 0.2 * cos(pi * x) * sin(pi * z)"}
YIELDING = {
    "law": "viscoplastic",
    "contrast_temperature": 30,
    "yield_stress": 40,
    "plastic_viscosity": 0.01,
}
CONVECTING = {
    "mesh": {"cells": [6, 5]},
    "flow": {"rayleigh": 600, "viscosity": YIELDING},
    "heat": HEAT,
}
STEPS = {"mode": "transient", "step": 0.004, "end": 0.03}
KEYS = ["flow.rayleigh", "flow.viscosity.yield_stress", "flow.viscosity.contrast_temperature"]
MODELS = {
    "open box": (
        {
            "params": {"slope": 2},
            "mesh": {"cells": [3, 3, 3]},
            "flow": {
                "viscosity": "exp(slope * z)",
                "force": ["z", 0, "x"],
                "walls": {"top": "open"},
            },
        },
        ["params.slope"],
    ),
    "annulus": (
        {
            "mesh": {"shape": "annulus", "radii": [1, 2], "cells": [12, 3]},
            "flow": {"force": ["x * z * z", 0], "gravity_power": -2},
        },
        ["flow.viscosity.value"],
    ),
    "power law": (
        {
            "mesh": {"cells": [5, 4]},
            "flow": {"gravity": 2, "walls": {"bottom": "no_slip", "right": {"traction": [0, 0.3]}}},
            "materials": {
                "rock": {"density": 1, "viscosity": 3, "creep": {"viscosity": 1, "exponent": 3}},
                "block": {"region": "x + z < 0.8", "density": 2},
            },
        },
        ["materials.rock.creep.exponent", "materials.block.density"],
    ),
    "one flow": (CONVECTING | {"time": {"mode": "transient", "max_steps": 0}}, KEYS),
    "steady": (CONVECTING | {"time": {"check_stability": False}}, KEYS),
    "transient": (CONVECTING | {"time": STEPS | {"end": 0.014}}, KEYS),
}


@pytest.fixture(autouse=True)
def jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def misfit_of(run):
    import jax.numpy as jnp

    def misfit(inputs):
        outputs = run(**inputs)
        temperature = outputs.get("temperature", 0.0)
        return jnp.sum(
            run.weights
            * (1 + run.nodes[:, 0])
            * ((outputs["velocity"] ** 2).sum(axis=1) + 30 * temperature**2)
        )

    return misfit


@pytest.mark.parametrize("name", MODELS)
def test_taylor(jax, name):
    model, keys = MODELS[name]
    run = gpugeo.Differentiable(model | TIGHT)
    x, z = run.points[..., 0], run.points[..., -1]
    inputs = {"viscosity": 1 + 0 * x, "density": 0 * x, "temperature": run.temperature}
    inputs["parameters"] = {key: run.parameters[key] for key in keys}
    misfit = jax.jit(misfit_of(run))
    value, gradient = jax.value_and_grad(misfit)(inputs)
    directions = {
        "viscosity": np.sin(3 * x + z),
        "density": np.cos(2 * x - z) * (100 if "heat" in model else 1),
        "parameters": {key: (k + 1) / 3 * run.parameters[key] for k, key in enumerate(keys)},
    }
    if name in ("one flow", "transient"):
        directions["temperature"] = np.sin(4 * run.nodes[:, 0] + run.nodes[:, 1]) / 3
    for kind, direction in directions.items():
        slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient[kind], direction)))
        remainders = [
            misfit(
                inputs | {kind: jax.tree.map(lambda a, d, h=h: a + h * d, inputs[kind], direction)}
            )
            - value
            - h * slope
            for h in (2e-3, 1e-3)
        ]
        assert np.log2(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.05), kind


def test_the_function_is_the_run_and_checkpoints_change_nothing(jax):
    model = CONVECTING | {"flow": {"rayleigh": 600}, "time": STEPS | {"step": 0.002}} | TIGHT
    whole, checkpointed = (gpugeo.Differentiable(model, memory) for memory in (1e9, 0))
    expected = run_model(**model).fields["temperature"].ravel()
    assert np.sort(whole()["temperature"]) == pytest.approx(np.sort(expected), abs=1e-7)
    first, second = (
        jax.grad(misfit_of(run))({"temperature": run.temperature}) for run in (whole, checkpointed)
    )
    assert np.array(first["temperature"]) == pytest.approx(
        np.array(second["temperature"]), rel=1e-6, abs=1e-9
    )
    assert checkpointed._scheme.saved_count < whole._scheme.saved_count / 2


def test_a_density_anomaly_weighs_what_the_models_density_does():
    def planet(density):
        return gpugeo.Differentiable(
            {
                "mesh": {"shape": "annulus", "radii": [1, 2], "cells": [12, 3]},
                "flow": {"gravity": 3, "gravity_power": -2},
                "materials": {"rock": {"density": density}},
            }
            | TIGHT
        )

    uniform = planet(5)
    found = uniform(density=uniform.points[..., 0] * uniform.points[..., 1])["velocity"]
    assert np.array(found) == pytest.approx(np.array(planet("5 + x * z")()["velocity"]), abs=1e-9)


def test_vmap_on_any_device(jax, any_gpu):
    import jax.numpy as jnp

    run = gpugeo.Differentiable(
        {"mesh": {"cells": [3, 3]}, "flow": {"force": [0, "x"]}, "device": "cuda"}
    )
    factors = jnp.array([1.0, 2.0])
    values, slopes = jax.vmap(jax.value_and_grad(misfit_of(run)))({"viscosity": factors})
    assert np.array(slopes["viscosity"]) == pytest.approx(np.array(-2 * values / factors), rel=1e-6)


@pytest.mark.parametrize(
    "case", ["cavity", "king_eba", "van_keken_rt", "blankenbach_adaptive", "tosi_5a", "spiegelman"]
)
def test_what_has_no_derivative_says_so(case):
    with pytest.raises(gpugeo.InputError, match="differentiate"):
        gpugeo.Differentiable(gpugeo.load(case, ["mesh.cells=[4,4]", "device=cpu"]))


def test_bad_inputs_are_named():
    run = gpugeo.Differentiable(CONVECTING | TIGHT)
    for key, inputs in {
        "heat.heating": {"parameters": {"heat.heating": 1}},
        "density": {"density": np.ones(7)},
    }.items():
        with pytest.raises(gpugeo.InputError, match=key):
            run(**inputs)


@pytest.mark.parametrize("example", ["recover_viscosity", "recover_temperature"])
def test_the_examples_cut_their_misfit(example):
    assert runpy.run_path(str(ROOT / "examples" / f"{example}.py"))["reduction"] > 100


def test_a_vigorous_steady_state_needs_no_upwinding():
    words = ["mesh.cells=[24,24]", "time.check_stability=false", "device=cpu"]
    run = gpugeo.Differentiable(gpugeo.load("blankenbach_1b", words))
    squares = run.weights @ (run()["velocity"] ** 2).sum(axis=1)
    assert float(squares) ** 0.5 == pytest.approx(193.21, rel=2e-3)
