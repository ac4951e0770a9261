"""How the search for a steady state stands, and the rules that steer it."""

import math
from dataclasses import dataclass, replace
from typing import Any

from gpugeo.device import Array
from gpugeo.store.state_layout import Lives, stored

TRANSITS = 3.0
"""A pseudo-time step, in the time that the flow takes to cross the domain's height"""
FEWEST_TRANSITS = 0.1
ACCELERATE_BELOW = 1e-2
"""Anderson acceleration starts once the change is this small, and falling."""
PROGRESS = 0.9
"""An iteration makes progress if its change is under this share of the least so far."""
PATIENCE = 12
"""Iterations with no progress before the pseudo-time step is halved; twice this if accelerated"""
DIVERGENCE = 10
"""The acceleration starts afresh once the change is this many times the least so far."""


@dataclass(frozen=True)
class SteadySearch:
    """The record of a steady state's search."""

    change: float = stored(Lives.ON_EVERY_RANK, "memory.change", 1.0)
    """The root mean square change of T in the last pseudo-time step, over T's range"""
    least_change: float = stored(Lives.ON_EVERY_RANK, "memory.least", math.inf)
    idle_iterations: int = stored(Lives.ON_EVERY_RANK, "memory.idle", 0)
    transits: float = stored(Lives.ON_EVERY_RANK, "memory.transits", TRANSITS)
    accelerating: bool = stored(Lives.ON_EVERY_RANK, "memory.accelerating", False)
    images: tuple[Array, ...] = stored(Lives.ON_THIS_PARTITION, "memory.images", ())
    defects: tuple[Array, ...] = stored(Lives.ON_THIS_PARTITION, "memory.defects", ())
    gram: tuple[tuple[float, ...], ...] = stored(Lives.ON_THIS_PARTITION, "memory.gram", ())
    """These three are the history of `Anderson`."""
    velocity_change: Array | None = stored(Lives.ON_THIS_PARTITION, "memory.lag")
    """(nodes, dim): what the last Picard iteration changed"""
    perturbations: int = stored(Lives.ON_EVERY_RANK, "memory.kicks", 0)
    """How often the search has been pushed off an unstable state"""
    adaptations_left: int = stored(Lives.ON_EVERY_RANK, "memory.adaptations", 0)
    converged: bool = stored(Lives.ON_EVERY_RANK, "memory.converged", False)
    growth_rate: float | None = stored(Lives.ON_EVERY_RANK, "memory.growth_rate")
    growth_frequency: float | None = stored(Lives.ON_EVERY_RANK, "memory.growth_frequency")
    """These two are of a disturbance that the converged state is unstable to."""

    def restarted(self, **changes: Any) -> "SteadySearch":
        """Return the search with its history of iterates forgotten, and then with `changes`."""
        kept = SteadySearch(
            transits=self.transits,
            perturbations=self.perturbations,
            adaptations_left=self.adaptations_left,
        )
        return replace(kept, **changes)

    def after_change(self, change: float) -> "SteadySearch":
        """Return the search after an iteration with this change.

        It starts to accelerate once the change is small and falling, and backs off if the change
        stops falling.
        """
        is_falling = change < self.change < 1
        has_ever_fallen = is_falling or self.least_change < 1
        is_idle = has_ever_fallen and not change < PROGRESS * self.least_change
        idle = self.idle_iterations + 1 if is_idle else 0
        least = min(self.least_change, change) if is_falling else self.least_change
        if idle > PATIENCE * (2 if self.accelerating else 1):
            return self.restarted(change=change, transits=max(self.transits / 2, FEWEST_TRANSITS))
        if self.accelerating and change > max(DIVERGENCE * least, ACCELERATE_BELOW):
            return self.restarted(change=change, least_change=least, idle_iterations=idle)
        is_near = is_falling and change < ACCELERATE_BELOW * min(self.transits, 1)
        return replace(
            self,
            change=change,
            least_change=least,
            idle_iterations=idle,
            accelerating=self.accelerating or is_near,
        )
