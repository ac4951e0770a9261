"""Flow and heat in annuli, shells, sectors and periodic boxes."""

import assess
import numpy as np
import pytest
from support.marks import thorough, thorough_among
from support.norms import flow_errors
from support.runs import run_case, run_model, solve_flow

RADII = [1.22, 2.22]


def at_each(function, coordinates):
    points = np.stack(coordinates, axis=-1)
    values = np.array([function(point) for point in points.reshape(-1, len(coordinates))])
    return values.T.reshape(*values.shape[1:], *points.shape[:-1])


@pytest.mark.parametrize(("wall", "name"), [("free_slip", "FreeSlip"), ("no_slip", "ZeroSlip")])
@pytest.mark.parametrize(
    ("shape", "meshes"), [("annulus", ([32, 4], [64, 8])), thorough("shell", ([3, 2], [6, 4]))]
)
def test_orders_against_exact_flows(shape, meshes, wall, name):
    if shape == "annulus":
        exact, density = (
            getattr(assess, f"CylindricalStokesSolutionSmooth{name}")(2, 2),
            "cos(2 * theta)",
        )
    else:
        exact, density = (
            getattr(assess, f"SphericalStokesSolutionSmooth{name}")(2, 2, 2),
            "harmonic(2, 2) / sqrt(2)",
        )
    force = [
        f"-{density} * (r / 2.22)^2 * {axis} / r"
        for axis in ("xz" if shape == "annulus" else "xyz")
    ]
    flow = {"force": force, "walls": {"all": wall}}

    def solution(*coordinates):
        if coordinates[0].ndim == 1:
            return at_each(exact.velocity_cartesian, coordinates), None
        return None, at_each(exact.pressure_cartesian, coordinates)

    coarse, fine = (
        flow_errors(
            {
                "mesh": {"shape": shape, "radii": RADII, "cells": cells},
                "flow": flow,
                "solver": {"method": "multigrid"},
            },
            solution,
        )
        for cells in meshes
    )
    velocity_order, pressure_order = np.log2(coarse / fine)
    assert velocity_order > 2.85
    assert pressure_order > 1.85


ROUND = {
    "annulus": {"shape": "annulus", "cells": [50, 7]},
    "wedge": {"shape": "annulus", "cells": [12, 7], "sector": [70]},
    "half": {"shape": "annulus", "cells": [24, 5], "sector": [180]},
    "shell": {"shape": "shell", "cells": [5, 3]},
    "chunk": {"shape": "shell", "cells": [6, 4, 4], "sector": [80, 50]},
}


@pytest.mark.parametrize("name", thorough_among(ROUND, "shell", "chunk"))
def test_multigrid_and_direct_agree_within_curved_walls(name):
    model = {
        "mesh": {**ROUND[name], "radii": RADII},
        "flow": {"rayleigh": 100, "viscosity": "1e3^-T"},
        "heat": {"initial": "2.22 - r + 0.2 * sin(x + 2 * z) * sin(pi * (r - 1.22))"},
    }
    (problem, direct), (iterated, multigrid) = (
        solve_flow(model | {"solver": {"method": method, "tolerance": 1e-10}})
        for method in ("direct", "multigrid")
    )
    assert iterated.stokes.solver.totals.stokes_iterations <= 50
    assert np.abs(direct - multigrid).max() < 1e-7 * np.abs(direct).max()
    velocity, x = problem.stokes.operator.velocity(multigrid), problem.space.coordinates()
    for wall in (problem.walls["top"], problem.walls["bottom"]):
        assert (
            np.abs((velocity[wall.nodes] * wall.node_normals).sum(axis=2)).max()
            < 1e-10 * np.abs(velocity).max()
        )
    if name in ("annulus", "shell"):
        spin = problem.space.node_fractions @ (
            x[:, 0] * velocity[:, -1] - x[:, -1] * velocity[:, 0]
        )
        assert abs(spin) < 1e-12 * np.abs(velocity).max()


@pytest.mark.parametrize("name", ROUND)
def test_conduction_between_curved_walls(name):
    result = run_model(
        mesh={**ROUND[name], "radii": RADII},
        flow={"rayleigh": 100},
        heat={},
        time={"check_stability": False},
    )
    assert [result.diagnostics[n] for n in ("nu_top", "nu_bottom")] == pytest.approx(
        [1, 1], rel=2e-4
    )
    assert result.diagnostics["vrms"] < 2e-3
    r = result.profiles["r"]
    expected = (
        np.log(2.22 / r) / np.log(2.22 / 1.22)
        if "y" not in result.fields
        else 1.22 * (2.22 - r) / r
    )
    assert result.profiles["temperature"] == pytest.approx(expected, abs=2e-3)


def test_a_turning_wall_drives_couette_flow():
    walls = {"bottom": "no_slip", "top": {"velocity": ["-z", "x"]}}
    fields = run_model(
        mesh={"shape": "annulus", "radii": [1, 2], "cells": [48, 6]}, flow={"walls": walls}
    ).fields
    r = np.hypot(fields["x"], fields["z"])
    assert fields["velocity_z"] == pytest.approx(4 / 3 * (1 - r**-2) * fields["x"], abs=1e-4)


@pytest.mark.parametrize(("cells", "periodic"), [([15, 8], ["x"]), thorough([6, 5, 4], ["x", "y"])])
def test_a_periodic_box_does_not_care_where_its_join_is(cells, periodic):
    def fields(shift):
        phase = f"pi * (x - {2 * shift / cells[0]})"
        initial = f"1 - z + 0.1 * sin(pi * z) * exp(sin({phase}) + cos(2 * {phase}) * z)"
        return run_model(
            mesh={"cells": cells, "size": [2, 1, 1][: len(cells)], "periodic": periodic},
            flow={"rayleigh": 1e4, "viscosity": "10^-T"},
            heat={"initial": initial},
            time={"mode": "transient", "step": 2e-4, "max_steps": 5},
            solver={"tolerance": 1e-11},
        ).fields

    plain, shifted = fields(0), fields(2)
    for name in ("temperature", "velocity_x", "velocity_z"):
        assert np.array_equal(plain[name][..., 0], plain[name][..., -1])
        assert np.allclose(
            np.roll(plain[name][..., :-1], 4, axis=-1), shifted[name][..., :-1], atol=1e-7
        )


def test_a_periodic_pair_of_cells_is_blankenbachs():
    periodic = "mesh.periodic=[x]", "mesh.size=[2,1]", "mesh.cells=[32,16]"
    assert run_case("blankenbach_1a", *periodic).diagnostics["nu_top"] == pytest.approx(
        4.8844, rel=1e-3
    )
