"""Continuous Lagrange spaces, and their fields at quadrature points and elsewhere."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpugeo.device import Array, Precision
from gpugeo.device.source import Constants
from gpugeo.fem.batches import Batches, mark_runs
from gpugeo.fem.geometry import CartesianGeometry, CurvedGeometry, Geometry
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.halo import Halo, halo_of
from gpugeo.mesh.numbering import slot_keys
from gpugeo.mesh.roots import corner_slots


class Space:
    """Q1 or Q2 on a mesh. A field is (nodes,) or (nodes, components).

    Data at quadrature points is (cells, points), with any components in front. A Q1 space shares
    the geometry and the batches of a `quadratic` one, without which it can only be assembled.
    """

    def __init__(self, mesh: Forest, degree: int = 2, quadratic: "Space | None" = None) -> None:
        self.mesh, self.device, self.degree = mesh, mesh.device, degree
        self.cell_nodes, self.holders = mesh.numbering.cell_nodes, mesh.numbering.holders
        if degree == 1:
            xp, is_corner = self.device.xp, self.device.zeros(len(self.holders), np.int32)
            corners = self.cell_nodes[:, self.device.asarray(corner_slots(mesh.dim))]
            is_corner[corners] = 1
            self.cell_nodes = xp.ascontiguousarray(
                (xp.cumsum(is_corner) - 1).astype(np.int32)[corners]
            )
            self.holders = self.holders[xp.flatnonzero(is_corner)]
        self.nodes, self.point_shape = len(self.holders), (mesh.cells, 3**mesh.dim)
        self.halo: Halo = halo_of(self.device, mesh.comm, lambda: self.keys)
        self._batches: dict[Precision, Batches] = quadratic._batches if quadratic else {}
        self._shapes: dict[Precision, Array] = quadratic._shapes if quadratic else {}
        self._tables: dict[Precision, Array] = {}
        if quadratic:
            self.geometry = quadratic.geometry

    @cached_property
    def keys(self) -> Array:
        """(nodes,): the same for a node on every rank and under every partition."""
        return slot_keys(self.mesh, self.holders)

    @cached_property
    def total_nodes(self) -> int:
        own = (
            self.nodes
            if self.halo.shared is None
            else int(self.halo.owned_part(self.device.xp.ones(self.nodes)).sum())
        )
        return sum(self.mesh.comm.gather(own))

    def noise(self, width: int = 1) -> Array:
        """A flat field of values in [-1/2, 1/2) with no pattern, the same under every partition."""
        state = (self.keys % 2147483629)[:, None] * width + self.device.xp.arange(width)
        for multiplier in (1103515245, 1664525021, 1140671485):
            state &= 2**31 - 1
            state *= multiplier
            state += 12345
            state &= 2**31 - 1
            state ^= state >> 15
        return (state / 2**31 - 0.5).ravel()

    def _on_rim(self) -> Array | None:
        """(cells,): whether each names a node that another rank has too."""
        if self.halo.shared is None:
            return None
        is_shared = self.device.zeros(self.nodes, bool)
        is_shared[self.halo.shared] = True
        return is_shared[self.cell_nodes].any(axis=1)

    def scatter(self, kernel: Any, arguments: Sequence[Any], result: Array) -> None:
        """Run a cell kernel that adds to `result`; the interior's work hides the messages."""
        schedule, *rest = arguments
        if self.halo.shared is None:
            return kernel(schedule, *rest)
        rim, interior = schedule.rim_and_interior()
        self.halo.zero_ghosts(result)
        kernel(rim, *rest)
        return self.halo.combine(result, meanwhile=lambda: kernel(interior, *rest))

    def constants(self) -> Constants:
        return {"DIM": self.mesh.dim, "DEGREE": self.degree, "CURVED": int(self.mesh.roots.curved)}

    def layout(self, precision: Precision = np.float64) -> tuple[Batches, Array]:
        """The batches for a precision, and their table of nodes, as `kernels/cell.cuh` has it."""
        if precision not in self._batches:
            self._batches[precision] = Batches(self.mesh, precision, on_rim=self._on_rim())
        batches = self._batches[precision]
        if precision not in self._tables:
            table = self.device.xp.concatenate(
                [self.cell_nodes, self.mesh.numbering.masks[:, None]], axis=1
            )
            self._tables[precision] = batches.interleave(table, np.int32)
            if batches.lanes > 1:
                mark_runs(self._tables[precision], self.degree)
        return batches, self._tables[precision]

    def cell_arguments(self, precision: Precision = np.float64) -> tuple[object, ...]:
        """What a cell kernel takes first: its schedule, cells, nodes and shapes."""
        batches, nodes = self.layout(precision)
        if precision not in self._shapes:
            self._shapes[precision] = batches.interleave(self.geometry.table, precision)
        return batches.schedule, batches.cells, nodes, self._shapes[precision]

    def coordinates(self) -> Array:
        """(nodes, dim)"""
        return self.mesh.place(*self.mesh.slot_places(self.holders))

    @cached_property
    def geometry(self) -> Geometry:
        mesh = self.mesh
        if not mesh.roots.curved:
            return CartesianGeometry(mesh)
        # On unit cubes, a field's gradient is its derivative along the cell's own axes.
        batches, nodes = self.layout()
        units = batches.interleave(self.device.xp.ones((mesh.cells, mesh.dim)), np.float64)
        kernels = self.device.kernels(
            "fields", np.float64, **self.constants() | {"CURVED": 0, "WIDTH": mesh.dim}
        )
        points = self.device.empty((mesh.dim, *self.point_shape))
        jacobian = self.device.empty((mesh.dim, *points.shape))
        kernels.evaluate_field(
            batches.schedule, batches.cells, nodes, units, self.coordinates(), points[0].size,
            True, points, True, jacobian,
        )  # fmt: skip
        return CurvedGeometry(mesh, points, jacobian)

    @property
    def points(self) -> list[Array]:
        """Each coordinate of the quadrature points."""
        return self.geometry.points

    @cached_property
    def node_fractions(self) -> Array:
        """Each shape function's share of the whole volume: (nodes,)."""
        return (
            self.integrate(self.device.xp.ones((1, *self.point_shape)))[:, 0]
            / self.geometry.total_volume
        )

    @cached_property
    def node_shares(self) -> Array:
        """The same, but zero at nodes that another rank owns: the weights for sums over nodes."""
        return self.halo.owned_part(self.node_fractions)

    def mean(self, values: Array) -> float:
        """The volume mean of data at quadrature points."""
        return self.device.total(self.geometry.cell_shares(values))

    def cell_means(self, values: Array) -> Array:
        """(cells,)"""
        geometry = self.geometry
        return geometry.cell_shares(values) * (geometry.total_volume / geometry.volume)

    def values(self, field: Array) -> Array:
        """(cells, points) for a scalar field, else (components, cells, points)."""
        return self._evaluate(field, gradients=False)

    def gradients(self, field: Array) -> Array:
        """(dim, cells, points) for a scalar field, else (components, dim, cells, points)."""
        return self._evaluate(field, gradients=True)

    def _evaluate(self, field: Array, gradients: bool) -> Array:
        axes = (self.mesh.dim,) if gradients else ()
        result = self.device.empty((*field.shape[1:], *axes, *self.point_shape))
        self._kernels(field.size // self.nodes).evaluate_field(
            *self.cell_arguments(), field, self._plane, not gradients, result, gradients, result
        )
        return result

    def integrate(self, values: Array | None, fluxes: Array | None = None) -> Array:
        """The integral of `values . v + fluxes : grad v` for each test function v.

        values: (components, cells, points); fluxes: (components, dim, cells, points);
        returns (nodes, components).
        """
        given: Array = fluxes if values is None else values
        result = self.device.zeros((self.nodes, len(given)))
        self._kernels(len(given)).integrate_field(
            *self.cell_arguments(), self._plane, values is not None, given, fluxes is not None,
            given if fluxes is None else fluxes, result,
        )  # fmt: skip
        self.halo.combine(result)
        return result

    def recovered(self, values: Array) -> Array:
        """A continuous field (nodes, components) near `values` (components, cells, points)."""
        return self.integrate(values) / (self.node_fractions * self.geometry.total_volume)[:, None]

    @property
    def _plane(self) -> int:
        return self.point_shape[0] * self.point_shape[1]

    def _kernels(self, width: int) -> SimpleNamespace:
        return self.device.kernels("fields", np.float64, **self.constants(), WIDTH=width)

    @property
    def _sampling(self) -> SimpleNamespace:
        return self.device.kernels("sampling", DIM=self.mesh.dim, DEGREE=self.degree)

    def sample(self, field: Array, cells: Array, places: Array) -> Array:
        """A field at `places` (n, dim), from 0 to 1, in `cells` (n,): (n,) or (n, components)."""
        values = self.device.empty((len(cells), *field.shape[1:]))
        self._sampling.sample(
            len(cells), cells, self.device.asarray(places), self.mesh.numbering.masks,
            self.cell_nodes, field.size // self.nodes, field, values,
        )  # fmt: skip
        return values

    def sampling_entries(self, cells: Array, places: Array) -> tuple[Array, Array, Array]:
        """Rows, columns and weights of the matrix that does what `sample` does."""
        width = self.cell_nodes.shape[1]
        weights = self.device.empty(len(cells) * width)
        masks = self.mesh.numbering.masks
        self._sampling.shape_weights(len(cells), cells, self.device.asarray(places), masks, weights)
        kept = self.device.xp.flatnonzero(weights)
        return kept // width, self.cell_nodes[cells[kept // width], kept % width], weights[kept]

    def constrained(self, matrices: Array, rows: bool = True) -> Array:
        """Element matrices (cells, rows, columns) for the nodes that `cell_nodes` names."""
        numbering, (cells, height, width) = self.mesh.numbering, matrices.shape
        if not numbering.hangs:
            return matrices
        matrices, components = matrices.copy(), width // self.cell_nodes.shape[1]
        for before, after in [(height, components), *[(1, components * width)] * rows]:
            self._sampling.constrain_matrices(
                cells * before * after, numbering.masks, before, after, matrices
            )
        return matrices
