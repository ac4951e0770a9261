"""Whether a model fits in memory, judged before anything is allocated."""

import math
from collections.abc import Sequence

from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.solvers.krylov import restart_length
from gpugeo.solvers.stokes_direct import direct_bytes

MOST_NODES = 2**31 // 8
"""Node numbers and the rows of level transfers are 32-bit."""


def unknowns(cells: Sequence[int]) -> int:
    """Velocities and pressures."""
    return len(cells) * math.prod(2 * n + 1 for n in cells) + (len(cells) + 1) * math.prod(cells)


def needed_bytes(model: Model, cells: Sequence[int]) -> float:
    """Fitted to measured peaks, with the Krylov vectors of a solve of 40 iterations."""
    count = unknowns(cells)
    if count > 1e30:
        return 1e33
    krylov = 12 * restart_length(count, 40, direction_bytes=4)
    needed = count * (krylov + (900 if model.heat else 300))
    return needed + (direct_bytes(count, len(cells)) if model.solver.method == "direct" else 0)


def cells_that_fit(model: Model, available: float) -> list[int]:
    """The largest mesh of the model's proportions that needs no more than `available` bytes."""
    cells = list(model.mesh.cells)
    while max(cells) > 1 and (
        needed_bytes(model, cells) > available or math.prod(2 * n + 1 for n in cells) > MOST_NODES
    ):
        cells = [max(n * 19 // 20, 1) for n in cells]
    return cells


def check_memory(model: Model, device: Device) -> None:
    available = device.memory_bytes()
    fitting = cells_that_fit(model, available)
    if fitting != list(model.mesh.cells):
        method = ", or solver.method=multigrid" if model.solver.method == "direct" else ""
        raise InputError(
            f"this mesh needs about {needed_bytes(model, model.mesh.cells) / 1e9:,.1f} GB of "
            f"memory, and the {device.name} device has {available / 1e9:,.1f} GB. Use about "
            f"{fitting} cells or fewer{method}.",
            "mesh.cells",
        )
