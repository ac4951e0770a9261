"""Placing and mixing materials, their heat, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
from support.runs import run_model

from gpugeo import InputError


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
    ("averaging", "mixed"), [("harmonic", 1.8), ("geometric", 3), ("arithmetic", 5), ("largest", 9)]
)
def test_averaging(averaging, mixed):
    result = run_model(
        mesh={"cells": [1, 3]},
        materials={"soft": {}, "stiff": {"region": "z > 0.5", "viscosity": 9}},
        composition={"averaging": averaging, "average_over": "cells"},
    )
    assert result.fields["viscosity"][:, 0] == pytest.approx([1, mixed, 9])


@pytest.mark.parametrize(("height", "middle"), [(0.4, 9), (0.6, 1)])
def test_the_largest_fraction_gives_its_viscosity_and_yield_stress(height, middle):
    stiff = {"region": f"z > {height}", "viscosity": 18, "plasticity": 18}
    result = run_model(
        mesh={"cells": [1, 3]},
        flow={"walls": {"all": {"velocity": ["x", "-z"]}, "top": {"traction": [0, 0]}}},
        materials={"soft": {}, "stiff": stiff},
        composition={"averaging": "largest", "average_over": "cells"},
    )
    assert result.fields["viscosity"][:, 0] == pytest.approx([1, middle, 9], rel=1e-3)
    assert result.fields["yielding"][1, 0] == pytest.approx(0.5 * (middle > 1), abs=1e-3)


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
