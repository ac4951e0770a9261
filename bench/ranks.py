"""Two ranks against one, and a model of weak scaling from counted messages. Needs MPI.

Usage: python bench/ranks.py [speed] [model]
"""

import json
import math
import statistics
import subprocess
import sys
from typing import Any, NamedTuple

from figures import report
from kernel_costs import UNKNOWNS
from timing import mpirun, run_summary

import gpugeo
from gpugeo.device import Device
from gpugeo.launch import launched_as
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerical_settings
from gpugeo.simulation.ranks import on_all_ranks

# The assumptions of the model of weak scaling.
SIDE = 96
"""The cells along each side of a GPU's cube."""
NEIGHBOURS = 26
"""The cubes that touch it at a face, an edge or a corner."""
LATENCY = 30e-6
"""The seconds that a halo exchange takes, or one stage of a global sum."""
MESSAGE_SECONDS = 2e-6
"""The further seconds for each message of an exchange."""
BANDWIDTH = 25e9
"""The bytes a second that a GPU sends."""
RATE = 1e9
"""The unknowns a second of a whole iteration."""

COUNTED_SIDE = 32
"""The cells a side of the mesh whose messages are counted. Half as many give one level fewer."""


class Traffic(NamedTuple):
    """What one of two ranks communicates. With one neighbour, each message is a halo exchange."""

    exchanges: float
    bytes_sent: float
    sums: float


def speed() -> None:
    """Report the speed and the peak memory of two ranks, over those of one."""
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


def count_solve(cells: int, tolerance: float) -> tuple[int, Traffic]:
    """Return the iterations of a whole Stokes solve, and this rank's traffic up to its end."""
    model = gpugeo.load(
        "sinkers", [f"mesh.cells={[cells] * 3}", f"solver.tolerance={tolerance}", "device=cpu"]
    )

    def solve(device: Device) -> tuple[int, Traffic]:
        problem = Problem(model, device)
        comm: Any = device.communicator  # Only MPI's has the counters.
        problem.solve_flow(problem.right_hand_side(problem.initial_temperature(), 0.0))
        iterations = problem.stokes.solver.totals.stokes_iterations
        return iterations, Traffic(comm.messages, comm.bytes_sent, comm.reductions)

    with numerical_settings():
        return on_all_ranks(model, solve)


def traffic_per_iteration(cells: int) -> Traffic:
    """Return the traffic of an iteration, from the difference of a long solve and a short one."""
    short_iterations, short = count_solve(cells, tolerance=1e-2)
    long_iterations, long = count_solve(cells, tolerance=1e-6)
    iterations = long_iterations - short_iterations
    return Traffic(*((more - less) / iterations for less, more in zip(short, long, strict=True)))


def print_traffic() -> None:
    """Count on two meshes, and print the results as JSON. `model` runs this on two ranks."""
    traffic = [traffic_per_iteration(cells) for cells in (COUNTED_SIDE // 2, COUNTED_SIDE)]
    rank, _ = launched_as()
    if rank == 0:
        print(json.dumps(traffic))


def model() -> None:
    """Print the modelled time and efficiency of an iteration, for several numbers of GPUs."""
    printed = subprocess.run(
        [*mpirun(2), sys.executable, __file__], check=True, capture_output=True
    )
    coarse, fine = (Traffic(*counts) for counts in json.loads(printed.stdout))
    exchanges_per_level = fine.exchanges - coarse.exchanges
    bytes_per_face = fine.bytes_sent / COUNTED_SIDE**2
    print(
        f"An iteration at {COUNTED_SIDE}^3: {fine.exchanges:.0f} exchanges "
        f"({exchanges_per_level:.0f} for each more level), "
        f"{bytes_per_face:.0f} bytes a cell face on the cut, {fine.sums:.0f} sums\n"
        "| GPUs | Unknowns | Exchanges | Work, ms | Messages, ms | Efficiency |\n|" + "---|" * 6
    )
    unknowns = UNKNOWNS * SIDE**3
    for gpus in (8, 64, 216, 1000):
        more_levels = math.ceil(math.log2(SIDE * gpus ** (1 / 3) / COUNTED_SIDE))
        exchanges = fine.exchanges + exchanges_per_level * more_levels
        waiting = (
            exchanges * (LATENCY + NEIGHBOURS * MESSAGE_SECONDS)
            + 6 * SIDE**2 * bytes_per_face / BANDWIDTH
            + fine.sums * LATENCY * math.log2(gpus)
        )
        work = unknowns / RATE
        print(
            f"| {gpus} | {gpus * unknowns:.1e} | {exchanges:.0f} | {1e3 * work:.0f} "
            f"| {1e3 * waiting:.1f} | {work / (work + waiting):.0%} |"
        )


def main() -> None:
    _, ranks = launched_as()
    if ranks > 1:
        print_traffic()
        return
    parts = {"speed": speed, "model": model}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
