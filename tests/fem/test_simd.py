"""Vectors of every width give what scalar code does."""

import numpy as np
import pytest
from support.marks import thorough
from support.meshes import box_mesh
from support.norms import relative_error

from gpugeo.device.cpu import CpuDevice
from gpugeo.fem.operators import FormOperator, transport_form
from gpugeo.fem.space import Space
from gpugeo.fem.transfer import first_level
from gpugeo.fem.viscous import viscous_form


class WithLanes(CpuDevice):
    """The compiler makes vectors of any width, so other processors' code can run here."""

    def __init__(self, lanes):
        super().__init__(threads=1)
        self.lanes = lambda precision: lanes


@pytest.mark.parametrize(
    ("lanes", "cells", "degree", "form"),
    [
        thorough(2, (5, 2, 2), 2, viscous_form),
        (8, (19, 2, 2), 1, viscous_form),
        thorough(16, (35, 2, 1), 2, viscous_form),
        (4, (11, 3), 2, viscous_form),
        (8, (19, 3), 2, lambda _: transport_form(2)),
    ],
)
def test_runs_of_cells_give_what_single_cells_do(lanes, cells, degree, form):
    def action(device):
        space = Space(box_mesh(device, [np.linspace(0, 1, n + 1) ** 1.5 for n in cells]))
        space = space if degree == 2 else first_level(space).space
        operator, random = FormOperator(space, form(space)), np.random.default_rng(0)
        operator.set_coefficients(
            list(random.random((len(operator.packed[0]), *space.point_shape)))
        )
        operator.add(random.normal(size=operator.size), result := device.zeros(operator.size))
        return result, space.layout()[1][:, -1, 0] < 0

    (result, is_run), (expected, _) = action(WithLanes(lanes)), action(WithLanes(1))
    assert 0.3 < is_run.mean() < 1
    assert relative_error(result, expected) < 1e-13
