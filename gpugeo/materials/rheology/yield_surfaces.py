"""Yield surfaces: the second invariant of the stress, sqrt(J2), that a rock can bear.

The pressure P is positive in compression. With s the invariant and L the Lode angle, the greatest
and least principal stresses, s1 and s3, have half the difference s cos L, and the mean
P + s sin L / sqrt(3).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from gpugeo.config.sections.materials import Plasticity, as_tuple
from gpugeo.device import Array
from gpugeo.materials.law import LODE_ANGLE, Law

ROOT_3 = math.sqrt(3)


@dataclass(frozen=True)
class Friction:
    """The frictional parameters at each point, after any strain softening."""

    sine: Array
    """sin(friction angle)"""
    cohesion_cosine: Array
    """cohesion times cos(friction angle)"""


class YieldSurface(Law, ABC):
    """A yield criterion. `Plastic` adds the strain, and the kind of pressure, to what it reads."""

    reads = frozenset({LODE_ANGLE})
    reads_pressure = True

    def __init__(self, section: Plasticity) -> None:
        self.section: Any = section

    @abstractmethod
    def strength(self, pressure: Array, lode: Array, friction: Friction, xp: Any) -> Array:
        """Return the stress invariant at yield, for a pressure and a Lode angle."""


class FrictionalSurface(YieldSurface):
    """A cone: strength = (c cos(friction) + P sin(friction)) / D, with D its shape."""

    def __init__(self, section: Plasticity) -> None:
        super().__init__(section)
        self.reads_pressure = any(part.friction for part in (section, *as_tuple(section.softening)))

    @abstractmethod
    def divisor(self, lode: Array, sine: Array, xp: Any) -> Array:
        """Return D, for sine = sin(friction)."""

    def strength(self, pressure: Array, lode: Array, friction: Friction, xp: Any) -> Array:
        shear_strength = friction.cohesion_cosine + pressure * friction.sine
        return shear_strength / self.divisor(lode, friction.sine, xp)


class DruckerPrager(FrictionalSurface):
    """A circular cone, fitted to Mohr-Coulomb's as `cone` says; von Mises' with no friction."""

    reads = frozenset()

    def divisor(self, lode: Array, sine: Array, xp: Any) -> Array:
        if self.section.cone == "shear":
            return 1.0
        if self.section.cone == "plane_strain":
            return xp.sqrt(1 + sine * sine / 3)
        side = {"outer": -1, "inner": 1, "mean": 0}[self.section.cone]
        return ROOT_3 * (3 + side * sine) / 6


class MohrCoulomb(FrictionalSurface):
    """(s1 - s3) / 2 = c cos(friction) + sin(friction) (s1 + s3) / 2; Tresca's with no friction."""

    def divisor(self, lode: Array, sine: Array, xp: Any) -> Array:
        return xp.cos(lode) - xp.sin(lode) * sine / ROOT_3


def _cubic_divisor(a: Array, b: Array, c: Array, sine: Array, xp: Any) -> Array:
    """Return D = sine / r for the least r > 0 with a sine^2 - b r^2 + c r^3 = 0.

    In D that is the depressed cubic a D^3 - b D + c sine = 0. Its largest root has Viete's
    trigonometric form.
    """
    cosine = -1.5 * c / b * sine * xp.sqrt(3 * a / b)
    angle = xp.arccos(xp.minimum(xp.maximum(cosine, -1.0), 1.0))
    return 2 * xp.sqrt(b / (3 * a)) * xp.cos(angle / 3)


def _skewness(lode: Array, xp: Any) -> Array:
    """Return k in I3 / P^3 = 1 - r^2 + k r^3, with r = sqrt(J2) / P, measured from the tip."""
    return 2 * xp.sin(3 * lode) / (3 * ROOT_3)


class MatsuokaNakai(FrictionalSurface):
    """I1 I2 / I3 = 9 + 8 tan(friction)^2, with stresses measured from the cone's tip."""

    def divisor(self, lode: Array, sine: Array, xp: Any) -> Array:
        a = 8 / (1 - sine * sine)
        at_yield = 9 + a * sine * sine
        return _cubic_divisor(a, at_yield - 3, at_yield * _skewness(lode, xp), sine, xp)


class LadeDuncan(FrictionalSurface):
    """I1^3 / I3 has Mohr-Coulomb's value in triaxial compression, measured from the tip."""

    def divisor(self, lode: Array, sine: Array, xp: Any) -> Array:
        a = (36 - 28 * sine) / ((1 + sine) * (1 - sine) ** 2)
        at_yield = 27 + a * sine * sine
        return _cubic_divisor(a, at_yield, at_yield * _skewness(lode, xp), sine, xp)


class GriffithMurrell(YieldSurface):
    """(s1 - s3)^2 = 8 T0 (s1 + s3), and s3 = -T0 where s1 + 3 s3 < 0."""

    def strength(self, pressure: Array, lode: Array, friction: Friction, xp: Any) -> Array:
        tensile = self.section.tensile_strength
        half_difference = xp.cos(lode)
        mean_shift = xp.sin(lode) / ROOT_3
        in_tension = (pressure + tensile) / (half_difference - mean_shift)
        square = half_difference * half_difference
        linear = -4 * tensile * mean_shift
        constant = 4 * tensile * pressure
        root = xp.sqrt(xp.maximum(linear * linear + 4 * square * constant, 0.0))
        in_shear = (root - linear) / (2 * square)
        return xp.where(in_tension * half_difference < 2 * tensile, in_tension, in_shear)


class HoekBrown(YieldSurface):
    """(s1 - s3)^2 = m C s3 + s C^2, with C the compressive strength of intact rock."""

    def strength(self, pressure: Array, lode: Array, friction: Friction, xp: Any) -> Array:
        section = self.section
        slope = section.slope * section.compressive_strength
        half_difference = xp.cos(lode)
        square = 4 * half_difference * half_difference
        linear = slope * (half_difference - xp.sin(lode) / ROOT_3)
        constant = slope * pressure + section.intactness * section.compressive_strength**2
        root = xp.sqrt(linear * linear + 4 * square * xp.maximum(constant, 0.0))
        return (root - linear) / (2 * square)


class CamClay(YieldSurface):
    """J2 = M^2 P (p0 - P), with p0 the consolidation pressure."""

    reads = frozenset()

    def strength(self, pressure: Array, lode: Array, friction: Friction, xp: Any) -> Array:
        product = pressure * (self.section.consolidation_pressure - pressure)
        return self.section.slope * xp.sqrt(xp.maximum(product, 0.0))


YIELD_SURFACES: dict[str, type[YieldSurface]] = {
    "drucker_prager": DruckerPrager,
    "von_mises": DruckerPrager,
    "mohr_coulomb": MohrCoulomb,
    "tresca": MohrCoulomb,
    "matsuoka_nakai": MatsuokaNakai,
    "lade_duncan": LadeDuncan,
    "griffith_murrell": GriffithMurrell,
    "hoek_brown": HoekBrown,
    "cam_clay": CamClay,
}
"""By `plasticity.criterion`"""
