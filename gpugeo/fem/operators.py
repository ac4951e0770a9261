"""Matrix-free operators: a form of `kernels/` on a space, with its coefficients."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.fem.batches import Batches, pack_coefficients
from gpugeo.fem.space import Space
from gpugeo.mesh.box import BoxMesh, Coarsening


@dataclass(frozen=True)
class Form:
    """The bilinear form in `kernels/<name>_form.cuh`, which also lists its coefficients."""

    name: str
    dim: int
    components: int
    coefficients: int
    tangent: bool = False

    def constants(self, degree: int) -> dict[str, int | str]:
        return {"FORM": self.name, "DIM": self.dim, "DEGREE": degree, "TANGENT": int(self.tangent)}


def viscous_form(dim: int, tangent: bool = False) -> Form:
    return Form("viscous", dim, dim, 2 + dim * (dim + 1) // 2 if tangent else 1, tangent)


def seepage_form(dim: int) -> Form:
    return Form("seepage", dim, 1, dim + 1)


def transport_form(dim: int) -> Form:
    return Form("transport", dim, 1, dim + 3)


class FormOperator:
    """The operator of a form, blind to boundary conditions. Vectors are flat, node by node."""

    def __init__(self, space: Space, form: Form, precision: Precision = np.float64) -> None:
        self.space, self.form, self.precision = space, form, precision
        self.size = space.nodes * form.components
        self.batches, nodes = space.layout(precision)
        shape = (len(nodes), form.coefficients, space.point_shape[1], self.batches.lanes)
        self.packed = space.device.empty(shape, precision)
        self._cells = (self.batches.schedule, self.batches.cells, nodes, self.batches.sizes)

    @property
    def _kernels(self) -> Array:
        constants = self.form.constants(self.space.degree)
        return self.space.device.kernels("operator", self.precision, **constants)

    def set_coefficients(self, fields: list[Array]) -> None:
        """fields: the form's coefficients, each (cells, points)"""
        pack_coefficients(self.space.mesh, self.batches.cells, fields, self.packed)

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """result += factor * A vector"""
        self._kernels.add_action(*self._cells, self.packed, factor, vector, result)
        self.space.halo.accumulate(result)

    def diagonal(self) -> Array:
        result = self.space.device.zeros(self.size, self.precision)
        self._kernels.add_diagonals(*self._cells, self.packed, result)
        self.space.halo.accumulate(result)
        return result


class ElementMatrices:
    """Element matrices of a form on a mesh, or their Galerkin products on a `coarsening` of it."""

    def __init__(
        self, mesh: BoxMesh, form: Form, degree: int, coarsening: Coarsening | None = None
    ) -> None:
        device, xp = mesh.device, mesh.device.xp
        self.mesh, self.form = mesh, form
        self._batches = Batches(coarsening.mesh if coarsening else mesh, np.float64)
        self._size = form.components * (degree + 1) ** mesh.dim
        own = self._batches.cells[:, None, :]
        if coarsening:
            children = self._batches.interleave(coarsening.children, np.int32)
            own = xp.where(own < 0, np.int32(-1), children)
        constants = form.constants(degree) | {"CHILDREN": own.shape[1]}
        self._kernel = device.kernels("element_matrices", np.float64, **constants).element_matrices
        self._cells = xp.ascontiguousarray(own.reshape(-1, own.shape[2]))
        present = xp.maximum(self._cells, 0)
        self._sizes = xp.ascontiguousarray(mesh.size[present].transpose(0, 2, 1))
        self._spans = self._sizes
        if coarsening:
            self._spans = xp.ascontiguousarray(coarsening.spans[present].transpose(0, 2, 3, 1))

    def __call__(self, fields: list[Array]) -> Array:
        """(cells, size, size), from the coefficients on the fine mesh, each (cells, points)."""
        device, batches = self.mesh.device, self._batches
        packed = device.empty((len(self._cells), len(fields), 3**self.mesh.dim, batches.lanes))
        pack_coefficients(self.mesh, self._cells, fields, packed)
        matrices = device.empty((batches.mesh.cells, self._size, self._size))
        self._kernel(batches.schedule, batches.cells, self._sizes, self._spans, packed, matrices)
        return matrices
