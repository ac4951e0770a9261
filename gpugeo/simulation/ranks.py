"""Running a job on the MPI ranks that were launched, so that all end together even if it fails."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from gpugeo.config.model import Model
from gpugeo.device import Device, open_device
from gpugeo.device.host import usable_cores
from gpugeo.device.mpi import HostPlacement, MpiCommunicator, mpi, neighbours_on_host
from gpugeo.device.selection import visible_gpus
from gpugeo.errors import GpugeoError, InputError, Interrupted
from gpugeo.launch import launched_as

T = TypeVar("T")


def on_all_ranks(model: Model, job: Callable[[Device], T]) -> T:
    """Call `job` with each rank's device, and return its result or raise its error on all ranks.

    Ranks beyond the number of root cells would own no cell. They stay idle, and get the outcome
    of rank 0.
    """
    _, ranks = launched_as()
    if ranks == 1:
        return job(open_device(model.device, model.threads))
    world = mpi().COMM_WORLD
    if world.size != ranks:
        raise InputError(
            f"{ranks} ranks were launched, but mpi4py sees {world.size}. "
            "Use the mpirun of its MPI.",
            "MPI",
        )
    placement = neighbours_on_host(world)
    active_ranks = _active_rank_count(model, ranks)
    is_idle = world.rank >= active_ranks
    group = world.Split(int(is_idle), world.rank)
    device = _open_device_on_all_ranks(model, world, placement)

    outcome: T | BaseException | None = None
    if not is_idle:
        communicator = MpiCommunicator(device, group)
        device.communicator = communicator
        device.memory_share = _memory_share(device, placement)
        try:
            outcome = job(device)
        except (Exception, Interrupted) as error:
            # A rank that has not failed would wait for this one for ever.
            if not communicator.all_failed():
                communicator.abort(str(error), getattr(error, "exit_status", 1))
            outcome = error
    if active_ranks < ranks:
        # Not every exception can be pickled, so only its text is sent.
        message = GpugeoError(str(outcome)) if isinstance(outcome, BaseException) else outcome
        root_outcome = world.bcast(message)
        if is_idle:
            outcome = root_outcome
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome  # type: ignore[return-value]


def _active_rank_count(model: Model, ranks: int) -> int:
    """Return how many ranks get cells. A mesh file is not yet read, so with one, all do."""
    if model.mesh.file:
        return ranks
    root_cells = model.mesh.blocks * math.prod(model.mesh.lattice)
    return min(ranks, root_cells)


def _open_device_on_all_ranks(model: Model, world: Any, placement: HostPlacement) -> Device:
    """Return this rank's device. All ranks raise if one has none, or if their kinds differ."""
    threads = model.threads or max(usable_cores() // placement.ranks_sharing_cores, 1)
    own_error = ""
    try:
        device = open_device(model.device, threads, placement.local_rank)
    except GpugeoError as error:
        own_error = str(error)
    # Any message sorts after the empty string, and all ranks pick the same one.
    any_error = max(world.allgather(own_error))
    if any_error:
        raise InputError(any_error)
    if len(set(world.allgather(device.name))) > 1:
        raise InputError("only some ranks have a GPU. Give each one, or use device=cpu.", "device")
    return device


def _memory_share(device: Device, placement: HostPlacement) -> float:
    """Return the fraction of its device's memory that this rank may use."""
    devices_on_host = max(len(visible_gpus()), 1) if device.name == "cuda" else 1
    return min(devices_on_host / placement.ranks_on_host, 1)
