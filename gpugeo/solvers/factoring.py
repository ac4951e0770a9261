"""Sparse factorisation on the host, by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.errors import SolveError


def factored(matrix: Any, projectors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The solver of a sparse `matrix` within the range of `projectors` (nodes, k, k).

    The matrix must need no pivoting, which halves the fill: it is definite, or nearly so.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    nodes = np.arange(len(projectors) + 1)
    keep = sparse.bsr_array((projectors, nodes[:-1], nodes)).tocsr()
    keep.eliminate_zeros()
    stiffness = np.repeat(
        matrix.diagonal().reshape(len(projectors), -1).mean(axis=1), projectors.shape[1]
    )
    held = sparse.diags_array(stiffness) @ (sparse.eye_array(len(stiffness)) - keep)
    try:
        factors = splu(
            (keep @ matrix @ keep + held).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )  # fmt: skip
    except (RuntimeError, SystemError) as error:
        raise SolveError(
            f"The direct solver could not factor its matrix ({error}). Try "
            "solver.method=multigrid, fewer cells, or bounds on the viscosity."
        ) from error
    return lambda load: keep @ factors.solve(keep @ load)
