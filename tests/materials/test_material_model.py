"""One material model serves every model, with listed materials or with the implicit one."""

from dataclasses import replace

import numpy as np
import pytest
from support.marks import thorough
from support.runs import run_model

import gpugeo
from gpugeo.config.checks.model import check_model
from gpugeo.config.sections.materials import Plasticity
from gpugeo.materials.rheology.limits import ContrastLimits
from gpugeo.materials.state import Deformation, MaterialInputs, MaterialState
from gpugeo.problem.problem import Problem

PLUME = "1 - z + 0.1 * cos(pi * x) * sin(pi * z)"
FIRST_FLOW = {"mode": "transient", "max_steps": 0}
TIGHT = {"tolerance": 1e-11, "nonlinear_tolerance": 1e-9}
VISCOPLASTIC = {"law": "viscoplastic", "value": 3, "yield_stress": 2, "plastic_viscosity": 0.1}
SIMPLE_SHEAR = {"all": {"velocity": ["z", 0]}}
TWO_EQUAL = {"left": {}, "right": {"region": "x > 0.43"}}


def first_flow(flow, **sections):
    common = {"mesh": {"cells": [6, 6]}, "heat": {"initial": PLUME}, "time": FIRST_FLOW}
    return run_model(**common | {"flow": flow, "solver": TIGHT} | sections)


@pytest.mark.parametrize("materials", [{"rock": {}}, TWO_EQUAL], ids=["one", "two"])
def test_materials_that_add_nothing_change_nothing(materials):
    law = VISCOPLASTIC | {"contrast_temperature": 1e3, "max_cell_contrast": 2, "minimum": 0.01}
    steps = {"mode": "transient", "max_steps": 2, "step": 1e-3}
    implicit = first_flow({"rayleigh": 100, "viscosity": law}, time=steps)
    listed = first_flow({"rayleigh": 100, "viscosity": law}, time=steps, materials=materials)
    assert implicit.diagnostics["yielding"] > 0.01
    for name in ("vrms", "nu_top", "viscosity_min", "viscosity_max", "yielding"):
        assert listed.history[name] == pytest.approx(implicit.history[name], rel=1e-7), name


@pytest.mark.parametrize("materials", [{}, {"rock": {"viscosity": VISCOPLASTIC}}])
def test_the_viscoplastic_law_reports_its_yielding(materials):
    """In simple shear e:e = 1/2, and the two viscosities share the rate by their inverses."""
    plastic = 0.1 + 2 / 0.5**0.5
    share = (1 / plastic) / (1 / 3 + 1 / plastic)
    result = run_model(
        mesh={"cells": [3, 3]},
        flow={"viscosity": 1 if materials else VISCOPLASTIC, "walls": SIMPLE_SHEAR},
        materials=materials,
        particles={},
        measures={"share": "yielding"},
        solver=TIGHT,
        time={"mode": "transient", "step": 0.01, "max_steps": 1},
    )
    assert result.diagnostics["share"] == pytest.approx(share)
    assert result.diagnostics["yielding"] == pytest.approx(share)
    assert result.fields["yielding"] == pytest.approx(share)
    assert result.particles["plastic_strain"] == pytest.approx(share * 0.5 * 0.01)


def test_an_expansivity_takes_the_place_of_the_rayleigh_number():
    materials = {"rock": {"density": 2, "expansivity": 5}}
    once = first_flow({"rayleigh": 100}).diagnostics["vrms"]
    with pytest.warns(UserWarning, match="flow.rayleigh and materials.rock.expansivity"):
        both = first_flow({"rayleigh": 100, "gravity": 10}, materials=materials)
    assert both.diagnostics["vrms"] == pytest.approx(once)


def test_each_material_takes_its_thermal_buoyancy_once():
    materials = {"a": {"density": 2}, "b": {"region": "x > 0.5", "density": 2, "expansivity": 5}}
    once = first_flow({"rayleigh": 100}).diagnostics["vrms"]
    with pytest.warns(UserWarning, match="materials.b.expansivity"):
        both = first_flow({"rayleigh": 100, "gravity": 10}, materials=materials)
    assert both.diagnostics["vrms"] == pytest.approx(once)


def test_an_expansivity_with_no_gravity_leaves_the_rayleigh_number():
    result = first_flow({"rayleigh": 100, "gravity": 0}, materials={"rock": {"expansivity": 5}})
    assert result.diagnostics["vrms"] == pytest.approx(
        first_flow({"rayleigh": 100}).diagnostics["vrms"]
    )
    assert not result.summary["warnings"]


