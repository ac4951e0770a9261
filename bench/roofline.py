"""Throughput of the hot kernels on this machine's GPU, and the share of the roofline reached.

Usage: python bench/roofline.py [--device cuda] [--cells 96]

The roofline's two limits, memory bandwidth and peak flops, are measured in the same run.
"""

import argparse
from collections.abc import Callable

import numpy as np
from kernel_costs import COSTS
from timing import run_summary

from gpugeo.config.sections.controls import Solver
from gpugeo.device import Device, Precision, open_device
from gpugeo.device.source import signatures
from gpugeo.errors import GpugeoError
from gpugeo.fem.constraints import Constraints
from gpugeo.fem.space import Space
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.smoother import Smoother
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_multigrid import StokesMultigrid
from gpugeo.verification.throughput import seconds_per_call, stokes_rate

CHAINS = 12
"""The independent chains of multiply-adds in the peak kernel, which hide each other's latency."""
ROUNDS = 512
"""The multiply-adds in each chain, between one load and one store."""
PEAK_KERNEL = f"""
POINT_KERNEL(64) multiply_add(RANGE, double factor, real* result) {{
  FOR_EACH(i) {{
    lanes chains[{CHAINS}], sum = {{}};
    UNROLL for (int k = 0; k < {CHAINS}; ++k) chains[k] = lanes{{}} + result[i] + real(k);
    for (int round = 0; round < {ROUNDS}; ++round)
      UNROLL for (int k = 0; k < {CHAINS}; ++k) chains[k] = chains[k] * real(factor) + real(1);
    UNROLL for (int k = 0; k < {CHAINS}; ++k) sum += chains[k];
    for (int lane = 0; lane < LANES; ++lane)
      result[i] += reinterpret_cast<real*>(&sum)[lane] * real(1e-9);
  }}
}}
"""


def peak_flops(device: Device, precision: Precision, items: int) -> float:
    """Return the flops a second of a kernel that does little but multiply-adds."""
    # Any kernel file would do, to bring in the macros of `portable.cuh`.
    source = device.source("smoother", precision, {}) + PEAK_KERNEL
    (kernel,) = device.build("peak", source, signatures(PEAK_KERNEL), precision, 3)
    result = device.zeros(items, precision)
    flops = 2 * CHAINS * ROUNDS * device.lanes(precision) * items
    return flops / seconds_per_call(device, lambda: kernel(items, 0.5, result))


def bandwidth(device: Device, items: int) -> float:
    """Return the bytes a second, read and written, of a copy of `items` float64 values."""
    copy = device.kernels("smoother").convert_precision
    source = device.zeros(items)
    target = device.zeros(items)
    return 16 * items / seconds_per_call(device, lambda: copy(items, source, target))


def rates(device: Device, cells: int) -> dict[str, float]:
    """Return the Stokes unknowns a second of the entries of COSTS that can run alone."""
    space = Space(Forest(Box(device, [np.linspace(0, 1, cells + 1)] * 3)))
    free = space.coordinates() > 0
    solver = StokesSolver(space, Constraints(device, free), Solver())
    preconditioner = StokesMultigrid(solver.operator, solver.null_space, np.float32)
    preconditioner.update(PreconditionerState(ViscousCoefficients(1 + space.points[0])))
    fine, linear, *_ = preconditioner.multigrid.smoothers
    assert isinstance(fine, Smoother)
    assert isinstance(linear, Smoother)
    transfer = preconditioner.multigrid.levels[0]
    update = device.kernels("smoother", np.float32).next_step
    arrays = fine.inverse, fine.residual, 0.5, 0.5, fine.step, fine.solution
    jobs: dict[str, Callable[[], None]] = {
        "viscous Q2, float32": fine.update_residual,
        "viscous Q1, float32": linear.update_residual,
        "Chebyshev update, float32": lambda: update(fine.operator.size, *arrays),
        "restriction, float32": lambda: transfer.restrict(fine.residual, linear.residual),
    }
    size = solver.operator.size
    measured = {
        name: size / seconds_per_call(device, device.record(job)) for name, job in jobs.items()
    }
    return {"Stokes, float64": stokes_rate(device, cells), **measured}


def report_roofline(device: Device, cells: int) -> None:
    """Print the device's two limits, and each kernel's rate beside the bound that they set."""
    speed = bandwidth(device, 128 * cells**3)
    flops: dict[type, float] = {
        precision: peak_flops(device, precision, cells**3) for precision in (np.float32, np.float64)
    }
    print(f"{device.describe()}, {cells}^3 cells")
    print(
        f"measured limits: {speed / 1e9:.4g} GB/s, {flops[np.float64] / 1e9:.4g} Gflop/s in "
        f"float64, {flops[np.float32] / 1e9:.4g} in float32"
    )
    print(f"{'kernel':<28}{'million unknowns/s':>20}{'roofline':>12}{'share':>8}")
    for name, rate in rates(device, cells).items():
        bound = COSTS[name].bound(speed, flops[COSTS[name].precision])
        print(f"{name:<28}{rate / 1e6:>20.4g}{bound / 1e6:>12.4g}{rate / bound:>8.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", choices=["cuda", "cpu"])
    parser.add_argument(
        "--cells", type=int, default=96, help="a mesh that fits in cache can pass 100%%"
    )
    options = parser.parse_args()
    try:
        report_roofline(open_device(options.device), options.cells)
    except GpugeoError as error:
        raise SystemExit(str(error)) from None
    words = "case=sinkers", f"mesh.cells={[options.cells // 2] * 3}", f"device={options.device}"
    run_summary(*words)  # This fills CuPy's own cache.
    summary = run_summary(*words)
    print(f"a whole solve of 4 sinkers, {summary['dofs']:,} unknowns: {summary['solver']}")


if __name__ == "__main__":
    main()
