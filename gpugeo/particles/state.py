"""The state of a run's particles."""

from dataclasses import dataclass

from gpugeo.particles.swarm import Swarm
from gpugeo.store.state_layout import Lives, stored


@dataclass(frozen=True)
class ParticleState:
    """The particles that carry the materials and their history, sorted by cell."""

    swarm: Swarm = stored(Lives.ON_PARTICLES, "carried.particles")


@dataclass(frozen=True)
class PathState:
    """The passive tracers of `particles.paths`, each with its index there as its identity."""

    swarm: Swarm = stored(Lives.ON_PARTICLES, "carried.paths")
