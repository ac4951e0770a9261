"""The arithmetic of the variable-step backward differentiation formula of order 2 (BDF2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpugeo.device import Array


def extrapolate(times: Sequence[float], values: Sequence[Array], time: float) -> Array:
    """Return the Lagrange polynomial through the first `values`, one for each time, at `time`.

    It works in differences, so that a constant stays exact.
    """
    result = values[0].copy()
    for k in range(1, len(times)):
        weight = math.prod((time - t) / (times[k] - t) for j, t in enumerate(times) if j != k)
        result += weight * (values[k] - values[0])
    return result


@dataclass(frozen=True)
class Bdf2Step:
    """A step of length `dt` to `time`, in which dT/dt = mass_coefficient T - history.

    With w the `ratio` of this step to the last, and T_0 and T_1 the last two values,

        dt dT/dt = (1 + 2 w) / (1 + w) (T - T_0) - w^2 / (1 + w) (T_0 - T_1).

    The first step has w = 0, which is the implicit Euler method.
    """

    time: float
    dt: float
    ratio: float

    @classmethod
    def after(cls, times: Sequence[float], time: float) -> "Bdf2Step":
        """Return the step to `time` from the states at `times`, the newest first."""
        dt = time - times[0]
        return cls(time, dt, dt / (times[0] - times[1]) if len(times) > 1 else 0.0)

    @property
    def mass_coefficient(self) -> float:
        return (1 + 2 * self.ratio) / (1 + self.ratio) / self.dt

    def history(self, values: Sequence[Array]) -> Array:
        """Return the part of -dT/dt that is known from the last `values`, the newest first."""
        history = self.mass_coefficient * values[0]
        if self.ratio:
            weight = self.ratio**2 / (1 + self.ratio) / self.dt
            history = history + weight * (values[0] - values[1])
        return history
