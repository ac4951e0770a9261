"""What particles cost: their share of a time step.

Usage: python bench/particles.py
"""

import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from figures import report

import gpugeo
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerics
from gpugeo.timestepping.components.group import Components
from gpugeo.timestepping.components.particles import MaterialParticles
from gpugeo.timestepping.time_step import TimeStep
from gpugeo.timestepping.transient import Transient

WARM_UP, STEPS = 3, 4
seconds: Counter[str] = Counter()


def timed(phase: Callable[[Any, TimeStep], None]) -> Callable[[Any, TimeStep], None]:
    def wrapper(component: Any, step: TimeStep) -> None:
        # The flow is extrapolated on first use, which is not the particles' work.
        _ = step.predicted_flow
        start = time.perf_counter()
        phase(component, step)
        seconds["particles"] += time.perf_counter() - start

    return wrapper


@numerics()
def overturn(cells: list[int], per_cell: int) -> tuple[float, float, int]:
    """Seconds a step in all, and on particles; and their number. Each step crosses a cell."""
    # Moving, sorting, splitting and merging; projecting; and ageing.
    Components.advect = timed(Components.advect)
    MaterialParticles.after_solve = timed(MaterialParticles.after_solve)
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
    for step in range(WARM_UP + STEPS):
        if step == WARM_UP:
            seconds.clear()
            start = time.perf_counter()
        state = scheme.advance(state)
    whole = time.perf_counter() - start
    return whole / STEPS, seconds["particles"] / STEPS, int(state.diagnostics["particles"])


def apart(cells: list[int], per_cell: int) -> tuple[float, float, int]:
    """In a process of its own: a run that reuses an earlier one's heap pays for no pages."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(overturn, cells, per_cell).result()


def main() -> None:
    whole, own, _ = apart([24] * 3, 40)
    report("particles' share of a step, 3-D, 40 a cell", own / whole, most=0.3)
    whole, own, count = apart([224] * 2, 20)
    report("particles' share of a step, 2-D, 20 a cell", own / whole, most=0.3)
    print(f"{count:,} particles take {1e9 * own / count:.0f} ns each a step")


if __name__ == "__main__":
    main()
