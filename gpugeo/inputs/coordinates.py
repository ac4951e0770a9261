"""Position as formulas see it: depth, radius and angles, and patterns laid over them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.mesh.roots import Roots

HIGHEST_DEGREE = 500
"""Of a spherical harmonic"""
NOISE_RESOLUTION = 2**20
"""The domain's height is cut into this many steps, within each of which `noise` is constant."""
NOISE_OFFSET = 0.318
"""In those steps. It keeps nodes off a step's edge, where rounding would decide their value."""
_HASH_MULTIPLIERS = (1103515245, 1664525021)
_HASH_INCREMENT = 12345


def heights(roots: Roots, points: Sequence[Array]) -> Array:
    """Return the coordinate that rises against gravity: z, or the radius."""
    return roots.device.xp.sqrt(sum(x * x for x in points)) if roots.radial else points[-1]


def upward(roots: Roots, points: Sequence[Array]) -> dict[int, Any]:
    """Return the components of the unit vector against gravity that are not zero, by axis."""
    if not roots.radial:
        return {len(points) - 1: 1.0}
    radius = heights(roots, points) + 1e-300
    return {axis: x / radius for axis, x in enumerate(points)}


class Coordinates:
    """The derived coordinates of some points. A formula calls each method by its name."""

    def __init__(
        self, roots: Roots, points: Sequence[Array], surface_level: float | None = None
    ) -> None:
        """Depth counts from `surface_level`, or else from the domain's top."""
        self.roots = roots
        self.points = points
        self.xp = roots.device.xp
        self.top = float(roots.layer_edges[-1]) if surface_level is None else surface_level
        self.height = self.top - float(roots.layer_edges[0])

    def r(self) -> Array:
        return heights(self.roots, self.points)

    def depth(self) -> Array:
        return self.top - self.r()

    def theta(self) -> Array:
        """Return the colatitude, or in 2-D the angle from x towards z."""
        if len(self.points) == 2:
            x, z = self.points
            return self.xp.arctan2(z, x)
        x, y, z = self.points
        return self.xp.arctan2(self.xp.hypot(x, y), z)

    def phi(self) -> Array:
        """Return the longitude."""
        return self.xp.arctan2(self.points[1], self.points[0])

    def layers(self, thickness: Any) -> Array:
        """Return 1 at the bottom, 1/2 inside and 0 on top, with boundary layers this thick."""
        erf = self.roots.device.erf
        depth = self.depth()
        return (1 + erf(depth / thickness) - erf((self.height - depth) / thickness)) / 2

    def noise(self, seed: Any) -> Array:
        """Return a hash of the position, uniform in [-1, 1) and alike on every device and mesh."""
        state: Any = _whole_number(seed, "noise") % 2**31
        for x in self.points:
            steps = x * (NOISE_RESOLUTION / self.roots.height) + NOISE_OFFSET
            step = self.xp.floor(steps).astype(np.int64) % 2**31
            for multiplier in _HASH_MULTIPLIERS:
                state = ((state ^ step) * multiplier + _HASH_INCREMENT) % 2**31
                state ^= state >> 15
        return state / 2**30 - 1

    def harmonic(self, degree: Any, order: Any) -> Array:
        """Return the real spherical harmonic, of unit norm over the sphere.

        That is p_lm(theta) cos(m phi), or with sin(|m| phi) if m < 0. In 2-D it is cos(l theta),
        or sin(l theta) if m < 0.
        """
        degree = _whole_number(degree, "harmonic")
        order = _whole_number(order, "harmonic")
        if not self.roots.radial or not abs(order) <= degree <= HIGHEST_DEGREE:
            raise InputError(
                f"harmonic(l, m) needs an annulus or shell, and |m| <= l <= {HIGHEST_DEGREE}."
            )
        wave = self.xp.sin if order < 0 else self.xp.cos
        if len(self.points) == 2:
            return wave(degree * self.theta())
        return self._legendre(degree, abs(order)) * wave(abs(order) * self.phi())

    def _legendre(self, degree: int, m: int) -> Array:
        """Return the normalised p_lm(theta), by the three-term recurrence in the degree."""
        theta = self.theta()
        cosine = self.xp.cos(theta)
        product = math.prod((2 * k + 1) / (2 * k) for k in range(1, m + 1))
        squared_norm = product * (2 if m else 1) / (4 * math.pi)
        previous: Array = 0.0
        current = math.sqrt(squared_norm) * self.xp.sin(theta) ** m
        for n in range(m + 1, degree + 1):
            lag = math.sqrt(((n - 1) ** 2 - m * m) / abs(4 * (n - 1) ** 2 - 1))
            gain = math.sqrt((4 * n * n - 1) / (n * n - m * m))
            following = gain * (cosine * current - lag * previous)
            previous = current
            current = following
        return current


def _whole_number(value: Any, function: str) -> int:
    if value.shape or not abs(float(value)) < 1e15 or float(value) % 1:
        raise InputError(f"{function} takes whole numbers that are the same everywhere.")
    return int(float(value))
