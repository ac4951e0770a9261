"""A compressible mantle with materials."""

import numpy as np
import pytest
from support.runs import run_case, run_model

import gpugeo
from gpugeo.verification.benchmarks import compare, readings, references

ALA = {"kind": "ala", "dissipation": 0.5, "temperature_offset": 0.091}


def two_equal(properties=""):
    return f"materials={{a: {{{properties}}}, b: {{region: x > 0.43, {properties}}}}}"


def as_rocks():
    """Di = alpha g / c = 0.5 and Ra = rho alpha g = 1e4; k = rho c makes the diffusivity 1."""
    rock = "density: 1e5, expansivity: 0.01, heat_capacity: 0.2, conductivity: 2e4"
    return [
        two_equal(rock),
        "flow.rayleigh=0",
        "flow.gravity=10",
        "~flow.approximation.dissipation",
    ]


def test_king_ala_gives_its_published_values_as_two_equal_materials():
    result = run_case("king_ala", two_equal())
    values = readings(result, references()["king_ala"])
    assert [c.row() for c in compare("king_ala", values) if not c.passed] == []
    assert result.diagnostics["work_a"] + result.diagnostics["work_b"] == pytest.approx(
        1e4 * result.diagnostics["dissipation"]
    )


@pytest.mark.parametrize("case", ["king_ala", "king_tala", "king_eba"])
def test_rocks_with_their_own_properties_give_the_dimensionless_flow(case):
    coarse = ["mesh.cells=[10,10]", "params.dissipation=0.5", "time.check_stability=false"]
    expected = run_case(case, *coarse).diagnostics
    found = run_case(case, "mesh.cells=[10,10]", coarse[2], *as_rocks()).diagnostics
    for name in ("vrms", "nu_top", "t_mean"):
        assert found[name] == pytest.approx(expected[name], rel=1e-4), name


def test_a_heavy_compressed_column_is_at_rest_on_its_base():
    result = run_model(
        mesh={"cells": [3, 8]},
        flow={"gravity": 10, "approximation": ALA},
        heat={"initial": 0, "walls": {"top": 0}},
        materials={"rock": {"density": 3000, "conductivity": 1, "heat_capacity": 1}},
        time={"mode": "transient", "max_steps": 0},
    )
    weight = 3000 * 10 * (np.exp(0.5) - 1) / 0.5
    assert result.diagnostics["vrms"] < 1e-6
    assert result.diagnostics["force_bottom_z"] == pytest.approx(weight, rel=1e-3)
    assert result.fields["density"].max() == pytest.approx(3000 * np.exp(0.5 * 15 / 16), rel=1e-3)


@pytest.mark.parametrize("method", ["particles", "field"])
def test_a_sinking_body_shrinks_and_keeps_its_mass(method):
    blob = {"region": {"centre": [0.5, 0.75], "radius": 0.17}, "density": 2, "viscosity": 10}
    result = run_model(
        mesh={"cells": [12, 12]},
        flow={
            "gravity": 100,
            "rayleigh": 1e-3,
            "approximation": ALA | {"dissipation": 0, "density": "exp(depth)"},
        },
        heat={"initial": 0, "walls": {"top": 0}, "diffusivity": 1e-6},
        materials={"mantle": {"density": 1}, "blob": blob},
        composition=method,
        measures={"mass": {"kind": "integral", "of": "blob * exp(depth)"}},
        time={"mode": "transient", "stepping": "courant", "courant": 0.5, "max_steps": 10},
    )
    volume, mass = (result.history[name] for name in ("volume_blob", "mass"))
    assert volume[-1] < 0.8 * volume[0]
    assert mass == pytest.approx(mass[0], rel=0.01)


def test_materials_with_no_one_adiabat_are_refused():
    rock = {"density": 1, "conductivity": 1, "heat_capacity": 1, "expansivity": 0.1}
    with pytest.raises(
        gpugeo.InputError, match=r"flow\.approximation\.dissipation.*density or table"
    ):
        run_model(
            flow={"gravity": 1, "approximation": "ala"},
            heat={},
            materials={"a": rock, "b": rock | {"region": "z < 0.5", "expansivity": 0.2}},
        )


def test_rock_on_its_adiabat_has_the_reference_density_in_kelvin():
    """Di is 3e-5 x 10 / 1250 = 2.4e-7 a metre."""
    rock = {"density": 3300, "expansivity": 3e-5, "reference_temperature": 1600}
    result = run_model(
        mesh={"size": [1e6, 2e6], "cells": [2, 8]},
        flow={"gravity": 10, "viscosity": 1e21, "approximation": "tala"},
        heat={"initial": "1600 * exp(2.4e-7 * depth)", "walls": {"top": 1600}},
        materials={"rock": rock | {"conductivity": 3, "heat_capacity": 1250}},
        time={"mode": "transient", "max_steps": 0},
    )
    expected = 3300 * np.exp(2.4e-7 * (2e6 - result.fields["z_cell"]))
    assert result.fields["density"][:, 0] == pytest.approx(expected, rel=2e-4)


def test_the_stress_of_a_compressed_column_is_deviatoric():
    """w = exp(-depth), so e_zz = w, and the deviator of 2 e has the invariant 2 w / sqrt(3)."""
    result = run_model(
        mesh={"cells": [1, 8]},
        flow={
            "rayleigh": 1e-9,
            "approximation": {"kind": "tala", "density": "exp(depth)"},
            "walls": {"top": {"velocity": [0, 1]}, "bottom": {"velocity": [0, None]}},
        },
        heat={"initial": 0, "walls": {"top": 0}},
        measures={"ratio": "stress * exp(depth)"},
        time={"mode": "transient", "max_steps": 0},
    )
    assert result.diagnostics["ratio"] == pytest.approx(2 / np.sqrt(3), rel=1e-3)
