"""Interfaces and jumps inside cells."""

import numpy as np
import pytest
from support.marks import quick_among, thorough
from support.runs import run_model, run_trial

from gpugeo.fem.operators import ElementMatrices, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.materials.laminate import ViscosityTensor
from gpugeo.materials.tensors import full_tensor, symmetric_part
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box

AS_A_REGION = [
    "~surfaces",
    "+materials.layer.region=abs(z - A * cos(pi * x / 8)) < 0.5",
]


@pytest.mark.parametrize("placing", [[], AS_A_REGION], ids=["surfaces", "particles"])
@pytest.mark.parametrize(
    ("rows", "shift"),
    [(64, 0), (50, 0.15), *(thorough(n, s) for n in (41, 50, 64) for s in (0.07, 0.25, 0.44))],
)
def test_a_stiff_layer_folds_wherever_it_lies(placing, rows, shift):
    words = [
        f"mesh.cells=[16,{rows}]",
        f"mesh.origin=[0,{shift - 16}]",
        f"flow.walls.top.velocity=[null,{shift + 16}]",
        f"flow.walls.bottom.velocity=[null,{shift - 16}]",
    ]
    growth = run_trial("fold", *words, *placing).diagnostics["w0"] / 0.02 - 1
    assert growth == pytest.approx(24.4, rel=0.15)


@pytest.mark.parametrize("layers", quick_among([8, 9, 10, 14, 18, 23, 32], 10))
def test_a_formulas_jump_in_depth_is_right_unasked(layers):
    result = run_trial("viscosity_jump", f"mesh.cells=[4,{layers}]")
    assert result.diagnostics["vrms"] == pytest.approx(6.60477e-10, rel=0.025)


@pytest.mark.parametrize(
    "viscosity",
    [
        "5 if z < 0.43 else 1",
        "5^((1 - tanh((z - 0.43) / 0.001)) / 2)",
        lambda z: np.where(z < 0.43, 5.0, 1.0),
    ],
    ids=["formula", "smooth", "function"],
)
def test_shear_across_a_jump_meets_the_harmonic_mean(viscosity):
    result = run_model(
        mesh={"cells": [2, 3], "periodic": ["x"]},
        flow={"viscosity": viscosity, "walls": {"bottom": "no_slip", "top": {"velocity": [1, 0]}}},
    )
    assert result.diagnostics["dissipation"] == pytest.approx(1 / (0.43 / 5 + 0.57), rel=0.01)


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_stretching_along_an_interface_meets_the_arithmetic_mean(dim):
    result = run_model(
        mesh={"cells": [2] * (dim - 1) + [3]},
        flow={"walls": {"all": {"velocity": ["x", *[0] * (dim - 2), "-z"]}}},
        materials={"soft": {}, "stiff": {"region": "z < 0.43", "viscosity": 100}},
    )
    assert result.diagnostics["dissipation"] == pytest.approx(4 * (43 + 0.57), rel=0.02)


ROCK = {"density": 1, "heat_capacity": 1, "conductivity": 1}


@pytest.mark.parametrize(
    "materials",
    [
        {"lower": ROCK, "upper": ROCK | {"conductivity": 10, "region": "z > 0.43"}},
        {"rock": ROCK | {"conductivity": "10 if z > 0.43 else 1"}},
    ],
)
def test_conduction_across_and_along_layers(materials):
    model = {"mesh": {"cells": [2, 5]}, "flow": {"gravity": 0}, "materials": materials}
    across = run_model(**model, heat={"walls": {"top": 0, "bottom": 1}}).diagnostics
    along = run_model(**model, heat={"walls": {"right": 0, "left": 1}}).diagnostics
    assert across["heat_flux_top"] == pytest.approx(1 / (0.43 + 0.057), rel=1e-6)
    assert along["heat_flux_right"] == pytest.approx(0.43 + 5.7, rel=1e-6)


def test_a_layer_of_heat_production_has_its_thickness():
    result = run_model(
        mesh={"cells": [2, 5]},
        flow={"gravity": 0},
        heat={"walls": {"top": 0}},
        materials={"rock": ROCK | {"heat_production": "2 if depth < 0.33 else 0"}},
    )
    assert result.diagnostics["heat_flux_top"] == pytest.approx(0.66, rel=1e-6)


@pytest.mark.parametrize("dim", [2, thorough(3)])
def test_the_kernel_applies_a_laminate_and_both_dampings(cpu, dim):
    random = np.random.default_rng(0)
    space = Space(Forest(Box(cpu, [np.linspace(0, 1, 3) ** 1.3] * dim)))
    stretching, shear, damping, surface = random.random((4, *space.point_shape))
    normal = random.normal(size=(dim, *space.point_shape))
    tensor = ViscosityTensor(stretching, shear, normal / np.linalg.norm(normal, axis=0))
    coefficients = ViscousCoefficients(
        stretching, tensor.laminate_coefficients(np), damping, surface
    )
    operator = FormOperator(space, coefficients.form(space))
    operator.set_coefficients(coefficients.fields(space))
    velocity = random.normal(size=(space.nodes, dim))
    operator.add(velocity, result := np.zeros(velocity.shape))

    uplift = space.values(velocity)[-1]
    on_lines = surface.reshape(len(surface), 3, -1)
    of_surface = on_lines * (surface * uplift).reshape(on_lines.shape).sum(axis=1, keepdims=True)
    force = np.zeros(normal.shape)
    force[-1] = damping * uplift + of_surface.reshape(uplift.shape) / space.geometry.fractions
    stress = tensor.stress(symmetric_part(space.gradients(velocity), np), np)
    assert result == pytest.approx(space.integrate(force, full_tensor(stress, np)), abs=1e-11)

    matrices = ElementMatrices(space, operator.form)(coefficients.fields(space))
    diagonal = np.zeros((space.nodes, dim))
    np.add.at(
        diagonal, space.cell_nodes, np.einsum("cii->ci", matrices).reshape(len(matrices), -1, dim)
    )
    assert operator.diagonal() == pytest.approx(diagonal.ravel())
