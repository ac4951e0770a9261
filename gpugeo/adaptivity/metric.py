"""Anisotropic remeshing in 2-D, with a metric from the Hessian, as in Davies et al. (2007).

The interpolation error along a direction is proportional to h^2 |second derivative|, where h is
the cell's size. The error is equidistributed if, along both principal directions of the Hessian
and at every node, h^2 |eigenvalue| has one value, which is called the error level here.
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

SMOOTHING_ROUNDS = 2
"""Rounds of averaging, which bridge the lines where a second derivative changes sign"""
LEVEL_PER_ERROR = math.sqrt(120)
"""A cell's error is h^2 |second derivative| over this: equation A3 of Davies et al. (2007)."""
SMALLEST_TOLERANCE = 1e-12
"""Stands for the tolerance if there is none, so that the budget alone sets the error level"""
LARGEST_LEVEL = 1e6
"""The upper end of the search for the error level, which stands for the coarsest mesh"""
BISECTIONS = 30
"""Of the logarithm of the error level, which then has about seven correct digits"""
SMALLEST_CURVATURE = 1e-300
"""Keeps a linear field from causing a division by zero"""
FIRST_TARGET = 0.6
"""The fraction of the budget that is asked for first. Gmsh makes more cells than predicted."""
RETRY_TARGET = 0.95
"""The fraction of the budget that is aimed at once Gmsh's excess has been measured"""
MAX_ATTEMPTS = 5
"""The most meshes that are generated in search of one within the budget"""
NEARLY_COARSEST = 0.99
"""Retries end once the coarsest mesh would have more than this fraction of the cells."""
TOLERANCE_SLACK = 1.01
"""The tolerance counts as met up to this multiple of its error level."""

_TRIANGLES = np.array([[0, 2, 8], [0, 8, 6]])
"""The two halves of a cell, by the numbers of their corners among its 3 x 3 nodes"""


def _symmetric_matrices(eigenvalues: Array, eigenvectors: Array) -> Array:
    """Return V diag(eigenvalues) V^T, for eigenvalues (n, 2) and V (n, 2, 2): (n, 2, 2)."""
    outer_products = eigenvectors[:, :, None, :] * eigenvectors[:, None, :, :]
    return (outer_products * eigenvalues[:, None, None, :]).sum(axis=3)


