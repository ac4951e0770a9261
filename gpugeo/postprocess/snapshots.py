"""A snapshot of the fields on the mesh, in the shape in which it is stored but on the device."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpugeo.config.advection import particle_property_names
from gpugeo.config.names import axis_names
from gpugeo.config.outputs import fields as registered
from gpugeo.config.outputs.quantity import Location, Quantity
from gpugeo.config.outputs.registry import evaluate, field_units
from gpugeo.device import Array
from gpugeo.mesh.directory import ordinals
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.numbering import slot_keys
from gpugeo.postprocess.history import current_history
from gpugeo.postprocess.plugins import plugin_fields
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.store.fields import Snapshot
from gpugeo.store.slabs import Share

_LAYOUT_NAMES = ("level", "cell_nodes", "cell", "node")


def with_units(problem: Problem, snapshot: Snapshot) -> Snapshot:
    names = ["time", *snapshot.geometry, *snapshot.fields]
    return replace(snapshot, units=field_units(problem.model, problem.mesh.dim, names))


class _StoredNodes:
    """A state at the nodes that are stored, as the registry's `PrimaryFields`.

    Hanging nodes, and both sides of a periodic join, are stored as nodes in their own right.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        mesh = problem.mesh
        self.xp = problem.device.xp
        self.mesh = mesh.unwrapped()
        self.is_grid = not (mesh.roots.curved or mesh.depth or problem.adaptive)
        self._problem = problem
        self._state = state
        self._are_the_unknowns = self.is_grid and self.mesh is mesh and mesh.comm.size == 1

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        return self._problem.mesh.slot_places(self.mesh.points.firsts)

    def _sample(self, field: Array) -> Array:
        return field if self._are_the_unknowns else self._problem.space.sample(field, *self._places)

    @cached_property
    def position(self) -> list[Array]:
        problem = self._problem
        if problem.mesh.roots.curved:
            return list(self._sample(problem.space.coordinates()).T)
        return list(problem.mesh.place(*self._places).T)

    @cached_property
    def velocity(self) -> Array:
        return self._sample(self._problem.stokes.operator.velocity(self._state.flow)).T

    @cached_property
    def temperature(self) -> Array:
        problem = self._problem
        stretched = problem.stretched_rock(self._state.records)
        if stretched:
            cells, places = self._places
            places = stretched.places_of_nodes(problem.locator, cells, places)
            temperature = problem.space.sample(self._state.temperature, cells, places)
        else:
            temperature = self._sample(self._state.temperature)
        if not (
            (problem.mesh.depth or stretched) and problem.energy and problem.energy.section.bounded
        ):
            return temperature
        # A hanging node, or one in a cut cell, is interpolated by a parabola, which may overshoot.
        least, largest = problem.device.extremes(self._state.temperature)
        return self.xp.minimum(self.xp.maximum(temperature, least), largest)


@dataclass(frozen=True)
class _Rows:
    """Where this rank's rows go among those of all ranks; None on one rank.

    They go in the order of their keys, so that the store is the same on any number of ranks.
    """

    indices: np.ndarray | None = None
    total: int = 0

    def place(self, values: Array, shape: tuple[int, ...] = ()) -> Any:
        """Return `values` as this rank's part of the stored array, which may have a `shape`."""
        if self.indices is None:
            return values.reshape(shape) if shape else values
        return Share(shape or (self.total, *values.shape[1:]), self.indices, values)


def _node_and_cell_rows(mesh: Forest) -> tuple[_Rows, _Rows]:
    if mesh.comm.size == 1:
        return _Rows(), _Rows()
    node_keys = mesh.device.to_host(slot_keys(mesh, mesh.points.firsts))
    cell_keys = mesh.device.to_host(mesh.curve)
    return _Rows(*ordinals(mesh.comm, node_keys)), _Rows(*ordinals(mesh.comm, cell_keys))


def _field_values(
    problem: Problem, state: State, nodes: _StoredNodes
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the fields at the nodes and the fields in the cells, each by name."""
    model = problem.model
    space = problem.space
    xp = problem.device.xp
    solution = problem.solution(state)

    def is_saved(quantity: Quantity[Any]) -> bool:
        is_stored = quantity.location is not Location.POINTS
        return is_stored and quantity.applies(model) and quantity.saved(model)

    taken = {*axis_names(space.mesh.dim), *_LAYOUT_NAMES}
    at_nodes = {}
    in_cells = {}
    for name, quantity, values in evaluate(filter(is_saved, registered.NODE_FIELDS), nodes):
        at_nodes[name] = values
        if quantity.reserved:
            taken.add(name)
    for name, point_quantity, values in evaluate(
        filter(is_saved, registered.POINT_FIELDS), solution
    ):
        if point_quantity.geometric_mean:
            in_cells[name] = xp.exp(space.cell_means(xp.log(values)))
        else:
            in_cells[name] = space.cell_means(values)
        if point_quantity.reserved:
            taken.add(name)
    further = current_history(solution, state.records, particle_property_names(model))
    solution.history = dict(further)
    further |= plugin_fields(solution, taken | further.keys())
    for name, values in further.items():
        at_nodes.pop(name, None)
        in_cells[name] = space.cell_means(values)
    return at_nodes, in_cells


def field_snapshot(problem: Problem, state: State) -> Snapshot:
    """Return the snapshot of `fields.zarr`: on a grid for a uniform box, and else by node."""
    nodes = _StoredNodes(problem, state)
    at_nodes, in_cells = _field_values(problem, state, nodes)
    node_rows, cell_rows = _node_and_cell_rows(nodes.mesh)
    axes = axis_names(problem.mesh.dim)
    geometry: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    if nodes.is_grid:
        box = problem.mesh.roots
        assert isinstance(box, Box)
        node_lines = dict(zip(axes, box.node_lines(), strict=True))
        centre_lines = {f"{axis}_cell": line[1::2] for axis, line in node_lines.items()}
        for name, line in (node_lines | centre_lines).items():
            geometry[name] = ((name,), problem.device.asarray(line))
        fields |= _on_grid(at_nodes, node_lines, node_rows)
        fields |= _on_grid(in_cells, centre_lines, cell_rows)
    else:
        cell_nodes = nodes.mesh.points.numbers.reshape(problem.mesh.cells, -1)
        if node_rows.indices is not None:
            cell_nodes = problem.device.asarray(node_rows.indices, np.int32)[cell_nodes]
        for axis, coordinate in zip(axes, nodes.position, strict=True):
            geometry[axis] = (("node",), node_rows.place(coordinate))
        geometry["cell_nodes"] = (("cell", "cell_node"), cell_rows.place(cell_nodes))
        geometry["level"] = (("cell",), cell_rows.place(problem.mesh.level))
        fields |= {name: (("node",), node_rows.place(v)) for name, v in at_nodes.items()}
        fields |= {name: (("cell",), cell_rows.place(v)) for name, v in in_cells.items()}
    snapshot = Snapshot(state.step, state.time, geometry, fields, moving=problem.adaptive)
    return with_units(problem, snapshot)


def _on_grid(arrays: dict[str, Array], lines: dict[str, np.ndarray], rows: _Rows) -> dict[str, Any]:
    """Return flat arrays, in which x runs fastest, as variables on the grid of `lines`."""
    dimensions = tuple(reversed(lines))
    shape = tuple(len(lines[name]) for name in dimensions)
    return {name: (dimensions, rows.place(values, shape)) for name, values in arrays.items()}
