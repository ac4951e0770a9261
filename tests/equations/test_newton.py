"""The Jacobian, convergence, and what happens when there is none."""

from dataclasses import replace

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_case, run_model, summary_of
from support.yield_criteria import CRITERIA, law_of

import gpugeo
from gpugeo.config.checks.model import check_model
from gpugeo.problem.problem import Problem

ROCKS = {
    **{name: {"viscosity": 50, "plasticity": law_of(name)} for name in CRITERIA},
    "harmonic": {"viscosity": 2, "plasticity": {**law_of("mohr_coulomb"), "blend": "harmonic"}},
    "regularised": {
        "viscosity": 50,
        "plasticity": {"cohesion": 1, "friction": 20, "regularisation": 0.1},
    },
    "lithostatic": {
        "viscosity": 50,
        "plasticity": {**law_of("mohr_coulomb"), "pressure": "lithostatic"},
    },
    "creep": {
        "viscosity": 9,
        "creep": [{"prefactor": 2, "exponent": 3.5, "activation_energy": 5}, {"viscosity": 3}],
    },
    "bingham": {"bingham_stress": 1, "maximum_viscosity": 1e3},
    "elastic": {
        "creep": {"prefactor": 1e-3, "exponent": 3},
        "shear_modulus": 40,
        "plasticity": law_of("tresca"),
    },
    "formula": {"viscosity": "1 + 1 / (1 + strain_rate)"},
    "tosi": {"viscosity": {"law": "viscoplastic", "yield_stress": 1, "contrast_temperature": 10}},
}


def residual(stokes, rhs, flow):
    levelled = flow.copy()
    stokes.solver.null_space.fix_pressure_level(stokes.operator.pressure(levelled))
    viscosity, image = stokes.viscosity(rhs, levelled), 0 * flow
    stokes.operator.set_form(stokes.coefficients(rhs, viscosity).form(stokes.space))
    stokes.operator.viscous.set_coefficients(
        stokes.coefficients(rhs, viscosity).fields(stokes.space)
    )
    stokes.operator.add(flow, image)
    return image - stokes.load(rhs, viscosity)


@pytest.mark.parametrize("name", ROCKS)
def test_the_jacobian_matches_finite_differences(cpu, name):
    round_ = {"mesh": {"shape": "annulus", "radii": [1, 2], "cells": [8, 2]}}
    cube = {"mesh": {"cells": [2, 2, 2]}}
    for mesh, averaging in ((cube, "geometric"), (round_, "harmonic"), (round_, "laminate")):
        model = {
            **mesh,
            "flow": {"gravity": 1, "viscosity": {"minimum": 1e-4}},
            "heat": {"initial": "1 + depth"},
            "materials": {
                "other": {"density": 5},
                "rock": {"region": "x + z > 0.7", "density": 5, **ROCKS[name]},
            },
            "composition": {"averaging": averaging},
            "time": {"mode": "transient", "step": 0.1, "end": 1},
        }
        problem, random = Problem(check_model(model), cpu), np.random.default_rng(1)
        stokes, materials = problem.stokes, problem.initial_materials.state
        operator, null_space = stokes.operator, stokes.solver.null_space
        if stokes.elastic:
            stress = random.normal(size=materials.old_stress[0].shape)
            materials = replace(materials, old_stress=(stress,))
        rhs = problem.right_hand_side(problem.initial_temperature(), 0.0, materials)
        state, change = 0.3 * random.normal(size=(2, operator.size))
        operator.pressure(state)[...] += rhs.hydrostatic_pressure
        null_space.fix_pressure_level(operator.pressure(state))

        deformation, image = stokes.deformation(rhs, state, with_tensor=True), 0 * state
        law = rhs.materials.cell_viscosity_near(deformation)
        viscosity = stokes.viscosity(rhs, state)
        stokes.jacobian.update(law, deformation, viscosity, stokes.coefficients(rhs, viscosity))
        stokes.jacobian.add(change, image)
        ahead, behind = (residual(stokes, rhs, state + step * change) for step in (1e-7, -1e-7))
        expected = (ahead - behind) / 2e-7
        error, size = (
            np.abs(stokes.solver.constraints.free_part(operator.velocity(vector))).max()
            for vector in (image - expected, expected)
        )
        assert error < 1e-5 * size


