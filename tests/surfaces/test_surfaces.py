"""Surfaces as meshes, their level sets, and the cells that they cut."""

from pathlib import Path

import numpy as np
import pytest
from support.marks import thorough, thorough_among
from support.norms import flow_errors
from support.runs import run_model

from gpugeo import InputError, Surface
from gpugeo.surfaces.advection import advect_markers
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.marker_surface import unit
from gpugeo.surfaces.remeshing import Resolution, remesh_surface
from gpugeo.surfaces.shapes import initial_surface

TWO = {"rest": {}, "body": {}}


def unit_box(dim):
    return np.array([[0.0] * dim, [1.0] * dim])


def volume_of(dim, cells=16, **surface):
    model = {
        "mesh": {"cells": [cells] * dim},
        "materials": TWO,
        "surfaces": {"skin": {"material": "body", **surface}},
    }
    return run_model(**model).diagnostics["volume_body"]


@pytest.mark.parametrize("radius", [0.2, thorough(0.37)])
def test_a_spheres_volume(radius):
    volume = volume_of(3, shape="ball", centre=[0.48, 0.5, 0.53], radius=radius)
    assert volume == pytest.approx(4 / 3 * np.pi * radius**3, rel=1e-3)


SHAPES = {
    "flat": (3, {"level": 0.3 + 1e-7}, 0.3 + 1e-7, 1e-12),
    "on a face": (2, {"level": 0.5}, 0.5, 1e-12),
    "formula": (2, {"level": 0.3, "relief": "0.3 * x^2"}, 0.4, 1e-4),
    "emboss": (
        3,
        {"shape": "emboss", "level": 0.3, "amplitude": 0.2, "rectangles": [[0.25, 0.75, 0, 0.5]]},
        0.35,
        1e-2,
    ),
    "double emboss": (
        2,
        {
            "shape": "emboss",
            "level": 0.5,
            "amplitude": -0.2,
            "rectangles": [[0.125, 0.375], [0.5, 1]],
        },
        0.35,
        1e-2,
    ),
    "dome": (
        3,
        {"shape": "dome", "level": 0.3, "centre": [0.5, 0.5], "radius": 0.4},
        0.3 + 0.128 * np.pi / 3,
        1e-2,
    ),
    "basin": (
        2,
        {"shape": "basin", "level": 0.6, "centre": [0.5], "radius": 0.4},
        0.6 - 0.08 * np.pi,
        1e-2,
    ),
    "sine": (
        2,
        {"shape": "sine", "level": 0.5, "amplitude": 0.1, "wavelength": 2},
        0.5 + 0.2 / np.pi,
        1e-4,
    ),
    "double sine": (
        3,
        {"shape": "sine", "level": 0.5, "amplitude": [0.1, 0.05], "wavelength": [2, 2]},
        0.5 + 0.3 / np.pi,
        3e-4,
    ),
    "cosine": (
        2,
        {"shape": "cosine", "level": 0.5, "amplitude": 0.1, "wavelength": 4},
        0.5 + 0.2 / np.pi,
        1e-4,
    ),
    "noise": (3, {"shape": "noise", "level": 0.47, "amplitude": 0.01}, 0.47, 3e-3),
    "slope": (
        3,
        {"shape": "slope", "level": 0.2, "amplitude": 0.25, "start": 0.5, "angle": 45},
        0.29375,
        3e-3,
    ),
    "box": (3, {"shape": "box", "lower": [0.2, 0.2, 0.3], "upper": [0.7, 0.8, 0.9]}, 0.18, 1e-2),
    "polygon": (
        2,
        {"shape": "polygon", "polygon": [[0.1, 0.1], [0.9, 0.1], [0.5, 0.35], [0.1, 0.9]]},
        0.26,
        5e-3,
    ),
    "half outside": (
        2,
        {"shape": "ball", "centre": [1, 0.5], "radius": [0.4, 0.2]},
        0.04 * np.pi,
        1e-3,
    ),
}


@pytest.mark.parametrize("name", thorough_among(SHAPES, "emboss", "dome", "noise", "slope", "box"))
def test_each_shape_has_its_volume(name):
    dim, surface, volume, tolerance = SHAPES[name]
    assert volume_of(dim, 8 if dim == 3 else 16, spacing=1 / 32, **surface) == pytest.approx(
        volume, rel=tolerance
    )


def test_several_surfaces_in_a_cell_and_surfaces_that_cross():
    layers = {"a": {"level": 0.47, "material": "a"}, "b": {"level": 0.46, "material": "b"}}
    layers["c"] = {"level": 0.36, "relief": "0.2 * x", "material": "c"}
    row = run_model(
        mesh={"cells": [4, 4]}, materials={name: {} for name in "oabc"}, surfaces=layers
    ).diagnostics
    expected = {"o": 0.50975, "a": 0.00525, "b": 0.025, "c": 0.46}
    assert {name: row[f"volume_{name}"] for name in "oabc"} == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_level_set_is_the_distance_within_its_band(cpu, dim):
    ball = Surface(shape="ball", centre=(0.5,) * dim, radius=0.3)
    level_set = LevelSet(cpu, initial_surface(ball, unit_box(dim), 0.05, None), unit_box(dim), 0.05)
    points = np.random.default_rng(0).uniform(size=(3000, dim))
    points[:100, :-1] = 0.5  # Through a vertex
    exact = np.linalg.norm(points - 0.5, axis=1) - 0.3
    assert level_set.distances(points, 0.1) == pytest.approx(np.clip(exact, -0.1, 0.1), abs=2e-3)
    near = np.abs(exact) < 0.02
    assert level_set.distances(points, 0.1)[near] == pytest.approx(exact[near], abs=1e-4)


