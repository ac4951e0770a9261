"""The strain and the other histories that particles carry, as the outputs show them."""

from collections.abc import Iterable

from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.particles.state import ParticleState
from gpugeo.particles.swarm import Projection
from gpugeo.problem.state import Records


def current_history(
    solution: SolutionFields, records: Records, names: Iterable[str]
) -> dict[str, Array]:
    """Return the properties `names` at the end of a step, each (cells, points).

    Those that the step's solve read are a step older. With no particles the result is all that the
    model reads, which never changes.
    """
    particles = records.get(ParticleState)
    if particles is None:
        return dict(solution.rhs.state.history)
    locator = solution.stokes.locator
    return {name: Projection(locator, particles.swarm)(particles.swarm[name]) for name in names}
