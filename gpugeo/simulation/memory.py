"""Whether a model fits in memory, judged before anything is allocated."""

import math
from collections.abc import Sequence

from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError, SolveError
from gpugeo.solvers.krylov import restart_length
from gpugeo.solvers.stokes import LONGEST_RESTART
from gpugeo.solvers.stokes_direct import direct_bytes

MOST_NODES = 2**31 // 8
"""Node numbers and the rows of level transfers are 32-bit."""


def unknowns(cells: Sequence[int]) -> int:
    """Velocities and pressures."""
    return len(cells) * math.prod(2 * n + 1 for n in cells) + (len(cells) + 1) * math.prod(cells)


def needed_bytes(model: Model, cells: Sequence[int], device: Device) -> float:
    """Fitted to measured peaks. The host pays only for the Krylov vectors that a solve reaches."""
    count = unknowns(cells)
    if count > 1e30:
        return 1e33
    longest = 40 if device.name == "cpu" else LONGEST_RESTART
    krylov = 12 * restart_length(device.krylov_bytes, count, longest, direction_bytes=4)
    needed = 2e6 + count * (1.6 * krylov + 1000 if model.heat else krylov + 400)
    on_device = model.solver.method == "direct" and device.name == "cpu"
    return needed + (direct_bytes(count, len(cells)) if on_device else 0)


def cells_that_fit(model: Model, device: Device, available: float) -> list[int]:
    """The largest mesh of the model's proportions that needs no more than `available` bytes."""
    cells = list(model.mesh.cells)
    while max(cells) > 1 and (
        needed_bytes(model, cells, device) > available
        or math.prod(2 * n + 1 for n in cells) > MOST_NODES
    ):
        cells = [max(n * 19 // 20, 1) for n in cells]
    return cells


def check_memory(model: Model, device: Device) -> None:
    available = device.memory_bytes()
    fitting = cells_that_fit(model, device, available)
    if fitting != list(model.mesh.cells):
        other = ", or solver.method=multigrid" if model.solver.method == "direct" else ""
        other = other if device.name == "cpu" else ", or device=cpu"
        raise InputError(
            f"this mesh needs about {needed_bytes(model, model.mesh.cells, device) / 1e9:,.1f} GB "
            f"of memory, and the {device.name} device has {available / 1e9:,.1f} GB. Use about "
            f"{fitting} cells or fewer{other}.",
            "mesh.cells",
        )


def out_of_memory(model: Model, device: Device) -> SolveError:
    """For when the estimate was too kind, or another program took the memory."""
    available = min(needed_bytes(model, model.mesh.cells, device), device.memory_bytes())
    fitting = cells_that_fit(model, device, available / 2)
    return SolveError(
        f"The {device.name} device ran out of memory. Use about mesh.cells={fitting} or fewer, or "
        "stop the other programs on it."
    )
