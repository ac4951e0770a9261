"""A state's fields, in the shape in which they are stored, but still on the device."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpugeo.config.carried import carried_names
from gpugeo.config.names import axis_names
from gpugeo.config.outputs.registry import field_units
from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.model import scalars_of
from gpugeo.materials.tensors import pairs
from gpugeo.mesh.directory import ordinals
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.numbering import slot_keys
from gpugeo.particles.swarm import Projection
from gpugeo.postprocess.plugins import plugin_fields
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.store.fields import Snapshot
from gpugeo.store.slabs import Share
from gpugeo.timestepping.surface_motion import SurfaceTracker

Layout = Callable[..., Any]


def snapshot_of(problem: Problem, state: State) -> Snapshot:
    return _labelled(problem, _on_mesh(problem, state))


def particle_snapshot(problem: Problem, state: State) -> Snapshot:
    """In order of identity, so the store is the same on any number of ranks."""
    swarm, device, axes = state.carried["particles"], problem.device, axis_names(problem.mesh.dim)
    response, columns = problem.response(state), {}
    for name, column in swarm.items():
        if column.ndim == 1 and name != "cell":
            columns[name] = column
    if problem.interfaces and problem.model.materials:
        sheets = SurfaceTracker(problem).sheets(state.carried)
        columns["material"] = problem.interfaces.painted(
            swarm["material"], swarm["position"], sheets
        )
    columns |= {f"origin_{axis}": swarm["origin"][:, a] for a, axis in enumerate(axes)}
    if "stress" in swarm:
        named = (f"stress_{axes[a]}{axes[b]}" for a, b in pairs(len(axes)))
        columns |= dict(zip(named, swarm["stress"].T, strict=True))
    for name, values in (
        ("pressure", response.pressure),
        ("temperature", response.loading.temperature),
    ):
        if values is not None and name not in columns:
            columns[name] = problem.flow.locator.interpolate(values, swarm["cell"], swarm["place"])
    layout: Layout
    if problem.mesh.comm.size == 1:
        order = device.xp.argsort(swarm["identity"])
        layout = lambda column: column[order]  # noqa: E731
    else:
        places, total = ordinals(problem.mesh.comm, device.to_host(swarm["identity"]))
        layout = partial(Share, (total,), places)
    geometry, fields = (
        {name: (("particle",), layout(column)) for name, column in group.items()}
        for group in (dict(zip(axes, swarm["position"].T, strict=True)), columns)
    )
    return _labelled(problem, Snapshot(state.step, state.time, geometry, fields, moving=True))


def surface_snapshot(problem: Problem, state: State) -> Snapshot:
    """All surfaces as one mesh. `surface` counts the model's from 0."""
    sheets, axes = SurfaceTracker(problem).sheets(state.carried), axis_names(problem.mesh.dim)
    points, normals = np.zeros((2, 0, len(axes)))
    facets, numbers = np.zeros((0, len(axes)), np.int64), np.zeros(0, np.int64)
    for name, sheet in sheets.items():
        facets = np.concatenate([facets, sheet.facets + len(points)])
        points, normals = (
            np.concatenate([points, sheet.points]),
            np.concatenate([normals, sheet.normals]),
        )
        numbers = np.append(
            numbers, np.full(len(sheet.facets), list(problem.model.surfaces).index(name))
        )
    on_device = problem.device.asarray
    geometry: Any = {
        axis: (("node",), on_device(x)) for axis, x in zip(axes, points.T, strict=True)
    }
    geometry["facets"] = ("cell", "corner"), on_device(facets)
    fields = {
        f"normal_{axis}": (("node",), on_device(x)) for axis, x in zip(axes, normals.T, strict=True)
    }
    fields["surface"] = ("cell",), on_device(numbers)
    return _labelled(problem, Snapshot(state.step, state.time, geometry, fields, moving=True))


def topography_snapshot(problem: Problem, state: State) -> Snapshot:
    """The free surface's height over its level, on a regular grid."""
    tracker, on_device = SurfaceTracker(problem), problem.device.asarray
    assert tracker.erosion is not None
    lines = dict(zip("xy", tracker.erosion.landscape.lines, strict=False))
    heights = tracker.erosion.heights(tracker.sheets(state.carried)) - tracker.erosion.level
    geometry = {axis: ((axis,), on_device(line)) for axis, line in lines.items()}
    fields = {"topography": (tuple(reversed(lines)), on_device(heights))}
    return _labelled(problem, Snapshot(state.step, state.time, geometry, fields))


def _labelled(problem: Problem, snapshot: Snapshot) -> Snapshot:
    names = ["time", *snapshot.geometry, *snapshot.fields]
    return replace(snapshot, units=field_units(problem.model, problem.mesh.dim, names))


def _of_materials(response: SolutionFields, state: State) -> dict[str, Array]:
    """At the quadrature points."""
    equations, loading = response.equations, response.loading
    fields, model = scalars_of(loading.matter), equations.model
    if swarm := state.carried.get("particles"):
        projection = Projection(equations.locator, swarm)
        fields = {name: projection(swarm[name]) for name in carried_names(model)}
    if not model.materials:
        return fields
    return fields | {
        **({"filled": loading.matter["filled"]} if model.free_surface else {}),
        "density": response.in_rock(
            equations.mixture.density(loading.matter, loading.temperature, loading.time)
        ),
        "stress": response.stress,
        "lode_angle": response.lode_angle * (180 / np.pi),
        "yielding": response.yielding,
        **{
            f"fraction_{name}": response.in_rock(response.variable(name))
            for name in model.materials
        },
    }


def _on_mesh(problem: Problem, state: State) -> Snapshot:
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

    response = problem.response(state)
    at_nodes = {} if state.temperature is None else {"temperature": at_shown(state.temperature)}
    velocity = at_shown(flow.operator.velocity(state.flow))
    at_nodes |= {f"velocity_{axis}": velocity[:, a] for a, axis in enumerate(axes)}
    in_cells = {
        "pressure": flow.operator.pressure(state.flow)[:, 0],
        "viscosity": xp.exp(space.cell_means(xp.log(response.viscosity))),
        "strain_rate": space.cell_means(response.strain_rate),
    }
    in_cells |= {name: space.cell_means(v) for name, v in _of_materials(response, state).items()}
    taken = {
        **at_nodes,
        **in_cells,
        **dict.fromkeys([*axes, "level", "cell_nodes", "cell", "node"]),
    }
    in_cells |= {name: space.cell_means(v) for name, v in plugin_fields(response, taken).items()}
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
