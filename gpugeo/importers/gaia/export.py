"""The export of a run's saved fields in GAIA's output format, on a grid of GAIA's kind."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.errors import InputError
from gpugeo.importers.keys import safe_file_name
from gpugeo.mesh.roots import lattice
from gpugeo.store.atomic import reporting_write_errors
from gpugeo.store.fields import FieldReader
from gpugeo.store.folder import RunFolder
from gpugeo.store.gaia_grid import Grid, write_grid
from gpugeo.store.gaia_output import write_output
from gpugeo.store.sampling import Sampler

_MAX_NODES = 300_000
"""An adaptive run is exported at a level coarser than its finest, if that has more cells."""
_MAX_NAME_LENGTH = 100
"""The number of characters of the model's name that go into the names of files."""
_DEFAULT_CODES = "TPVvSC"
"""The fields that are exported unless others are asked for, as far as the run has them."""
_DIFFERENCE_STEP = 1e-4
"""The step of the finite differences for the divergence, relative to the spacing of the nodes."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def grid_for(model: Model) -> Grid:
    """Return the GAIA grid on which a model's fields are exported.

    It has a node at the centre of each cell of a uniform mesh, and a layer of boundary nodes half
    a cell outside the walls.
    """
    mesh = model.mesh
    if mesh.file or mesh.sector:
        raise InputError("GAIA's grids are boxes, annuli and shells. Export as vtk.", "mesh")
    dim = len(mesh.lattice)
    coarse_cells = mesh.blocks * math.prod(mesh.lattice)
    level = model.finest_level
    while level and coarse_cells * 2 ** (dim * level) > _MAX_NODES:
        level -= 1
    cell_counts = np.array(mesh.lattice) << level
    if mesh.radii:
        inner_radius, outer_radius = mesh.radii
        return _spherical_grid(inner_radius, outer_radius, mesh.blocks, cell_counts)
    return _box_grid(np.array(mesh.size or [1.0] * dim), cell_counts)


def _box_grid(size: np.ndarray, cell_counts: np.ndarray) -> Grid:
    """Return the grid of a box. `size` and `cell_counts` have the shape (dim,)."""
    dim = len(cell_counts)
    nodes = (lattice((cell_counts + 2).tolist()) - 0.5) * size / cell_counts
    # GAIA's nodes have three coordinates, in 2-D too.
    layers = np.pad(nodes, ((0, 0), (0, 3 - dim))).reshape(cell_counts[-1] + 2, -1, 3)
    spacing = size[-1] / cell_counts[-1]
    return Grid("BOX", dim, size[0], size[-1], spacing, list(layers))


def _spherical_grid(
    inner_radius: float, outer_radius: float, blocks: int, cell_counts: np.ndarray
) -> Grid:
    """Return the grid of an annulus or a shell.

    `cell_counts`, of shape (dim,), counts the cells of each of the `blocks`, with the radial count
    last.
    """
    dim = len(cell_counts)
    nodes_per_layer = blocks * math.prod(cell_counts[:-1])
    directions = _uniform_directions(nodes_per_layer, dim)
    spacing = (outer_radius - inner_radius) / cell_counts[-1]
    radii = inner_radius + spacing * (np.arange(cell_counts[-1] + 2) - 0.5)
    # Around a small core, the inner boundary nodes would otherwise pass through the centre.
    radii = np.maximum(radii, inner_radius / 2)
    layers = [radius * directions for radius in radii]
    return Grid("SPH", dim, inner_radius, outer_radius, spacing, layers)


def _uniform_directions(count: int, dim: int) -> np.ndarray:
    """Return unit vectors (count, 3), spread over a circle or, by Fibonacci's spiral, a sphere."""
    index = np.arange(count) + 0.5
    z = 1 - 2 * index / count
    if dim == 2:
        longitude = index * (math.tau / count)
        z *= 0.0  # the circle lies in the plane of the first two coordinates
    else:
        longitude = index * _GOLDEN_ANGLE
    axis_distance = np.sqrt(1 - z**2)
    x = axis_distance * np.cos(longitude)
    y = axis_distance * np.sin(longitude)
    return np.column_stack([x, y, z])


