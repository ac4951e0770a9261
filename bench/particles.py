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
from gpugeo.equations.advection.particle_transport import ParticleTransport
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerics
from gpugeo.timestepping.material_transport import Tracker
from gpugeo.timestepping.transient import Transient

WARM_UP, STEPS = 3, 4
seconds: Counter[str] = Counter()


def timed(method: Callable[..., Any]) -> Callable[..., Any]:
    def wrapper(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = method(*arguments)
        seconds["particles"] += time.perf_counter() - start
        return result

    return wrapper


@numerics()
def overturn(cells: list[int], per_cell: int) -> tuple[float, float, int]:
    """Seconds a step in all, and on particles; and their number. Each step crosses a cell."""
    # Moving, sorting, splitting and merging; projecting; and ageing.
    Tracker.moved, Tracker.matter = timed(Tracker.moved), timed(Tracker.matter)
    ParticleTransport.aged = timed(ParticleTransport.aged)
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
