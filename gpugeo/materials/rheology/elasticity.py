"""Maxwell viscoelasticity, as a viscosity in series with the creep and a memory of the stress.

The rate of stress is taken by BDF2, with the weights by which the materials move in the same step,
so that an elastic body's stress follows its displacement:

    strain rate = stress / (2 viscosity) + (A (stress - old stress) - B old change) / (2 G dt).

BDF2 itself has A = 1 + b and B = b w, where b is the step's `lag` and w its `ratio`. Both are
fitted here to the Maxwell time, which makes a step of a linear body at a steady strain rate exact.
"""

from dataclasses import dataclass
from typing import Any

from gpugeo.device import Array
from gpugeo.materials.law import OLD_STRESS, Law
from gpugeo.materials.state import MaterialInputs

MOST_MAXWELL_TIMES = 100.0
"""In a longer step than this the old stress is forgotten to rounding, and exp would overflow."""
FEWEST_MAXWELL_TIMES = 1e-30
"""This keeps a / (exp(a) - 1) defined for a rock that does not creep."""


@dataclass(frozen=True)
class MaxwellStep:
    """The elastic strain rate is fluidity (stress - old stress - change_weight old change) / 2."""

    fluidity: Array
    change_weight: Array
    viscosity: Array
    """That of the creep and the elasticity in series"""


def _bernoulli(a: Array, xp: Any) -> Array:
    """Return a / (exp(a) - 1), in a form that keeps its digits for small a."""
    a = xp.minimum(a, MOST_MAXWELL_TIMES) + FEWEST_MAXWELL_TIMES
    return a / (2 * xp.exp(a / 2) * xp.sinh(a / 2))


class MaxwellElasticity(Law):
    """With a = G dt / viscosity and g(a) = a / (exp(a) - 1), the fitted weights are

    A = g(a) (1 + b (g(a) + a)) and B = b w g(a) g(a / w).
    """

    reads = frozenset({OLD_STRESS})

    def __init__(self, shear_modulus: float) -> None:
        self._shear_modulus = shear_modulus

    def step(self, fluidity: Array, inputs: MaterialInputs) -> MaxwellStep:
        """Return the step of a rock whose creep has 1 / viscosity = `fluidity`."""
        state = inputs.state
        assert state.elastic_step is not None
        stiffness = self._shear_modulus * state.elastic_step
        a = stiffness * fluidity
        memory = _bernoulli(a, inputs.xp)
        second_order = 1 + state.elastic_lag * (memory + a)
        earlier_memory = _bernoulli(a / state.elastic_ratio, inputs.xp)
        change_weight = state.elastic_lag * state.elastic_ratio * earlier_memory / second_order
        elastic_fluidity = memory * second_order / stiffness
        return MaxwellStep(elastic_fluidity, change_weight, 1 / (elastic_fluidity + fluidity))
