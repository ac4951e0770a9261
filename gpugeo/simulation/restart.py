"""Picking a run up from its checkpoint, on any number of ranks."""

from typing import Any

import numpy as np

from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.config.tree import build, leaves, storable
from gpugeo.device import Array, Device
from gpugeo.errors import InputError
from gpugeo.mesh.directory import Lookup
from gpugeo.mesh.forest import curve_keys
from gpugeo.simulation.problem import Problem
from gpugeo.store.checkpoint import checkpoint_parts, read_checkpoint
from gpugeo.store.folder import RunFolder


def binding(model: Model) -> dict[str, Any]:
    """The part of a model on which a checkpoint's state, and the output's layout, depend."""
    tree = {name: storable(getattr(model, name)) for name in PHYSICAL_SECTIONS}
    adapt = model.adapt and {
        "method": model.adapt.method,
        "criteria": ["jump"] * bool(model.adapt.criteria),
    }
    return tree | {"time": {"mode": model.time.mode}, "adapt": adapt}


def check_binding(bound: dict[str, Any], model: Model) -> None:
    """Both sides get today's defaults, so that a later release can add keys."""
    stored, wanted = (
        {path: value for path, value, _ in leaves(storable(build(Model, tree, draft=True)))}
        for tree in (bound, binding(model))
    )
    for key in (key for key in stored | wanted if stored.get(key) != wanted.get(key)):
        raise InputError(
            f"the run was made with {stored.get(key)!r}, and its checkpoint cannot honour "
            f"{wanted.get(key)!r}. Start a new run, or change only time, adapt, solver, output, "
            "device and threads.",
            key,
        )


def restored(
    model: Model, device: Device, folder: RunFolder
) -> tuple[Problem, dict[str, Any] | None]:
    """The problem, and this rank's share of the checkpoint if the folder has one."""
    comm = device.communicator
    if not comm.on_root(folder.checkpoint.exists):
        return Problem(model, device), None
    paths = checkpoint_parts(folder.checkpoint)
    parts = [read_checkpoint(path, device.asarray) for path in paths[comm.rank :: comm.size]]
    saved = parts[0] if parts else read_checkpoint(paths[0], device.asarray)
    check_binding(saved["binding"], model)
    if len(paths) == comm.size:
        return Problem(model, device, saved["mesh"]), saved

    def joined(pick: Any) -> Array:
        return device.xp.concatenate([pick(part) for part in parts] or [pick(saved)[:0]])

    tables = [joined(lambda part, k=k: part["mesh"]["leaves"][k]) for k in range(3)]
    problem = Problem(model, device, saved["mesh"] | {"leaves": tables, "anew": True})
    mesh, operator, to_host = problem.mesh, problem.flow.operator, device.to_host
    by_node = Lookup(
        comm, to_host(joined(lambda part: part["node_keys"])), to_host(problem.space.keys)
    )
    by_cell = Lookup(comm, to_host(curve_keys(mesh.roots, *tables)), to_host(mesh.curve))

    def temperature(pick: Any) -> Array:
        return None if pick(saved) is None else device.asarray(by_node(to_host(joined(pick))))

    def flow(pick: Any) -> Array:
        velocity = joined(
            lambda part: pick(part)[: mesh.dim * len(part["node_keys"])].reshape(-1, mesh.dim)
        )
        pressure = joined(
            lambda part: pick(part)[mesh.dim * len(part["node_keys"]) :].reshape(-1, mesh.dim + 1)
        )
        return device.asarray(
            np.concatenate([by_node(to_host(velocity)).ravel(), by_cell(to_host(pressure)).ravel()])
        )

    # The steady search's acceleration and the solver's set-up only save time, and start afresh.
    memory = {
        k: v
        for k, v in saved["state"]["memory"].items()
        if k not in ("images", "defects", "gram", "lag")
    }
    for name, moved in (("temperatures", temperature), ("flows", flow)):
        if name in memory:
            memory[name] = [
                moved(lambda part, n=name, k=k: part["state"]["memory"][n][k])
                for k in range(len(memory[name]))
            ]
    fields = {
        "temperature": temperature(lambda part: part["state"]["temperature"]),
        "flow": flow(lambda part: part["state"]["flow"]),
    }
    assert fields["flow"].size == operator.size
    return problem, saved | {"state": saved["state"] | fields | {"memory": memory}, "set_up": None}
