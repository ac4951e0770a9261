"""A profile, a grid or an earlier run goes wherever a formula does."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from support.ranks import needs_mpi, run_on
from support.runs import assert_same_run, run_case, run_model

import gpugeo
from gpugeo.inputs.gridded import GridInterpolator

FORMULA = "1 + 2 * depth"
ANNULUS = {"shape": "annulus", "radii": [1, 2], "cells": [8, 2]}
FIRST_FLOW = {"mode": "transient", "max_steps": 0}


def write_grid(name, function, *lines):
    rows = [[*point, function(*point)] for point in product(*lines)]
    np.savetxt(name, np.random.default_rng(0).permutation(rows), delimiter=",")
    return name


def file_of(kind):
    """An entry for a file that holds FORMULA on the unit square."""
    if kind == "depth":
        Path("profile.txt").write_text("0 10\n1 30\n")
        return {"profile": "profile.txt", "scale": 0.1}
    if kind == "height":
        Path("profile.txt").write_text("0 3\n1 1\n")
        return {"profile": "profile.txt", "by": "height"}
    if kind == "grid":
        return {"grid": write_grid("grid.csv", lambda x, z: 3 - 2 * z, [0, 0.3, 1], [0, 0.6, 1])}
    heat = {"initial": FORMULA, "walls": {"all": "insulating"}}
    run_model(mesh={"cells": [3, 2]}, heat=heat, time=FIRST_FLOW, output={"dir": "earlier"})
    return {"run": "earlier"}


def everywhere(source):
    """A model that has this source under every sort of key."""
    rock = {"density": source, "conductivity": source, "heat_capacity": 1}
    return {
        "mesh": {"cells": [4, 4]},
        "flow": {
            "gravity": 1,
            "viscosity": source,
            "force": [source, 0],
            "walls": {"top": {"velocity": [source, 0]}},
        },
        "heat": {"initial": source, "heating": source, "walls": {"left": source, "top": 1}},
        "materials": {"rock": rock | {"heat_production": source, "initial_strain": source}},
        "particles": {"fields": {"tag": {"initial": source, "rate": source}}},
        "measures": {"mean": source},
        "time": {"mode": "transient", "step": 0.01, "max_steps": 2},
        "solver": {"tolerance": 1e-11},
    }


@pytest.mark.parametrize("kind", ["depth", "height", "grid", "run"])
def test_a_file_gives_what_its_formula_does(kind):
    assert_same_run(run_model(**everywhere(file_of(kind))), run_model(**everywhere(FORMULA)), 1e-8)


@pytest.mark.thorough
@pytest.mark.usefixtures("any_gpu")
@pytest.mark.parametrize("kind", ["depth", "grid", "run"])
def test_files_are_interpolated_on_a_gpu(kind):
    on_gpu = run_model(**everywhere(file_of(kind)), device="cuda")
    assert_same_run(on_gpu, run_model(**everywhere(FORMULA)), 1e-7)


def test_a_path_counts_from_the_models_file_and_survives_a_resume(monkeypatch):
    Path("models").mkdir()
    Path("models/eta.txt").write_text("0 1\n1 3\n")
    Path("models/lid.yaml").write_text(
        "mesh: {cells: [3, 3]}\n"
        "flow: {viscosity: {profile: eta.txt, maximum: 2}, walls: {top: {velocity: [1, 0]}}}\n"
        "time: {mode: transient, step: 0.1, max_steps: 1}\n"
    )
    first = run_case("models/lid.yaml")
    assert first.diagnostics["viscosity_max"] == 2
    folder = first.folder.resolve()
    monkeypatch.chdir("/")
    assert gpugeo.resume(folder, ["time.max_steps=2"]).history["viscosity_min"] == pytest.approx(
        first.diagnostics["viscosity_min"]
    )


def test_a_grid_of_x_is_a_surfaces_relief():
    relief = {"grid": write_grid("relief.csv", lambda x: 0.1 * x, [0, 0.5, 1])}
    result = run_model(
        mesh={"cells": [4, 4]},
        flow={"gravity": 1},
        materials={"rock": {"density": 1}},
        surfaces={"top": {"free": True, "level": 0.7, "relief": relief}},
    )
    assert result.diagnostics["topography_max"] == pytest.approx(0.1)


@given(st.integers(1, 3), st.integers(0, 1000))
def test_the_interpolator_is_multilinear(cpu, dim, seed):
    random = np.random.default_rng(seed)
    lines = [np.cumsum(random.uniform(0.1, 1, random.integers(2, 6))) for _ in range(dim)]
    values = random.normal(size=[len(line) for line in lines])
    points = [random.uniform(line[0], line[-1], (4, 5)) for line in lines]
    expected = RegularGridInterpolator(lines, values)(np.stack(points, axis=-1))
    assert GridInterpolator(cpu, lines, values)(points) == pytest.approx(expected)


def test_a_depth_that_is_given_twice_is_a_jump(cpu):
    interpolate = GridInterpolator(cpu, [np.array([0, 1, 1, 2.0])], np.array([0, 1, 5, 6.0]))
    assert interpolate([np.array([-1, 0.5, 1.5, 3])]).tolist() == [0, 0.5, 5.5, 6]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"heat": {"heating": {"profil": "a.txt"}}}, "heat.heating.profil.*Did you mean 'profile'"),
        ({"heat": {"heating": {"scale": 2}}}, "heat.heating: give one of profile, grid and run"),
        ({"heat": {"heating": {"grid": "small.csv", "by": "height"}}}, "heating.by: goes with"),
        ({"heat": {"heating": {"profile": "missing.txt"}}}, "missing.txt"),
        ({"heat": {"heating": {"grid": "small.csv"}}}, "heat.heating: .*small.csv does not reach"),
        ({"flow": {"viscosity": {"value": {"grid": "small.csv"}}}}, "small.csv does not reach"),
        ({"flow": {"force": [0, {"grid": "short.csv"}]}}, "short.csv does not reach"),
        ({"mesh": ANNULUS, "heat": {"heating": {"grid": "map.csv"}}}, "has 1 coordinate"),
        ({"heat": {"heating": {"grid": "ragged.csv"}}}, "ragged.csv: heat.heating: is not a grid"),
        ({"measures": {"late": {"run": "nowhere"}}}, "measures.late.of: .*holds no run"),
        ({"mesh": {"grading": {"profile": "a.txt"}}}, "mesh.grading: depends only on s"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(sections, message):
    write_grid("small.csv", lambda x, z: 1 + x, [0, 0.1, 0.2], [0, 1])
    write_grid("short.csv", lambda x, z: x, [0, 0.7], [0, 1])
    write_grid("map.csv", lambda x: x, [-2, 2])
    Path("ragged.csv").write_text("0,0,1\n1,0,1\n0,1,1\n")
    with pytest.raises(gpugeo.InputError, match=message):
        run_model(**{"mesh": {"cells": [2, 2]}} | sections)
    assert not Path("runs").exists()


def test_a_profile_that_is_listed_upwards_keeps_its_jump():
    Path("upwards.txt").write_text("1 3\n0.5 3\n0.5 1\n0 1\n")
    result = run_model(
        mesh={"cells": [1, 4]}, flow={"viscosity": {"value": {"profile": "upwards.txt"}}}
    )
    assert result.fields["viscosity"].ravel() == pytest.approx([3, 3, 1, 1])


@needs_mpi
@pytest.mark.thorough
def test_a_grid_serves_a_material_that_fills_one_rank_and_not_the_other():
    write_grid("grid.csv", lambda x, z: 1 + x + z, [0, 1], [0, 1])
    Path("model.yaml").write_text(
        "{mesh: {cells: [4, 4]}, flow: {rayleigh: 100}, heat: {initial: x},"
        " time: {mode: transient, max_steps: 2}, composition: fixed,"
        " materials: {a: {viscosity: {value: {grid: grid.csv}}}, b: {region: x + z > 1.4}}}"
    )
    assert_same_run(run_on(2, ["model.yaml"])[0], run_case("model.yaml"), 1e-6)