def vortex(points):
    """LeVeque's, in 2-D and 3-D."""
    bump, wave = np.sin(np.pi * points) ** 2, np.sin(2 * np.pi * points)
    others = (
        wave[:, ::-1]
        if points.shape[1] == 2
        else np.roll(wave, 1, axis=1) * np.roll(wave, 2, axis=1)
    )
    return bump * others * ([-1, 1] if points.shape[1] == 2 else [2, -1, -1])


def assert_valid(sheet):
    """Closed, in one piece, and facing one way, with no sliver."""
    directed = np.stack([sheet.facets, np.roll(sheet.facets, -1, axis=1)], axis=2)
    if sheet.dim == 2:
        assert (np.sort(sheet.facets, axis=0) == np.arange(len(sheet.points))[:, None]).all()
        return
    assert len(np.unique(directed.reshape(-1, 2), axis=0)) == sheet.facets.size
    assert (sheet.edges.facet_counts == 2).all()
    assert len(sheet.points) - len(sheet.edges.ends) + len(sheet.facets) == 2
    sides = unit(np.roll(sheet.corners, -1, axis=1) - sheet.corners)
    sharpest = np.degrees(np.arccos(-(sides * np.roll(sides, 1, axis=1)).sum(axis=2))).min(axis=1)
    assert np.quantile(sharpest, 0.05) > 12


@pytest.mark.parametrize(("dim", "period", "spacing"), [(2, 8, 0.01), thorough(3, 1.5, 0.025)])
def test_a_surface_wound_up_and_unwound(dim, period, spacing):
    centre = (0.5, 0.75) if dim == 2 else (0.35,) * 3
    resolution, steps = Resolution(spacing, 1.6, 15), 2 * round(12 * period)
    sheet = initial_surface(
        Surface(shape="ball", centre=centre, radius=0.15), unit_box(dim), spacing, None
    )
    volume, counts = sheet.volume(), []
    assert volume == pytest.approx([np.pi * 0.15**2, np.pi * 0.0045][dim - 2], rel=1e-4)
    for k in range(steps):
        points = advect_markers(
            sheet.points,
            lambda x, s, k=k: vortex(x) * np.cos(np.pi * (k + s) / steps),
            period / steps,
        )
        sheet = remesh_surface(sheet.moved_to(points), resolution, unit_box(dim))
        counts.append(len(sheet.points))
        assert sheet.volume() == pytest.approx(volume, rel=5e-3)
        if k in (steps // 2, steps - 1):
            assert_valid(sheet)
    assert max(counts) > 2 * counts[0]
    assert counts[-1] < 0.7 * max(counts)
    assert np.linalg.norm(sheet.points - centre, axis=1) == pytest.approx(0.15, abs=0.01)


def inclusion(x, z):
    """Schmid and Podladchikov (2003): a circle of radius 0.3 and viscosity 100, in pure shear."""
    at, strength = x + 1j * z, 99 / 101 * 0.3**2
    phi, slope, psi = (
        -2 * strength / at,
        2 * strength / at**2,
        -2 * (at + strength * 0.3**2 / at**3),
    )
    velocity = np.where(
        np.abs(at) < 0.3, 2 / 101 * at.conj(), (phi - at * slope.conj() - psi.conj()) / 2
    )
    return (velocity.real, velocity.imag), np.where(np.abs(at) < 0.3, 0, -2 * slope.real)


@pytest.mark.parametrize("cells", [13, 24])
def test_cut_cells_beat_cell_averages_on_an_inclusion(cells):
    wall = {"velocity": [lambda x, z, k=k: inclusion(x, z)[0][k] for k in range(2)]}
    model = {
        "mesh": {"cells": [cells] * 2, "size": [2, 2], "origin": [-1, -1]},
        "flow": {"walls": {"all": wall}},
        "materials": {"matrix": {}, "clast": {"viscosity": 100}},
        "surfaces": {
            "rim": {"shape": "ball", "centre": [0, 0], "radius": 0.3, "material": "clast"}
        },
    }
    cut, averaged = (
        flow_errors(model | {"composition": {"average_over": over}}, inclusion)[0]
        for over in ("points", "cells")
    )
    assert cut < 0.8 * averaged


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_a_sheet_flows_in_and_out_and_a_body_leaves(dim):
    result = run_model(
        mesh={"cells": [6, *[2] * (dim - 2), 6]},
        flow={"walls": {"all": {"velocity": [1, *[0] * (dim - 1)]}}},
        materials=TWO | {"low": {}},
        surfaces={
            "sheet": {"level": 0.2, "relief": "0.2 * x", "material": "low", "spacing": 0.04},
            "ball": {
                "shape": "ball",
                "centre": [0.8, *[0.5] * (dim - 2), 0.7],
                "radius": 0.15,
                "material": "body",
            },
        },
        time={"mode": "transient", "end": 0.5, "step": 0.125},
    )
    assert result.diagnostics["volume_low"] == pytest.approx(0.225, rel=3e-3)
    assert result.history["volume_body"][0] > result.diagnostics["volume_body"] == 0
    assert (result.surfaces["surface"] == 0).all()
    assert result.surfaces["x"].max() < 1.3


def test_a_surface_appears_at_its_time():
    result = run_model(
        mesh={"cells": [2, 2]},
        materials=TWO,
        surfaces={"late": {"level": 0.3, "material": "body", "activation_time": 1.5}},
        time={"mode": "transient", "end": 3, "step": 1},
    )
    assert result.history["volume_body"] == pytest.approx([0, 0, 0.3, 0.3])


def test_douars_three_criteria():
    def levels(**criterion):
        fields = run_model(
            mesh={"cells": [4, 4]},
            surfaces={
                "hill": {"level": 0.4, "relief": "0.1 * exp(-200 * (x - 0.7)^2)", "spacing": 0.09}
            },
            adapt={"criteria": [{"kind": "surface", **criterion}], "max_level": 4},
        ).fields
        finest = fields["cell_nodes"][fields["level"] == 4, 4]
        return fields["x"][finest], fields["z"][finest]

    (x, z), bent, marked = levels(rule="cut"), levels(rule="curvature"), levels(rule="markers")
    assert len(np.unique(x)) == 64
    assert np.abs(z - 0.45).max() < 0.1
    assert 0.5 < bent[0].min() < bent[0].max() < 0.9
    assert marked[0].min() < 0.1 < len(marked[0]) < len(x) / 2


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n2,3,4\n",
        "\ufeffwest;middle;east\r\n0,0;1;2.0\r\n2;3;0.4d1\r\n",
        "# dem\n0\t1\t2\n\n 2 3  4 \n",
    ],
)
def test_heights_from_a_file(text):
    Path("dem.txt").write_bytes(text.encode())
    assert volume_of(3, 2, shape="file", file="dem.txt", file_unit=0.1, level=0.3) == pytest.approx(
        0.5, rel=1e-3
    )


