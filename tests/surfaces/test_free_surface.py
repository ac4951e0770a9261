"""The free surface: rest, slivers, relaxation, heat, and what wears it down."""

import numpy as np
import pytest
from scipy.special import erf
from support.marks import thorough
from support.models import WEATHERED
from support.runs import assert_same_surfaces, grid, run_case, run_model, run_trial, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.verification.benchmarks import compare, readings, references


def pool(level, dim=2, cells=16, height=1.25, gravity=1, **surface):
    return {
        "mesh": {
            "cells": [cells] * (dim - 1) + [round(cells * height)],
            "size": [1] * (dim - 1) + [height],
        },
        "flow": {"gravity": gravity, "walls": {"bottom": "no_slip"}},
        "materials": {"rock": {"density": 1}},
        "surfaces": {"top": {"free": True, "level": level, **surface}},
    }


def stepped(end, count):
    return {"mode": "transient", "end": end, "step": end / count}


@pytest.mark.thorough
@pytest.mark.parametrize(("dim", "cells"), [(2, 32), (3, 8)])
def test_slivers_cost_no_iterations_and_stir_nothing(dim, cells):
    stirred = {
        "gravity": 1,
        "force": [*[0] * (dim - 1), "cos(pi * x) * z"],
        "walls": {"bottom": "no_slip"},
    }
    solver = {"method": "multigrid"}
    fitted = run_model(
        mesh={"cells": [cells] * dim},
        flow=stirred | {"walls": {"bottom": "no_slip", "top": {"traction": [0] * dim}}},
        materials={"rock": {"density": 1}},
        solver=solver,
    )
    for fraction in (0, 1e-6, 1e-3, 0.1, 0.5, 1 - 1e-6):
        model = pool(1 + fraction / cells, dim, cells) | {"solver": solver}
        assert run_model(**model).diagnostics["vrms"] < 1e-12
        cut = run_model(**model | {"flow": stirred})
        counts = [run.summary["solver"]["stokes_iterations"] for run in (cut, fitted)]
        assert counts[0] <= 2 * counts[1]
        if fraction < 1e-5:
            assert cut.diagnostics["vrms"] == pytest.approx(fitted.diagnostics["vrms"], rel=1e-4)
            assert np.abs(cut.fields["pressure"][cut.fields["filled"] == 0]).max() == 0


def test_rest_on_an_adapted_mesh_with_an_open_side_takes_long_steps():
    model = pool(0.93, cells=4) | {"adapt": {"criteria": ["surface"], "max_level": 2}}
    model["flow"]["walls"]["left"] = "open"
    result = run_model(**model, time={"mode": "transient", "end": 1e5})
    assert result.summary["steps"] < 3
    assert result.diagnostics["topography_range"] < 1e-7
    assert result.diagnostics["force_bottom_z"] == pytest.approx(0.93)


def relaxation_rate(k, depth):
    """Of a layer on a no-slip base."""
    return (np.sinh(2 * k * depth) - 2 * k * depth) / (
        4 * k * (np.cosh(k * depth) ** 2 + (k * depth) ** 2)
    )


@pytest.mark.parametrize(
    ("level", "method"), [thorough(1.0, "multigrid"), thorough(1.01, "direct"), (1.04, "multigrid")]
)
def test_a_relief_far_smaller_than_a_cell_relaxes_at_the_right_rate(level, method):
    rate = relaxation_rate(np.pi, level)
    model = pool(level, shape="cosine", amplitude=1e-5, wavelength=2) | {
        "solver": {"method": method}
    }
    result = run_model(**model, time={"mode": "transient", "end": 1 / rate})
    assert np.log(1e-5 / result.diagnostics["topography_max"]) == pytest.approx(1, rel=0.01)


@pytest.mark.thorough
def test_the_surface_is_second_order_in_time_and_stable_in_long_steps():
    model = pool(1.03, cells=8, shape="cosine", amplitude=0.01, wavelength=2)
    coarse, middle, fine = (
        run_model(**model, time=stepped(6, n)).diagnostics["topography_max"] for n in (8, 16, 32)
    )
    assert np.log2((coarse - middle) / (middle - fine)) > 1.8
    assert np.abs(run_model(**model, time=stepped(2000, 20)).diagnostics["topography_range"]) < 1e-4


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("crameri_1", ["mesh.cells=[28,30]", "time.end=15 kyr"]),
        ("drunken_sailor", ["mesh.cells=[25,26]"]),
    ],
)
def test_published_values_on_half_the_mesh(case, words):
    found = readings(run_case(case, *words), references()[case])
    assert [c.row() for c in compare(case, found) if not c.passed] == []


