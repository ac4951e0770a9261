"""Peierls creep, after Mei et al. (2010)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.runs import run_model

from gpugeo import Creep, InputError
from gpugeo.materials.rheology.creep import creep_law, series_viscosity
from gpugeo.materials.state import MaterialInputs, MaterialState

MEI = {
    "prefactor": "1.4e-7 MPa^-2/s",
    "exponent": 2,
    "activation_energy": "320 kJ/mol",
    "peierls_stress": "5.9 GPa",
}


def in_pure_shear(creep, rate):
    return run_model(
        mesh={"cells": [2, 2], "size": [1e3, 1e3]},
        flow={
            "gas_constant": 8.314,
            "walls": {"all": {"velocity": [f"{rate} * x", f"-{rate} * z"]}},
        },
        heat={"initial": 1073, "walls": {"all": 1073}, "diffusivity": 1e-6},
        materials={"olivine": {"creep": creep}},
        time={"mode": "transient", "max_steps": 0},
        solver={"nonlinear_tolerance": 1e-9},
    ).diagnostics


def test_one_gigapascal_at_1073_kelvin():
    """1.4e-19 (1e9)^2 exp(-320e3 / (8.314 x 1073) (1 - sqrt(1 / 5.9))) = 9.57675e-11 a second."""
    diagnostics = in_pure_shear(MEI, 9.57675e-11)
    assert diagnostics["stress_mean"] == pytest.approx(1e9, rel=1e-6)
    assert diagnostics["viscosity_max"] == pytest.approx(5.22098e18, rel=2e-6)


def test_a_uniaxial_law_has_a_differential_peierls_stress():
    """The same numbers, as a differential stress of 1 GPa and an axial rate."""
    diagnostics = in_pure_shear(MEI | {"convention": "uniaxial"}, 9.57675e-11 * 3**0.5 / 2)
    assert diagnostics["stress_mean"] == pytest.approx(1e9 / 3**0.5, rel=1e-6)


def test_scale_multiplies_the_viscosity():
    diagnostics = in_pure_shear(MEI | {"scale": 3}, 9.57675e-11)
    assert diagnostics["viscosity_max"] == pytest.approx(3 * 5.22098e18, rel=2e-6)


@pytest.mark.parametrize("name, value", [("peierls_p", 0.75), ("peierls_q", 2)])
def test_a_peierls_exponent_needs_a_peierls_stress(name, value):
    with pytest.raises(InputError, match="Give peierls_stress") as refusal:
        in_pure_shear({"viscosity": 1e21, name: value}, 1e-15)
    assert refusal.value.key == f"materials.olivine.creep.{name}"


def test_default_exponents_need_no_peierls_stress():
    """A stored model has these written out in every creep law."""
    diagnostics = in_pure_shear({"viscosity": 1e21, "peierls_p": 0.5, "peierls_q": 1}, 1e-15)
    assert diagnostics["viscosity_max"] == pytest.approx(1e21)


@given(st.floats(0.2, 1), st.floats(1, 2), st.floats(1, 4), st.floats(-30, 0))
def test_the_rates_of_mechanisms_in_series_sum_to_the_strain_rate(cpu, p, q, n, log_prefactor):
    random = np.random.default_rng(0)
    temperature = random.uniform(1, 2000, (20, 9))
    rate = 10 ** random.uniform(-25, -8, (20, 9))
    inputs = MaterialInputs(cpu, [temperature] * 2, 0.0, temperature, MaterialState())
    glide = {"peierls_stress": 5.9e9, "peierls_p": p, "peierls_q": q, "exponent": n}
    sections = [
        Creep(prefactor=10**log_prefactor, activation_energy=3.2e5, **glide),
        Creep(prefactor=1e-16, exponent=3.5, activation_energy=5.3e5),
    ]
    for count in (1, 2):
        laws = [creep_law(section, 8.314) for section in sections[:count]]
        log_stress = np.log(2 * series_viscosity(laws, rate, inputs) * rate)
        total = sum(np.exp(law.log_rate(log_stress, inputs)) for law in laws)
        assert total / rate == pytest.approx(1, rel=1e-8)
