"""Matrix-free operators: a form of `kernels/` on a space, with its coefficients."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.device.source import Constants
from gpugeo.fem.batches import Batches, pack_coefficients
from gpugeo.fem.space import Space
from gpugeo.mesh.forest import Coarsening


@dataclass(frozen=True)
class Form:
    """The bilinear form in `kernels/<name>_form.cuh`, which also lists its coefficients."""

    name: str
    dim: int
    components: int
    coefficients: int
    tangent: bool = False
    spring: bool = False
    drag: bool = False

    def constants(self, space: Space) -> Constants:
        return space.constants() | {
            "FORM": self.name,
            "TANGENT": int(self.tangent),
            "SPRING": int(self.spring),
            "DRAG": int(self.drag),
        }


def viscous_form(dim: int, tangent: bool = False, spring: bool = False, drag: bool = False) -> Form:
    """A drag is a spring on every component."""
    count = (spring or drag) + (2 + dim * (dim + 1) if tangent else 1)
    return Form("viscous", dim, dim, count, tangent, spring or drag, drag)


def darcy_form(dim: int) -> Form:
    return Form("darcy", dim, 1, dim + 1)


def transport_form(dim: int) -> Form:
    return Form("transport", dim, 1, dim + 3)


class FormOperator:
    """The operator of a form, blind to boundary conditions. Vectors are flat, node by node."""

    def __init__(self, space: Space, form: Form, precision: Precision = np.float64) -> None:
        self.space, self.form, self.precision = space, form, precision
        self.size = self.nodal = space.nodes * form.components
        self.batches, nodes = space.layout(precision)
        shape = (len(nodes), form.coefficients, space.point_shape[1], self.batches.lanes)
        self.packed = space.device.empty(shape, precision)
        self._cells = space.cell_arguments(precision)

    @property
    def _kernels(self) -> Array:
        constants = self.form.constants(self.space)
        return self.space.device.kernels("operator", self.precision, **constants)

    def set_coefficients(self, fields: list[Array]) -> None:
        """fields: the form's coefficients, or the first of them, each (cells, points)"""
        pack_coefficients(self.space.mesh, self.batches.cells, fields, self.packed)

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """result += factor * A vector"""
        self.space.scatter(
            self._kernels.add_action, (*self._cells, self.packed, factor, vector, result), result
        )

    def diagonal(self) -> Array:
        result = self.space.device.zeros(self.size, self.precision)
        self._kernels.add_diagonals(*self._cells, self.packed, result)
        self.space.halo.combine(result)
        return result


class ElementMatrices:
    """Element matrices of a form, or their Galerkin products on a `coarsening` of a Q1 space.

    They are for each cell's own nodes: `Space.constrained` resolves those that hang.
    """

    def __init__(self, space: Space, form: Form, coarsening: Coarsening | None = None) -> None:
        device, xp = space.device, space.device.xp
        self.space, self._size = space, form.components * space.cell_nodes.shape[1]
        self._batches = (
            Batches(coarsening.mesh, np.float64, coloured=False)
            if coarsening
            else space.layout()[0]
        )
        self._gathers = bool(coarsening and coarsening.gathers)
        own = self._batches.cells[:, None, :]
        if coarsening:
            children = self._batches.interleave(coarsening.nesting.children, np.int32)
            own = xp.where(own < 0, np.int32(-1), children)
        constants = form.constants(space) | {"CHILDREN": own.shape[1]}
        self._kernel = device.kernels("element_matrices", np.float64, **constants).element_matrices
        self._cells = xp.ascontiguousarray(own.reshape(-1, own.shape[2]))
        self._present = xp.maximum(self._cells, np.int32(0))
        self._spans = device.zeros(1)
        if coarsening:
            self._spans = self._packed(
                self._cells, [coarsening.nesting.spans.reshape(space.mesh.cells, -1)]
            )

    def _packed(self, cells: Array, fields: list[Array]) -> Array:
        packed = self.space.device.empty(
            (len(cells), len(fields), fields[0].shape[1], cells.shape[1])
        )
        pack_coefficients(self.space.mesh, cells, fields, packed)
        return packed

    def __call__(self, fields: list[Array]) -> Array:
        """(cells, size, size), from the coefficients on the fine mesh, each (cells, points)."""
        batches = self._batches
        shapes = self._packed(self._present, [self.space.geometry.table])
        matrices = self.space.device.zeros((batches.mesh.cells, self._size, self._size))
        self._kernel(
            batches.schedule,
            batches.cells,
            shapes,
            self._spans,
            self._packed(self._cells, fields),
            matrices,
        )
        return self.space.mesh.comm.sum(matrices) if self._gathers else matrices