@pytest.mark.parametrize("limit", [{"max_cell_contrast": 2}, {"max_contrast": 30}])
@pytest.mark.parametrize("exponent", [1, 3])
@pytest.mark.parametrize("owner", ["flow", thorough("material")])
def test_limits_on_the_contrast_hold_for_creep(limit, exponent, owner):
    """The same viscosity, written as a formula, has always been limited."""
    formula = f"exp(8 / (T + 0.5) / {exponent}) * strain_rate^({1 / exponent - 1})"
    formula = formula.partition(" * strain")[0] if exponent == 1 else formula
    creep = {"viscosity": 1, "exponent": exponent, "activation_energy": 8}
    rock = {"creep": creep | {"temperature_offset": 0.5}}
    flow = {"rayleigh": 1e3, "gas_constant": 1}
    expected = first_flow(flow | {"viscosity": {"value": formula} | limit})
    unlimited = first_flow(flow, materials={"rock": rock})
    if owner == "flow":
        limited = first_flow(flow | {"viscosity": limit}, materials={"rock": rock})
    else:
        limited = first_flow(
            flow, materials={"rock": rock | {"viscosity": {"value": 1e30} | limit}}
        )
    for name in ("vrms", "viscosity_min", "viscosity_max"):
        assert limited.diagnostics[name] == pytest.approx(expected.diagnostics[name], rel=1e-5)
    assert limited.diagnostics["viscosity_max"] < 0.9 * unlimited.diagnostics["viscosity_max"]


def test_limits_on_the_contrast_leave_the_yield_stress_alone():
    law = {"value": "1e3^z", "max_contrast": 30, "max_cell_contrast": 1.5}
    flow = {"walls": {"all": {"velocity": ["x", "-z"]}}}
    rock = {"viscosity": law, "plasticity": {"cohesion": 0.5}}
    found = run_model(mesh={"cells": [2, 4]}, flow=flow, materials={"rock": rock}).diagnostics
    assert found["stress_max"] == pytest.approx(0.5)
    unyielded = run_model(mesh={"cells": [2, 4]}, materials={"rock": {"viscosity": law}})
    assert unyielded.diagnostics["viscosity_max"] < 30 * 1e3**0.03


def test_the_flows_max_contrast_is_not_that_of_a_materials_own_law():
    flow = {"viscosity": {"max_contrast": 3}}
    found = first_flow(flow, materials={"rock": {"viscosity": "1e3^z"}}).diagnostics
    assert found["viscosity_max"] > 500 * found["viscosity_min"]


def test_a_density_formula_of_temperature_is_an_expansivity():
    thermal = {"conductivity": 1, "heat_capacity": 0.5, "reference_temperature": 0.2}
    flow = {"gravity": 500, "approximation": {"kind": "extended", "temperature_offset": 0.1}}
    steps = {"mode": "transient", "max_steps": 2, "step": 1e-2}
    by_key, by_formula = (
        first_flow(flow, materials={"rock": rock | thermal}, time=steps).history
        for rock in ({"density": 2, "expansivity": 1e-3}, {"density": "2 * (1 - 1e-3 * (T - 0.2))"})
    )
    for name in ("vrms", "t_mean", "nu_top"):
        assert by_formula[name] == pytest.approx(by_key[name], rel=1e-6)


COMPRESSIBLE_ROCK = {
    "flow": {"gravity": 3},
    "materials": {"rock": {"density": "2 * (1 + 0.1 * pressure)"}},
}
"""Its lithostatic pressure is 10 (exp(0.6 depth) - 1)."""
FREE_SURFACE = {"top": {"free": True, "level": 1}}


@pytest.mark.parametrize(
    ("domain", "tolerance"),
    [
        ({"mesh": {"cells": [2, 8]}}, 1e-7),
        ({"mesh": {"cells": [2, 2, 8]}}, 1e-7),
        ({"mesh": {"cells": [2, 40], "size": [1, 1.25]}, "surfaces": FREE_SURFACE}, 1e-4),
    ],
    ids=["2-D", "3-D", "free_surface"],
)
def test_a_density_that_reads_the_pressure_is_in_balance_with_it(domain, tolerance):
    diagnostics = run_model(**domain, **COMPRESSIBLE_ROCK).diagnostics
    weight = diagnostics["force_bottom_z"]
    # In a closed box the pressure's level is that of the top cells, so the top bears a little.
    assert weight + diagnostics["force_top_z"] == pytest.approx(10 * np.expm1(0.6), rel=tolerance)
    assert diagnostics["vrms"] < 1e-5


