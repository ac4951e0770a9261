"""The roots that a model describes."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.declare import Formula
from gpugeo.config.names import axis_names
from gpugeo.config.sections.mesh import Mesh
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.gmsh_mesh import read_gmsh
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.partition import in_order, partitioned_forest
from gpugeo.mesh.roots import Roots
from gpugeo.mesh.spherical import Sector, Shell
from gpugeo.mesh.unstructured import Unstructured

Grader = Callable[[Formula, np.ndarray], np.ndarray]
"""Evaluates a grading formula at fractions from 0 to 1."""


def build_roots(config: Mesh, device: Device, grader: Grader) -> Roots:
    if config.file:
        return Unstructured(device, read_gmsh(Path(config.file)), radial=config.gravity == "radial")
    cells, dim = config.lattice, len(config.lattice)
    gradings: Any = config.grading if isinstance(config.grading, tuple) else (config.grading,) * dim
    if config.shape == "box":
        starts, lengths = config.origin or (0.0,) * dim, config.size or (1.0,) * dim
    else:
        assert config.radii is not None
        spans = [math.radians(angle) for angle in config.sector or [360.0] * (dim - 1)]
        starts = (*(-span / 2 for span in spans), config.radii[0])
        lengths = (*spans, config.radii[1] - config.radii[0])
        gradings = (*[1.0] * (dim - 1), config.grading)
    edges = []
    for count, start, length, grading in zip(cells, starts, lengths, gradings, strict=True):
        edges.append(start + length * _grid_lines(count, grading, grader))
        if not np.diff(edges[-1]).min() > 1e-12 * max(abs(start), length):
            raise InputError(
                "gives cells with no width. Use a milder grading, or a formula that rises with s.",
                "mesh.grading" if grading != 1 else "mesh.origin",
            )
    if config.shape == "box":
        return Box(device, edges, sorted({axis_names(dim).index(name) for name in config.periodic}))
    if config.shape == "shell" and not config.sector:
        return Shell(device, cells[0], edges[-1])
    return Sector(device, edges, whole=not config.sector)


def restore_mesh(stored: dict[str, Any], config: Mesh, device: Device, grader: Grader) -> Forest:
    """From what `Forest.stored` gave. A mesh file is not read again: it may have changed."""
    listed = stored["roots"]
    roots = Unstructured.restored(device, listed) if listed else build_roots(config, device, grader)
    (tree, level, position), comm = stored["leaves"], device.communicator
    if not stored.get("anew"):
        return Forest(roots, (tree, level, position), comm)
    if comm.size == 1:
        return in_order(roots, list(map(device.to_host, stored["leaves"])), comm)
    return partitioned_forest(roots, (tree, level, position), comm)


def _grid_lines(cells: int, grading: Formula, grader: Grader) -> np.ndarray:
    """From 0 to 1. A ratio g gives s - a sin(2 pi s) / (2 pi), with a = (g - 1) / (g + 1)."""
    even = np.linspace(0.0, 1.0, cells + 1)
    if isinstance(grading, float):
        lines = even - (grading - 1) / (grading + 1) * np.sin(math.tau * even) / math.tau
    else:
        lines = grader(grading, even)
    return np.asarray((lines - lines[0]) / abs(lines[-1] - lines[0]))
