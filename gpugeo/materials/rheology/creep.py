"""Creep laws, each of which gives the strain rate under a stress, and several of them in series.

Rates and stresses are second invariants, sqrt(t:t / 2). The laws work in logarithms, because in
SI units a prefactor can be beyond the range of float64.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from gpugeo.config.flow_laws import with_published_values
from gpugeo.config.sections.materials import Creep
from gpugeo.device import Array
from gpugeo.materials.law import (
    LITHOSTATIC_PRESSURE,
    STRAIN_RATE,
    TEMPERATURE,
    Law,
    once_per_inputs,
)
from gpugeo.materials.state import MaterialInputs

SERIES_ITERATIONS = 7
"""Of Newton's method for mechanisms in series. It starts within a factor of their number of the
rate, and converges quadratically, so that this many reach rounding."""
BISECTIONS = 11
"""These bring a law that is not convex within the reach of Newton's method."""
LARGEST_LOG_STIFFENING = 200.0
"""The cap on (E + P V) / (n R T), which keeps the viscosity finite as T goes to 0"""
LOWEST_TEMPERATURE = 1e-30
"""The absolute temperature is kept above this, so that it can be divided by."""


class CreepLaw(Law, ABC):
    """A mechanism of creep. One that does not read the strain rate is linear."""

    is_convex = True
    """Whether ln(rate) is convex in ln(stress), so that Newton's method alone converges"""

    @abstractmethod
    def log_rate(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        """Return ln(strain rate) under the stress exp(`log_stress`)."""

    @abstractmethod
    def stress_exponent(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        """Return d ln(rate) / d ln(stress), which must be 1 or more."""

    @abstractmethod
    def log_stress(self, log_rate: Array, inputs: MaterialInputs) -> Array:
        """Return ln(stress) under which this mechanism alone has the rate exp(`log_rate`)."""

    def fluidity(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        """Return 1 / viscosity, which is 2 rate / stress."""
        return 2 * inputs.xp.exp(self.log_rate(log_stress, inputs) - log_stress)


class PowerLawCreep(CreepLaw):
    """rate = A stress^n / grain_size^m exp(-(E + P V) / (R T)), with P lithostatic.

    This is diffusion creep for n = 1, and dislocation creep for n > 1.
    """

    def __init__(self, section: Creep, gas_constant: float) -> None:
        self._section = section
        self._gas_constant = gas_constant
        self._exponent = section.exponent or 1.0
        self._log_prefactor = _log_prefactor(section, self._exponent)
        is_activated = section.activation_energy or section.activation_volume
        needs = {
            TEMPERATURE: is_activated,
            LITHOSTATIC_PRESSURE: section.activation_volume,
            STRAIN_RATE: self._exponent > 1,
        }
        self.reads = frozenset(name for name, is_needed in needs.items() if is_needed)

    def _activation(self, inputs: MaterialInputs) -> Array:
        """Return (E + P V) / (R T)."""
        if TEMPERATURE not in self.reads:
            return 0.0
        section = self._section
        enthalpy: Array = section.activation_energy or 0.0
        if section.activation_volume:
            enthalpy = enthalpy + section.activation_volume * inputs.lithostatic_pressure
        absolute = inputs.xp.maximum(
            inputs.temperature + section.temperature_offset, LOWEST_TEMPERATURE
        )
        activation = enthalpy / (self._gas_constant * absolute)
        return inputs.xp.minimum(activation, LARGEST_LOG_STIFFENING * self._exponent)

    @once_per_inputs
    def _log_rate_at_unit_stress(self, inputs: MaterialInputs) -> Array:
        return self._log_prefactor - self._activation(inputs)

    def log_rate(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        return self._log_rate_at_unit_stress(inputs) + self._exponent * log_stress

    def stress_exponent(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        return self._exponent

    def log_stress(self, log_rate: Array, inputs: MaterialInputs) -> Array:
        return (log_rate - self._log_rate_at_unit_stress(inputs)) / self._exponent


class PeierlsCreep(PowerLawCreep):
    """rate = A stress^n exp(-(E + P V) / (R T) (1 - (stress / peierls_stress)^p)^q).

    This is low-temperature plasticity, in which the stress lowers the barrier to dislocation glide.
    Past the Peierls stress the barrier goes on falling, so that the rate stays smooth.
    """

    NEWTON_STEPS = 4
    """After the bisections, these invert the law to rounding."""

    def __init__(self, section: Creep, gas_constant: float) -> None:
        super().__init__(section, gas_constant)
        assert section.peierls_stress is not None
        self.reads |= {STRAIN_RATE}
        self.is_convex = section.peierls_q == 1
        # A laboratory's differential stress is sqrt(3) times the invariant.
        to_invariant = 1 / math.sqrt(3) if section.convention == "uniaxial" else 1.0
        self._log_peierls_stress = math.log(section.peierls_stress * to_invariant * section.scale)

    @once_per_inputs
    def _barrier(self, inputs: MaterialInputs) -> Array:
        """Return (E + P V) / (R T), which is the barrier under no stress."""
        return inputs.xp.maximum(self._activation(inputs), 0.0)

    def _relative_stress(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        """Return (stress / peierls_stress)^p."""
        return inputs.xp.exp(self._section.peierls_p * (log_stress - self._log_peierls_stress))

    def log_rate(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        remaining = 1 - self._relative_stress(log_stress, inputs)
        remaining = remaining * inputs.xp.abs(remaining) ** (self._section.peierls_q - 1)
        return self._log_prefactor + self._exponent * log_stress - self._barrier(inputs) * remaining

    def stress_exponent(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        p = self._section.peierls_p
        q = self._section.peierls_q
        relative = self._relative_stress(log_stress, inputs)
        lowering = p * q * relative * inputs.xp.abs(1 - relative) ** (q - 1)
        return self._exponent + self._barrier(inputs) * lowering

    def log_stress(self, log_rate: Array, inputs: MaterialInputs) -> Array:
        xp = inputs.xp
        # The barrier vanishes at the Peierls stress, so the answer lies between that stress and
        # the one which the bare power law needs.
        with_no_barrier = (log_rate - self._log_prefactor) / self._exponent
        low = xp.minimum(with_no_barrier, self._log_peierls_stress)
        high = xp.maximum(with_no_barrier, self._log_peierls_stress)
        log_stress = _bisect(lambda trial: self.log_rate(trial, inputs) - log_rate, low, high, xp)
        for _ in range(self.NEWTON_STEPS):
            excess = self.log_rate(log_stress, inputs) - log_rate
            log_stress = log_stress - excess / self.stress_exponent(log_stress, inputs)
        return log_stress


class LinearCreep(CreepLaw):
    """rate = fluidity stress / 2: all the linear elements of a rheology, as one mechanism."""

    def __init__(self, log_half_fluidity: Array) -> None:
        self._log_half_fluidity = log_half_fluidity

    def log_rate(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        return self._log_half_fluidity + log_stress

    def stress_exponent(self, log_stress: Array, inputs: MaterialInputs) -> Array:
        return 1.0

    def log_stress(self, log_rate: Array, inputs: MaterialInputs) -> Array:
        return log_rate - self._log_half_fluidity


def creep_law(section: Creep, gas_constant: float) -> CreepLaw:
    """Return the law that a `creep` section describes."""
    kind = PeierlsCreep if section.peierls_stress else PowerLawCreep
    return kind(with_published_values(section), gas_constant)


def _log_prefactor(section: Creep, n: float) -> float:
    """Return ln A of rate = A stress^n between invariants, with grain size and `scale` in it."""
    if section.viscosity:
        log = (1 - n) * math.log(section.reference_rate) - n * math.log(2 * section.viscosity)
    else:
        # The axial rate is 2 rate / sqrt(3) and the differential stress sqrt(3) stress. The
        # engineering shear rate is 2 rate.
        conversions = {"uniaxial": 3 ** ((n + 1) / 2) / 2, "shear": 0.5}
        log = math.log((section.prefactor or 1) * conversions.get(section.convention or "", 1))
        log -= (section.grain_exponent or 0) * math.log(section.grain_size or 1)
    return log - n * math.log(section.scale)


def series_viscosity(laws: Sequence[CreepLaw], strain_rate: Array, inputs: MaterialInputs) -> Array:
    """Return stress / (2 rate), for the one stress under which the laws' rates sum to the rate."""
    xp = inputs.xp
    log_rate = xp.log(strain_rate)
    log_stress = laws[0].log_stress(log_rate, inputs)
    for law in laws[1:]:
        log_stress = xp.minimum(log_stress, law.log_stress(log_rate, inputs))
    if len(laws) > 1:
        log_stress = _shared_log_stress(laws, log_rate, log_stress, inputs)
    return xp.exp(log_stress - log_rate) / 2


def _shared_log_stress(
    laws: Sequence[CreepLaw], log_rate: Array, weakest_log_stress: Array, inputs: MaterialInputs
) -> Array:
    """Return ln(stress) of laws in series, given that of the weakest alone, which is larger."""
    xp = inputs.xp

    def shares_of_rate(log_stress: Array) -> list[Array]:
        return [xp.exp(law.log_rate(log_stress, inputs) - log_rate) for law in laws]

    log_stress = weakest_log_stress
    if not all(law.is_convex for law in laws):
        low = weakest_log_stress - math.log(len(laws))
        log_stress = _bisect(
            lambda trial: sum(shares_of_rate(trial)) - 1, low, weakest_log_stress, xp
        )
    for _ in range(SERIES_ITERATIONS):
        shares = shares_of_rate(log_stress)
        total = sum(shares)
        exponents = [law.stress_exponent(log_stress, inputs) for law in laws]
        slope = sum(exponent * share for exponent, share in zip(exponents, shares, strict=True))
        log_stress = log_stress - xp.log(total) * total / slope
    return log_stress


def _bisect(rising: Callable[[Array], Array], low: Array, high: Array, xp: Any) -> Array:
    """Return roughly the root of a rising function between `low` and `high`, point by point."""
    middle = (low + high) / 2
    stride = (high - low) / 4
    for _ in range(BISECTIONS):
        middle = middle - xp.sign(rising(middle)) * stride
        stride = stride / 2
    return middle
