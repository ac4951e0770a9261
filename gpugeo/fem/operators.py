"""Bilinear forms, their matrix-free operators, and their element matrices."""

from dataclasses import dataclass
from types import SimpleNamespace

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
    """The number of components of the unknown field."""
    coefficients: int
    """The number of coefficients at each quadrature point."""
    tangent: bool = False
    """Whether the viscous form has the derivative of a nonlinear law, for Newton's method."""
    laminate: bool = False
    """Whether the viscosity, or the conductivity, differs along and across layers."""
    damping: bool = False
    """Whether the viscous form has the stabilisation of interfaces (FSSA), a vertical damping."""
    drag: bool = False
    """Whether that same term acts on all components. `damping` is then set too."""

    def constants(self, space: Space) -> Constants:
        """Return the compile-time constants that specialise a kernel to this form on `space`."""
        return space.constants() | {
            "FORM": self.name,
            "TANGENT": int(self.tangent),
            "LAMINATE": int(self.laminate),
            "DAMPING": int(self.damping),
            "DRAG": int(self.drag),
        }


def darcy_form(dim: int) -> Form:
    """Return the form of sum_a m_a (dp/dx_a) (dq/dx_a) + s p q, with mobilities m_a and then s."""
    return Form("darcy", dim, components=1, coefficients=dim + 1)


def transport_form(dim: int, laminate: bool = False) -> Form:
    """Return the SUPG form of advection and diffusion, whose coefficients are u, s, k and tau:

    (s T + u . grad T) v + k grad T . grad v + tau (u . grad v) (s T + u . grad T - k lap T).

    A `laminate` adds d (l . grad T) (l . grad v), with the further coefficients d and l.
    """
    coefficients = dim + 3 + laminate * (1 + dim)
    return Form("transport", dim, components=1, coefficients=coefficients, laminate=laminate)


class FormOperator:
    """The matrix-free operator A of a form, without boundary conditions.

    Vectors are flat, node by node.
    """

    nodal_size: int
    """The number of leading entries of a vector that belong to nodes, which here is all of them."""
    packed: Array
    """The coefficients in the kernels' layout: (batches, coefficients, points, lanes)."""

    def __init__(self, space: Space, form: Form, precision: Precision = np.float64) -> None:
        self.space = space
        self.form = form
        self.precision = precision
        self.size = space.nodes * form.components
        self.nodal_size = self.size
        self.batches, node_table = space.layout(precision)
        shape = (len(node_table), form.coefficients, space.point_shape[1], self.batches.lanes)
        self.packed = space.device.empty(shape, precision)
        self._cell_arguments = space.cell_arguments(precision)

    @property
    def _kernels(self) -> SimpleNamespace:
        constants = self.form.constants(self.space)
        return self.space.device.kernels("operator", self.precision, **constants)

    def set_coefficients(self, fields: list[Array]) -> None:
        """Set the form's coefficients, or only the leading ones, each from (cells, points)."""
        pack_coefficients(self.space.mesh, self.batches.cells, fields, self.packed)

    def add(self, vector: Array, result: Array, factor: float = 1.0) -> None:
        """Compute result += factor * A vector."""
        arguments = (*self._cell_arguments, self.packed, factor, vector, result)
        self.space.scatter(self._kernels.add_action, arguments, result)

    def diagonal(self) -> Array:
        """Return the diagonal (size,) of the terms of A that are symmetric and positive."""
        result = self.space.device.zeros(self.size, self.precision)
        self._kernels.add_diagonals(*self._cell_arguments, self.packed, result)
        self.space.halo.combine(result)
        return result


class ElementMatrices:
    """A function from a form's coefficients to its element matrices.

    Given a `coarsening` of a Q1 space's mesh, the matrices are those of the coarser cells: the
    Galerkin products, sum of P^T A P over the children, formed without storing the finer matrices.
    They are for each cell's own nodes: `Space.constrained` eliminates those that hang.
    """

    def __init__(self, space: Space, form: Form, coarsening: Coarsening | None = None) -> None:
        device = space.device
        xp = device.xp
        self.space = space
        self._matrix_size = form.components * space.cell_nodes.shape[1]
        self._sum_over_ranks = coarsening is not None and coarsening.replicated

        # `children` is (batches, children, lanes), with -1 for none. Without a coarsening, each
        # cell is its own only child.
        if coarsening is None:
            self._batches, _ = space.layout()
            children = self._batches.cells[:, None, :]
        else:
            self._batches = Batches(coarsening.mesh, np.float64, coloured=False)
            children = self._batches.interleave(coarsening.nesting.children, np.int32)
            children = xp.where(self._batches.cells[:, None, :] < 0, np.int32(-1), children)
        constants = form.constants(space) | {"CHILDREN": children.shape[1]}
        self._kernel = device.kernels("element_matrices", np.float64, **constants).element_matrices
        self._children = xp.ascontiguousarray(children.reshape(-1, children.shape[2]))
        # A missing child has zero coefficients, but needs a valid geometry, and takes cell 0's.
        self._geometry_cells = xp.maximum(self._children, np.int32(0))

        if coarsening is None:
            self._spans = device.zeros(1)  # not read
        else:
            spans = coarsening.nesting.spans.reshape(space.mesh.cells, -1)
            self._spans = self._pack(self._children, [spans])

    def _pack(self, cells: Array, fields: list[Array]) -> Array:
        """Return `fields`, each (cells, k), at `cells` (rows, lanes): (rows, fields, k, lanes)."""
        rows, lanes = cells.shape
        packed = self.space.device.empty((rows, len(fields), fields[0].shape[1], lanes))
        pack_coefficients(self.space.mesh, cells, fields, packed)
        return packed

    def __call__(self, fields: list[Array]) -> Array:
        """Return the matrices (cells, size, size) for the coefficients `fields` on the space.

        Each field is (cells, points). In a matrix, the components of a node are adjacent.
        """
        batches = self._batches
        size = self._matrix_size
        geometry = self._pack(self._geometry_cells, [self.space.geometry.table])
        matrices = self.space.device.zeros((batches.mesh.cells, size, size))
        self._kernel(
            batches.schedule,
            batches.cells,
            geometry,
            self._spans,
            self._pack(self._children, fields),
            matrices,
        )
        return self.space.mesh.comm.sum(matrices) if self._sum_over_ranks else matrices
