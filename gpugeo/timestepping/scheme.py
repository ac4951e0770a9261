"""A scheme: a way from a run's first state to its last."""

from typing import Protocol

from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.timestepping.steady import Steady


class Scheme(Protocol):
    """What the driver asks of time stepping, or of the search for a steady state."""

    record_types: list[type]
    """The types of the records in its states, by which a checkpoint is read"""

    def start(self) -> State: ...

    def advance(self, state: State) -> State: ...

    def finished(self, state: State) -> bool: ...

    def progress(self, state: State) -> float:
        """Return how far the run has come, from 0 to 1."""


def scheme_for(problem: Problem) -> Scheme:
    if problem.model.time.mode == "steady":
        return Steady(problem)
    # A steady run is short, and should not wait for the components of a step to load.
    from gpugeo.timestepping.transient import Transient

    return Transient(problem)
