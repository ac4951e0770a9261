"""Maxwell viscoelasticity, as a viscosity in series with the creep and a memory of the stress.

Over a step, strain rate = stress / (2 viscosity) + (stress - old stress) / (2 elastic viscosity).
"""

from gpugeo.device import Array
from gpugeo.materials.law import OLD_STRESS, Law
from gpugeo.materials.state import MaterialInputs

MOST_MAXWELL_TIMES = 100.0
"""In a longer step than this the old stress is forgotten to rounding, and exp would overflow."""
FEWEST_MAXWELL_TIMES = 1e-30
"""This keeps a / (exp(a) - 1) defined for a rock that does not creep."""


class MaxwellElasticity(Law):
    """The elastic viscosity is G dt (exp(a) - 1) / a, with a = G dt / viscosity.

    That makes a step of a linear Maxwell body at a steady strain rate exact.
    """

    reads = frozenset({OLD_STRESS})

    def __init__(self, shear_modulus: float) -> None:
        self._shear_modulus = shear_modulus

    def elastic_fluidity(self, fluidity: Array, inputs: MaterialInputs) -> Array:
        """Return 1 / elastic viscosity, for a rock whose creep has 1 / viscosity = `fluidity`."""
        xp = inputs.xp
        assert inputs.state.elastic_step is not None
        stiffness = self._shear_modulus * inputs.state.elastic_step
        a = xp.minimum(stiffness * fluidity, MOST_MAXWELL_TIMES) + FEWEST_MAXWELL_TIMES
        # This is exp(a) - 1, in a form that keeps its digits for small a.
        growth = 2 * xp.exp(a / 2) * xp.sinh(a / 2)
        return a / growth / stiffness
