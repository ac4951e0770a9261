"""A state's fields, in the shape in which they are stored, but still on the device."""

from typing import Any

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.mesh.lattice import Box
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.state import State
from gpugeo.store.fields import Snapshot


def snapshot_of(problem: Problem, state: State) -> Snapshot:
    """Temperature and velocity at the nodes; the rest as cell means, geometric for viscosity.

    Hanging nodes, and both sides of a periodic join, are stored as nodes in their own right.
    """
    mesh, space, flow, xp = problem.mesh, problem.space, problem.flow, problem.device.xp
    shown, axes = mesh.unwrapped(), axis_names(mesh.dim)
    is_grid = not (mesh.roots.curved or mesh.depth or problem.adaptive)
    places = None if is_grid and shown is mesh else mesh.slot_places(shown.points.firsts)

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
    if is_grid:
        assert isinstance(mesh.roots, Box)
        return _on_grid(state, mesh.roots, at_nodes, in_cells)
    assert places is not None
    points = at_shown(space.coordinates()) if mesh.roots.curved else mesh.place(*places)
    geometry = {axis: (("node",), points[:, a]) for a, axis in enumerate(axes)} | {
        "cell_nodes": (("cell", "cell_node"), shown.points.numbers.reshape(mesh.cells, -1)),
        "level": (("cell",), mesh.level),
    }
    fields = {name: (("node",), values) for name, values in at_nodes.items()}
    fields |= {name: (("cell",), values) for name, values in in_cells.items()}
    return Snapshot(state.step, state.time, geometry, fields, moving=problem.adaptive)


def _on_grid(
    state: State, box: Box, at_nodes: dict[str, Array], in_cells: dict[str, Array]
) -> Snapshot:
    lines = dict(zip(axis_names(box.dim), box.node_lines(), strict=True))
    centres = {f"{axis}_cell": line[1::2] for axis, line in lines.items()}
    fields: dict[str, Any] = {}
    for grid, arrays in ((lines, at_nodes), (centres, in_cells)):
        dimensions = tuple(reversed(grid))
        shape = [len(grid[name]) for name in dimensions]
        fields |= {name: (dimensions, values.reshape(shape)) for name, values in arrays.items()}
    geometry = {
        name: ((name,), box.device.asarray(line)) for name, line in (lines | centres).items()
    }
    return Snapshot(state.step, state.time, geometry, fields)
