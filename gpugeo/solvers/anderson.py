"""Anderson acceleration of a fixed-point iteration x -> g(x)."""

from dataclasses import dataclass

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.solvers.vectors import dot


@dataclass(frozen=True)
class Anderson:
    """The last images g(x), the weighted defects g(x) - x, and the defects' dot products."""

    depth: int
    images: tuple[Array, ...] = ()
    defects: tuple[Array, ...] = ()
    gram: tuple[tuple[float, ...], ...] = ()
    """The lower triangle, row by row"""

    def including(self, device: Device, image: Array, defect: Array) -> "Anderson":
        drop = max(len(self.images) - self.depth, 0)
        defects = (*self.defects[drop:], defect)
        row = tuple(dot(device, older, defect) for older in defects)
        gram = (*(older[drop:] for older in self.gram[drop:]), row)
        return Anderson(self.depth, (*self.images[drop:], image), defects, gram)

    def mix(self) -> Array:
        """The combination of images, with weights that sum to 1, whose defect is least."""
        count = len(self.gram)
        gram = np.zeros((count, count))
        for k, row in enumerate(self.gram):
            gram[k, : k + 1] = gram[: k + 1, k] = row
        lengths = np.sqrt(np.diag(gram))
        if not (np.isfinite(gram).all() and lengths.all()):
            return self.images[-1].copy()
        cosines = gram / np.outer(lengths, lengths) + 1e-10 * np.eye(count)
        weights = np.linalg.solve(cosines, 1 / lengths) / lengths
        # As differences, so that values on which all images agree stay exact.
        mixed = self.images[-1].copy()
        for weight, image in zip(
            (weights / weights.sum()).tolist(), self.images[:-1], strict=False
        ):
            mixed += weight * (image - self.images[-1])
        return mixed
