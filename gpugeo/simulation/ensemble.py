"""Several runs as one batch: each keeps its own state, and their kernels are launched together."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from gpugeo.config.model import Model
from gpugeo.device import Device, open_device
from gpugeo.device.ensemble import open_ensemble
from gpugeo.errors import InputError
from gpugeo.launch import launched_as
from gpugeo.problem.memory_estimate import needed_bytes
from gpugeo.simulation.driver import numerics
from gpugeo.simulation.signals import Signals

MOST_MEMBERS = 64
"""Each holds a few files open, and a thread for its output."""


def _room(model: Model) -> int:
    """How many runs like this one fit in the device's memory, with a margin for their peaks."""
    if model.adapt or model.mesh.file:
        return 1
    device = open_device(model.device, model.threads)
    cells, dim = model.mesh.blocks * math.prod(model.mesh.lattice), len(model.mesh.lattice)
    return max(int(0.7 * device.memory_bytes() // needed_bytes(model, device, cells, dim)), 1)


def batches(models: Sequence[Model], most: int = MOST_MEMBERS) -> Iterator[list[int]]:
    """The numbers of models that share a fixed mesh and a device, and fit in it together."""
    left = list(range(len(models)))
    while left:
        kinds = [(m.mesh, m.adapt, m.device, m.threads) for m in (models[k] for k in left)]
        alike = [k for k, kind in zip(left, kinds, strict=True) if kind == kinds[0]]
        batch = alike[: min(most, _room(models[left[0]]))]
        left = [k for k in left if k not in batch]
        yield batch


def run_together(
    models: Sequence[Model], member: Callable[[int, Device], None], most: int = MOST_MEMBERS
) -> None:
    """Call `member` with each model's number and the device to run it on.

    It must deal with its own errors. A signal stops all members of a batch at the end of a step.
    """
    if launched_as()[1] > 1:
        raise InputError("an ensemble runs on one device. Start it without mpirun.", "ensemble")
    for batch in batches(models, most):
        device = open_ensemble(models[batch[0]].device, models[batch[0]].threads, len(batch))
        signals = Signals(device.communicator)
        with signals.held(), numerics():
            device.lockstep.run([partial(member, number, device) for number in batch])
            signals.check()