class SizeMetric:
    """The size, stretch and direction that the cells should have at each node of a mesh."""

    def __init__(self, space: Space, fields: Sequence[Array], options: Adapt, box: Mesh) -> None:
        """Find the metric for `fields`, each (nodes, components) and divided by its range."""
        self._space = space
        self._options = options
        xp = space.device.xp

        # Where the model gives no limits on the size, its limits on the level set them.
        lengths = box.size or (1, 1)
        root_size = min(length / count for length, count in zip(lengths, box.cells, strict=True))
        size_at_min_level = root_size / 2**options.min_level
        size_at_max_level = root_size / 2**options.max_level
        self._max_size = options.max_size or max(size_at_min_level, options.min_size or 0)
        self._min_size = options.min_size or min(size_at_max_level, self._max_size)

        components = [field[:, k].copy() for field in fields for k in range(field.shape[1])]
        hessian: Array = sum(self._absolute_hessian(component) for component in components)
        for _ in range(SMOOTHING_ROUNDS):
            entries = [self._smooth(hessian[:, i, j].copy()) for i in range(2) for j in range(2)]
            hessian = xp.stack(entries, axis=1).reshape(-1, 2, 2)
        self._curvatures, self._directions = xp.linalg.eigh(hessian)

    def _absolute_hessian(self, field: Array) -> Array:
        """Return the Hessian (nodes, 2, 2) of `field` (nodes,), with its eigenvalues made positive.

        Each of the two derivatives is recovered at the nodes by an L2 projection.
        """
        space = self._space
        xp = space.device.xp
        gradient = space.project_to_nodes(space.gradients(field))
        hessian = xp.stack(
            [space.project_to_nodes(row) for row in space.gradients(gradient)], axis=1
        )
        eigenvalues, eigenvectors = xp.linalg.eigh((hessian + hessian.transpose(0, 2, 1)) / 2)
        return _symmetric_matrices(xp.abs(eigenvalues), eigenvectors)

    def _smooth(self, field: Array) -> Array:
        """Return `field` (nodes,) averaged over each cell, and projected back on to the nodes."""
        space = self._space
        cell_means = space.cell_means(space.values(field))
        at_points = cell_means[None, :, None] + space.device.zeros((1, *space.point_shape))
        return space.project_to_nodes(at_points)[:, 0]

    def _sizes(self, error_level: float) -> Array:
        """Return h along the two principal directions, the longer first: (nodes, 2)."""
        xp = self._space.device.xp
        sizes = xp.sqrt(error_level / xp.maximum(self._curvatures, SMALLEST_CURVATURE))
        sizes = xp.minimum(xp.maximum(sizes, self._min_size), self._max_size)
        shorter = sizes[:, 1:]
        return xp.minimum(sizes, self._options.max_stretch * shorter)

    def _predicted_cells(self, error_level: float) -> float:
        """Return the number of cells that the sizes imply: the integral of 1 / (h_1 h_2)."""
        space = self._space
        cell_areas = self._sizes(error_level).prod(axis=1)
        return space.geometry.total_volume * space.device.total(space.node_shares / cell_areas)

    def _error_level(self, max_cells: float) -> float:
        """Return the tolerance's error level, or the higher one that `max_cells` can reach."""
        low = LEVEL_PER_ERROR * (self._options.tolerance or SMALLEST_TOLERANCE)
        high = LARGEST_LEVEL
        if self._predicted_cells(low) > max_cells:
            for _ in range(BISECTIONS):
                middle = math.sqrt(low * high)
                if self._predicted_cells(middle) <= max_cells:
                    high = middle
                else:
                    low = middle
        return low

    def new_mesh(self, budget: int) -> tuple[Forest, bool]:
        """Return a mesh for this metric, and whether the budget of cells was too small.

        It is too small if it kept the tolerance from being met, or if the mesh exceeds it.
        """
        space = self._space
        device = space.device
        comm = space.mesh.comm
        corner_nodes = space.cell_nodes[:, device.asarray(_TRIANGLES)]
        # Gmsh is serial, so rank 0 gets every triangle. Sorting them along the space-filling curve
        # makes their order the same on any partition.
        to_root = comm.route(np.zeros(len(corner_nodes), int))
        order = np.argsort(to_root.forward(device.to_host(space.mesh.curve)))

        def gather_at_corners(field: Array) -> np.ndarray:
            """Return a field (nodes, ...) as (triangles, 3, ...), on rank 0."""
            by_cell = to_root.forward(device.to_host(field[corner_nodes]))[order]
            return by_cell.reshape(-1, *by_cell.shape[2:])

        triangles = gather_at_corners(space.coordinates())
        target_cells = FIRST_TARGET * budget
        for _ in range(MAX_ATTEMPTS):
            error_level = self._error_level(target_cells)
            # An edge e of the right size has e . M e = 1, so the eigenvalues of M are 1 / h^2.
            metric = _symmetric_matrices(self._sizes(error_level) ** -2, self._directions)
            metrics = gather_at_corners(metric)
            cells = comm.on_root(partial(remesh, triangles, metrics, self._options.max_stretch))
            cell_count = len(cells.vertices)
            if cell_count <= budget:
                break
            predicted_cells = self._predicted_cells(error_level)
            if self._predicted_cells(LARGEST_LEVEL) > NEARLY_COARSEST * predicted_cells:
                break
            target_cells = RETRY_TARGET * predicted_cells * budget / cell_count

        tolerance = self._options.tolerance or math.inf
        misses_tolerance = error_level > TOLERANCE_SLACK * LEVEL_PER_ERROR * tolerance
        mesh = root_forest(Unstructured(device, cells), comm)
        return mesh, misses_tolerance or cell_count > budget
