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
from gpugeo.simulation.driver import numerical_settings
from gpugeo.simulation.signals import Signals

MAX_MEMBERS = 64
"""The default limit on a batch. Each member has a few files open, and a thread for its output."""
MEMORY_FRACTION = 0.7
"""The part of the device's memory that a batch may fill, which leaves a margin for its peaks"""


def _members_that_fit(model: Model) -> int:
    """Return how many runs of this model fit in the device's memory together, and at least 1.

    A model with `adapt` or a mesh file runs alone, since `mesh.cells` does not give its size.
    """
    if model.adapt or model.mesh.file:
        return 1
    device = open_device(model.device, model.threads)
    cells = model.mesh.blocks * math.prod(model.mesh.lattice)
    member_bytes = needed_bytes(model, device, cells, len(model.mesh.lattice))
    return max(int(MEMORY_FRACTION * device.memory_bytes() // member_bytes), 1)


def _can_share_batch(model: Model, other: Model) -> bool:
    return (
        model.mesh == other.mesh
        and model.adapt == other.adapt
        and model.device == other.device
        and model.threads == other.threads
    )


def batches(models: Sequence[Model], most: int = MAX_MEMBERS) -> Iterator[list[int]]:
    """Yield the indices in `models` of each batch, which has at most `most` members.

    The members of a batch have the same fixed mesh and the same device, and fit in it together.
    """
    remaining = list(range(len(models)))
    while remaining:
        first, *others = remaining
        alike = [index for index in others if _can_share_batch(models[index], models[first])]
        size = min(most, _members_that_fit(models[first]))
        batch = [first, *alike][:size]
        remaining = [index for index in remaining if index not in batch]
        yield batch


def run_in_batches(
    models: Sequence[Model], run_member: Callable[[int, Device], None], most: int = MAX_MEMBERS
) -> None:
    """Call `run_member` with each model's index and the device to run it on, batch by batch.

    `run_member` must handle its own errors. A signal stops all members of a batch between steps.
    """
    _, ranks = launched_as()
    if ranks > 1:
        raise InputError("an ensemble runs on one device. Start it without mpirun.", "ensemble")
    for batch in batches(models, most):
        first_model = models[batch[0]]
        device = open_ensemble(first_model.device, first_model.threads, len(batch))
        signals = Signals(device.communicator)
        with signals.deferred(), numerical_settings():
            device.lockstep.run([partial(run_member, index, device) for index in batch])
            signals.raise_if_received()
