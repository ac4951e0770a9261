"""Position as formulas see it, and the patterns that they can lay over it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.mesh.roots import Roots

HIGHEST_DEGREE = 500


def heights(roots: Roots, points: Sequence[Array]) -> Array:
    """z, or the radius."""
    return roots.device.xp.sqrt(sum(x * x for x in points)) if roots.radial else points[-1]


def upward(roots: Roots, points: Sequence[Array]) -> dict[int, Any]:
    """The components of the unit vector against gravity that are not zero, by axis."""
    if not roots.radial:
        return {len(points) - 1: 1.0}
    radius = heights(roots, points) + 1e-300
    return {axis: x / radius for axis, x in enumerate(points)}


class Position:
    """In 2-D theta runs from x towards z. In 3-D it is the colatitude, and phi the longitude."""

    def __init__(self, roots: Roots, points: Sequence[Array], datum: float | None = None) -> None:
        """Depth counts from `datum`, or else from the top."""
        self.roots, self.points, self.xp = roots, points, roots.device.xp
        self.top = float(roots.layer_edges[-1]) if datum is None else datum
        self.height = self.top - float(roots.layer_edges[0])

    def r(self) -> Array:
        return heights(self.roots, self.points)

    def depth(self) -> Array:
        return self.top - self.r()

    def theta(self) -> Array:
        x, *y, z = self.points
        return self.xp.arctan2(self.xp.hypot(x, y[0]), z) if y else self.xp.arctan2(z, x)

    def phi(self) -> Array:
        return self.xp.arctan2(self.points[1], self.points[0])

    def layers(self, thickness: Any) -> Array:
        """1 at the bottom, 1/2 inside and 0 on top, through boundary layers of this thickness."""
        erf, depth = self.roots.device.erf, self.depth()
        return (1 + erf(depth / thickness) - erf((self.height - depth) / thickness)) / 2

    def noise(self, seed: Any) -> Array:
        """Uniform in [-1, 1): a hash of the position, so the same on every device and mesh."""
        state: Any = _whole(seed, "noise") % 2**31
        for x in self.points:
            grain = self.xp.floor(x * (2**20 / self.roots.height) + 0.318).astype(np.int64) % 2**31
            for multiplier in (1103515245, 1664525021):
                state = ((state ^ grain) * multiplier + 12345) % 2**31
                state ^= state >> 15
        return state / 2**30 - 1

    def harmonic(self, degree: Any, order: Any) -> Array:
        """p_lm(theta) cos(m phi), or sin(|m| phi) if m < 0, of unit norm over the sphere.

        In 2-D, cos(l theta), or sin(l theta) if m < 0.
        """
        xp, degree, order = self.xp, _whole(degree, "harmonic"), _whole(order, "harmonic")
        if not self.roots.radial or not abs(order) <= degree <= HIGHEST_DEGREE:
            raise InputError(
                f"harmonic(l, m) needs an annulus or shell, and |m| <= l <= {HIGHEST_DEGREE}."
            )
        wave, theta, m = xp.sin if order < 0 else xp.cos, self.theta(), abs(order)
        if len(self.points) == 2:
            return wave(degree * theta)
        start = (
            math.prod((2 * k + 1) / (2 * k) for k in range(1, m + 1))
            * (2 if m else 1)
            / (4 * math.pi)
        )
        older, newer, cosine = 0.0, math.sqrt(start) * xp.sin(theta) ** m, xp.cos(theta)
        for n in range(m + 1, degree + 1):
            lag = math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
            older, newer = (
                newer,
                math.sqrt((4 * n * n - 1) / (n * n - m * m)) * (cosine * newer - lag * older),
            )
        return newer * wave(m * self.phi())


def _whole(value: Any, function: str) -> int:
    if value.shape or not abs(float(value)) < 1e15 or float(value) % 1:
        raise InputError(f"{function} takes whole numbers that are the same everywhere.")
    return int(float(value))
