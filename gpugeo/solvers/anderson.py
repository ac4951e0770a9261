"""Anderson acceleration of a fixed-point iteration x -> g(x)."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.solvers.vectors import dot

REGULARISATION = 1e-10
"""Added to the unit diagonal of the scaled Gram matrix, which parallel residuals make singular."""


@dataclass(frozen=True)
class Anderson:
    """The recent history of a fixed-point iteration, from which `mix` makes the next iterate."""

    depth: int
    """How many iterates are kept beside the newest."""
    images: tuple[Array, ...] = ()
    """g(x) of each iterate x, the oldest first."""
    defects: tuple[Array, ...] = ()
    """The residual g(x) - x of each iterate, weighted as the caller wants it measured."""
    gram: tuple[tuple[float, ...], ...] = ()
    """The dot products of the residuals: the lower triangle of their Gram matrix, row by row."""

    def with_iterate(self, device: Device, image: Array, defect: Array) -> "Anderson":
        """Return the history with one more iterate, and without those older than `depth`."""
        first_kept = max(len(self.images) - self.depth, 0)
        images = (*self.images[first_kept:], image)
        defects = (*self.defects[first_kept:], defect)
        kept_rows = [row[first_kept:] for row in self.gram[first_kept:]]
        new_row = tuple(dot(device, other, defect) for other in defects)
        return Anderson(self.depth, images, defects, (*kept_rows, new_row))

    def mix(self) -> Array:
        """Return sum_k w_k g(x_k), where the weights sum to 1 and minimise |sum_k w_k defect_k|.

        If a residual is zero or not finite, return the newest image as it is.
        """
        count = len(self.gram)
        gram = np.zeros((count, count))
        for k, row in enumerate(self.gram):
            gram[k, : k + 1] = row
            gram[: k + 1, k] = row
        norms = np.sqrt(np.diag(gram))
        newest = self.images[-1]
        if not (np.isfinite(gram).all() and norms.all()):
            return newest.copy()

        # The weights are proportional to G^-1 (1, ..., 1). G is scaled to a unit diagonal first.
        scaled_gram = gram / np.outer(norms, norms) + REGULARISATION * np.eye(count)
        weights = np.linalg.solve(scaled_gram, 1 / norms) / norms
        weights = weights / weights.sum()

        # Summing differences keeps exact the values on which all images agree.
        mixed = newest.copy()
        for weight, image in zip(weights.tolist(), self.images[:-1], strict=False):
            mixed += weight * (image - newest)
        return mixed
