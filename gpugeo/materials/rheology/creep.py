"""Creep, as plain array functions. Rates and stresses are second invariants, sqrt(t:t / 2)."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from gpugeo.config.sections.materials import Creep
from gpugeo.device import Array

Power: TypeAlias = tuple[Any, float]
"""ln A and n of rate = A stress^n. In SI units A itself can be beyond float64."""
ROUNDS = 7
"""Of Newton's method on a convex function, from within a factor of the number of mechanisms"""


def power_law(creep: Creep, temperature: Any, pressure: Any, gas_constant: float, xp: Any) -> Power:
    n = creep.exponent or 1.0
    if creep.viscosity:
        log = (1 - n) * math.log(creep.reference_rate) - n * math.log(2 * creep.viscosity)
    else:
        # Axial rate = 2 rate / sqrt(3), and differential stress = sqrt(3) stress.
        converted = {"uniaxial": 3 ** ((n + 1) / 2) / 2, "shear": 0.5}.get(
            creep.convention or "", 1
        )
        log = math.log((creep.prefactor or 1) * converted)
        log -= (creep.grain_exponent or 0) * math.log(creep.grain_size or 1)
    log -= n * math.log(creep.scale)
    if not (creep.activation_energy or creep.activation_volume):
        return log, n
    enthalpy = (creep.activation_energy or 0.0) + (creep.activation_volume or 0.0) * pressure
    exponent = enthalpy / (gas_constant * xp.maximum(temperature + creep.temperature_offset, 1e-30))
    # Rock at absolute zero is rigid, and need not be infinitely so.
    return log - xp.minimum(exponent, 200.0 * n), n


def fluidity_at_stress(powers: Sequence[Power], stress: Array, xp: Any) -> Array:
    """1 / viscosity"""
    log = xp.log(stress + 1e-300)
    return sum(2 * xp.exp(constant + (n - 1) * log) for constant, n in powers)


def series_viscosity(powers: Sequence[Power], rate: Array, xp: Any) -> Array:
    """stress / (2 rate), at the one stress under which the mechanisms' rates sum to `rate`."""
    target = xp.log(rate)
    log = (target - powers[0][0]) / powers[0][1]
    for constant, n in powers[1:]:
        log = xp.minimum(log, (target - constant) / n)
    for _ in range(ROUNDS if len(powers) > 1 else 0):
        shares = [xp.exp(constant + n * log - target) for constant, n in powers]
        total = sum(shares)
        log = log - xp.log(total) * total / sum(
            n * s for (_, n), s in zip(powers, shares, strict=True)
        )
    return xp.exp(log - target) / 2
