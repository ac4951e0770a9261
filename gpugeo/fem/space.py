"""Continuous Lagrange spaces, and the evaluation and integration of their fields."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.device.source import Constants
from gpugeo.fem.batches import Batches, mark_contiguous_batches
from gpugeo.fem.geometry import CartesianGeometry, CurvedGeometry, Geometry
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.halo import Halo, build_halo
from gpugeo.mesh.numbering import slot_keys
from gpugeo.mesh.roots import corner_slots

# `Space.noise` hashes a node's key by rounds of a linear congruential step and an xorshift.
_NOISE_KEY_MODULUS = 2147483629
"""A prime just under 2^31, which folds a 64-bit key into the hash's 31 bits of state."""
_NOISE_MULTIPLIERS = (1103515245, 1664525021, 1140671485)
"""The multiplier of each round."""
_NOISE_INCREMENT = 12345
"""The increment of every round."""
_NOISE_SHIFT = 15
"""The distance by which every round mixes the high bits into the low ones."""


class Space:
    """The Q1 or Q2 finite element space on a mesh. A field is (nodes,) or (nodes, components).

    Data at quadrature points is (cells, points), with any components in front. A Q1 space shares
    the geometry and the batches of the Q2 space `quadratic`; without one, it serves only for
    assembled operators.
    """

    nodes: int
    """The number of nodes on this rank, ghost nodes included."""
    cell_nodes: Array
    """Each cell's nodes, with the parent's in place of one that hangs: (cells, nodes a cell)."""
    representatives: Array
    """An element node at each node, as in `Numbering.representatives`: (nodes,)."""
    point_shape: tuple[int, int]
    """The shape (cells, points) of scalar data at the quadrature points."""

    def __init__(self, mesh: Forest, degree: int = 2, quadratic: "Space | None" = None) -> None:
        self.mesh = mesh
        self.device = mesh.device
        self.degree = degree
        if degree == 1:
            self.cell_nodes, self.representatives = _number_corners(mesh)
        else:
            self.cell_nodes = mesh.numbering.cell_nodes
            self.representatives = mesh.numbering.representatives
        self.nodes = len(self.representatives)
        self.point_shape = (mesh.cells, 3**mesh.dim)
        self.halo: Halo = build_halo(self.device, mesh.comm, lambda: self.keys)

        # The kernels' tables are made on first use, for each precision.
        self._node_tables: dict[Precision, Array] = {}
        self._batches: dict[Precision, Batches] = {}
        self._geometry_tables: dict[Precision, Array] = {}
        if quadratic is not None:
            self._batches = quadratic._batches
            self._geometry_tables = quadratic._geometry_tables
            self.geometry = quadratic.geometry

    @cached_property
    def keys(self) -> Array:
        """A 64-bit key for each node, equal on every rank and under every partition: (nodes,)."""
        return slot_keys(self.mesh, self.representatives)

    @cached_property
    def total_nodes(self) -> int:
        """The number of distinct nodes over all ranks."""
        owned = self.nodes
        if self.halo.shared is not None:
            owned = int(self.halo.owned_part(self.device.xp.ones(self.nodes)).sum())
        return sum(self.mesh.comm.gather(owned))

    def noise(self, components: int = 1) -> Array:
        """Return a flat pseudo-random field in [-1/2, 1/2), the same under every partition."""
        xp = self.device.xp
        low_31_bits = 2**31 - 1
        state = (self.keys % _NOISE_KEY_MODULUS)[:, None] * components + xp.arange(components)
        for multiplier in _NOISE_MULTIPLIERS:
            state &= low_31_bits
            state *= multiplier
            state += _NOISE_INCREMENT
            state &= low_31_bits
            state ^= state >> _NOISE_SHIFT
        return (state / 2**31 - 0.5).ravel()

    def _touches_halo(self) -> Array | None:
        """Return whether each cell has a node that another rank shares; None on a single rank."""
        if self.halo.shared is None:
            return None
        is_shared = self.device.zeros(self.nodes, bool)
        is_shared[self.halo.shared] = True
        return is_shared[self.cell_nodes].any(axis=1)

    def scatter(self, kernel: Any, arguments: Sequence[Any], result: Array) -> None:
        """Run a cell kernel that adds to the nodal vector `result`, and sum that over ranks.

        `arguments` start with the schedule. Cells with shared nodes run first, so that the work on
        interior cells overlaps the halo exchange.
        """
        schedule, *other_arguments = arguments
        if self.halo.shared is None:
            kernel(schedule, *other_arguments)
            return
        halo_cells, interior_cells = schedule.rim_and_interior()
        self.halo.zero_ghosts(result)
        kernel(halo_cells, *other_arguments)
        self.halo.combine(result, overlap=lambda: kernel(interior_cells, *other_arguments))

    def constants(self) -> Constants:
        """Return the compile-time constants that specialise a kernel to this space."""
        return {"DIM": self.mesh.dim, "DEGREE": self.degree, "CURVED": int(self.mesh.roots.curved)}

    def layout(self, precision: Precision = np.float64) -> tuple[Batches, Array]:
        """Return the batches for a precision, and the table of nodes that `kernels/cell.cuh` reads.

        The table is (batches, nodes a cell + 1, lanes). Its last row is the mask of hanging nodes.
        """
        if precision not in self._batches:
            touches_halo = self._touches_halo()
            self._batches[precision] = Batches(self.mesh, precision, touches_halo=touches_halo)
        batches = self._batches[precision]
        if precision not in self._node_tables:
            masks = self.mesh.numbering.hanging_masks
            by_cell = self.device.xp.concatenate([self.cell_nodes, masks[:, None]], axis=1)
            self._node_tables[precision] = batches.interleave(by_cell, np.int32)
            if batches.lanes > 1:
                mark_contiguous_batches(self._node_tables[precision], self.degree)
        return batches, self._node_tables[precision]

    def cell_arguments(self, precision: Precision = np.float64) -> tuple[object, ...]:
        """Return the first arguments of every cell kernel: schedule, cells, nodes and geometry."""
        batches, node_table = self.layout(precision)
        if precision not in self._geometry_tables:
            self._geometry_tables[precision] = batches.interleave(self.geometry.table, precision)
        return batches.schedule, batches.cells, node_table, self._geometry_tables[precision]

    def coordinates(self) -> Array:
        """Return the physical coordinates of the nodes: (nodes, dim)."""
        return self.mesh.place(*self.mesh.slot_places(self.representatives))

    @cached_property
    def geometry(self) -> Geometry:
        """The geometry of the cells at the quadrature points."""
        mesh = self.mesh
        if not mesh.roots.curved:
            return CartesianGeometry(mesh)
        # With every cell taken as a unit cube, the gradient of the coordinates is the Jacobian.
        batches, node_table = self.layout()
        unit_cubes = batches.interleave(self.device.xp.ones((mesh.cells, mesh.dim)), np.float64)
        constants = self.constants() | {"CURVED": 0, "WIDTH": mesh.dim}
        kernels = self.device.kernels("fields", np.float64, **constants)
        points = self.device.empty((mesh.dim, *self.point_shape))
        jacobian = self.device.empty((mesh.dim, *points.shape))
        kernels.evaluate_field(
            batches.schedule,
            batches.cells,
            node_table,
            unit_cubes,
            self.coordinates(),
            self._point_count,
            True,  # evaluate the values
            points,
            True,  # and the gradients
            jacobian,
        )
        return CurvedGeometry(mesh, points, jacobian)

    @property
    def points(self) -> list[Array]:
        """The coordinates of the quadrature points: an array (cells, points) for each axis."""
        return self.geometry.points

    @cached_property
    def node_fractions(self) -> Array:
        """The integral of each shape function (the lumped mass) over the total volume: (nodes,)."""
        lumped_mass = self.integrate(self.device.xp.ones((1, *self.point_shape)))[:, 0]
        return lumped_mass / self.geometry.total_volume

    @cached_property
    def node_shares(self) -> Array:
        """The weights for a mean over the nodes of all ranks: `node_fractions`, 0 at ghosts."""
        return self.halo.owned_part(self.node_fractions)

    def mean(self, values: Array) -> float:
        """Return the volume mean of `values` (cells, points) over the whole domain."""
        return self.device.total(self.geometry.cell_shares(values))

    def cell_means(self, values: Array) -> Array:
        """Return the volume mean of `values` (cells, points) in each cell: (cells,)."""
        geometry = self.geometry
        return geometry.cell_shares(values) * (geometry.total_volume / geometry.volume)

    def values(self, field: Array) -> Array:
        """Return a field at the quadrature points.

        The shape is (cells, points) for a scalar field, and else (components, cells, points).
        """
        return self._evaluate(field, gradients=False)

    def gradients(self, field: Array) -> Array:
        """Return a field's gradient at the quadrature points.

        The shape is (dim, cells, points) for a scalar field, and else has the components in front.
        """
        return self._evaluate(field, gradients=True)

    def _evaluate(self, field: Array, gradients: bool) -> Array:
        derivative_axes = (self.mesh.dim,) if gradients else ()
        result = self.device.empty((*field.shape[1:], *derivative_axes, *self.point_shape))
        # The kernel takes a flag and an array for the values, and again for the gradients.
        outputs = (not gradients, result, gradients, result)
        kernels = self._field_kernels(components=field.size // self.nodes)
        kernels.evaluate_field(*self.cell_arguments(), field, self._point_count, *outputs)
        return result

    def integrate(self, values: Array | None, fluxes: Array | None = None) -> Array:
        """Return the integral of values . v + fluxes : grad v, for each test function v.

        `values` is (components, cells, points) and `fluxes` is (components, dim, cells, points);
        one of them may be None. The result is (nodes, components).
        """
        # The kernel takes a flag and an array for each term. It does not read an absent term's
        # array, so the other stands in.
        value_array: Array = fluxes if values is None else values
        flux_array = value_array if fluxes is None else fluxes
        inputs = (values is not None, value_array, fluxes is not None, flux_array)
        components = len(value_array)
        result = self.device.zeros((self.nodes, components))
        kernels = self._field_kernels(components)
        kernels.integrate_field(*self.cell_arguments(), self._point_count, *inputs, result)
        self.halo.combine(result)
        return result

    def project_to_nodes(self, values: Array) -> Array:
        """Return the L2 projection, with lumped mass, of `values` (components, cells, points).

        The result is a continuous field, (nodes, components).
        """
        return self.integrate(values) / (self.node_fractions * self.geometry.total_volume)[:, None]

    @property
    def _point_count(self) -> int:
        """The number of quadrature points on this rank, which is the stride between components."""
        return self.point_shape[0] * self.point_shape[1]

    def _field_kernels(self, components: int) -> SimpleNamespace:
        return self.device.kernels("fields", np.float64, **self.constants(), WIDTH=components)

    @property
    def _sampling_kernels(self) -> SimpleNamespace:
        return self.device.kernels("sampling", DIM=self.mesh.dim, DEGREE=self.degree)

    def sample(self, field: Array, cells: Array, ref_coords: Array) -> Array:
        """Return a field at `ref_coords` (n, dim) in `cells` (n,): (n,) or (n, components)."""
        values = self.device.empty((len(cells), *field.shape[1:]))
        self._sampling_kernels.sample(
            len(cells),
            cells,
            self.device.asarray(ref_coords),
            self.mesh.numbering.hanging_masks,
            self.cell_nodes,
            field.size // self.nodes,
            field,
            values,
        )
        return values

    def interpolation_entries(self, cells: Array, ref_coords: Array) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values of the sparse matrix (n, nodes) of `sample`."""
        nodes_per_cell = self.cell_nodes.shape[1]
        weights = self.device.empty(len(cells) * nodes_per_cell)
        masks = self.mesh.numbering.hanging_masks
        self._sampling_kernels.shape_weights(
            len(cells), cells, self.device.asarray(ref_coords), masks, weights
        )
        nonzeros = self.device.xp.flatnonzero(weights)
        rows = nonzeros // nodes_per_cell
        columns = self.cell_nodes[cells[rows], nonzeros % nodes_per_cell]
        return rows, columns, weights[nonzeros]

    def eliminate_hanging_nodes(self, matrices: Array, rows: bool = True) -> Array:
        """Return element `matrices` (cells, height, width) with the hanging nodes eliminated.

        If C interpolates a cell's own nodes from its `cell_nodes`, the result is C^T A C. Without
        `rows` it is A C, for matrices whose rows do not belong to nodes.
        """
        numbering = self.mesh.numbering
        if not numbering.has_hanging_nodes:
            return matrices
        matrices = matrices.copy()
        cells, height, width = matrices.shape
        components = width // self.cell_nodes.shape[1]

        def constrain_axis(before: int, after: int) -> None:
            """Apply C^T along the node axis of `matrices`, seen as (cells, before, node, after)."""
            self._sampling_kernels.constrain_matrices(
                cells * before * after, numbering.hanging_masks, before, after, matrices
            )

        constrain_axis(before=height, after=components)
        if rows:
            constrain_axis(before=1, after=components * width)
        return matrices


def _number_corners(mesh: Forest) -> tuple[Array, Array]:
    """Return the Q1 nodes of each cell (cells, 2^dim), and an element node at each (nodes,).

    The Q1 nodes are the Q2 nodes at the cells' corners, in the same order.
    """
    device = mesh.device
    xp = device.xp
    numbering = mesh.numbering
    corners = numbering.cell_nodes[:, device.asarray(corner_slots(mesh.dim))]
    is_corner = device.zeros(len(numbering.representatives), np.int32)
    is_corner[corners] = 1
    cell_nodes = xp.ascontiguousarray((xp.cumsum(is_corner) - 1).astype(np.int32)[corners])
    return cell_nodes, numbering.representatives[xp.flatnonzero(is_corner)]
