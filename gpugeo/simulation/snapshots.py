"""A state's fields, in the shape in which they are stored, but still on the device."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.mesh.directory import ordinals
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.numbering import slot_keys
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.state import State
from gpugeo.store.fields import Snapshot
from gpugeo.store.slabs import Share

Layout = Callable[..., Any]


def snapshot_of(problem: Problem, state: State) -> Snapshot:
    """Temperature and velocity at the nodes; the rest as cell means, geometric for viscosity.

    Hanging nodes, and both sides of a periodic join, are stored as nodes in their own right.
    """
    mesh, space, flow, xp = problem.mesh, problem.space, problem.flow, problem.device.xp
    shown, axes = mesh.unwrapped(), axis_names(mesh.dim)
    is_grid = not (mesh.roots.curved or mesh.depth or problem.adaptive)
    places = (
        None
        if is_grid and shown is mesh and mesh.comm.size == 1
        else mesh.slot_places(shown.points.firsts)
    )

    def at_shown(field: Array) -> Array:
        return field if places is None else space.sample(field, *places)

    viscosity = flow.viscosity(flow.loading(state.temperature, state.time), state.flow)
    at_nodes = {} if state.temperature is None else {"temperature": at_shown(state.temperature)}
    velocity = at_shown(flow.operator.velocity(state.flow))
    at_nodes |= {f"velocity_{axis}": velocity[:, a] for a, axis in enumerate(axes)}
    in_cells = {
        "pressure": flow.operator.pressure(state.flow)[:, 0],
        "viscosity": xp.exp(space.cell_means(xp.log(viscosity))),
        "strain_rate": space.cell_means(flow.operator.strain_rate(state.flow)),
    }
    on_nodes, on_cells, node_numbers = _layouts(shown)
    if is_grid:
        assert isinstance(mesh.roots, Box)
        return _on_grid(state, mesh.roots, (at_nodes, on_nodes), (in_cells, on_cells))
    assert places is not None
    points = at_shown(space.coordinates()) if mesh.roots.curved else mesh.place(*places)
    geometry = {axis: (("node",), on_nodes(points[:, a])) for a, axis in enumerate(axes)} | {
        "cell_nodes": (
            ("cell", "cell_node"),
            on_cells(node_numbers(shown.points.numbers.reshape(mesh.cells, -1))),
        ),
        "level": (("cell",), on_cells(mesh.level)),
    }
    fields = {name: (("node",), on_nodes(values)) for name, values in at_nodes.items()}
    fields |= {name: (("cell",), on_cells(values)) for name, values in in_cells.items()}
    return Snapshot(state.step, state.time, geometry, fields, moving=problem.adaptive)


def _layouts(shown: Forest) -> tuple[Layout, Layout, Callable[[Array], Array]]:
    """How this rank's rows at nodes and in cells fit in the whole, and its nodes' numbers there.

    Both go in order of their keys, so the store is the same on any number of ranks.
    """
    device = shown.device
    if shown.comm.size == 1:

        def whole(values: Array, shape: tuple[int, ...] = ()) -> Array:
            return values.reshape(shape) if shape else values

        return whole, whole, whole

    def layout(places: np.ndarray, total: int) -> Layout:
        return lambda values, shape=(): Share(shape or (total, *values.shape[1:]), places, values)

    nodes, cells = (
        ordinals(shown.comm, device.to_host(k))
        for k in (slot_keys(shown, shown.points.firsts), shown.curve)
    )
    return layout(*nodes), layout(*cells), lambda own: device.asarray(nodes[0], np.int32)[own]


def _on_grid(state: State, box: Box, *groups: tuple[dict[str, Array], Layout]) -> Snapshot:
    lines = dict(zip(axis_names(box.dim), box.node_lines(), strict=True))
    centres = {f"{axis}_cell": line[1::2] for axis, line in lines.items()}
    fields: dict[str, Any] = {}
    for grid, (arrays, layout) in zip((lines, centres), groups, strict=True):
        dimensions = tuple(reversed(grid))
        shape = tuple(len(grid[name]) for name in dimensions)
        fields |= {name: (dimensions, layout(values, shape)) for name, values in arrays.items()}
    geometry = {
        name: ((name,), box.device.asarray(line)) for name, line in (lines | centres).items()
    }
    return Snapshot(state.step, state.time, geometry, fields)
