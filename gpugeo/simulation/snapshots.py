"""A state's fields, in the shape in which they are stored, but still on the device."""

from typing import Any

from gpugeo.simulation.problem import Problem
from gpugeo.simulation.state import State
from gpugeo.store.fields import Snapshot


def snapshot_of(problem: Problem, state: State) -> Snapshot:
    """Temperature and velocity at the nodes; the rest as cell means, geometric for viscosity."""
    mesh, space, flow, xp = problem.mesh, problem.space, problem.flow, problem.device.xp
    weights = space.fractions / space.fractions.sum(axis=1)[:, None]
    viscosity = flow.viscosity(flow.loading(state.temperature, state.time), state.flow)
    velocity = flow.operator.velocity(state.flow)
    at_nodes = {} if state.temperature is None else {"temperature": state.temperature}
    at_nodes |= {f"velocity_{axis}": velocity[:, a] for a, axis in enumerate(mesh.axes)}
    in_cells = {
        "pressure": flow.operator.pressure(state.flow)[:, 0],
        "viscosity": xp.exp((xp.log(viscosity) * weights).sum(axis=1)),
        "strain_rate": (flow.operator.strain_rate(state.flow) * weights).sum(axis=1),
    }
    lines = dict(zip(mesh.axes, mesh.node_lines(2), strict=True))
    centres = {f"{axis}_cell": line[1::2] for axis, line in lines.items()}
    fields: dict[str, Any] = {}
    for grid, arrays in ((lines, at_nodes), (centres, in_cells)):
        dimensions = tuple(reversed(grid))
        shape = [len(grid[name]) for name in dimensions]
        fields |= {n: (dimensions, a.reshape(shape)) for n, a in arrays.items()}
    return Snapshot(state.step, state.time, lines | centres, fields)
