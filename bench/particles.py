"""The cost of particles, as their share of a time step.

Usage: python bench/particles.py
"""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from figures import report

import gpugeo
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerical_settings
from gpugeo.timestepping.components.group import Components
from gpugeo.timestepping.components.particles import MaterialParticles
from gpugeo.timestepping.time_step import TimeStep
from gpugeo.timestepping.transient import Transient

WARM_UP_STEPS = 3
TIMED_STEPS = 4

Phase = Callable[[Any, TimeStep], None]
"""A method that does one phase of a time step."""


class StepCost(NamedTuple):
    """The mean wall time of a step, the part of it spent on particles, and their number."""

    seconds: float
    particle_seconds: float
    particles: int


def with_timer(phase: Phase, durations: list[float]) -> Phase:
    """Return `phase`, made to append the seconds of each call to `durations`."""

    def timed_phase(component: Any, step: TimeStep) -> None:
        # The flow is extrapolated on first use, which is not the particles' work.
        _ = step.predicted_flow
        start = time.perf_counter()
        phase(component, step)
        durations.append(time.perf_counter() - start)

    return timed_phase


@numerical_settings()
def time_overturn(cells: list[int], per_cell: int) -> StepCost:
    """Return the cost of a step of a Rayleigh-Taylor overturn, in which particles cross a cell.

    This patches two classes for good, and so needs a process of its own.
    """
    durations: list[float] = []
    # `advect` moves, sorts, splits, merges and projects. `after_solve` updates the history.
    for owner, name in ((Components, "advect"), (MaterialParticles, "after_solve")):
        setattr(owner, name, with_timer(getattr(owner, name), durations))
    dim = len(cells)
    overrides = [
        f"mesh.cells={cells}",
        f"mesh.size={[0.9142] * (dim - 1) + [1]}",
        "materials.light.region=z < 0.4 + 0.2 * cos(pi * x / 0.9142)",
        f"particles={{per_cell: {per_cell}, placement: random}}",
        "time.stepping=courant",
        "threads=1",
    ]
    scheme = Transient(Problem(gpugeo.load("van_keken_rt", overrides)))
    state = scheme.start()
    for _ in range(WARM_UP_STEPS):
        state = scheme.advance(state)
    durations.clear()
    start = time.perf_counter()
    for _ in range(TIMED_STEPS):
        state = scheme.advance(state)
    seconds = time.perf_counter() - start
    particles = int(state.diagnostics["particles"])
    return StepCost(seconds / TIMED_STEPS, sum(durations) / TIMED_STEPS, particles)


def time_in_fresh_process(cells: list[int], per_cell: int) -> StepCost:
    """Run `time_overturn` in a new process: a run that reuses another's heap pays for no pages."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(time_overturn, cells, per_cell).result()


def main() -> None:
    cost = time_in_fresh_process([24] * 3, per_cell=40)
    share = cost.particle_seconds / cost.seconds
    report("particles' share of a step, 3-D, 40 a cell", share, most=0.3)
    cost = time_in_fresh_process([224] * 2, per_cell=20)
    share = cost.particle_seconds / cost.seconds
    report("particles' share of a step, 2-D, 20 a cell", share, most=0.3)
    nanoseconds = 1e9 * cost.particle_seconds / cost.particles
    print(f"{cost.particles:,} particles take {nanoseconds:.0f} ns each a step")


if __name__ == "__main__":
    main()
