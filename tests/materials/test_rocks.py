"""Each law beside its textbook form, and flows of one rock beside exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.marks import thorough
from support.runs import grid, run_model
from support.yield_criteria import COSINE, COULOMB, CRITERIA, law_of, root_j2

from gpugeo import Creep, Plasticity, Softening
from gpugeo.device.cpu import CpuDevice
from gpugeo.materials.rheology.creep import creep_law, series_viscosity
from gpugeo.materials.rheology.plasticity import Plastic
from gpugeo.materials.state import Deformation, MaterialInputs, MaterialState
from gpugeo.materials.tensors import lode_angle

# A confining pressure, and the direction in which the load grows.
STATES = {
    "uniaxial compression": (0, [1, 0, 0]),
    "uniaxial tension": (0, [0, 0, -1]),
    "shear": (0, [1, 0, -1]),
    "confined shear": (2, [1, 0, -1]),
    "triaxial compression": (3, [1, 0, 0]),
    "triaxial extension": (3, [0, 0, -1]),
    "true triaxial": (3, [1, 0.2, -0.1]),
}


def inputs(**history):
    return MaterialInputs(CpuDevice(threads=1), [], 0.0, None, MaterialState(history=history))


def strength(plasticity, pressure, lode=None, **history):
    return Plastic(plasticity).strength(inputs(**history), Deformation(None, pressure, lode))


def at_failure(name, confining, direction):
    def excess(load):
        return CRITERIA[name][1](confining + load * np.array(direction, float))

    loads = np.geomspace(1e-3, 100, 400)
    first = next(k for k, load in enumerate(loads) if excess(load) > 0)
    return confining + np.array(direction) * (
        first and brentq(excess, *loads[first - 1 : first + 1], xtol=1e-14)
    )


@pytest.mark.parametrize("name", CRITERIA)
def test_strength_in_uniaxial_shear_and_triaxial_states(name):
    plasticity = Plasticity(**law_of(name))
    for state, (confining, direction) in STATES.items():
        s, (a, b, c) = at_failure(name, confining, direction), -np.array(direction, float)
        lode = lode_angle(np.array([[a], [0], [0], [b], [0], [c]]), np)
        found = strength(plasticity, np.array([s.mean()]), lode)[0]
        assert found == pytest.approx(root_j2(s), rel=1e-7), state


def test_the_outer_cone_at_a_pressure_of_ten():
    plasticity = Plasticity(**law_of("drucker_prager outer"))
    assert strength(plasticity, np.array([10.0]))[0] == pytest.approx(8.13, abs=0.005)


@pytest.mark.parametrize("name", ["mohr_coulomb", "hoek_brown", "lade_duncan"])
@pytest.mark.parametrize("sense", [1, -1])
def test_a_sample_in_a_press_bears_its_strength(name, sense):
    confined = {"right": {"traction": [-3, 0, 0]}, "back": {"traction": [0, -3, 0]}}
    result = run_model(
        mesh={"cells": [2, 2, 2]},
        flow={"viscosity": 100, "walls": {**confined, "top": {"velocity": [None, None, -sense]}}},
        materials={"rock": {"plasticity": {**law_of(name), "regularisation": 1e-5}}},
        solver={"nonlinear_tolerance": 1e-8},
    )
    s = at_failure(name, 3, [1, 0, 0] if sense > 0 else [0, 0, -1])
    assert -result.diagnostics["force_top_z"] == pytest.approx(s[0 if sense > 0 else 2], abs=1e-3)
    assert result.diagnostics["stress_mean"] == pytest.approx(root_j2(s), rel=1e-3)
    assert result.fields["lode_angle"] == pytest.approx(30 * sense, abs=0.1)
    assert result.fields["yielding"].min() > 0.9


def test_softening_is_linear_between_its_strains():
    parts = (
        Softening(strain=(1, 3), cohesion=0.5),
        Softening(strain=(0, 2), friction=0.0, by="strain"),
    )
    strain = np.array([0.0, 2.0, 9.0])
    plasticity = Plasticity(**COULOMB, softening=parts)
    found = strength(plasticity, 2 + 0 * strain, strain=strain, plastic_strain=strain)
    assert found == pytest.approx([COSINE + 1, 0.75, 0.5])


def test_mechanisms_in_series_share_one_stress():
    powers, stress = [(0.3, 1.0), (-2.0, 3.5), (-9.0, 12.0)], np.geomspace(1e-3, 1e3, 500)
    rate = sum(np.exp(log) * stress**n for log, n in powers)
    laws = [creep_law(Creep(prefactor=np.exp(log), exponent=n), 1.0) for log, n in powers]
    assert 2 * series_viscosity(laws, rate, inputs()) * rate == pytest.approx(stress, rel=1e-13)


def channel(rock):
    """Under a unit force, so the shear stress is |z - 1/2|."""
    result = run_model(
        mesh={"cells": [2, 20], "periodic": ["x"]},
        flow={"force": [1, 0], "walls": {"all": "no_slip"}},
        materials={"rock": rock},
    )
    assert result.diagnostics["force_top_x"] == pytest.approx(-0.5, rel=1e-4)
    return np.abs(grid(result.fields)[1] - 0.5), result.fields["velocity_x"]


@pytest.mark.parametrize("n", [3, 5])
def test_power_law_channel_flow(n):
    s, u = channel({"creep": {"prefactor": 7, "exponent": n}})
    exact = 14 * (0.5 ** (n + 1) - s ** (n + 1)) / (n + 1)
    assert np.abs(u - exact).max() < 5e-4 * exact.max()


def test_bingham_channel_flow():
    s, u = channel({"viscosity": 2, "bingham_stress": 0.2, "maximum_viscosity": 1e5})
    exact = (0.3**2 - np.maximum(s - 0.2, 0) ** 2) / 4
    assert np.abs(u - exact).max() < 5e-3 * exact.max()


def sheared(rock, end, step, dim=2, **sections):
    """Simple shear at a rate of 1."""
    moving = {"velocity": ["z", *[0] * (dim - 1)]}
    return run_model(
        mesh={"cells": [2] * dim, "periodic": ["x", "y"][: dim - 1]},
        flow={"walls": {"all": moving}},
        materials={"rock": rock},
        time={"mode": "transient", "end": end, "step": step},
        **sections,
    )


@pytest.mark.parametrize("strength", [None, 1.5])
def test_maxwell_stress_builds_up_in_pure_shear(strength):
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={"walls": {"all": {"velocity": ["0.01 * x", "-0.01 * z"]}}},
        materials={"rock": {"viscosity": 100, "shear_modulus": 50, "plasticity": strength}},
        time={"mode": "transient", "end": 6, "step": 0.5},
    )
    exact = np.minimum(2 * (1 - np.exp(-result.history["time"] / 2)), strength or 9)
    assert result.history["stress_mean"] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_elastic_stress_turns_with_the_flow(dim):
    """Jaumann's rate in simple shear: the stresses are G sin t and G (1 - cos t)."""
    particles = sheared({"viscosity": 1e9, "shear_modulus": 1}, 1.0, 0.02, dim).particles
    assert particles["stress_xz"] == pytest.approx(np.sin(1), abs=0.015)
    assert particles["stress_xx"] == pytest.approx(1 - np.cos(1), abs=0.015)


def test_a_rock_softens_as_it_strains():
    softening = {"strain": [0.1, 0.4], "factor": 0.5}
    plasticity = {"cohesion": 1, "softening": softening, "regularisation": 0.5}
    result = sheared({"viscosity": 1e4, "plasticity": plasticity}, 1.0, 0.1)
    before = np.maximum(result.history["time"] - 0.1, 0) / 2
    assert result.history["stress_mean"] == pytest.approx(
        0.5 + np.interp(before, [0.1, 0.4], [1, 0.5]), rel=1e-3
    )
    assert result.particles["plastic_strain"] == pytest.approx(0.5, rel=1e-3)