def test_the_pressure_that_a_density_reads_is_radial_in_an_annulus():
    mesh = {"shape": "annulus", "radii": [1, 2], "cells": [16, 8]}
    profile = run_model(mesh=mesh, **COMPRESSIBLE_ROCK).fields
    depth = 2 - np.hypot(profile["x"], profile["z"])[profile["cell_nodes"][:, 4]]
    assert profile["density"] == pytest.approx(2 * np.exp(0.6 * depth), rel=1e-3)


def test_a_density_may_jump_at_a_pressure():
    result = run_model(
        mesh={"cells": [2, 16]},
        flow={"gravity": 1},
        materials={"rock": {"density": "where(pressure > 0.41, 2, 1)"}},
        measures={"base": {"kind": "point", "at": [0.5, 0], "of": "pressure"}},
    )
    assert result.diagnostics["base"] == pytest.approx(0.41 + 2 * 0.59, rel=0.01)


def test_a_param_called_pressure_keeps_its_meaning_in_a_density():
    result = run_model(
        params={"pressure": 7},
        mesh={"cells": [2, 2]},
        flow={"gravity": 1},
        materials={"rock": {"density": "pressure"}},
    )
    assert result.fields["density"] == pytest.approx(7)


def test_a_pressure_that_runs_away_is_refused():
    with pytest.raises(gpugeo.InputError, match="materials"):
        run_model(
            mesh={"cells": [2, 4]},
            flow={"gravity": 1},
            materials={"rock": {"density": "1 + 100 * pressure"}},
        )


class Traced:
    """Stands for a field in a kernel: it has arithmetic, and no value to sum or to branch on."""

    ndim = 2

    def __bool__(self):
        raise AssertionError("a law branched on a field")

    def _operate(self, *_):
        return Traced()

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = _operate
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __lt__ = __gt__ = _operate


class TracingDevice:
    """Its array module has only functions of one point."""

    POINTWISE = "abs arccos cos exp log maximum minimum sign sin sinh sqrt where zeros"

    def __init__(self):
        self.xp = self
        for name in self.POINTWISE.split():
            setattr(self, name, lambda *_: Traced())


SURFACES = {
    "griffith_murrell": {"tensile_strength": 1},
    "hoek_brown": {"compressive_strength": 1, "slope": 2},
    "cam_clay": {"slope": 1, "consolidation_pressure": 5},
    "tresca": {"cohesion": 1},
    "von_mises": {"cohesion": 1},
}


@pytest.mark.parametrize("criterion", Plasticity.__annotations__["criterion"].__args__)
def test_laws_are_pointwise_and_say_what_they_read(cpu, criterion):
    """A law that read an input which it does not declare would meet None."""
    surface = SURFACES.get(criterion, {"cohesion": 1, "friction": 30})
    rock = {
        "density": 1,
        "expansivity": 0.1,
        "viscosity": VISCOPLASTIC | {"contrast_temperature": 10},
        "creep": [{"viscosity": 1, "exponent": 3, "activation_volume": 1}, {"viscosity": 2}],
        "plasticity": {"criterion": criterion, "softening": {"factor": 0.5}} | surface,
        "shear_modulus": 1,
        "minimum_viscosity": 0.1,
        "maximum_viscosity": 10,
    }
    model = {"mesh": {"cells": [1, 1, 1]}, "flow": {"gravity": 1}, "heat": {}}
    model |= {"materials": {"rock": rock}, "time": FIRST_FLOW | {"step": 1}}
    laws = Problem(check_model(model), cpu).stokes.materials.materials[0]

    def given(name):
        return Traced() if name in laws.rheology.reads else None

    state = MaterialState(history={"plastic_strain": given("plastic_strain")}, elastic_step=1.0)
    inputs = MaterialInputs(TracingDevice(), [Traced()] * 3, 0.0, given("T"), state)
    inputs = replace(inputs, lithostatic_pressure=given("lithostatic pressure"))
    deformation = Deformation(given("strain_rate"), given("full pressure"), given("lode_angle"))
    elastic_fluidity = laws.rheology.maxwell_step(inputs, given("old stress")).fluidity
    series = laws.rheology.in_series(inputs, deformation.strain_rate, elastic_fluidity)
    given_too = ContrastLimits(Traced(), Traced()), inputs, deformation, elastic_fluidity
    assert isinstance(laws.rheology.complete(series.value, *given_too).effective, Traced)
    assert isinstance(laws.rheology.plastic_share(*given_too), Traced)
    assert isinstance(laws.density(inputs), Traced)
