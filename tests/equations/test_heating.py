"""The heating terms of the energy equation."""

import numpy as np
import pytest
from support.runs import grid, run_model

from gpugeo.equations.energy import equation
from gpugeo.equations.energy.heating import Heating, HeatingTerm

ROCK = {"density": 3300, "expansivity": 3e-5, "heat_capacity": 1250, "conductivity": 3}
HEIGHT = 1000e3


def rising_column(rock, **flow):
    """Rock enters at 1600 K and rises too fast to conduct."""
    upward = {"velocity": [0, "10 cm/yr"]}
    return run_model(
        mesh={"cells": [2, 16], "size": [100e3, HEIGHT]},
        flow={"gravity": 10, "viscosity": 1e21, "walls": {"top": upward, "bottom": upward}} | flow,
        heat={"initial": 1600, "walls": {"bottom": 1600}},
        materials={"rock": rock},
        time={"check_stability": False},
    )


@pytest.mark.parametrize(
    ("rock", "flow", "dissipation"),
    [
        (ROCK, {}, 3e-5 * 10 / 1250),
        (ROCK | {"expansivity": 0}, {"rayleigh": 3300 * 3e-5 * 10}, 3e-5 * 10 / 1250),
        (ROCK, {"approximation": {"kind": "extended", "dissipation": 1e-7}}, 1e-7),
    ],
    ids=["expansivity", "rayleigh", "given"],
)
def test_rising_rock_cools_along_its_adiabat(rock, flow, dissipation):
    fields = rising_column(rock, **{"approximation": "extended"} | flow).fields
    z = grid(fields)[1]
    assert fields["temperature"] == pytest.approx(1600 * np.exp(-dissipation * z), rel=1e-3)


def test_the_adiabatic_and_shear_heating_of_convecting_rocks_cancel():
    """Their integrals are equal, so a steady state loses on top what it gains below."""
    rock = {"density": 1e5, "expansivity": 0.01, "heat_capacity": 0.2, "conductivity": 2e4}
    other = rock | {"region": "z < 0.5", "expansivity": 0.005}
    diagnostics = run_model(
        mesh={"cells": [12, 12]},
        flow={"gravity": 10, "approximation": {"kind": "extended", "temperature_offset": 0.1}},
        heat={"initial": "1 - z + 0.1 * cos(pi * x) * sin(pi * z)"},
        materials={"upper": rock, "lower": other},
        time={"check_stability": False},
    ).diagnostics
    assert diagnostics["dissipation"] > 0.2 * diagnostics["heat_flux_top"]
    assert diagnostics["heat_flux_top"] == pytest.approx(diagnostics["heat_flux_bottom"], rel=1e-3)


def test_an_approximation_that_cannot_heat_says_so():
    with pytest.warns(UserWarning, match="no adiabatic or shear heating"):
        run_model(
            mesh={"cells": [2, 2]},
            flow={"gravity": 1, "approximation": "extended"},
            heat={},
            materials={"rock": {"density": 1, "expansivity": 0.1}},
            time={"mode": "transient", "max_steps": 0},
        )


def test_a_new_term_adds_to_the_source_the_reaction_and_the_capacity(monkeypatch):
    """(1 + 3) dT/dt = 6 - 2 T, from T = 0, gives T = 3 (1 - exp(-t / 2))."""

    class Term(HeatingTerm):
        def __call__(self, inputs):
            return Heating(source=6.0, reaction=2.0, capacity=3.0)

    monkeypatch.setattr(equation, "heating_terms", lambda *_: [Term()])
    result = run_model(
        mesh={"cells": [2, 2]},
        heat={"initial": 0, "walls": {"all": "insulating"}},
        time={"mode": "transient", "step": 0.05, "end": 1},
    )
    assert result.diagnostics["t_mean"] == pytest.approx(3 * (1 - np.exp(-0.5)), rel=2e-3)
