"""Construction of a mesh from a model's `mesh` section, or from a checkpoint."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.declare import Formula
from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.config.sections.mesh import Mesh
from gpugeo.device import Device
from gpugeo.errors import InputError
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.gmsh_mesh import read_gmsh
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.partition import partitioned_forest, sorted_forest
from gpugeo.mesh.roots import Roots
from gpugeo.mesh.spherical import Sector, Shell
from gpugeo.mesh.unstructured import Unstructured

GradingEvaluator = Callable[[Formula, np.ndarray], np.ndarray]
"""A function that evaluates a grading formula at fractions s, from 0 to 1, of an axis."""

MIN_RELATIVE_WIDTH = 1e-12
"""A cell narrower than this, relative to the coordinates along its axis, has no width."""


def build_roots(model: Model, device: Device, evaluate_grading: GradingEvaluator) -> Roots:
    """Return the model's coarse mesh: a file's cells, a box, a sector or a shell."""
    config = model.mesh
    if config.file:
        return Unstructured(device, read_gmsh(Path(config.file)), radial=config.gravity == "radial")
    edges = _grid_lines(config, evaluate_grading)
    if config.layers:
        top = edges[-1][-1] if model.surface_level is None else model.surface_level
        edges[-1] = _through_heights(edges[-1], top - np.array(config.layers))
    if config.shape == "box":
        names = axis_names(len(edges))
        return Box(device, edges, sorted({names.index(name) for name in config.periodic}))
    if config.shape == "shell" and not config.sector:
        return Shell(device, config.lattice[0], edges[-1])
    return Sector(device, edges, whole=not config.sector)


def restore_mesh(
    stored: dict[str, Any], model: Model, device: Device, evaluate_grading: GradingEvaluator
) -> Forest:
    """Return the forest that `Forest.checkpoint_data` saved.

    A mesh file is not read again, since it may have changed. If `stored["anew"]` is set, the leaves
    may be in any order and on any rank, and are sorted and partitioned.
    """
    if stored["roots"]:
        roots: Roots = Unstructured.from_checkpoint(device, stored["roots"])
    else:
        roots = build_roots(model, device, evaluate_grading)
    tree, level, position = stored["leaves"]
    leaves = (tree, level, position)
    comm = device.communicator
    if not stored.get("anew"):
        return Forest(roots, leaves, comm)
    if comm.size == 1:
        return sorted_forest(roots, [device.to_host(table) for table in leaves], comm)
    return partitioned_forest(roots, leaves, comm)


def _grid_lines(config: Mesh, evaluate_grading: GradingEvaluator) -> list[np.ndarray]:
    """Return the grid lines along each axis: Cartesian in a box, else angles and then radius."""
    dim = len(config.lattice)
    gradings: Any = config.grading if isinstance(config.grading, tuple) else (config.grading,) * dim
    if config.shape == "box":
        starts = config.origin or (0.0,) * dim
        lengths = config.size or (1.0,) * dim
    else:
        assert config.radii is not None
        angles = [math.radians(angle) for angle in config.sector or [360.0] * (dim - 1)]
        starts = (*(-angle / 2 for angle in angles), config.radii[0])
        lengths = (*angles, config.radii[1] - config.radii[0])
        gradings = (*[1.0] * (dim - 1), config.grading)  # only the radius is graded

    edges = []
    for cells, start, length, grading in zip(
        config.lattice, starts, lengths, gradings, strict=True
    ):
        lines = start + length * _graded_fractions(cells, grading, evaluate_grading)
        # The negation also catches NaN.
        if not np.diff(lines).min() > MIN_RELATIVE_WIDTH * max(abs(start), length):
            raise InputError(
                "gives cells with no width. Use a milder grading, or a formula that rises with s.",
                "mesh.grading" if grading != 1 else "mesh.origin",
            )
        edges.append(lines)
    return edges


def _through_heights(lines: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return the rising `lines`, stretched piece by piece so that one lies at each of `heights`."""
    rounding = MIN_RELATIVE_WIDTH * np.abs(lines).max()
    if heights.min() < lines[0] - rounding or heights.max() > lines[-1] + rounding:
        raise InputError("lies outside the domain. Give depths within it.", "mesh.layers")
    heights = np.unique(heights[(heights > lines[0] + rounding) & (heights < lines[-1] - rounding)])
    cells = len(lines) - 1
    if len(heights) >= cells:
        problem = f"needs {len(heights) + 1} cells or more from bottom to top. Raise mesh.cells."
        raise InputError(problem, "mesh.layers")
    # Each height takes its nearest line, but leaves one for each height above and below it.
    indices = [0]
    for number, height in enumerate(heights):
        nearest = int(np.abs(lines - height).argmin())
        indices.append(min(max(nearest, indices[-1] + 1), cells - len(heights) + number))
    return np.interp(lines, lines[[*indices, cells]], [lines[0], *heights, lines[-1]])


def _graded_fractions(
    cells: int, grading: Formula, evaluate_grading: GradingEvaluator
) -> np.ndarray:
    """Return the grid lines (cells + 1,) of one axis, scaled to run from 0 to 1.

    `grading` is a formula in the uniform coordinate s, or the ratio g of the spacing in the middle
    to that at the ends. A ratio gives s - a sin(2 pi s) / (2 pi), with a = (g - 1) / (g + 1).
    """
    uniform = np.linspace(0.0, 1.0, cells + 1)
    if isinstance(grading, float):
        amplitude = (grading - 1) / (grading + 1)
        lines = uniform - amplitude * np.sin(math.tau * uniform) / math.tau
    else:
        lines = evaluate_grading(grading, uniform)
    return np.asarray((lines - lines[0]) / abs(lines[-1] - lines[0]))
