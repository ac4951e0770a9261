"""Remeshing as in Davies et al. (2007): size, stretch and direction from second derivatives.

Along each principal direction of the Hessian, size^2 |second derivative| is one constant.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gpugeo.config.sections.adaptation import Adapt
from gpugeo.config.sections.mesh import Mesh
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.partition import root_forest
from gpugeo.mesh.remeshing import remesh
from gpugeo.mesh.unstructured import Unstructured

SMOOTHING = 2
"""Rounds of averaging, which bridge the lines where a second derivative changes sign"""
_TRIANGLES = np.array([[0, 2, 8], [0, 8, 6]])


def _composed(values: Array, directions: Array) -> Array:
    """Symmetric matrices (n, 2, 2) from their eigenvalues (n, 2) and eigenvectors."""
    return (directions[:, :, None, :] * directions[:, None, :, :] * values[:, None, None, :]).sum(
        axis=3
    )


class SizeMetric:
    """`fields` are (nodes, components), each over its range."""

    def __init__(self, space: Space, fields: Sequence[Array], options: Adapt, box: Mesh) -> None:
        self.space, self.options, xp = space, options, space.device.xp
        base = min(length / n for length, n in zip(box.size or (1, 1), box.cells, strict=True))
        self.longest = options.max_size or max(base / 2**options.min_level, options.min_size or 0)
        self.shortest = options.min_size or min(base / 2**options.max_level, self.longest)
        columns = [field[:, k].copy() for field in fields for k in range(field.shape[1])]
        total: Array = sum(map(self._absolute_hessian, columns))
        for _ in range(SMOOTHING):
            entries = [self._averaged(total[:, a, b].copy()) for a in range(2) for b in range(2)]
            total = xp.stack(entries, axis=1).reshape(-1, 2, 2)
        self._curvatures, self._directions = xp.linalg.eigh(total)

    def _absolute_hessian(self, field: Array) -> Array:
        """By variational recovery: (nodes, 2, 2), with its eigenvalues made positive."""
        space, xp = self.space, self.space.device.xp
        slopes = space.gradients(space.recovered(space.gradients(field)))
        hessian = xp.stack([space.recovered(row) for row in slopes], axis=1)
        values, directions = xp.linalg.eigh((hessian + hessian.transpose(0, 2, 1)) / 2)
        return _composed(xp.abs(values), directions)

    def _averaged(self, field: Array) -> Array:
        space = self.space
        means = space.cell_means(space.values(field))[None, :, None] + space.device.zeros(
            (1, *space.point_shape)
        )
        return space.recovered(means)[:, 0]

    def _sizes(self, constant: float) -> Array:
        """(nodes, 2): the longer first."""
        xp = self.space.device.xp
        sizes = xp.sqrt(constant / xp.maximum(self._curvatures, 1e-300))
        sizes = xp.minimum(xp.maximum(sizes, self.shortest), self.longest)
        return xp.minimum(sizes, self.options.max_stretch * sizes[:, 1:])

    def _count(self, constant: float) -> float:
        space = self.space
        return space.geometry.total_volume * space.device.total(
            space.node_shares / self._sizes(constant).prod(axis=1)
        )

    def _constant(self, cells: float) -> float:
        """The least, but no less than the tolerance's, that promises at most `cells`."""
        low, high = math.sqrt(120) * (self.options.tolerance or 1e-12), 1e6
        for _ in range(30 if self._count(low) > cells else 0):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self._count(middle) <= cells else (middle, high)
        return low

    def new_mesh(self, budget: int) -> tuple[Forest, bool]:
        """And whether the budget left the tolerance unmet."""
        device, nodes = (
            self.space.device,
            self.space.cell_nodes[:, self.space.device.asarray(_TRIANGLES)],
        )
        comm = self.space.mesh.comm
        to_root = comm.route(np.zeros(len(nodes), int))
        order = np.argsort(to_root.forward(device.to_host(self.space.mesh.curve)))

        def collected(at_nodes: Array) -> np.ndarray:
            """Gmsh is serial: rank 0 gets every triangle, in the same order on any partition."""
            rows = to_root.forward(device.to_host(at_nodes[nodes]))[order]
            return rows.reshape(-1, *rows.shape[2:])

        triangles = collected(self.space.coordinates())
        # Gmsh makes more cells than the metric promises.
        wanted = 0.6 * budget
        for _ in range(5):
            constant = self._constant(wanted)
            metrics = collected(_composed(self._sizes(constant) ** -2, self._directions))
            cells = comm.on_root(partial(remesh, triangles, metrics, self.options.max_stretch))
            if len(cells.vertices) <= budget or self._count(1e6) > 0.99 * self._count(constant):
                break
            wanted = 0.95 * self._count(constant) * budget / len(cells.vertices)
        cut_short = constant > 1.01 * math.sqrt(120) * (self.options.tolerance or math.inf)
        return root_forest(Unstructured(device, cells), comm), cut_short or len(
            cells.vertices
        ) > budget
