"""An estimate of a run's memory, by which a mesh that is too large is refused before it is made.

The estimate's numbers of bytes are fitted to the measured peaks of runs.
"""

import math
from collections.abc import Sequence

from gpugeo.config.advection import has_particles
from gpugeo.config.model import Model
from gpugeo.device import Device
from gpugeo.errors import InputError, SolveError
from gpugeo.mesh.roots import Roots
from gpugeo.solvers.krylov import restart_length
from gpugeo.solvers.stokes import LONGEST_RESTART
from gpugeo.solvers.stokes_direct import direct_bytes

UNKNOWNS_PER_CELL = {2: 11.5, 3: 30}
"""By dimension: velocities and pressures, with a little for the nodes on the walls"""
MAX_INDEXABLE_CELLS = {2: 2**31 // 18, 3: 2**31 // 66}
"""By dimension: the most cells on a rank, whose slots and matrix entries have 32-bit indices"""
MAX_ESTIMATED_CELLS = 1e30
"""A larger count is cut to this, so that an absurd mesh cannot overflow a float."""

FIXED_BYTES = 2e6
"""What a run needs whatever its size"""
CPU_KRYLOV_VECTORS = 40
"""The iterations that are counted on the host, which maps only the vectors that a solve reaches"""
BASIS_BYTES = 8
"""An entry of a Krylov basis vector, in float64"""
DIRECTION_BYTES = 4
"""An entry of a preconditioned direction, in float32"""
HEAT_KRYLOV_FACTOR = 1.6
"""How many times more memory the Krylov vectors take in a model with heat"""

# Bytes for each Stokes unknown, beside the Krylov vectors. A model has one of the first two, and
# any of the others.
STOKES_BYTES = 400
STOKES_AND_HEAT_BYTES = 1000
CURVED_MESH_BYTES = 400
ADAPTIVITY_BYTES = 400
MATERIALS_BYTES = 300

# Bytes for each particle and dimension. A step holds the old particles, the moved and the sorted.
PARTICLE_BYTES = 140
ELASTIC_PARTICLE_BYTES = 120

SHRINK_PERCENT = 95
"""The search for a mesh that fits keeps this much of a count of cells at each try."""


def _uses_direct_solver(model: Model) -> bool:
    return model.solver.method in ("direct", "mumps")


def _bytes_per_unknown(model: Model, device: Device, unknowns: int, dim: int) -> float:
    """Return the memory for each of the Stokes `unknowns`, without a direct solver's factors."""
    longest = CPU_KRYLOV_VECTORS if device.name == "cpu" else LONGEST_RESTART
    iterations = restart_length(device.krylov_bytes, unknowns, longest, DIRECTION_BYTES)
    krylov_bytes = (BASIS_BYTES + DIRECTION_BYTES) * iterations
    if model.heat:
        total = HEAT_KRYLOV_FACTOR * krylov_bytes + STOKES_AND_HEAT_BYTES
    else:
        total = krylov_bytes + STOKES_BYTES

    mesh_bytes = 0
    if model.mesh.shape != "box" or model.mesh.file:
        mesh_bytes += CURVED_MESH_BYTES
    if model.adapt:
        mesh_bytes += ADAPTIVITY_BYTES
    total += mesh_bytes
    if model.materials:
        total += MATERIALS_BYTES
    if has_particles(model):
        _, particles_per_cell, _ = model.particle_counts(dim)
        particle_bytes = PARTICLE_BYTES * dim
        if model.elastic:
            particle_bytes += ELASTIC_PARTICLE_BYTES * dim
        total += particles_per_cell * particle_bytes / UNKNOWNS_PER_CELL[dim]
    return total


def needed_bytes(model: Model, device: Device, cells: float, dim: int) -> float:
    """Return the peak memory that the model is expected to take on `device`, with `cells` cells."""
    unknowns = int(UNKNOWNS_PER_CELL[dim] * min(cells, MAX_ESTIMATED_CELLS))
    total = FIXED_BYTES + unknowns * _bytes_per_unknown(model, device, unknowns, dim)
    # The factors are on the host, so they take none of a GPU's memory.
    if _uses_direct_solver(model) and device.name == "cpu":
        total += direct_bytes(unknowns, dim)
    return total


def max_cells_in_memory(
    model: Model, device: Device, dim: int, available: float | None = None
) -> int:
    """Return how many cells fit on all ranks together. Collective.

    Each rank has `available` bytes, or by default its share of its device's memory.
    """
    available = available or device.memory_bytes() * device.memory_share
    cells = MAX_INDEXABLE_CELLS[dim]
    while cells > 1 and needed_bytes(model, device, cells, dim) > available:
        cells = cells * SHRINK_PERCENT // 100
    return sum(device.communicator.gather(cells))


def _cells_at_min_level(model: Model, root_cells: int, dim: int) -> int:
    """Return the number of cells once each root cell is refined to `adapt.min_level`."""
    min_level = model.adapt.min_level if model.adapt else 0
    return root_cells << (dim * min_level)


def _initial_cells(model: Model, counts: Sequence[int]) -> int:
    """Return the number of cells that the model would start with if `mesh.cells` were `counts`."""
    dim = len(model.mesh.lattice)
    # A shell may give one count for both of its horizontal axes.
    lattice = [counts[0]] * (dim - len(counts)) + list(counts)
    return _cells_at_min_level(model, model.mesh.blocks * math.prod(lattice), dim)


def _counts_within(model: Model, limit: int) -> list[int]:
    """Return `mesh.cells`, shrunk along all axes until the mesh has at most `limit` cells."""
    counts = list(model.mesh.cells)
    while max(counts) > 1 and _initial_cells(model, counts) > limit:
        counts = [max(count * SHRINK_PERCENT // 100, 1) for count in counts]
    return counts


def _too_large_error(
    model: Model, device: Device, cells: int, dim: int, suggested_cells: str, key: str
) -> InputError:
    """Return the error for a mesh of `cells` cells that does not fit, which blames `key`."""
    if device.name != "cpu":
        alternative = ", or device=cpu"
    elif _uses_direct_solver(model):
        alternative = ", or solver.method=multigrid"
    else:
        alternative = ""
    needed_gb = needed_bytes(model, device, cells, dim) / 1e9
    device_gb = device.memory_bytes() / 1e9
    return InputError(
        f"this mesh needs about {needed_gb:,.1f} GB of memory, and the {device.name} device has "
        f"{device_gb:,.1f} GB. Use about {suggested_cells} cells or fewer{alternative}.",
        key,
    )


def check_lattice_fits(model: Model, device: Device) -> None:
    """Raise an `InputError` if the mesh that `mesh.cells` describes would not fit in memory."""
    dim = len(model.mesh.lattice)
    cells = _initial_cells(model, model.mesh.cells)
    limit = max_cells_in_memory(model, device, dim)
    if cells > limit:
        suggested_cells = str(_counts_within(model, limit))
        raise _too_large_error(model, device, cells, dim, suggested_cells, "mesh.cells")


def check_roots_fit(model: Model, roots: Roots) -> None:
    """Raise an `InputError` if a file's cells, refined to `adapt.min_level`, would not fit."""
    cells = _cells_at_min_level(model, roots.trees, roots.dim)
    limit = max_cells_in_memory(model, roots.device, roots.dim)
    if cells > limit:
        key = "mesh.file" if roots.trees > limit else "adapt.min_level"
        raise _too_large_error(model, roots.device, cells, roots.dim, f"{limit:,}", key)


def out_of_memory_error(model: Model, device: Device) -> SolveError:
    """Return the error for a run whose memory ran out although the estimate let it start.

    Either the estimate was too low, or another program took the memory.
    """
    if model.adapt and model.adapt.criteria:
        advice = "Lower adapt.max_cells"
    elif model.mesh.file:
        advice = "Use fewer cells"
    else:
        cells = _initial_cells(model, model.mesh.cells)
        # `max_cells_in_memory` is collective, and the other ranks may not have failed.
        if device.communicator.size == 1:
            cells = min(cells, max_cells_in_memory(model, device, len(model.mesh.lattice)))
        advice = f"Use about mesh.cells={_counts_within(model, cells // 2)} or fewer"
    return SolveError(
        f"The {device.name} device ran out of memory. {advice}, or stop the other programs on it."
    )
