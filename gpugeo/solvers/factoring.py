"""Sparse factorisation on the host, by SuperLU or MUMPS."""

from collections.abc import Callable

import numpy as np

from gpugeo.device import Array
from gpugeo.device.communicator import Communicator
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.space import Space
from gpugeo.mesh.directory import ordinals
from gpugeo.solvers.mumps import Mumps


class SuperLu:
    """SciPy's SuperLU, for a matrix that needs no pivoting. Its interface is that of `Mumps`.

    SuperLU is serial, so rank 0 collects the entries of all ranks.
    """

    def __init__(
        self, comm: Communicator, size: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        self._comm = comm
        self._size = size
        # A single process sends nothing, and is spared an array as long as the entries.
        entries_sent = len(rows) if comm.size > 1 else 0
        self._to_root = comm.route(np.zeros(entries_sent, int))
        self._rows = self._to_root.forward(rows)
        self._columns = self._to_root.forward(columns)
        # Ranks other than 0 keep this placeholder, and apply it to an empty vector.
        self._solve: Callable[[np.ndarray], np.ndarray] = np.copy

    def factor(self, values: np.ndarray) -> None:
        """Factor the matrix that has `values` at this rank's rows and columns."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._solve = np.copy  # Frees the old factors before the new ones are made.
        values = self._to_root.forward(values)

        def factor_on_root() -> None:
            shape = (self._size, self._size)
            matrix = sparse.csc_array((values, (self._rows, self._columns)), shape=shape)
            matrix.eliminate_zeros()
            try:
                self._solve = splu(
                    matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
                ).solve
            except (RuntimeError, SystemError) as error:
                raise SolveError(
                    f"The direct solver could not factor its matrix ({error}). Try "
                    "solver.method=multigrid, fewer cells, or bounds on the viscosity."
                ) from error

        self._comm.on_root(factor_on_root)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Return A^-1 rhs. Both vectors are whole on rank 0, and empty on other ranks."""
        return self._solve(rhs)


class SparseFactorisation:
    """The factors of a sum of element matrices, with Dirichlet constraints imposed.

    The matrix that is factored is P A P + d (I - P). P projects each node onto the directions in
    which it is free, and d gives the constrained directions a diagonal of the size of A's.
    """

    def __init__(
        self, space: Space, cell_nodes: Array, constraints: Constraints, mumps: bool = False
    ) -> None:
        """Number the unknowns over all ranks. `cell_nodes` is (cells, nodes of a cell)."""
        device = space.device
        comm = space.mesh.comm
        self.device = device
        self._constraints = constraints
        self._cell_nodes = device.to_host(cell_nodes)
        self._projectors = device.to_host(constraints.blocks())
        self._is_owned = device.to_host(space.halo.owned_part(device.xp.ones(space.nodes))) > 0
        components = self._projectors.shape[1]
        # A projector's trace is its rank: the number of directions in which its node is free.
        self._is_owned_dirichlet = self._is_owned & (
            np.trace(self._projectors, axis1=1, axis2=2) < components - 0.5
        )

        global_nodes, total_nodes = ordinals(comm, device.to_host(space.keys))
        unknowns = (global_nodes[:, None] * components + np.arange(components)).astype(np.int32)
        # The entries come as dense blocks: one for each cell, then one for each Dirichlet node.
        cell_unknowns = unknowns[self._cell_nodes].reshape(len(self._cell_nodes), -1)
        blocks = [cell_unknowns, unknowns[self._is_owned_dirichlet]]
        rows = np.concatenate([np.repeat(block.ravel(), block.shape[1]) for block in blocks])
        columns = np.concatenate([np.tile(block, block.shape[1]).ravel() for block in blocks])
        backend: type[Mumps | SuperLu] = Mumps if mumps else SuperLu
        self.backend = backend(comm, total_nodes * components, rows, columns)

        self._to_root = comm.route(np.zeros(space.nodes, int))
        self._global_nodes = self._to_root.forward(global_nodes)
        self._global_shape = (total_nodes if comm.rank == 0 else 0, components)

    def update(self, matrices: np.ndarray) -> None:
        """Factor the sum of the element `matrices`, which lie on the host and are overwritten.

        Their shape is (cells, n, n), where n is the nodes of a cell times the components.
        """
        nodes_per_cell = self._cell_nodes.shape[1]
        nodes, components = self._projectors.shape[:2]
        identity = np.eye(components)
        is_dirichlet = self._is_owned_dirichlet

        # d is the trace of a node's own block of A, or 1 where that is zero.
        traces = np.einsum("nii->ni", matrices).reshape(-1, components).sum(axis=1)
        stiffness = np.abs(np.bincount(self._cell_nodes.ravel(), traces, nodes)[is_dirichlet])
        stiffness = stiffness + (stiffness == 0)

        # P A P differs from A only in cells that have a constrained node.
        is_constrained = (self._projectors != identity).any(axis=(1, 2))
        cells = np.flatnonzero(is_constrained[self._cell_nodes].any(axis=1))
        cell_size = nodes_per_cell * components
        projection = np.einsum(
            "nkab,kl->nkalb", self._projectors[self._cell_nodes[cells]], np.eye(nodes_per_cell)
        )
        projection = projection.reshape(len(cells), cell_size, cell_size)
        matrices[cells] = projection @ matrices[cells] @ projection

        dirichlet_blocks = stiffness[:, None, None] * (identity - self._projectors[is_dirichlet])
        self.backend.factor(np.concatenate([matrices.ravel(), dirichlet_blocks.ravel()]))

    def solve(self, rhs: Array) -> Array:
        """Return the solution for `rhs` as a flat float64 device array, 0 at Dirichlet values."""
        nodes = len(self._is_owned)
        free_rhs = self._constraints.free_part(rhs.reshape(nodes, -1).astype(np.float64))
        global_rhs = np.zeros(self._global_shape)
        # A shared node arrives from several ranks, and only its owner's value counts.
        np.add.at(
            global_rhs,
            self._global_nodes,
            self._to_root.forward(self.device.to_host(free_rhs) * self._is_owned[:, None]),
        )
        global_solution = self.backend.solve(global_rhs.ravel()).reshape(self._global_shape)
        solution = self.device.asarray(self._to_root.back(global_solution[self._global_nodes]))
        return self._constraints.free_part(solution).ravel()