def test_the_surface_temperature_is_held_on_the_surface():
    result = run_model(**pool(0.87, cells=8), heat={"walls": {"top": 2, "bottom": 5}})
    z = grid(result.fields)[1]
    assert result.fields["temperature"][z <= 0.75] == pytest.approx(
        5 - 3 * z[z <= 0.75] / 0.87, rel=1e-5
    )
    assert result.fields["temperature"][z >= 0.875] == pytest.approx(2, rel=1e-5)
    assert [
        result.diagnostics[name] for name in ("nu_top", "nu_bottom", "t_mean")
    ] == pytest.approx([1, 1, 3.5], rel=1e-4)


def test_only_the_rock_is_heated():
    result = run_model(**pool(0.87, cells=8), heat={"heating": 3, "walls": {"top": 0, "bottom": 1}})
    assert result.diagnostics["nu_top"] == pytest.approx(1 + 3 * 0.87**2 / 2, rel=1e-4)


def test_the_first_heat_flow_through_the_surface_counts_the_heat_that_is_stored():
    heat = {"initial": "max(depth, 0)", "heating": 10, "walls": {"top": 0, "bottom": 1}}
    result = run_model(**pool(1, cells=8), heat=heat, time={"mode": "transient", "max_steps": 0})
    fitted = run_model(
        mesh={"cells": [8, 8]}, heat=heat, time={"mode": "transient", "max_steps": 0}
    )
    # The penalty that holds the void yields a little, by a share of the 0.15 that is stored.
    assert result.diagnostics["nu_top"] == pytest.approx(fitted.diagnostics["nu_top"], abs=0.03)


def test_a_surface_that_rises_out_of_the_box_fails_by_name():
    model = pool(1.1, cells=4) | {"flow": {"gravity": 0, "walls": {"bottom": {"velocity": [0, 1]}}}}
    with pytest.raises(gpugeo.SolveError, match=r"surfaces\.top: reaches the top"):
        run_model(**model, time=stepped(1, 10), output={"dir": "out"})
    assert summary_of("out")["steps"] == 1


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_a_sine_shaped_hill_diffuses_and_its_rock_is_all_there(dim):
    relief = "0.05 * cos(2 * pi * x)" + " * cos(pi * y)" * (dim == 3)
    model = pool(1.0, dim, 4, gravity=0, relief=relief, spacing=1 / 24)
    result = run_model(
        **model, erosion=[{"kind": "diffusion", "diffusivity": 0.01}], time=stepped(2, 4)
    )
    decay, history = np.exp(-0.01 * np.pi**2 * (2 + dim) * result.history["time"]), result.history
    assert history["topography_max"] == pytest.approx(0.05 * decay, rel=1e-3)
    assert history["eroded_volume"] == pytest.approx(history["deposited_volume"], rel=1e-9)
    assert history["eroded_volume"] == pytest.approx(
        0.025 * (2 / np.pi) ** (dim - 1) * (1 - decay), rel=1e-2
    )
    assert history["volume_rock"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("dim", "n"), [(2, 1), thorough(2, 2), thorough(3, 1)])
