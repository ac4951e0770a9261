"""Placing and mixing materials, their heat, what is reported of them, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
from helpers import grid, run_model
from scipy.special import erf

import gpugeo
from gpugeo import InputError
from gpugeo.simulation.driver import Observer


@pytest.mark.parametrize(
    ("region", "volume"),
    [
        ({"depth": [0.25, 0.5]}, 0.25),
        ({"lower": [0.1, 0.2], "upper": [0.6, 0.7]}, 0.25),
        ({"centre": [0.5, 0.5], "radius": [0.4, 0.2]}, 0.08 * np.pi),
        ({"centre": [0.5, 0.5], "radius": 0.4, "where": "x > 0.5"}, 0.08 * np.pi),
        ({"polygon": [[0.1, 0.1], [0.9, 0.1], [0.5, 0.35], [0.1, 0.9]]}, 0.26),
        (["x < 0.25", "z < 0.5"], 0.625),
    ],
)
def test_regions_have_their_volume(region, volume):
    result = run_model(mesh={"cells": [20, 20]}, materials={"rest": {}, "body": {"region": region}})
    assert result.diagnostics["volume_body"] == pytest.approx(volume, rel=4e-3)
    assert result.diagnostics["volume_rest"] == pytest.approx(1 - volume, rel=4e-3)


@pytest.mark.parametrize(
    ("averaging", "mixed"), [("harmonic", 1.8), ("geometric", 3), ("arithmetic", 5)]
)
def test_averaging(averaging, mixed):
    result = run_model(
        mesh={"cells": [1, 3]},
        materials={"soft": {}, "stiff": {"region": "z > 0.5", "viscosity": 9}},
        composition={"averaging": averaging, "average_over": "cells"},
    )
    assert result.fields["viscosity"][:, 0] == pytest.approx([1, mixed, 9])


def test_forces_on_walls_and_each_materials_work():
    """Two layers in simple shear, under their own weight."""
    result = run_model(
        mesh={"cells": [4, 4], "size": [2, 1], "periodic": ["x"]},
        flow={"gravity": 10, "walls": {"bottom": "no_slip", "top": {"velocity": [2, 0]}}},
        materials={
            "low": {"density": 3},
            "high": {"region": "z > 0.5", "density": 1, "viscosity": 3},
        },
    )
    expected = {"force_top_x": 6, "force_bottom_x": -6, "force_bottom_z": 40, "force_top_z": 0}
    expected |= {"stress_max": 3, "work_low": 9, "work_high": 3}
    assert {name: result.diagnostics[name] for name in expected} == pytest.approx(
        expected, abs=1e-6
    )


def test_walls_that_meet_each_bear_their_own_pressure():
    result = run_model(
        mesh={"cells": [3, 3, 2]},
        flow={"gravity": 2, "walls": {"all": "no_slip"}},
        materials={"rock": {"density": 3}},
    )
    forces = [
        result.diagnostics[f"force_{name}"]
        for name in ("bottom_z", "left_x", "back_y", "left_z", "bottom_x")
    ]
    assert forces == pytest.approx([6, 3, -3, 0, 0], abs=1e-8)


def test_expansivity_is_the_rayleigh_number():
    shared = {
        "mesh": {"cells": [8, 8]},
        "heat": {"initial": "1 - z + 0.1 * cos(pi * x) * sin(pi * z)"},
    }
    rock = {"density": 2, "expansivity": 1e-3, "conductivity": 6, "heat_capacity": 3}
    by_materials, plain = (
        run_model(**shared, flow={"gravity": 5e6}, materials={"rock": rock}),
        run_model(**shared, flow={"rayleigh": 1e4}),
    )
    for name in ("vrms", "nu_top"):
        assert by_materials.diagnostics[name] == pytest.approx(plain.diagnostics[name], rel=1e-5)


def test_a_layered_geotherm():
    rock = {"density": "3000 kg/m3", "heat_capacity": "1 kJ/kg/K", "viscosity": "1e21 Pa s"}
    result = run_model(
        mesh={"size": ["10 km", "100 km"], "cells": [1, 10]},
        flow={"gravity": "9.81 m/s2"},
        heat={"walls": {"top": "0 degC", "bottom": {"heat_flux": "30 mW/m2"}}},
        materials={
            "mantle": {**rock, "conductivity": "3 W/m/K"},
            "crust": {
                **rock,
                "region": "depth < 40 km",
                "conductivity": 2.5,
                "heat_production": "1 uW/m3",
            },
        },
    )
    moho = 273.15 + (0.07 * 4e4 - 1e-6 * 4e4**2 / 2) / 2.5
    assert result.fields["temperature"][[12, 0], 0] == pytest.approx([moho, moho + 600], rel=1e-6)
    assert [result.diagnostics[f"heat_flux_{wall}"] for wall in ("top", "bottom")] == pytest.approx(
        [0.07, 0.03], rel=1e-5
    )


class Extremes(Observer):
    low, high = np.inf, -np.inf

    def stepped(self, state, progress):
        self.low, self.high = (
            min(self.low, state.temperature.min()),
            max(self.high, state.temperature.max()),
        )


@pytest.mark.parametrize("particles", [None, {"temperature": True}], ids=["mesh", "particles"])
def test_a_sharp_slab_at_a_cell_peclet_number_of_100(particles):
    model = {
        "mesh": {"size": [2, 1], "cells": [32, 16], "periodic": ["x"]},
        "flow": {"walls": {"all": {"velocity": [1, 0]}}},
        "heat": {
            "initial": "abs(x - 0.3 + 0.4 * z - 0.4) > 0.2",
            "diffusivity": 1 / 1600,
            "walls": {},
        },
        "particles": particles,
        "time": {"mode": "transient", "end": 0.5},
        "output": {"picture": False},
    }
    result = gpugeo.run(model, observer=(seen := Extremes()))
    assert -0.01 < seen.low < seen.high < 1.01
    assert np.ptp(result.history["t_mean"]) < (1e-3 if particles else 1e-9)
    x, z = grid(result.fields)
    across, width = x - 1.2 + 0.4 * z, 2 * np.sqrt(0.5 * 1.16 / 1600)
    exact = 1 - (erf((across + 0.2) / width) - erf((across - 0.2) / width)) / 2
    assert np.abs(result.fields["temperature"] - exact)[4:-4].mean() < 0.012


def test_temperature_on_particles_diffuses_at_the_right_rate():
    result = run_model(
        mesh={"cells": [2, 8]},
        heat={"initial": "sin(pi * z)", "walls": {"top": 0, "bottom": 0}},
        particles={"temperature": True, "paths": {"middle": [0.5, 0.5]}},
        time={"mode": "transient", "end": 0.05, "step": 1e-3},
    )
    decay = np.exp(-(np.pi**2) * result.history["time"])
    assert result.history["path_middle_temperature"] == pytest.approx(decay, rel=5e-3)
    assert result.particles["temperature"] == pytest.approx(
        decay[-1] * np.sin(np.pi * result.particles["z"]), abs=5e-3
    )


def test_composition_diffuses_by_its_lewis_number():
    result = run_model(
        mesh={"cells": [1, 16]},
        heat={"diffusivity": 2},
        materials={"clear": {}, "dyed": {"region": "z < 0.5"}},
        composition={"method": "field", "lewis": 100},
        measures={"crossed": {"kind": "integral", "of": "dyed * (z > 0.5)"}},
        time={"mode": "transient", "end": 0.5, "step": 0.02},
    )
    assert result.diagnostics["crossed"] == pytest.approx(np.sqrt(0.01 / np.pi), rel=0.01)
    assert result.history["volume_dyed"] == pytest.approx(0.5, rel=1e-6)


def test_measures():
    bar = "abs(z - 0.5 - 0.5 * (x - 0.5)) < 0.02"
    result = run_model(
        mesh={"cells": [20, 20]},
        materials={"rest": {}, "waist": {"region": "abs(x - 0.5) < 0.1 + (z - 0.4)^2"}},
        measures={
            "average": "x * z",
            "largest": {"kind": "max", "of": "waist"},
            "probe": {"kind": "point", "of": "x^2 + z", "at": [0.31, 0.2]},
            "width": {"kind": "narrowest", "of": "waist", "lower": [0, 0], "upper": [1, 1]},
            "slope": {"kind": "dip", "of": bar},
        },
    )
    expected = {"average": 0.25, "largest": 1, "probe": 0.2961, "width": 0.2, "slope": 26.565}
    assert {name: result.diagnostics[name] for name in expected} == pytest.approx(
        expected, rel=5e-3
    )


def rock(**keys):
    return {"materials": {"rock": keys}}


MOVING = {"time": {"mode": "transient", "max_steps": 1}}
REFUSED = [
    (rock(region="z < 0.5"), "materials", "none covers the point ("),
    (rock(region="z < 0.5") | MOVING | {"particles": {}}, "materials", "none covers"),
    (
        rock() | {"flow": {"walls": {"left": {"kind": "open", "material": "rokc"}}}},
        "flow.walls.left.material",
        "'rock'",
    ),
    (
        {
            "materials": {"a": {}, "b": {}},
            "adapt": {"criteria": [{"kind": "interface", "material": "c"}]},
        },
        "adapt.criteria.0.material",
        "'c'",
    ),
    (rock() | {"measures": {"share": "rokc"}}, "measures.share.of", "rokc"),
    (
        rock(plasticity={"cohesion": 1, "friction": 90}),
        "materials.rock.plasticity.friction",
        "under, 90",
    ),
    (
        rock(plasticity={"cohesion": 1, "softening": {"friction": "90 deg"}}),
        "materials.rock.plasticity.softening.friction",
        "90",
    ),
    (
        rock(plasticity={"criterion": "tresca", "cohesion": 1, "friction": 5}),
        "materials.rock.plasticity.friction",
        "does not use",
    ),
    (
        rock(plasticity={"criterion": "hoek_brown", "slope": 3}),
        "materials.rock.plasticity.compressive_strength",
        "needs",
    ),
    (
        rock(plasticity={"cohesion": 0, "friction": 30}),
        "materials.rock.plasticity",
        "minimum_viscosity",
    ),
    (rock(creep="dry_olivin"), "materials.rock.creep.law", "'dry_olivine'"),
    (rock(creep="dry_olivine"), "materials.rock.creep", "heat section"),
    (rock(creep="dry_olivine_diffusion") | {"heat": {}}, "materials.rock.creep.grain_size", "both"),
    (rock(density=1), "flow.gravity", "density"),
    (rock(density="log(z - 0.5)") | {"flow": {"gravity": 1}}, "materials.rock.density", "finite"),
    (rock(shear_modulus=1), "materials.rock.shear_modulus", "time.step"),
    (rock(heat_production=1) | {"heat": {}}, "materials.rock.conductivity", "all need"),
    (rock(region={"centre": [0, 0]}), "materials.rock.region.radius", "centre"),
    (rock(region={"depth": [2, 1]}), "materials.rock.region.depth", "smaller first"),
    ({"materials": {"my rock": {}}}, "materials.my rock", "Rename"),
    ({"particles": {"per_cell": 9, "least": 10}}, "particles.least", "per_cell"),
    (MOVING | {"particles": {"paths": {"far": [2, 0.5]}}}, "particles.paths.far", "outside"),
    ({"measures": {"far": {"kind": "point", "at": [2, 0]}}}, "measures.far", "outside"),
    ({"measures": {"vrms": "x"}}, "measures.vrms", "already"),
]


@pytest.mark.parametrize(("model", "key", "text"), REFUSED, ids=[key for _, key, _ in REFUSED])
def test_bad_materials_are_refused_by_name_before_any_work(model, key, text):
    with pytest.raises(InputError) as caught:
        run_model(mesh={"cells": [2, 2]}, **model)
    assert caught.value.key == key
    assert text in caught.value.problem
    assert not Path("runs").exists()
