"""A run's saved fields as GAIA's output, on a grid of GAIA's kind."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.errors import InputError
from gpugeo.mesh.roots import lattice
from gpugeo.store.atomic import writing
from gpugeo.store.fields import FieldReader
from gpugeo.store.folder import RunFolder
from gpugeo.store.gaia_grid import Grid, write_grid
from gpugeo.store.gaia_output import write_output
from gpugeo.store.sampling import Sampler

MOST_NODES = 300_000
"""Beyond this an adaptive run is shown coarser than its finest cells."""


def grid_for(model: Model) -> Grid:
    """A node in the middle of each even cell, and a layer of them half a cell outside the walls."""
    mesh = model.mesh
    if mesh.file or mesh.sector:
        raise InputError("GAIA's grids are boxes, annuli and shells. Export as vtk.", "mesh")
    dim, level = len(mesh.lattice), model.finest_level
    while level and mesh.blocks * math.prod(mesh.lattice) << dim * level > MOST_NODES:
        level -= 1
    counts = np.array(mesh.lattice) << level
    if not mesh.radii:
        size = np.array(mesh.size or [1.0] * dim)
        nodes = (lattice((counts + 2).tolist()) - 0.5) * size / counts
        rows = np.pad(nodes, ((0, 0), (0, 3 - dim))).reshape(counts[-1] + 2, -1, 3)
        return Grid("BOX", dim, size[0], size[-1], size[-1] / counts[-1], list(rows))
    (inner, outer), around = mesh.radii, mesh.blocks * math.prod(counts[:-1])
    spacing, turns = (outer - inner) / counts[-1], np.arange(around) + 0.5
    # On a sphere, Fibonacci's spiral.
    angles = turns * (math.tau / around if dim == 2 else math.pi * (3 - math.sqrt(5)))
    rise = (1 - 2 * turns / around) * (dim == 3)
    ring = np.sqrt(1 - rise**2)
    unit = np.column_stack([ring * np.cos(angles), ring * np.sin(angles), rise])
    radii = np.maximum(inner + spacing * (np.arange(counts[-1] + 2) - 0.5), inner / 2)
    return Grid("SPH", dim, inner, outer, spacing, [radius * unit for radius in radii])


def _fields(
    model: Model, arrays: Mapping[str, np.ndarray], points: np.ndarray
) -> dict[str, Callable[[], Any]]:
    """By code, those that the run has. points: (n, dim)"""
    at, flow, dim = Sampler(arrays, points), model.flow, points.shape[1]
    names = [f"velocity_{axis}" for axis in "xyz" if axis in arrays]
    radius = np.linalg.norm(points, axis=1, keepdims=True) if model.mesh.radial else 1.0
    up = points / radius if model.mesh.radial else np.eye(dim)[-1] + 0 * points

    def velocity() -> np.ndarray:
        return np.column_stack([at(name) for name in names])

    def divergence() -> Any:
        nudge = 1e-4 * np.ptp(points, axis=0).min() / len(points) ** (1 / dim)
        inward = np.where(points > points.mean(axis=0), -nudge, nudge)
        steps = (inward * unit for unit in np.eye(dim))
        return sum(
            (Sampler(arrays, points + step)(name) - at(name)) / step.sum(axis=1)
            for name, step in zip(names, steps, strict=True)
        )

    def force() -> np.ndarray:
        warmth = at("temperature")[:, None] if model.heat else 0.0
        weight = (flow.gravity or 0) * at("density")[:, None] if model.materials else 0.0
        radial = (flow.rayleigh * warmth - weight) * radius**flow.gravity_power
        return radial * up + flow.axial_rayleigh * warmth * np.eye(dim)[-1]

    fields: dict[str, Callable[[], Any]] = {
        "P": lambda: at("pressure"),
        "V": lambda: at("viscosity"),
        "v": velocity,
        "S": lambda: at("strain_rate"),
        "D": lambda: 4 * at("viscosity") * at("strain_rate") ** 2,
        "U": divergence,
    }
    if model.heat:
        fields["T"] = lambda: at("temperature")
        fields["W"] = lambda: at("temperature") * (velocity() * up).sum(axis=1)
    if model.materials:
        fields["C"] = lambda: at(f"fraction_{list(model.materials)[-1]}")
    if not (flow.force or model.plugins or flow.approximated.compressible):
        fields["B"] = force
    return fields


def export_gaia(folder: RunFolder, model: Model, codes: str | None, as_text: bool) -> list[Path]:
    """The grid file, then an output file for each saved time."""
    grid, reader = grid_for(model), FieldReader(folder.fields)
    name = re.sub(r"[^\w.-]+", "_", model.name)[:100]
    points = grid.within_walls() + (model.mesh.origin or 0.0)
    paths = [folder.export.absolute() / f"{name}.grid{'.ascii' * as_text}"]
    parameters = {"CaseID": name, "GridFile": paths[0], "Ra": model.flow.rayleigh}
    for index in range(reader.count):
        snapshot = reader.snapshot(index)
        fields = _fields(model, snapshot.arrays(), points)
        wanted = (
            "".join(c for c in "TPVvSC" if c in fields) if codes is None else codes.replace("I", "")
        )
        for code in (code for code in wanted if code not in fields):
            raise InputError(f"this run has no field '{code}'. Use {''.join(fields)}.", "--codes")
        if not index:
            with writing(folder.export):
                folder.export.mkdir(exist_ok=True)
            write_grid(paths[0], grid)
        paths.append(paths[0].with_name(f"PX_OUT_{name}_{snapshot.step}"))
        values = {code: fields[code]() for code in wanted}
        write_output(
            paths[-1], grid, snapshot.time, values, parameters | {"OutputType": wanted}, as_text
        )
    return paths
