"""The base of all material laws, and the names by which a law declares what it reads."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import TypeVar

from gpugeo.materials.state import MaterialInputs

# A law may also read the variables of formulas, and what particles carry, by their own names.
TEMPERATURE = "T"
LITHOSTATIC_PRESSURE = "lithostatic pressure"
OLD_STRESS = "old stress"
STRAIN_RATE = "strain_rate"
FULL_PRESSURE = "full pressure"
LODE_ANGLE = "lode_angle"


class Law:
    """A material property as a function of the conditions at one point.

    A law computes with arithmetic and `inputs.xp` alone. It takes no sum or extreme over points,
    and branches only on its parameters and never on a field, so that it can be traced into a
    kernel. Limits over several points, and checks of its values, come in a pass after it.
    """

    reads: frozenset[str] = frozenset()
    """The inputs that it depends on.

    From these follow whether the Stokes solve is nonlinear, which inputs are computed at all, and
    whether a run can be differentiated.
    """


def combined_reads(laws: Iterable[Law | None]) -> frozenset[str]:
    """Return all that any of `laws` reads."""
    return frozenset(name for law in laws if law is not None for name in law.reads)


SomeLaw = TypeVar("SomeLaw", bound=Law)
Value = TypeVar("Value")


def once_per_inputs(
    method: Callable[[SomeLaw, MaterialInputs], Value],
) -> Callable[[SomeLaw, MaterialInputs], Value]:
    """Keep a method's result with its inputs, since a nonlinear solve asks again and again."""

    @wraps(method)
    def cached(law: SomeLaw, inputs: MaterialInputs) -> Value:
        if (law, method) not in inputs.cache:
            inputs.cache[law, method] = method(law, inputs)
        return inputs.cache[law, method]

    return cached
