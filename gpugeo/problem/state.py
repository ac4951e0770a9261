"""Where a run stands between two steps."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from gpugeo.device import Array


@dataclass(frozen=True)
class State:
    """Nothing in a state is ever changed in place, so a step can be abandoned at any moment."""

    step: int
    time: float
    temperature: Array | None
    """(nodes,)"""
    flow: Array
    """Velocities, then pressures"""
    diagnostics: dict[str, float]
    memory: dict[str, Any] = field(default_factory=dict)
    """What else the next step needs: numbers, arrays, and lists of them"""
    matter: dict[str, Any] = field(default_factory=dict)
    """That which `flow` was solved for; empty where nothing moves"""
    carried: dict[str, Any] = field(default_factory=dict)
    """Particles and composition fields"""

    @property
    def progress(self) -> dict[str, Any]:
        """As a plug-in's callbacks see it."""
        return {"step": self.step, "t": self.time, "diagnostics": dict(self.diagnostics)}


class Scheme(Protocol):
    """A way from the first state to the last."""

    def start(self) -> State: ...

    def advance(self, state: State) -> State: ...

    def finished(self, state: State) -> bool: ...

    def progress(self, state: State) -> float:
        """From 0 to 1."""
