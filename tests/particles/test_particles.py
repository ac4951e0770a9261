"""Particles: their paths, their counts, and what they carry, on every kind of mesh."""

import numpy as np
import pytest
from support.marks import thorough
from support.models import EVERYTHING, WITH_FIELDS, overturn
from support.runs import assert_same_particles, run_model

import gpugeo
from gpugeo.cli.main import main
from gpugeo.materials.state import MaterialState
from gpugeo.particles.state import ParticleState
from gpugeo.simulation.driver import Observer
from gpugeo.store.fields import FieldReader

SPIN = {"all": {"velocity": ["-z", "x"]}}
RING = {"shape": "annulus", "radii": [1, 2], "cells": [24, 3]}
UNCONTROLLED = {"least": 1, "most": 1000}


def steps(end, count):
    return {"mode": "transient", "end": end, "step": end / count}


def path_error(integrator, count):
    result = run_model(
        mesh={"cells": [4, 4], "size": [4, 4], "origin": [-2, -2]},
        flow={"walls": SPIN},
        particles={"per_cell": 1, "integrator": integrator, "paths": {"probe": [1, 0]}},
        time=steps(2, count),
        solver={"tolerance": 1e-12},
    )
    time, x, z = (result.history[name] for name in ("time", "path_probe_x", "path_probe_z"))
    return np.hypot(x - np.cos(time), z - np.sin(time)).max()


@pytest.mark.parametrize(("integrator", "order"), [("rk2", 2), thorough("rk4", 4)])
def test_the_order_of_a_path(integrator, order):
    assert np.log2(path_error(integrator, 6) / path_error(integrator, 12)) == pytest.approx(
        order, abs=0.1
    )