def test_a_rivers_steady_slope(dim, n):
    """(uplift / (K area^m))^(1 / n)"""
    model = pool(
        0.5,
        dim,
        2,
        height=1.5,
        gravity=0,
        relief="0.01 * x",
        spacing=0.02 if dim == 2 else 0.05,
        max_angle=180,
    )
    model["flow"]["walls"] = {"bottom": {"velocity": [*[0] * (dim - 1), 0.01]}}
    erodibility = 0.1 if dim == 2 and n == 1 else 0.4
    river = {
        "kind": "stream_power",
        "erodibility": erodibility,
        "area_exponent": 0.25,
        "slope_exponent": n,
        "outlets": ["left"],
    }
    found = run_model(**model, erosion=[river], time=stepped(100, 25)).topography
    x, profile = found["x"], found["topography"].reshape(-1, len(found["x"]))
    width, upstream = x[1], 1 - x[1:] + x[1]
    slope = (0.01 / (erodibility * (upstream**2 if dim == 2 else upstream * width) ** 0.25)) ** (
        1 / n
    )
    assert np.diff(profile[len(profile) // 2]) / width == pytest.approx(slope, rel=5e-3)


def test_what_is_shaved_off_fills_a_basin_with_sediment():
    model = pool(1.0, gravity=0, shape="cosine", amplitude=0.2, wavelength=1)
    model["materials"]["mud"] = {}
    processes = [
        {"kind": "level", "level": 1.05},
        {"kind": "sedimentation", "material": "mud", "level": 1.2},
    ]
    result = run_model(**model, erosion=processes, time=stepped(2, 2))
    row, cap = result.diagnostics, (np.sqrt(0.2**2 - 0.05**2) - 0.05 * np.arccos(0.25)) / np.pi
    assert [row["eroded_volume"], row["deposited_volume"]] == pytest.approx([cap, cap], rel=5e-3)
    assert [row["topography_min"], row["topography_max"]] == pytest.approx([-0.05, 0.05], abs=1e-3)
    assert row["volume_rock"] + row["volume_mud"] == pytest.approx(1, rel=3e-4)
    assert row["volume_mud"] == pytest.approx(cap, rel=0.05)


def test_a_users_process_and_when_particles_surfaced():
    def lowering(z, dt):
        assert (z.shape, dt) == ((9,), 0.5)
        return -0.1 + 0 * z

    model = pool(1.0, cells=4, gravity=0)
    model["surfaces"]["horizon"] = {"shape": "free_surface", "activation_time": 1}
    result = run_model(**model, erosion=[lowering], particles={}, time=stepped(2, 4))
    z, surfaced = result.particles["z"], result.particles["surfaced"]
    assert surfaced == pytest.approx(
        np.where(z < 0.8, -1, np.where(z > 1, 0, np.ceil((1 - z) / 0.05) / 2))
    )
    assert result.history["height_max_horizon"] == pytest.approx([0, 0, 0.9, 0.85, 0.8])


@pytest.mark.thorough
def test_all_of_it_resumes_bit_for_bit_and_is_exported():
    import pyvista

    folder = gpugeo.run(WEATHERED | {"time": WEATHERED["time"] | {"max_steps": 1}}).folder
    result = gpugeo.resume(folder, ["time.max_steps=3"])
    assert_same_surfaces(result, gpugeo.run(WEATHERED), 0)
    assert main(["export", str(folder)]) == 0
    surfaces, topography = (
        pyvista.read(folder / "export" / n) for n in ("surfaces_00002.vtp", "topography_00002.vtr")
    )
    assert surfaces.n_cells == len(result.surfaces["facets"])
    assert topography["topography"].max() == result.diagnostics["topography_max"]


@pytest.mark.thorough
def test_all_of_it_runs_on_a_gpu(any_gpu):
    model = WEATHERED | {"time": WEATHERED["time"] | {"max_steps": 1}, "adapt": None}
    assert_same_surfaces(gpugeo.run(model | {"device": "cuda"}), gpugeo.run(model), 1e-6)


def test_a_geotherm_under_a_surface_inside_a_cell():
    found = run_trial("surface_temperature").diagnostics
    assert [found["ground"], found["base"]] == pytest.approx([273.15, 851.25], abs=0.05)
    assert found["heat_flux_top"] == pytest.approx(0.05651, rel=1e-3)


def test_relief_bends_the_isotherms():
    """To first order, T = depth + relief exp(-k depth)."""
    places = {
        "crest": [0, 0.83],
        "trough": [0.5, 0.83],
        "ground": [0.3, 1.03 + 0.01 * np.cos(0.6 * np.pi)],
    }
    model = pool(1.03, relief="0.01 * cos(2 * pi * x)", gravity=0)
    found = run_model(
        **model,
        heat={"walls": {"top": 0, "bottom": {"flux": 1}}},
        measures={name: {"kind": "point", "of": "T", "at": at} for name, at in places.items()},
    ).diagnostics
    assert found["crest"] - found["trough"] == pytest.approx(0.02 * np.exp(-0.4 * np.pi), rel=0.03)
    assert found["ground"] == pytest.approx(0, abs=5e-4)


@pytest.mark.parametrize("adapts", [False, thorough(True)])
def test_a_rising_half_space_cools_as_one_at_rest(adapts):
    for_a_while = {"kind": "formula", "where": "0.004 < t < 0.008"}
    model = pool(1.013, gravity=0)
    model["mesh"] = {"cells": [2, 20], "size": [0.2, 1.6]}
    model["flow"]["walls"] = {"bottom": {"velocity": [0, 20]}}
    history = run_model(
        **model,
        adapt={"criteria": [for_a_while], "max_level": 1, "every": 1} if adapts else None,
        heat={"initial": "erf(depth / 0.2)", "walls": {"top": 0, "bottom": 1}},
        particles={"paths": {"shallow": [0.1, 0.963]}},
        time=stepped(0.01, 20),
    ).history
    exact = erf(0.05 / np.sqrt(0.04 + 4 * history["time"]))
    assert history["path_shallow_temperature"] == pytest.approx(exact, abs=5e-3)


def test_an_overhang_drops_and_keeps_its_rock():
    """A steep slope is sheared over."""
    model = pool(0.6, cells=8, gravity=1e-6, relief="0.2 * tanh((0.4 - x) / 0.05)")
    shear = {"velocity": ["z - 0.6", 0]}
    model["flow"]["walls"] = {"left": shear, "right": shear, "bottom": shear}
    with np.errstate(all="ignore"):
        surface = run_model(**model, time=stepped(0.6, 12)).surfaces
    assert (np.diff(surface["x"][surface["facets"]]) > 0).all()
