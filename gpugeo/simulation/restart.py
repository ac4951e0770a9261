"""Picking a run up from its checkpoint, on any number of ranks."""

from typing import Any

import numpy as np

from gpugeo.config.model import PHYSICAL_SECTIONS, Model
from gpugeo.config.parsing.tree import build, leaves, storable
from gpugeo.device import Array, Device
from gpugeo.errors import InputError
from gpugeo.mesh.directory import Lookup
from gpugeo.mesh.forest import curve_keys
from gpugeo.particles.advection import redistribute
from gpugeo.particles.population import sort_by_cell
from gpugeo.particles.swarm import Swarm, concatenate_swarms
from gpugeo.problem.problem import Problem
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
        problem = Problem(model, device)
        problem.hooks.call("start")
        return problem, None
    paths = checkpoint_parts(folder.checkpoint)
    parts = [read_checkpoint(path, device.asarray) for path in paths[comm.rank :: comm.size]]
    saved = parts[0] if parts else read_checkpoint(paths[0], device.asarray)
    check_binding(saved["binding"], model)
    if len(paths) == comm.size:
        return Problem(model, device, saved["mesh"]), saved

    def of_parts(pick: Any) -> Array:
        return device.xp.concatenate([pick(part) for part in parts] or [pick(saved)[:0]])

    tables = [of_parts(lambda part, k=k: part["mesh"]["leaves"][k]) for k in range(3)]
    problem = Problem(model, device, saved["mesh"] | {"leaves": tables, "anew": True})
    mesh, operator, to_host = problem.mesh, problem.flow.operator, device.to_host
    by_node = Lookup(
        comm, to_host(of_parts(lambda part: part["node_keys"])), to_host(problem.space.keys)
    )
    in_cells = Lookup(comm, to_host(curve_keys(mesh.roots, *tables)), to_host(mesh.curve))

    def at_nodes(pick: Any) -> Array:
        return None if pick(saved) is None else device.asarray(by_node(to_host(of_parts(pick))))

    def flow(pick: Any) -> Array:
        velocity = of_parts(
            lambda part: pick(part)[: mesh.dim * len(part["node_keys"])].reshape(-1, mesh.dim)
        )
        pressure = of_parts(
            lambda part: pick(part)[mesh.dim * len(part["node_keys"]) :].reshape(-1, mesh.dim + 1)
        )
        return device.asarray(
            np.concatenate(
                [by_node(to_host(velocity)).ravel(), in_cells(to_host(pressure)).ravel()]
            )
        )

    # The steady search's acceleration and the solver's set-up only save time, and start afresh.
    memory = {
        k: v
        for k, v in saved["state"]["memory"].items()
        if k not in ("images", "defects", "gram", "lag")
    }
    for name, moved in (("temperatures", at_nodes), ("flows", flow)):
        if name in memory:
            memory[name] = [
                moved(lambda part, n=name, k=k: part["state"]["memory"][n][k])
                for k in range(len(memory[name]))
            ]
    fields: dict[str, Any] = {
        "temperature": at_nodes(lambda part: part["state"]["temperature"]),
        "flow": flow(lambda part: part["state"]["flow"]),
    }
    assert fields["flow"].size == operator.size

    def at_points(name: str) -> Any:
        if isinstance(saved["state"]["matter"][name], float):
            return saved["state"]["matter"][name]
        rows = to_host(of_parts(lambda part: _cells_first(part["state"]["matter"][name])))
        return device.asarray(_cells_first(in_cells(rows)))

    fields["matter"] = {name: at_points(name) for name in saved["state"].get("matter", ())}
    carried = fields["carried"] = {}
    for name, value in saved["state"].get("carried", {}).items():
        if name == "composition":
            carried[name] = [
                at_nodes(lambda part, k=k: part["state"]["carried"]["composition"][k])
                for k in range(len(value))
            ]
        elif name in ("surfaces", "wear"):
            carried[name] = value
        else:
            carried[name] = _swarm(problem, name, parts, saved, tables)
    return problem, saved | {"state": saved["state"] | fields | {"memory": memory}, "set_up": None}


def _cells_first(data: Array) -> Array:
    """Between (width, cells, points) and (cells, width, points)."""
    return data.transpose(1, 0, 2) if data.ndim == 3 else data


def _swarm(
    problem: Problem, name: str, parts: list[Any], sample: Any, leaves: list[Array]
) -> Swarm:
    """That of the `parts` that this rank has read, whose `leaves` are listed one after another."""
    locator, swarms, first = problem.flow.locator, [], 0
    for part in parts:
        swarm = part["state"]["carried"][name]
        swarms.append(swarm | {"cell": swarm["cell"] + first})
        first += len(part["mesh"]["leaves"][0])
    nothing = {key: column[:0] for key, column in sample["state"]["carried"][name].items()}
    trees, levels, positions = leaves
    centres = problem.mesh.roots.place(trees, (positions + 0.5) / (1 << levels)[:, None])
    return sort_by_cell(
        locator, redistribute(locator, concatenate_swarms(locator, [*swarms, nothing]), centres)
    )
