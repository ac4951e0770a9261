"""Which material lies where, and what flows in."""

import pytest
from support.marks import thorough
from support.runs import run_model

METHODS = ["particles", "field"]
FED_FROM_ABOVE = {"top": {"velocity": [0, -1], "material": "new"}, "bottom": {"velocity": [0, -1]}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("region", "speed"),
    [
        ({"polygon": [[0, 0.5], [1, 0.5], [1, 1], [0, 1]]}, -1),
        ({"polygon": [[0, 0], [1, 0], [1, 0.5], [0, 0.5]]}, 1),
        ("0 < x < 1 and 0.5 < z < 1", -1),
    ],
)
def test_a_region_that_ends_on_a_wall_flows_in_through_it(method, region, speed):
    through = {"velocity": [speed, 0]}
    result = run_model(
        mesh={"cells": [8, 8]},
        flow={"walls": {"left": through, "right": through}},
        materials={"mantle": {}, "plate": {"region": region}},
        composition=method,
        time={"mode": "transient", "end": 0.5, "step": 0.1},
    )
    assert result.history["volume_plate"] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("new", [{}, {"region": []}])
def test_a_material_that_a_wall_feeds_in_starts_nowhere(method, new):
    result = run_model(
        mesh={"cells": [8, 8]},
        flow={"walls": FED_FROM_ABOVE},
        materials={"old": {}, "new": new},
        composition=method,
        time={"mode": "transient", "end": 0.25},
    )
    assert result.history["volume_new"] == pytest.approx(result.history["time"], abs=2.5e-3)
    assert not result.summary.get("warnings")


def test_a_layer_that_is_thinner_than_a_particle_enters_with_its_thickness():
    through = {"velocity": [1, 0]}
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={"walls": {"left": through, "right": through}},
        materials={"rock": {}, "layer": {"region": "0.43 < z < 0.47"}},
        time={"mode": "transient", "end": 1, "step": 0.025},
    )
    assert result.diagnostics["volume_layer"] == pytest.approx(0.04, rel=0.1)


def test_a_wall_may_feed_in_the_background():
    materials = {"new": {}, "block": {"region": "z < 0.25"}}
    result = run_model(mesh={"cells": [4, 4]}, flow={"walls": FED_FROM_ABOVE}, materials=materials)
    assert result.diagnostics["volume_new"] == pytest.approx(0.75)


@pytest.mark.parametrize("order", [("air", "rock", "dyke"), ("dyke", "rock", "air")])
def test_a_free_surface_has_its_material_under_it(order):
    sections = {"air": {}, "rock": {"density": 1}, "dyke": {"region": "x < 0.25", "density": 1}}
    with pytest.warns(UserWarning, match="materials.air lies nowhere"):
        found = run_model(
            mesh={"cells": [8, 8]},
            flow={"gravity": 1},
            materials={name: sections[name] for name in order},
            surfaces={"top": {"free": True, "level": 0.7, "material": "rock"}},
            time={"mode": "transient", "max_steps": 0},
        ).diagnostics
    volumes = [found[f"volume_{name}"] for name in ("air", "rock", "dyke")]
    assert volumes == pytest.approx([0, 0.525, 0.175])


@pytest.mark.parametrize(
    "materials",
    [
        {"lost": {}, "cover": {}},
        {"rest": {}, "lost": {"region": "x < 0.2"}, "cover": {"region": "x < 0.5"}},
        {"rest": {}, "lost": {"region": "x > 2"}},
    ],
)
def test_a_material_with_no_room_is_named(materials):
    with pytest.warns(UserWarning, match="materials.lost lies nowhere"):
        result = run_model(mesh={"cells": [4, 4]}, materials=materials)
    assert len(result.summary["warnings"]) == 1


@pytest.mark.parametrize("method", [thorough(method) for method in METHODS])
def test_a_region_that_ends_on_a_curved_wall_flows_in_through_it(method):
    """The inner wall lets in a volume of 2 pi in unit time."""
    result = run_model(
        mesh={"shape": "annulus", "radii": [1, 2], "cells": [16, 6]},
        flow={"walls": {"bottom": {"velocity": ["x / r^2", "z / r^2"]}, "top": "open"}},
        materials={"old": {}, "new": {"region": "1 < r < 4 / 3"}},
        composition=method,
        time={"mode": "transient", "end": 0.3, "step": 0.05},
    )
    volume = result.history["volume_new"]
    assert volume[-1] - volume[0] == pytest.approx(0.3 * 6.283, rel=0.06)
