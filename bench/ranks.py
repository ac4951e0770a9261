"""Two ranks against one, and a model of weak scaling from counted messages. Needs MPI.

Usage: python bench/ranks.py [speed] [model]
"""

import json
import math
import statistics
import subprocess
import sys

from figures import report
from timing import mpirun, run_summary

import gpugeo
from gpugeo.device import Device
from gpugeo.launch import launched_as
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerics
from gpugeo.simulation.ranks import on_all_ranks

SIDE = 96
"""Cells a side on each GPU of the model"""
NEIGHBOURS, LATENCY, MESSAGE, BANDWIDTH, RATE = 26, 30e-6, 2e-6, 25e9, 1e9
"""Assumed: seconds an exchange or a stage of a sum, and a message; bytes and unknowns a second"""


def speed() -> None:
    words = "case=sinkers", "mesh.cells=[48,48,48]", "threads=1", "device=cpu"
    pairs = [[run_summary(*words, launcher=mpirun(n)) for n in (1, 2)] for _ in range(3)]
    for one, two in pairs:
        print(
            "; ".join(
                f"{s['ranks']} ranks: {s['wall_seconds']:.1f} s, {s['peak_memory_mb']:.0f} MB, "
                f"{s['solver']['stokes_seconds']:.1f} s in the solver"
                for s in (one, two)
            )
        )

    def ratio(key: str) -> float:
        return statistics.median(two[key] / one[key] for one, two in pairs)

    report("sinkers 48^3, speed of two ranks over one", 1 / ratio("wall_seconds"), least=1.6)
    report("the larger rank's peak memory over one rank's", ratio("peak_memory_mb"), most=0.65)


def counts(cells: int, tolerance: float) -> list[int]:
    """Iterations, messages, bytes and sums of a whole solve, on this rank."""
    model = gpugeo.load(
        "sinkers", [f"mesh.cells={[cells] * 3}", f"solver.tolerance={tolerance}", "device=cpu"]
    )

    def solve(device: Device) -> list[int]:
        problem, comm = Problem(model, device), device.communicator
        problem.solve_flow(problem.right_hand_side(problem.initial_temperature(), 0.0))
        iterations = problem.stokes.solver.totals.stokes_iterations
        return [iterations, comm.messages, comm.bytes_sent, comm.reductions]

    with numerics():
        return on_all_ranks(model, solve)


def counts_an_iteration(cells: int) -> list[float]:
    """The set-up drops out of the difference between a long solve and a short one."""
    iterations, *rest = (
        b - a for a, b in zip(counts(cells, 1e-2), counts(cells, 1e-6), strict=True)
    )
    return [count / iterations for count in rest]


def model() -> None:
    printed = subprocess.run(
        [*mpirun(2), sys.executable, __file__], check=True, capture_output=True
    )
    (fewer, _, _), (exchanges, sent, sums) = json.loads(printed.stdout)
    a_level, a_face = exchanges - fewer, sent / 32**2
    print(
        f"An iteration at 32^3: {exchanges:.0f} exchanges ({a_level:.0f} for each more level), "
        f"{a_face:.0f} bytes a cell face on the cut, {sums:.0f} sums\n"
        "| GPUs | Unknowns | Exchanges | Work, ms | Messages, ms | Efficiency |\n|" + "---|" * 6
    )
    unknowns = 28 * SIDE**3
    for gpus in (8, 64, 216, 1000):
        count = exchanges + a_level * math.ceil(math.log2(SIDE * gpus ** (1 / 3) / 32))
        waiting = (
            count * (LATENCY + NEIGHBOURS * MESSAGE)
            + 6 * SIDE**2 * a_face / BANDWIDTH
            + sums * LATENCY * math.log2(gpus)
        )
        work = unknowns / RATE
        print(
            f"| {gpus} | {gpus * unknowns:.1e} | {count:.0f} | {1e3 * work:.0f} "
            f"| {1e3 * waiting:.1f} | {work / (work + waiting):.0%} |"
        )


if __name__ == "__main__" and launched_as()[1] > 1:
    found = [counts_an_iteration(cells) for cells in (16, 32)]
    if launched_as()[0] == 0:
        print(json.dumps(found))
elif __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "model"):
        {"speed": speed, "model": model}[part]()