DOMAINS = {
    "periodic": (
        {"cells": [5, 3], "periodic": ["x"], "grading": 2},
        ["z", 0],
        lambda x, z: ((x + 1.5 * z) % 1, z),
    ),
    "periodic 3-D": (
        {"cells": [2, 3, 2], "periodic": ["x", "y"]},
        ["-z", "1", 0],
        lambda x, y, z: ((x - 1.5 * z) % 1, (y + 1.5) % 1, z),
    ),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_particles_cross_joins_and_hanging_faces_and_none_is_lost(name):
    mesh, velocity, exact = DOMAINS[name]
    result = run_model(
        mesh=mesh,
        flow={"walls": {"all": {"velocity": velocity}}},
        adapt={
            "criteria": [{"kind": "formula", "where": "x + z < 0.3"}],
            "max_level": 1,
            "every": 0,
        },
        particles={"per_cell": 60, "placement": "random", **UNCONTROLLED},
        time=steps(1.5, 3),
    )
    particles, first = (
        result.particles,
        FieldReader(result.folder / "particles.zarr").snapshot(0).arrays(),
    )
    axes, rows = (
        [a for a in "xyz" if a in particles],
        np.searchsorted(particles["identity"], first["identity"]),
    )
    assert np.array_equal(particles["identity"][rows], first["identity"])
    # One that enters a finer cell is split, and so displaced.
    whole = rows[particles["volume"][rows] == first["volume"]]
    assert len(whole) > 0.5 * len(rows)
    assert particles["volume"].sum() == pytest.approx(1, rel=1e-12)
    for axis, expected in zip(axes, exact(*(particles[f"origin_{a}"] for a in axes)), strict=True):
        assert particles[axis][whole] == pytest.approx(expected[whole], abs=1e-6)


@pytest.mark.parametrize(
    "mesh",
    [RING, thorough({"shape": "shell", "radii": [1, 2], "cells": [3, 2]})],
    ids=["annulus", "shell"],
)
def test_particles_turn_with_a_round_domain(mesh):
    spin = ["-z", "x"] if mesh is RING else ["-z", 0, "x"]
    result = run_model(
        mesh=mesh,
        flow={"walls": {"top": {"velocity": spin}}},
        particles={"per_cell": 27, "integrator": "rk4", **UNCONTROLLED},
        time=steps(1, 5),
    )
    p = result.particles
    assert np.ptp(result.history["particles"]) == 0
    turned = (p["origin_x"] + 1j * p["origin_z"]) * np.exp(1j)
    assert np.abs(p["x"] + 1j * p["z"] - turned).max() < (1e-4 if mesh is RING else 2e-2)


class Census(Observer):
    def __init__(self):
        self.counts, self.volumes, self.fractions = [], [], []

    def started(self, problem, folder):
        self.problem = problem

    def stepped(self, state, progress):
        swarm, counts = state.records[ParticleState].swarm, np.bincount
        self.counts += [*counts(swarm["cell"], minlength=self.problem.mesh.cells)]
        self.volumes.append(counts(swarm["material"], swarm["volume"]))
        fractions = state.records[MaterialState].fractions
        self.fractions += [fractions.min(), fractions.max()]
        assert len(set(swarm["identity"])) == len(swarm["identity"])


@pytest.mark.parametrize(
    "sections",
    [
        {"particles": {"per_cell": 9, "least": 8, "most": 10}},
        {"particles": {"per_cell": 2, "least": 1, "most": 3, "placement": "random"}},
        {
            "adapt": {"criteria": ["interface"], "max_level": 2, "every": 1},
            "particles": {"per_cell": 4, "least": 2, "most": 8},
        },
        thorough(
            {
                "adapt": {
                    "method": "remesh",
                    "criteria": [{"field": "composition"}],
                    "max_cells": 150,
                    "every": 4,
                    "cycles": 1,
                    "max_level": 1,
                },
                "particles": {"per_cell": 16, "least": 8, "most": 32},
            }
        ),
    ],
    ids=["tight", "sparse", "octree", "remesh"],
)
def test_counts_stay_within_bounds_and_volumes_are_kept(sections):
    result = gpugeo.run(overturn(**sections), observer=(census := Census()))
    assert min(census.counts) >= sections["particles"]["least"]
    assert max(census.counts) <= sections["particles"]["most"]
    assert np.array(census.volumes) == pytest.approx(
        census.volumes[0] + 0 * np.array(census.volumes), rel=2e-3
    )
    assert 0 <= min(census.fractions) <= max(census.fractions) <= 1
    if sections["particles"]["per_cell"] > 2:
        assert result.history["volume_blob"] == pytest.approx(
            result.history["volume_blob"][0], rel=5e-3
        )


@pytest.mark.parametrize("method", ["particles", "field"])
def test_what_flows_in_is_the_walls_material_and_the_rest_flows_out(method):
    through = {"velocity": [1, 0]}
    result = run_model(
        mesh={"cells": [12, 6]},
        flow={
            "walls": {
                "left": [through, {**through, "where": "z > 0.5", "material": "new"}],
                "right": through,
            }
        },
        materials={"old": {}, "new": {"region": "x > 0.75"}},
        composition=method,
        particles={"fields": {"age": {"rate": 1}, "height": "z"}},
        time=steps(0.5, 15),
    )
    assert result.history["volume_new"][[0, -1]] == pytest.approx([0.25, 0.25], rel=0.1)
    assert result.fields["fraction_new"][4:, :4].min() > 0.9
    assert result.fields["fraction_new"][:, 8:].max() < 0.1
    p = result.particles
    assert p["age"] == pytest.approx(np.minimum(p["x"], 0.5), abs=0.06)
    assert p["height"] == pytest.approx(p["z"], abs=0.05)


def test_layers_at_rest_stay_at_rest():
    layers = {"low": {"density": 2}, "high": {"region": {"depth": [0, 0.43]}, "density": 1}}
    result = gpugeo.run(overturn(materials=layers, time={"mode": "transient", "end": 100}))
    assert result.history["vrms"].max() < 1e-12


@pytest.mark.thorough
def test_a_seed_repeats_and_another_differs():
    first, again, other = (
        gpugeo.run(
            overturn(particles={"placement": "random", "seed": seed}, time=steps(1, 1))
        ).particles["x"]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.isin(first, other).any()


@pytest.mark.parametrize("model", [EVERYTHING, thorough(WITH_FIELDS)], ids=["particles", "field"])
def test_all_of_it_resumes_bit_for_bit(model):
    folder = gpugeo.run(model | {"time": model["time"] | {"max_steps": 2}}).folder
    assert_same_particles(gpugeo.resume(folder, ["time.max_steps=3"]), gpugeo.run(model), 0)


@pytest.mark.thorough
def test_all_of_it_runs_on_a_gpu(any_gpu):
    assert_same_particles(
        gpugeo.run(WITH_FIELDS | {"device": "cuda"}), gpugeo.run(WITH_FIELDS), 1e-6
    )


@pytest.mark.thorough
def test_particles_are_exported():
    import pyvista

    result = gpugeo.run(overturn(time=steps(1, 1)))
    assert main(["export", str(result.folder)]) == 0
    cloud = pyvista.read(result.folder / "export" / "particles_00001.vtp")
    assert np.array_equal(cloud.points[:, 1], result.particles["z"])
    assert np.array_equal(cloud["material"], result.particles["material"])
