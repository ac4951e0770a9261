"""Yield criteria, as plain array functions: the stress invariant sqrt(J2) that a rock can bear.

P is positive in compression. With s the invariant and L the Lode angle, the greatest and least
principal stresses have half the difference s cos L, and the mean P + s sin L / sqrt(3).
"""

import math
from collections.abc import Mapping
from typing import Any

from gpugeo.config.sections.materials import Plasticity, listed
from gpugeo.device import Array

ROOT_3 = math.sqrt(3)
TENSILE_FLOOR = 0.01
"""Past a surface's tip, a rock keeps this share of its strength at zero pressure."""


def uses_pressure(law: Plasticity) -> bool:
    angles = [part.friction for part in (law, *listed(law.softening))]
    return law.cohesion is None or any(angles)


def uses_lode_angle(law: Plasticity) -> bool:
    return law.criterion not in ("von_mises", "drucker_prager", "cam_clay")


def _cubic_root(lead: Any, square: Any, cube: Any, sine: Any, xp: Any) -> Array:
    """sin(friction) / r for the least r > 0 with lead sine^2 - square r^2 + cube r^3 = 0."""
    cosine = -1.5 * cube / square * sine * xp.sqrt(3 * lead / square)
    angle = xp.arccos(xp.minimum(xp.maximum(cosine, -1.0), 1.0))
    return 2 * xp.sqrt(square / (3 * lead)) * xp.cos(angle / 3)


def _coulomb_divisor(law: Plasticity, sine: Any, lode: Any, xp: Any) -> Array:
    """D in strength = (c cos(friction) + P sin(friction)) / D."""
    if law.criterion in ("mohr_coulomb", "tresca"):
        return xp.cos(lode) - xp.sin(lode) * sine / ROOT_3
    if law.criterion in ("von_mises", "drucker_prager"):
        if law.cone == "plane_strain":
            return xp.sqrt(1 + sine * sine / 3)
        side = {"outer": -1, "inner": 1, "mean": 0}.get(law.cone)
        return 1.0 if side is None else ROOT_3 * (3 + side * sine) / 6
    # With stresses measured from the tip, and r = sqrt(J2) / P: I3 / P^3 = 1 - r^2 + skew r^3.
    skew = 2 * xp.sin(3 * lode) / (3 * ROOT_3)
    if law.criterion == "matsuoka_nakai":  # I1 I2 / I3 = 9 + 8 tan^2
        lead = 8 / (1 - sine * sine)
        ratio = 9 + lead * sine * sine
        return _cubic_root(lead, ratio - 3, ratio * skew, sine, xp)
    # Lade-Duncan: I1^3 / I3 has Mohr-Coulomb's value in triaxial compression.
    lead = (36 - 28 * sine) / ((1 + sine) * (1 - sine) ** 2)
    ratio = 27 + lead * sine * sine
    return _cubic_root(lead, ratio, ratio * skew, sine, xp)


def _positive_root(square: Any, linear: Any, constant: Any, xp: Any) -> Array:
    """Of square s^2 + linear s = constant."""
    root = xp.sqrt(linear * linear + 4 * square * xp.maximum(constant, 0.0))
    return (root - linear) / (2 * square)


def _griffith_murrell(tensile: Any, pressure: Any, lode: Any, xp: Any) -> Array:
    """(s1 - s3)^2 = 8 T0 (s1 + s3), and s3 = -T0 where s1 + 3 s3 < 0."""
    across, along = xp.cos(lode), xp.sin(lode) / ROOT_3
    torn = (pressure + tensile) / (across - along)
    linear, constant = -4 * tensile * along, 4 * tensile * pressure
    root = xp.sqrt(xp.maximum(linear * linear + 4 * across * across * constant, 0.0))
    return xp.where(torn * across < 2 * tensile, torn, (root - linear) / (2 * across * across))


def _hoek_brown(law: Any, pressure: Any, lode: Any, xp: Any) -> Array:
    """(s1 - s3)^2 = m C s3 + s C^2"""
    slope, across = law.slope * law.compressive_strength, xp.cos(lode)
    constant = slope * pressure + law.intactness * law.compressive_strength**2
    linear = slope * (across - xp.sin(lode) / ROOT_3)
    return _positive_root(4 * across * across, linear, constant, xp)


class YieldSurface:
    """A law, softened by the `strains` (by name) that its points have undergone."""

    def __init__(self, law: Plasticity, strains: Mapping[str, Array], xp: Any) -> None:
        self.law, self.xp = law, xp
        values: dict[str, Any] = {
            "cohesion": law.cohesion or 0.0,
            "friction": law.friction,
            "factor": 1.0,
        }
        for part in listed(law.softening):
            start, end = part.strain
            share = xp.minimum(xp.maximum((strains[part.by] - start) / (end - start), 0.0), 1.0)
            for name in (name for name in values if getattr(part, name) is not None):
                values[name] = values[name] + share * (getattr(part, name) - values[name])
        angle = values["friction"] * (math.pi / 180)
        self._sine, self._cohesion = xp.sin(angle), values["cohesion"] * xp.cos(angle)
        self._factor = values["factor"]

    def _strength(self, pressure: Any, lode: Any) -> Array:
        law: Any = self.law
        if law.criterion == "griffith_murrell":
            return _griffith_murrell(law.tensile_strength, pressure, lode, self.xp)
        if law.criterion == "hoek_brown":
            return _hoek_brown(law, pressure, lode, self.xp)
        if law.criterion == "cam_clay":  # J2 = M^2 P (p0 - P)
            room = pressure * (law.consolidation_pressure - pressure)
            return law.slope * self.xp.sqrt(self.xp.maximum(room, 0.0))
        divisor = _coulomb_divisor(law, self._sine, lode, self.xp)
        return (self._cohesion + pressure * self._sine) / divisor

    def __call__(self, pressure: Array, lode: Any) -> Array:
        floor = TENSILE_FLOOR * self._strength(self.xp.zeros(1), self.xp.zeros(1))
        strength = self._factor * self.xp.maximum(self._strength(pressure, lode), floor)
        return self.xp.maximum(strength, self.law.minimum_strength)


def plastic_viscosity(
    law: Plasticity, ductile: Array, strength: Array, rate: Array, xp: Any
) -> Array:
    """For `minimum`: stress = strength + 2 regularisation (rate - stress / (2 ductile))."""
    plastic = strength / (2 * rate) + law.regularisation
    if law.blend == "harmonic":
        return 1 / (1 / ductile + 1 / plastic)
    return xp.minimum(ductile, plastic / (1 + law.regularisation / ductile))
