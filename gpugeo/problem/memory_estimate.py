"""Whether a model fits in memory, judged before anything is allocated."""

import math
from collections.abc import Sequence

from gpugeo.config.carried import has_particles
from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError, SolveError
from gpugeo.mesh.roots import Roots
from gpugeo.solvers.krylov import restart_length
from gpugeo.solvers.stokes import LONGEST_RESTART
from gpugeo.solvers.stokes_direct import direct_bytes

UNKNOWNS_A_CELL = {2: 11.5, 3: 30}
"""Velocities and pressures, with a little for the walls"""
MOST_CELLS = {2: 2**31 // 18, 3: 2**31 // 66}
"""Slots and matrix entries are numbered in 32 bits."""


def needed_bytes(model: Model, device: Device, cells: float, dim: int) -> float:
    """Fitted to measured peaks. The host pays only for the Krylov vectors that a solve reaches."""
    count = int(UNKNOWNS_A_CELL[dim] * min(cells, 1e30))
    longest = 40 if device.name == "cpu" else LONGEST_RESTART
    krylov = 12 * restart_length(device.krylov_bytes, count, longest, direction_bytes=4)
    each = 1.6 * krylov + 1000 if model.heat else krylov + 400
    each += 400 * bool(model.mesh.shape != "box" or model.mesh.file) + 400 * bool(model.adapt)
    each += 300 * bool(model.materials)
    if has_particles(model):
        # A step holds the old swarm, the moved one and the sorted one.
        each += (
            model.particle_counts(dim)[1]
            * (120 * dim + 60 * dim * model.elastic)
            / UNKNOWNS_A_CELL[dim]
        )
    on_device = model.solver.method in ("direct", "mumps") and device.name == "cpu"
    return 2e6 + count * each + (direct_bytes(count, dim) if on_device else 0)


def most_cells(model: Model, device: Device, dim: int, available: float | None = None) -> int:
    """How many cells fit in `available` bytes, or else in the devices of all ranks."""
    cells, available = MOST_CELLS[dim], available or device.memory_bytes() * device.memory_share
    while cells > 1 and needed_bytes(model, device, cells, dim) > available:
        cells = cells * 19 // 20
    return sum(device.communicator.gather(cells))


def _first_cells(model: Model, counts: Sequence[int]) -> int:
    """With `mesh.cells` set to `counts`."""
    lattice = [*[counts[0]] * (len(model.mesh.lattice) - len(counts)), *counts]
    return model.mesh.blocks * math.prod(lattice) << len(lattice) * (
        model.adapt.min_level if model.adapt else 0
    )


def _counts_within(model: Model, limit: int) -> list[int]:
    counts = list(model.mesh.cells)
    while max(counts) > 1 and _first_cells(model, counts) > limit:
        counts = [max(n * 19 // 20, 1) for n in counts]
    return counts


def _too_large(
    model: Model, device: Device, cells: int, dim: int, fix: str, key: str
) -> InputError:
    other = ", or solver.method=multigrid" if model.solver.method in ("direct", "mumps") else ""
    return InputError(
        f"this mesh needs about {needed_bytes(model, device, cells, dim) / 1e9:,.1f} GB of memory, "
        f"and the {device.name} device has {device.memory_bytes() / 1e9:,.1f} GB. Use about {fix} "
        f"cells or fewer{other if device.name == 'cpu' else ', or device=cpu'}.",
        key,
    )


def check_lattice_fits(model: Model, device: Device) -> None:
    dim, cells = len(model.mesh.lattice), _first_cells(model, model.mesh.cells)
    if cells > (limit := most_cells(model, device, dim)):
        raise _too_large(model, device, cells, dim, str(_counts_within(model, limit)), "mesh.cells")


def check_roots_fit(model: Model, roots: Roots) -> None:
    cells = roots.trees << roots.dim * (model.adapt.min_level if model.adapt else 0)
    if cells > (limit := most_cells(model, roots.device, roots.dim)):
        key = "mesh.file" if roots.trees > limit else "adapt.min_level"
        raise _too_large(model, roots.device, cells, roots.dim, f"{limit:,}", key)


def out_of_memory(model: Model, device: Device) -> SolveError:
    """For when the estimate was too kind, or another program took the memory."""
    fix = "Use fewer cells"
    if model.adapt and model.adapt.criteria:
        fix = "Lower adapt.max_cells"
    elif not model.mesh.file:
        dim, cells = len(model.mesh.lattice), _first_cells(model, model.mesh.cells)
        limit = (
            cells // 2
            if device.communicator.size > 1
            else min(cells, most_cells(model, device, dim)) // 2
        )
        fix = f"Use about mesh.cells={_counts_within(model, limit)} or fewer"
    return SolveError(
        f"The {device.name} device ran out of memory. {fix}, or stop the other programs on it."
    )
