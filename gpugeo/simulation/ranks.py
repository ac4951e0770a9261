"""Running a job on the ranks that were launched, so that all end together, whatever happens."""

import math
from collections.abc import Callable
from typing import TypeVar

from gpugeo.config.model import Model
from gpugeo.device import Device, open_device
from gpugeo.device.host import usable_cores
from gpugeo.device.mpi import MpiCommunicator, mpi, neighbours_on_host
from gpugeo.device.selection import visible_gpus
from gpugeo.errors import GpugeoError, InputError, Interrupted
from gpugeo.launch import launched_as

T = TypeVar("T")


def on_all_ranks(model: Model, job: Callable[[Device], T]) -> T:
    """Ranks beyond the number of roots own no cell: they wait, and get rank 0's outcome."""
    if (size := launched_as()[1]) == 1:
        return job(open_device(model.device, model.threads))
    world = mpi().COMM_WORLD
    if world.size != size:
        raise InputError(
            f"{size} ranks were launched, but mpi4py sees {world.size}. Use the mpirun of its MPI.",
            "MPI",
        )
    turn, on_host, on_cores = neighbours_on_host(world)
    working = (
        size if model.mesh.file else min(size, model.mesh.blocks * math.prod(model.mesh.lattice))
    )
    team = world.Split(int(world.rank >= working), world.rank)
    outcome: T | BaseException | None = None
    try:
        device, refusal = (
            open_device(model.device, model.threads or max(usable_cores() // on_cores, 1), turn),
            "",
        )
    except GpugeoError as error:
        refusal = str(error)
    if refusal := max(world.allgather(refusal)):
        raise InputError(refusal)
    if len(set(world.allgather(device.name))) > 1:
        raise InputError("only some ranks have a GPU. Give each one, or use device=cpu.", "device")
    if world.rank < working:
        device.communicator = comm = MpiCommunicator(device, team)
        device.memory_share = (
            min(max(len(visible_gpus()), 1) / on_host, 1) if device.name == "cuda" else 1 / on_host
        )
        try:
            outcome = job(device)
        except (Exception, Interrupted) as error:
            if not comm.all_failed():
                comm.abort(str(error), getattr(error, "exit_status", 1))
            outcome = error
    if working < size:
        told = world.bcast(
            GpugeoError(str(outcome)) if isinstance(outcome, BaseException) else outcome
        )
        outcome = outcome if world.rank < working else told
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome  # type: ignore[return-value]
