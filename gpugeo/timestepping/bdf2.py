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

        dt dT/dt = (1 + lag) (T - T_0) - lag w (T_0 - T_1).

    BDF2 has lag = w / (1 + w). With a lag of 0, as in the first step, it is implicit Euler.
    """

    time: float
    dt: float
    ratio: float = 0.0
    lag: float = 0.0

    @classmethod
    def after(cls, times: Sequence[float], time: float) -> "Bdf2Step":
        """Return the step to `time` from the states at `times`, the newest first."""
        dt = time - times[0]
        ratio = dt / (times[0] - times[1]) if len(times) > 1 else 0.0
        return cls(time, dt, ratio, ratio / (1 + ratio))

    @property
    def mass_coefficient(self) -> float:
        return (1 + self.lag) / self.dt

    @property
    def implicit_duration(self) -> float:
        """The time for which the rate at the step's end acts."""
        return self.dt / (1 + self.lag)

    def history(self, values: Sequence[Array]) -> Array:
        """Return the part of -dT/dt that is known from the last `values`, the newest first."""
        history = self.mass_coefficient * values[0]
        if self.lag:
            history = history + self.lag * self.ratio / self.dt * (values[0] - values[1])
        return history
