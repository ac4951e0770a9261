"""A model made ready to solve: its device, mesh and equations."""

import math
from typing import Any

import numpy as np

from gpugeo.config.checks import numeric_params
from gpugeo.config.declare import Formula
from gpugeo.config.model import Model
from gpugeo.device import Device, open_device
from gpugeo.errors import InputError
from gpugeo.fem.space import Space
from gpugeo.fem.walls import WallFaces
from gpugeo.mesh.box import BoxMesh
from gpugeo.physics.flow import FlowEquations
from gpugeo.physics.formulas import Formulas
from gpugeo.physics.heat import HeatEquation
from gpugeo.simulation.memory import check_memory


class Problem:
    """`model` must be checked. Whatever else is wrong with its set-up raises InputError here."""

    def __init__(self, model: Model, device: Device | None = None) -> None:
        self.model, self.device = model, device or open_device(model.device, model.threads)
        check_memory(model, self.device)
        self.mesh = BoxMesh(self.device, _edges(model, self.device))
        self.space = Space(self.mesh)
        self.walls = {name: WallFaces(self.space, name) for name in self.mesh.walls}
        formulas = Formulas(self.device, numeric_params(model), float(self.mesh.edges[-1][-1]))
        self.flow = FlowEquations(model, self.space, self.walls, formulas)
        self.heat = (
            HeatEquation(model.heat, self.space, self.walls, formulas) if model.heat else None
        )
        if self.heat and model.time.mode == "steady" and not self.heat.held:
            raise InputError(
                "a steady state needs a fixed temperature somewhere. Give one, or set "
                "time.mode=transient.",
                "heat.walls",
            )

    def check_fields(self) -> None:
        """Evaluate every formula at the start, so that a bad one is refused before any solve."""
        temperature = self.heat.initial() if self.heat else None
        loading = self.flow.loading(temperature, 0.0)
        self.flow.viscosity(loading, None)
        if self.heat:
            self.heat.load(self.heat.advection(loading.wall_velocities), None, 0.0)


def _edges(model: Model, device: Device) -> list[np.ndarray]:
    mesh, dim = model.mesh, model.dim
    gradings: Any = mesh.grading if isinstance(mesh.grading, tuple) else (mesh.grading,) * dim
    origin, size = mesh.origin or (0.0,) * dim, mesh.size or (1.0,) * dim
    formulas = Formulas(device, numeric_params(model))
    edges = []
    for cells, start, length, grading in zip(mesh.cells, origin, size, gradings, strict=True):
        edges.append(start + length * _grid_lines(cells, grading, formulas))
        if not np.diff(edges[-1]).min() > 1e-12 * max(abs(start), length):
            raise InputError(
                "gives cells with no width. Use a milder grading, or a formula that rises with s.",
                "mesh.grading" if grading != 1 else "mesh.origin",
            )
    return edges


def _grid_lines(cells: int, grading: Formula, formulas: Formulas) -> np.ndarray:
    """From 0 to 1. A ratio g gives s - a sin(2 pi s) / (2 pi), with a = (g - 1) / (g + 1)."""
    even = np.linspace(0.0, 1.0, cells + 1)
    if isinstance(grading, float):
        lines = even - (grading - 1) / (grading + 1) * np.sin(math.tau * even) / math.tau
    else:
        fraction = formulas.device.asarray(even)
        lines = formulas.device.to_host(formulas(grading, "mesh.grading", [fraction], s=fraction))
    return np.asarray((lines - lines[0]) / abs(lines[-1] - lines[0]))
