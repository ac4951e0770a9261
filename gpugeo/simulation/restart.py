"""Picking a run up from its checkpoint, on the ranks that wrote it or on any other number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.device import Array, Device
from gpugeo.mesh.directory import Lookup
from gpugeo.mesh.forest import curve_keys
from gpugeo.particles.advection import redistribute
from gpugeo.particles.population import sort_by_cell
from gpugeo.particles.swarm import Swarm, concatenate_swarms
from gpugeo.problem.problem import Problem
from gpugeo.simulation.binding import check_binding
from gpugeo.simulation.checkpoint import Checkpoint, FieldReader, Tree
from gpugeo.store.checkpoint import checkpoint_parts, read_checkpoint
from gpugeo.store.folder import RunFolder
from gpugeo.store.state_layout import Lives
from gpugeo.timestepping.scheme import Scheme, scheme_for

Path = tuple[Any, ...]
"""The keys and indices that lead to a value in a stored state"""


@dataclass(frozen=True)
class Restart:
    """A run that is ready to go on; from its start if it had no checkpoint."""

    problem: Problem
    scheme: Scheme
    checkpoint: Checkpoint | None


def restart(model: Model, device: Device, folder: RunFolder) -> Restart:
    """Read this rank's share of a folder's checkpoint, and set the model up on its mesh."""
    comm = device.communicator
    if not comm.on_root(folder.checkpoint.exists):
        problem = Problem(model, device)
        problem.hooks.call("start")
        return Restart(problem, scheme_for(problem), None)
    paths = checkpoint_parts(folder.checkpoint)
    parts = [read_checkpoint(path, device.asarray) for path in paths[comm.rank :: comm.size]]
    tree = parts[0] if parts else read_checkpoint(paths[0], device.asarray)
    check_binding(tree["binding"], model)
    read: FieldReader
    if len(paths) == comm.size:
        problem = Problem(model, device, tree["mesh"])
        read = _same_partition(tree)
    else:
        read = _Repartition(model, device, parts, tree)
        problem = read.problem
        # The preconditioner's set-up only saves time, and starts afresh.
        tree = tree | {"set_up": None}
    scheme = scheme_for(problem)
    return Restart(problem, scheme, Checkpoint.from_tree(tree, scheme.record_types, read, device))


def _look_up(tree: Tree, path: Path) -> Any:
    value = tree["state"]
    for key in path:
        value = value[key]
    return value


def _with_tuples(value: Any) -> Any:
    """JSON makes lists of a record's tuples."""
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _same_partition(tree: Tree) -> FieldReader:
    return lambda _, path: _with_tuples(_look_up(tree, path))


class _Repartition:
    """Reads the fields of a checkpoint that another number of ranks wrote.

    Each rank has read some of its `parts`, or none, and looks its own nodes and cells up among
    those of all. `sample` is any one part, which shows the shape of each field.
    """

    def __init__(self, model: Model, device: Device, parts: list[Tree], sample: Tree) -> None:
        self._device = device
        self._parts = parts
        self._sample = sample
        self._leaves = [self._join(lambda part, k=k: part["mesh"]["leaves"][k]) for k in range(3)]
        self.problem = Problem(
            model, device, sample["mesh"] | {"leaves": self._leaves, "anew": True}
        )
        mesh = self.problem.mesh
        stored_nodes = device.to_host(self._join(lambda part: part["node_keys"]))
        stored_cells = device.to_host(curve_keys(mesh.roots, *self._leaves))
        self._by_node = Lookup(mesh.comm, stored_nodes, device.to_host(self.problem.space.keys))
        self._by_cell = Lookup(mesh.comm, stored_cells, device.to_host(mesh.curve))

    def _join(self, rows_of: Any) -> Array:
        """Return the rows that `rows_of` takes from each of this rank's parts, end to end."""
        rows = [rows_of(part) for part in self._parts] or [rows_of(self._sample)[:0]]
        return self._device.xp.concatenate(rows)

    def _gather(self, lookup: Lookup, rows_of: Any) -> np.ndarray:
        return lookup(self._device.to_host(self._join(rows_of)))

    def __call__(self, lives: Lives, path: Path) -> Any:
        sample = _look_up(self._sample, path)
        if sample is None or lives is Lives.ON_THIS_PARTITION:
            return None
        if lives is Lives.ON_EVERY_RANK:
            return _with_tuples(sample)
        if isinstance(sample, list):
            return tuple(self(lives, (*path, index)) for index in range(len(sample)))
        readers = {
            Lives.AT_NODES: self._nodal_field,
            Lives.IN_FLOW_VECTOR: self._flow,
            Lives.AT_POINTS: self._point_field,
            Lives.ON_PARTICLES: self._swarm,
        }
        return readers[lives](path)

    def _nodal_field(self, path: Path) -> Array:
        return self._device.asarray(self._gather(self._by_node, lambda part: _look_up(part, path)))

    def _flow(self, path: Path) -> Array:
        dim = self.problem.mesh.dim

        def velocity_of(part: Tree) -> Array:
            return _look_up(part, path)[: dim * len(part["node_keys"])].reshape(-1, dim)

        def pressure_of(part: Tree) -> Array:
            return _look_up(part, path)[dim * len(part["node_keys"]) :].reshape(-1, dim + 1)

        velocity = self._gather(self._by_node, velocity_of)
        pressure = self._gather(self._by_cell, pressure_of)
        return self._device.asarray(np.concatenate([velocity.ravel(), pressure.ravel()]))

    def _point_field(self, path: Path) -> Array:
        rows = self._gather(self._by_cell, lambda part: _swap_cells(_look_up(part, path)))
        return self._device.asarray(_swap_cells(rows))

    def _swarm(self, path: Path) -> Swarm:
        locator = self.problem.locator
        swarms = []
        first_cell = 0
        for part in self._parts:
            swarm = _look_up(part, path)
            swarms.append(swarm | {"cell": swarm["cell"] + first_cell})
            first_cell += len(part["mesh"]["leaves"][0])
        swarms.append({name: column[:0] for name, column in _look_up(self._sample, path).items()})
        trees, levels, positions = self._leaves
        centres = self.problem.mesh.roots.place(trees, (positions + 0.5) / (1 << levels)[:, None])
        swarm = redistribute(locator, concatenate_swarms(locator, swarms), centres)
        return sort_by_cell(locator, swarm)


def _swap_cells(data: Array) -> Array:
    """Convert between (components, cells, points) and (cells, components, points)."""
    return data.transpose(1, 0, 2) if data.ndim == 3 else data