@pytest.mark.parametrize("row", ["2,,4", "2,nan,4", "2,-9999,4", "2,3"])
def test_a_file_with_a_hole_is_refused_by_line(row):
    Path("dem.txt").write_text(f"0,1,2\n{row}\n")
    with pytest.raises(InputError, match=r"surfaces\.skin\.file: .*dem\.txt: line 2"):
        volume_of(3, 2, shape="file", file="dem.txt", level=0.3)


FREE = {"materials": TWO, "surfaces": {"top": {"level": 0.8, "free": True}}}
REFUSED = [
    ({"surfaces": {"s": {"level": 0.5, "material": "rock"}}}, "surfaces.s.material", "no material"),
    ({"surfaces": {"s": 1.5}}, "surfaces.s", "outside the box"),
    ({"surfaces": {"s": {"level": 1.5, "activation_time": 9}}}, "surfaces.s", "outside the box"),
    ({"surfaces": {"s": {"shape": "dome", "level": 0.5}}}, "surfaces.s.centre", "needs"),
    ({"surfaces": {"s": {"level": 0.5, "radius": 1}}}, "surfaces.s.radius", "does not use"),
    ({"surfaces": {"s": {"level": 0.5, "spacing": 1e-9}}}, "surfaces.s", "spacing"),
    ({"surfaces": {"s": {"level": 0.5, "relief": "log(x - 1)"}}}, "surfaces.s.relief", "finite"),
    ({"surfaces": {"s": 0.5}, "mesh": {"periodic": ["x"]}}, "surfaces", "periodic"),
    (
        FREE | {"surfaces": {"top": {"level": 0.8, "relief": "x", "free": True}}},
        "surfaces.top",
        "reaches the top",
    ),
    (FREE | {"flow": {"walls": {"top": "no_slip"}}}, "flow.walls.top", "Remove"),
    (FREE | {"heat": {"walls": {"bottom": 1}}}, "heat.walls.top", "one temperature"),
    ({"erosion": [{"kind": "level"}]}, "erosion", "free surface"),
    (
        FREE | {"adapt": {"criteria": [{"kind": "surface", "surface": "tpo"}]}},
        "adapt.criteria.0.surface",
        "top",
    ),
]


@pytest.mark.parametrize(("model", "key", "text"), REFUSED, ids=[key for _, key, _ in REFUSED])
def test_bad_surfaces_are_refused_by_name_before_any_work(model, key, text):
    with pytest.raises(InputError) as caught:
        run_model(**{"mesh": {"cells": [2, 2]}} | model)
    assert caught.value.key == key
    assert text in caught.value.problem
    assert not Path("runs").exists()
