"""The arithmetic of variable-step BDF2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpugeo.device import Array


def extrapolate(times: Sequence[float], values: Sequence[Array], time: float) -> Array:
    """The polynomial through `values`, at `time`. In differences, so constants stay exact."""
    result = values[0].copy()
    for k in range(1, len(times)):
        weight = math.prod((time - t) / (times[k] - t) for j, t in enumerate(times) if j != k)
        result += weight * (values[k] - values[0])
    return result


@dataclass(frozen=True)
class Bdf2Step:
    """A step to `time`, in which dT/dt = storage T - history.

    With w the `ratio` of this step to the last, BDF2 is
    dt dT/dt = (1 + 2 w) / (1 + w) (T - T_0) - w^2 / (1 + w) (T_0 - T_1); w = 0 is Euler's.
    """

    time: float
    step: float
    ratio: float

    @classmethod
    def after(cls, times: Sequence[float], time: float) -> "Bdf2Step":
        """`times` are those of the last states, newest first."""
        step = time - times[0]
        return cls(time, step, step / (times[0] - times[1]) if len(times) > 1 else 0.0)

    @property
    def storage(self) -> float:
        return (1 + 2 * self.ratio) / (1 + self.ratio) / self.step

    def history(self, fields: Sequence[Array]) -> Array:
        history = self.storage * fields[0]
        if self.ratio:
            history = history + self.ratio**2 / (1 + self.ratio) / self.step * (
                fields[0] - fields[1]
            )
        return history
