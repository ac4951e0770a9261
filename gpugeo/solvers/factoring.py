"""Sparse factorisation on the host, by SuperLU or MUMPS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.device.communicator import Communicator
from gpugeo.errors import SolveError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.space import Space
from gpugeo.mesh.directory import ordinals
from gpugeo.solvers.mumps import Mumps


class SuperLu:
    """Like `Mumps`, but rank 0 collects all entries. The matrix must need no pivoting."""

    def __init__(
        self, comm: Communicator, size: int, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        self._comm, self._size, self._routing = (
            comm,
            size,
            comm.route(np.zeros(len(rows) * (comm.size > 1), int)),
        )
        self._places = self._routing.forward(rows), self._routing.forward(columns)
        self._solve: Callable[[np.ndarray], np.ndarray] = np.copy

    def factor(self, values: np.ndarray) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._solve, values = np.copy, self._routing.forward(values)

        def on_root() -> None:
            matrix = sparse.csc_array((values, self._places), shape=(self._size, self._size))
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

        self._comm.on_root(on_root)

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self._solve(load)


class Factors:
    """The inverse, within `constraints`, of a matrix given in blocks at rows of `nodes` (n, k)."""

    def __init__(
        self, space: Space, nodes: Array, constraints: Constraints, mumps: bool = False
    ) -> None:
        device, comm = space.device, space.mesh.comm
        self.device, self._constraints = device, constraints
        self._nodes, self._projectors = device.to_host(nodes), device.to_host(constraints.blocks())
        self._owned = device.to_host(space.halo.owned_part(device.xp.ones(space.nodes))) > 0
        numbers, total = ordinals(comm, device.to_host(space.keys))
        width = self._projectors.shape[1]
        unknowns = (numbers[:, None] * width + np.arange(width)).astype(np.int32)
        self._held = self._owned & (np.trace(self._projectors, axis1=1, axis2=2) < width - 0.5)
        lists = unknowns[self._nodes].reshape(len(self._nodes), -1), unknowns[self._held]
        rows = np.concatenate([np.repeat(table.ravel(), table.shape[1]) for table in lists])
        columns = np.concatenate([np.tile(table, table.shape[1]).ravel() for table in lists])
        self.backend: Any = (Mumps if mumps else SuperLu)(comm, total * width, rows, columns)
        self._to_root = comm.route(np.zeros(space.nodes, int))
        self._numbers = self._to_root.forward(numbers)
        self._shape = (total if comm.rank == 0 else 0, width)

    def update(self, matrices: np.ndarray) -> None:
        """matrices: (n, k * width, k * width), on the host; they are overwritten"""
        count, width = self._nodes.shape[1], self._shape[1]
        diagonals = np.einsum("nii->ni", matrices).reshape(-1, width).sum(axis=1)
        stiffness = np.abs(
            np.bincount(self._nodes.ravel(), diagonals, len(self._owned))[self._held]
        )
        touched = np.flatnonzero(
            (self._projectors != np.eye(width)).any(axis=(1, 2))[self._nodes].any(axis=1)
        )
        keep = np.einsum("nkab,kl->nkalb", self._projectors[self._nodes[touched]], np.eye(count))
        keep = keep.reshape(len(touched), count * width, count * width)
        matrices[touched] = keep @ matrices[touched] @ keep
        held = (stiffness + (stiffness == 0))[:, None, None] * (
            np.eye(width) - self._projectors[self._held]
        )
        self.backend.factor(np.concatenate([matrices.ravel(), held.ravel()]))

    def solve(self, load: Array) -> Array:
        """Flat device arrays, in float64."""
        allowed = self._constraints.allowed(load.reshape(len(self._owned), -1).astype(np.float64))
        whole = np.zeros(self._shape)
        np.add.at(
            whole,
            self._numbers,
            self._to_root.forward(self.device.to_host(allowed) * self._owned[:, None]),
        )
        solution = self.backend.solve(whole.ravel()).reshape(self._shape)
        return self._constraints.allowed(
            self.device.asarray(self._to_root.back(solution[self._numbers]))
        ).ravel()
