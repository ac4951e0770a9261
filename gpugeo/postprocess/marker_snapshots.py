"""Snapshots of what moves through the mesh: the particles, the surfaces and the topography."""

from typing import Any

import numpy as np

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.materials.tensors import index_pairs
from gpugeo.mesh.directory import ordinals
from gpugeo.particles.state import ParticleState
from gpugeo.particles.swarm import Swarm
from gpugeo.postprocess.snapshots import with_units
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.store.fields import Snapshot
from gpugeo.store.slabs import Share


def _particle_columns(problem: Problem, state: State, swarm: Swarm) -> dict[str, Array]:
    """Return the scalars (n,) that are saved of each particle, by name."""
    axes = axis_names(problem.mesh.dim)
    columns = {name: c for name, c in swarm.items() if c.ndim == 1 and name != "cell"}
    if problem.interfaces:
        surfaces = problem.surfaces(state.records)
        material = problem.interfaces.materials_at(swarm["material"], swarm["position"], surfaces)
        columns["material"] = material
    columns |= {f"origin_{axis}": swarm["origin"][:, index] for index, axis in enumerate(axes)}
    if "stress" in swarm:
        names = [f"stress_{axes[a]}{axes[b]}" for a, b in index_pairs(len(axes))]
        columns |= dict(zip(names, swarm["stress"].T, strict=True))
    solution = problem.solution(state)
    places = (swarm["cell"], swarm["place"])
    if "pressure" not in columns:
        columns["pressure"] = problem.locator.interpolate(solution.pressure, *places)
    if problem.energy and "temperature" not in columns:
        columns["temperature"] = solution.temperature_at(*places)
    return columns


def particle_snapshot(problem: Problem, state: State) -> Snapshot:
    """Return the particles in order of identity, which is the same on any number of ranks."""
    device = problem.device
    comm = problem.mesh.comm
    swarm = state.records[ParticleState].swarm
    coordinates = dict(zip(axis_names(problem.mesh.dim), swarm["position"].T, strict=True))
    columns = coordinates | _particle_columns(problem, state, swarm)
    ordered: dict[str, Any]
    if comm.size == 1:
        order = device.xp.argsort(swarm["identity"])
        ordered = {name: column[order] for name, column in columns.items()}
    else:
        rows, total = ordinals(comm, device.to_host(swarm["identity"]))
        ordered = {name: Share((total,), rows, column) for name, column in columns.items()}
    fields = {name: (("particle",), column) for name, column in ordered.items()}
    geometry = {axis: fields.pop(axis) for axis in coordinates}
    return with_units(problem, Snapshot(state.step, state.time, geometry, fields, moving=True))


def surface_snapshot(problem: Problem, state: State) -> Snapshot:
    """Return all the surfaces as one mesh, in which `surface` counts the model's from 0."""
    axes = axis_names(problem.mesh.dim)
    points = np.zeros((0, len(axes)))
    normals = np.zeros((0, len(axes)))
    facets = np.zeros((0, len(axes)), np.int64)
    indices = np.zeros(0, np.int64)
    for name, surface in problem.surfaces(state.records).items():
        facets = np.concatenate([facets, surface.facets + len(points)])
        points = np.concatenate([points, surface.points])
        normals = np.concatenate([normals, surface.normals])
        index = list(problem.model.surfaces).index(name)
        indices = np.append(indices, np.full(len(surface.facets), index))
    to_device = problem.device.asarray
    geometry: dict[str, Any] = {}
    fields: dict[str, Any] = {}
    for index, axis in enumerate(axes):
        geometry[axis] = (("node",), to_device(points[:, index]))
        fields[f"normal_{axis}"] = (("node",), to_device(normals[:, index]))
    geometry["facets"] = (("cell", "corner"), to_device(facets))
    fields["surface"] = (("cell",), to_device(indices))
    return with_units(problem, Snapshot(state.step, state.time, geometry, fields, moving=True))


def topography_snapshot(problem: Problem, state: State) -> Snapshot:
    """Return the free surface's height over its level, on the landscape's regular grid."""
    interfaces = problem.interfaces
    assert interfaces is not None
    to_device = problem.device.asarray
    lines = dict(zip("xy", interfaces.landscape.lines, strict=False))
    heights = interfaces.free_surface_heights(problem.surfaces(state.records))
    geometry = {axis: ((axis,), to_device(line)) for axis, line in lines.items()}
    topography = to_device(heights - interfaces.reference_level)
    fields = {"topography": (tuple(reversed(lines)), topography)}
    return with_units(problem, Snapshot(state.step, state.time, geometry, fields))
