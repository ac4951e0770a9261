"""DOUAR's inputs, in both dialects."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.legacy_files import LAYERS, SLIDES, from_douar, written
from support.runs import run_case

import gpugeo
from gpugeo.cli.main import main

STRESS, TIME = 3000 * 9.81 * 1e5, 1e7 * 365.25 * 86400


def test_units_are_scaled_away():
    model = from_douar()
    crust, copy = model.materials["material_1"], model.materials["material_3"]
    assert (crust.density, model.surfaces["surface_1"].level) == pytest.approx((0.9, 0.4))
    assert crust.viscosity.value == pytest.approx(1e22 / STRESS / TIME)
    assert crust.plasticity.cohesion == pytest.approx(2e7 / STRESS)
    assert (copy.plasticity, copy.initial_strain) == (crust.plasticity, 2)
    assert (crust.plasticity.cone, crust.plasticity.softening[0].friction) == ("inner", 5)
    assert not model.erosion and not model.adapt


@pytest.mark.thorough
def test_a_layered_box_is_stretched(capsys):
    assert main(["convert", written(LAYERS, name="input.txt")]) == 0
    Path("converted.yaml").write_text(capsys.readouterr().out)
    assert gpugeo.load("converted.yaml") == gpugeo.load("input.txt")
    history = run_case("input.txt").history
    assert history["time"] == pytest.approx([0, 0.002, 0.012])
    assert history["topography_mean"][-1] == pytest.approx(0.4 * math.expm1(-0.006), rel=0.02)
    volumes = [history[f"volume_material_{n}"][0] for n in (1, 2, 3)]
    assert volumes == pytest.approx([0.1625, 0.2, 0.0375], rel=0.1)


def test_the_slides_dialect():
    with pytest.warns(UserWarning, match="no boundary conditions"):
        model, result = from_douar(text=SLIDES), run_case("input.txt", "adapt=null")
    assert model.materials["material_1"].plasticity.cone == "plane_strain"
    assert (model.adapt.max_level, model.time.courant) == (1, 0.25)
    assert np.diff(result.history["height_max_surface_1"]) > 0


def test_heat_and_creep():
    lines = "calculate_temp = T", "ztemp = 40 km", "activationenergy2 = 1.d5", "expon2 = 2"
    model = from_douar(*lines, "viscosity2 = 1d9 Pas-n", "diffusivity1 = 1d-6 m2/s", "heat2 = 3")
    crust, mantle = model.materials["material_1"], model.materials["material_2"]
    assert crust.conductivity == pytest.approx(1e-6 * TIME / 1e10)
    assert (mantle.heat_production, mantle.heat_capacity * mantle.density) == pytest.approx((3, 1))
    creep = mantle.creep
    assert creep.viscosity == pytest.approx(1e9 / STRESS / math.sqrt(TIME))
    exponent = creep.activation_energy / model.flow.gas_constant / (1 + creep.temperature_offset)
    assert exponent == pytest.approx(1e5 / 8.3145 / 1273.15, rel=1e-4)


@pytest.mark.parametrize(("kind", "first", "slope"), [("DPV", 0.1, 0.3), ("DPVI", 30, 3**-0.5)])
def test_cones_given_by_their_slope(kind, first, slope):
    lines = f"plasticity_1st_param1 = {first}", "plasticity_2nd_param1 = 2"
    model = from_douar(f"plasticity_type1 = {kind}", "plasticity_3rd_param1 = -1", *lines)
    law = model.materials["material_1"].plasticity
    angle = math.radians(law.friction)
    assert (math.sin(angle), law.cohesion * math.cos(angle)) == pytest.approx((slope, 2))


def test_refinement_and_erosion():
    box = [f"box1{x}{side} = {0.25 + side / 8}" for x in "xyz" for side in (0, 1)]
    model = from_douar(
        *("nboxes = 1", *box, "box1level = 5", "ref_on_faces = T", "level_face4 = 4", "r4 = .5"),
        *("erosion = T", "erosion_type = 1", "zerosion = 45 km"),
    )
    box, face = model.adapt.criteria
    assert (box.level, box.upper, face.level, face.wall) == (2, (0.375,) * 3, 1, "back")
    assert face.where == "0.0 <= x <= 0.5 and 0.0 <= z <= 1.0"
    assert (model.erosion[0].kind, model.erosion[0].level) == ("level", pytest.approx(0.45))


@pytest.mark.parametrize(
    "line",
    [
        *("isostasy = T", "bctype = thrust", "irestart = 4", "melting = T", "surface_type_2 = 12"),
        *(
            "mattrans_xmin1 = 0.5",
            "plasticity_ss_type_phi1 = strain_rate",
            "dt = 5 km",
            "ux1 = 0,5",
        ),
        *("copyof1 = 3", "fixed_surf1 = T", "viscosity2 = quite stiff"),
        "material2 = 7",
    ],
)
def test_what_cannot_be_honoured_is_named(line):
    with pytest.raises(gpugeo.InputError, match=rf"input.txt: line \d+: {line.split()[0][:-1]}"):
        from_douar(line)


def test_a_key_given_twice_is_ambiguous():
    with pytest.raises(gpugeo.InputError, match="line 9 gives another value"):
        gpugeo.load(written(LAYERS, "nstep = 3", name="input.txt"))


def test_creep_needs_a_temperature():
    with pytest.raises(gpugeo.InputError, match="activationenergy1: needs a temperature"):
        from_douar("activationenergy1 = 1d5", "calculate_temp = F")