def test_newton_converges_quadratically_and_to_picards_answer():
    newton, picard = (
        run_case("spiegelman", "mesh.cells=[32,8]", f"solver.nonlinear={method}")
        for method in ("auto", "picard")
    )
    residuals = newton.summary["nonlinear_residuals"]
    assert residuals[-1] < 1e-8
    assert len(residuals) <= 8 < len(picard.summary["nonlinear_residuals"])
    assert newton.diagnostics["dissipation"] == pytest.approx(
        picard.diagnostics["dissipation"], rel=1e-5
    )


@pytest.mark.thorough
def test_the_harder_pair_of_spiegelman():
    result = run_case(
        "spiegelman", "mesh.cells=[64,16]", "params.inflow=5 mm/yr", "params.viscosity=1e24"
    )
    assert result.summary["nonlinear_residuals"][-1] < 1e-8
    assert len(result.summary["nonlinear_residuals"]) <= 40


@pytest.mark.parametrize("cells", [16, thorough(20)])
@pytest.mark.filterwarnings("ignore:Multigrid did not converge")
def test_a_wide_bingham_plug_converges(cells):
    """The plug moves at (60 - 50)^2 / (2 x 120), and its Jacobian defeats multigrid."""
    ends = {"velocity": [None, 0]}
    flow = {
        "force": [120, 0],
        "viscosity": {"value": "1 + 50 / (2 * strain_rate)", "maximum": 1e6},
        "walls": {"all": "no_slip", "left": ends, "right": ends},
    }
    result = run_model(mesh={"cells": [cells, cells]}, flow=flow)
    assert result.fields["velocity_x"].max() == pytest.approx(100 / 240, rel=0.04)


def test_an_unconverged_solve_fails_the_run():
    with pytest.raises(
        gpugeo.SolveError, match="Newton iteration of the Stokes solve did not converge"
    ):
        run_case(
            "spiegelman", "mesh.cells=[16,4]", "solver.max_nonlinear_iterations=2", "output.dir=out"
        )
    assert summary_of("out")["status"] == "failed"


def lithosphere(length, stress, time, degree, driven):
    """In units of the scales given. Its lithostatic pressure is a thousand times its stresses."""
    speed, viscosity, density = length / time, stress * time, stress * time**2 / length**2
    thermal = {
        "expansivity": 3e-7 * degree,
        "conductivity": 3 * degree / (stress * length * speed),
        "heat_capacity": 1e3 * degree / speed**2,
    }
    creep = {
        "viscosity": 1e17 / viscosity,
        "reference_rate": 1e-15 * time,
        "exponent": 3,
        "activation_energy": 1e5 / (8.314 * degree),
    }
    pulled = {"right": {"velocity": [1e-13 / speed, None]}, "top": "open"}
    return run_model(
        mesh={"size": [2e5 / length, 1e5 / length], "cells": [12, 8]},
        flow={
            "gravity": 10 * time / speed,
            "gas_constant": 1,
            "walls": pulled if driven else {},
            "viscosity": {"maximum": 1e23 / viscosity},
        },
        heat={"initial": f"{600 / degree} + {1e-2 * length / degree} * depth", "walls": {}},
        materials={
            "mantle": {"density": 3300 / density, "creep": creep, **thermal},
            "blob": {
                "region": {"centre": [7e4 / length, 6e4 / length], "radius": 2.5e4 / length},
                "density": 3310 / density,
                "viscosity": 1e22 / viscosity,
                "plasticity": {"cohesion": 1e5 / stress, "friction": 0.002, "blend": "harmonic"},
                **thermal,
            },
        },
        time={"mode": "transient", "max_steps": 3},
    )


@pytest.mark.parametrize("driven", [thorough(False), True])
def test_si_and_dimensionless_agree_to_the_iteration(driven):
    si, scaled = lithosphere(1, 1, 1, 1, driven), lithosphere(1e5, 3e6, 7e14, 1300, driven)
    assert si.history["time"] / 7e14 == pytest.approx(scaled.history["time"], rel=1e-5)
    assert si.history["vrms"] * 7e9 == pytest.approx(scaled.history["vrms"], rel=1e-5)
    assert si.fields["pressure"].max() > 1000 * si.diagnostics["stress_mean"]
    for count in ("stokes_solves", "stokes_iterations"):
        assert si.summary["solver"][count] == scaled.summary["solver"][count]