def _field_getters(
    model: Model, arrays: Mapping[str, np.ndarray], points: np.ndarray
) -> dict[str, Callable[[], Any]]:
    """Return a function for each field that the run has, by GAIA's one-letter code.

    Each samples a snapshot's `arrays` at `points`, of shape (n, dim), and returns an array (n,)
    for a scalar or (n, dim) for a vector.
    """
    sample = Sampler(arrays, points)
    flow = model.flow
    dim = points.shape[1]
    velocity_names = [f"velocity_{axis}" for axis in "xyz" if axis in arrays]
    z_axis = np.eye(dim)[-1]
    if model.mesh.radial:
        radius = np.linalg.norm(points, axis=1, keepdims=True)
        up = points / radius
    else:
        radius = 1.0
        up = np.broadcast_to(z_axis, points.shape)

    def velocity() -> np.ndarray:
        return np.column_stack([sample(name) for name in velocity_names])

    def dissipation() -> np.ndarray:
        """Return 4 eta e^2, where e is the second invariant of the strain rate."""
        return 4 * sample("viscosity") * sample("strain_rate") ** 2

    def advective_heat_flux() -> np.ndarray:
        """Return the temperature times the upward velocity."""
        return sample("temperature") * (velocity() * up).sum(axis=1)

    def divergence() -> Any:
        """Return div u, by one-sided differences towards the middle of the domain."""
        length = _DIFFERENCE_STEP * np.ptp(points, axis=0).min() / len(points) ** (1 / dim)
        signed_lengths = np.where(points > points.mean(axis=0), -length, length)
        total = 0
        for name, direction in zip(velocity_names, np.eye(dim), strict=True):
            step = signed_lengths * direction
            total = total + (Sampler(arrays, points + step)(name) - sample(name)) / step.sum(axis=1)
        return total

    def body_force() -> np.ndarray:
        """Return (Ra T - rho g) r^gravity_power e_up + Ra_axial T e_z."""
        temperature = sample("temperature")[:, None] if model.heat else 0.0
        weight = (flow.gravity or 0) * sample("density")[:, None] if model.materials else 0.0
        upward_force = (flow.rayleigh * temperature - weight) * radius**flow.gravity_power
        return upward_force * up + flow.axial_rayleigh * temperature * z_axis

    getters: dict[str, Callable[[], Any]] = {
        "P": lambda: sample("pressure"),
        "V": lambda: sample("viscosity"),
        "v": velocity,
        "S": lambda: sample("strain_rate"),
        "D": dissipation,
        "U": divergence,
    }
    if model.heat:
        getters["T"] = lambda: sample("temperature")
        getters["W"] = advective_heat_flux
    if model.materials:
        last_material = list(model.materials)[-1]
        getters["C"] = lambda: sample(f"fraction_{last_material}")
    # Each of these may add a force that `body_force` leaves out.
    if not (flow.force or model.plugins or flow.approximated.compressible):
        getters["B"] = body_force
    return getters


def _select_codes(requested: str | None, available: Mapping[str, Any]) -> str:
    """Return the codes of the fields to write, and refuse one that the run does not have."""
    if requested is None:
        return "".join(code for code in _DEFAULT_CODES if code in available)
    codes = requested.replace("I", "")  # I is no field, and every output file has it
    for code in codes:
        if code not in available:
            problem = f"this run has no field '{code}'. Use {''.join(available)}."
            raise InputError(problem, "--codes")
    return codes


def export_gaia(folder: RunFolder, model: Model, codes: str | None, as_text: bool) -> list[Path]:
    """Write a grid file, then an output file for each saved time, and return their paths.

    `codes` holds GAIA's letter for each field to write, or is None for the usual ones.
    """
    grid = grid_for(model)
    reader = FieldReader(folder.fields)
    name = safe_file_name(model.name)[:_MAX_NAME_LENGTH]
    points = grid.within_walls() + (model.mesh.origin or 0.0)
    grid_suffix = ".grid.ascii" if as_text else ".grid"
    grid_path = folder.export.absolute() / f"{name}{grid_suffix}"
    parameters = {"CaseID": name, "GridFile": grid_path, "Ra": model.flow.rayleigh}
    paths = [grid_path]
    for index in range(reader.count):
        snapshot = reader.snapshot(index)
        getters = _field_getters(model, snapshot.arrays(), points)
        selected = _select_codes(codes, getters)
        # The grid is written only once the codes are known to be good.
        if index == 0:
            with reporting_write_errors(folder.export):
                folder.export.mkdir(exist_ok=True)
            write_grid(grid_path, grid)
        path = grid_path.with_name(f"PX_OUT_{name}_{snapshot.step}")
        values = {code: getters[code]() for code in selected}
        parameters["OutputType"] = selected
        write_output(path, grid, snapshot.time, values, parameters, as_text)
        paths.append(path)
    return paths
