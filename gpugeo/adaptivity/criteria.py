"""Refinement criteria: each gives an error estimate in every cell, or asks for a level in some."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from gpugeo.adaptivity.marking import RefinementRequest
from gpugeo.adaptivity.surface_criteria import surface_strength
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.adaptation import Criterion
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.fem.reference import GAUSS_POINTS
from gpugeo.materials.state import MaterialState
from gpugeo.mesh.roots import node_positions
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records

ERROR_ORDERS = {"curvature": 2, "jump": 3}
"""The kinds that estimate an error, and the power of the cell's size that it goes as"""
INTERFACE_CONTRAST = 0.03
"""The least change of a fraction within a cell that counts as an interface"""
LEAST_RANGE = 1e-6
"""Relative to a field's size: the range that a uniform field counts as having"""
TOUCHING = 1e-9
"""Relative to the domain's height: a cell that overlaps a box by less only touches it."""
_GAUSS_SPACING = float(GAUSS_POINTS[1] - GAUSS_POINTS[0])


def needs_flow(criterion: Criterion) -> bool:
    """Return whether a criterion can only be evaluated after a Stokes solve."""
    if criterion.kind in ERROR_ORDERS:
        return criterion.field not in ("temperature", "composition")
    reads_strain_rate = "strain_rate" in variables_of(criterion.where)
    return criterion.kind in ("strain_rate", "viscosity") or reads_strain_rate


class Criteria:
    """Evaluates criteria for a temperature and a flow on the problem's present mesh."""

    def __init__(
        self, problem: Problem, temperature: Array, flow: Array, time: float, records: Records
    ) -> None:
        self._problem = problem
        self._space = problem.space
        self._xp = problem.device.xp
        self._temperature = temperature
        self._flow = flow
        self._time = time
        self._records = records

    @property
    def _materials(self) -> MaterialState:
        return self._problem.material_state(self._records)

    @cached_property
    def _rhs(self) -> RightHandSide:
        return self._problem.right_hand_side(self._temperature, self._time, self._materials)

    @cached_property
    def _viscosity(self) -> Array:
        return self._problem.stokes.viscosity(self._rhs, self._flow).mean

    def _outside_void(self, values: Array) -> Array:
        """Return `values` (cells,), with zero in the cells above a free surface."""
        rock_fraction = self._materials.rock_fraction if self._problem.model.free_surface else None
        return values if rock_fraction is None else (rock_fraction[:, 0] > 0) * values

    def _nodal_fractions(self, names: Sequence[str]) -> Array:
        """Return the volume fractions of some materials: (nodes, len(names))."""
        fractions: Array = self._materials.fractions
        indices = map(list(self._problem.model.materials).index, names)
        columns = [self._space.project_to_nodes(fractions[index][None]) for index in indices]
        return self._xp.concatenate(columns, axis=1)

    def _nodal_field(self, name: str) -> Array:
        operator = self._problem.stokes.operator
        if name == "temperature":
            return self._temperature[:, None]
        if name == "velocity":
            return operator.velocity(self._flow)
        if name == "composition":
            return self._nodal_fractions(list(self._problem.model.materials)[1:])
        if name == "pressure":
            dynamic_pressure = operator.pressure(self._flow) - self._rhs.hydrostatic_pressure
            values = operator.pressure_values(dynamic_pressure)
        elif name == "viscosity":
            values = self._xp.log(self._viscosity)
        else:
            values = operator.strain_rate(self._flow)
        return self._space.project_to_nodes(values[None])

    def field(self, criterion: Criterion) -> Array:
        """Return a criterion's field over its range, times its weight: (nodes, components)."""
        field = self._nodal_field(criterion.field)
        least, largest = self._space.device.extremes(field)
        return field * (
            criterion.weight / (max(largest - least, LEAST_RANGE * abs(largest)) or 1.0)
        )

    def error(self, criterion: Criterion) -> Array:
        """Return the error estimate in each cell, relative to the field's range: (cells,)."""
        field = self.field(criterion)
        estimate = self._squared_curvature if criterion.kind == "curvature" else self._squared_jump
        squared = sum(estimate(field[:, k].copy()) for k in range(field.shape[1]))
        return self._outside_void(self._xp.sqrt(squared))

    def _squared_curvature(self, field: Array) -> Array:
        """Return (h^2 |second derivatives|)^2 / 120: equation A3 of Davies et al. (2007)."""
        dim = self._space.mesh.dim
        values = self._space.values(field).reshape(-1, *[3] * dim)

        def layer(array: Array, axis: int, index: int) -> Array:
            return array[(slice(None),) * (axis + 1) + (slice(index, index + 1),)]

        def first_derivative(array: Array, axis: int) -> Array:
            return (layer(array, axis, 2) - layer(array, axis, 0)) / (2 * _GAUSS_SPACING)

        def second_derivative(axis: int) -> Array:
            low, middle, high = (layer(values, axis, index) for index in range(3))
            return (low - 2 * middle + high) / _GAUSS_SPACING**2

        pure = [second_derivative(axis) for axis in range(dim)]
        mixed = [
            first_derivative(first_derivative(values, a), b) for a, b in combinations(range(dim), 2)
        ]
        hessian = [*pure, *mixed, *mixed]
        return sum((entry * entry).reshape(len(entry), -1).mean(axis=1) for entry in hessian) / 120

    def _squared_jump(self, field: Array) -> Array:
        """Return (h |gradient - recovered gradient|)^2, after Zienkiewicz and Zhu.

        That difference is half the gradient's jump between cells.
        """
        space = self._space
        gradient = space.gradients(field)
        difference = gradient - space.values(space.project_to_nodes(gradient))
        squared_size = space.geometry.volume ** (2 / space.mesh.dim)
        return space.cell_means((difference * difference).sum(axis=0)) * squared_size

    def request(self, criterion: Criterion, key: str) -> RefinementRequest:
        """Return what a criterion that estimates no error asks for."""
        strengths = {
            "strain_rate": self._strain_rate_strength,
            "viscosity": self._viscosity_strength,
            "interface": self._interface_strength,
            "surface": self._surface_strength,
            "formula": self._formula_strength,
            "box": self._box_strength,
            "wall": self._wall_strength,
        }
        return RefinementRequest(criterion.level, strengths[criterion.kind](criterion, key))

    def _strain_rate_strength(self, criterion: Criterion, _: str) -> Array:
        space = self._space
        dim = space.mesh.dim
        gradient = space.gradients(self._problem.stokes.operator.velocity(self._flow))
        if criterion.measure.startswith("stretching"):
            squared = sum(gradient[axis, axis] ** 2 for axis in range(dim))
        else:
            squared = ((gradient + gradient.transpose(1, 0, 2, 3)) ** 2).sum(axis=0).sum(axis=0) / 8
            if criterion.measure == "deviatoric":
                squared -= sum(gradient[axis, axis] for axis in range(dim)) ** 2 / (2 * dim)
        measure = self._outside_void(self._xp.sqrt(self._xp.abs(space.cell_means(squared))))
        if criterion.measure == "stretching_by_size":
            measure *= space.geometry.volume ** (1 / dim)
        return measure / (criterion.ratio * space.device.largest(measure) or 1.0)

    def _viscosity_strength(self, criterion: Criterion, _: str) -> Array:
        log_contrast = self._xp.log(self._viscosity.max(axis=1) / self._viscosity.min(axis=1))
        return log_contrast / math.log(criterion.contrast)

    def _interface_strength(self, criterion: Criterion, _: str) -> Array:
        """Judge by the fractions at the nodes, which also see an interface on or beyond a face."""
        names = [criterion.material] if criterion.material else list(self._problem.model.materials)
        fractions = self._nodal_fractions(names)[self._space.cell_nodes]
        return (fractions.max(axis=1) - fractions.min(axis=1)).max(axis=1) / INTERFACE_CONTRAST

    def _surface_strength(self, criterion: Criterion, _: str) -> Array:
        return surface_strength(self._problem, self._problem.surfaces(self._records), criterion)

    @cached_property
    def _own_nodes(self) -> tuple[Array, Array]:
        """The cell, and the place in it, of each cell's own nodes, hanging or not."""
        mesh = self._space.mesh
        return mesh.slot_places(self._xp.arange(mesh.cells * 3**mesh.dim))

    def _formula_strength(self, criterion: Criterion, key: str) -> Array:
        """Judge at each cell's own nodes, which reach its edges and so see what neighbours see."""
        space = self._space
        source = self._problem.sources.of(criterion.where or 0.0, f"{key}.where")
        variables: dict[str, Any] = {"t": self._time}
        if "T" in source.reads:
            variables["T"] = space.sample(self._temperature, *self._own_nodes)
        if "strain_rate" in source.reads:
            variables["strain_rate"] = self._problem.stokes.operator.strain_rate(self._flow).ravel()
        holds = source(list(space.mesh.place(*self._own_nodes).T), **variables) != 0
        return holds.reshape(space.point_shape).any(axis=1).astype(np.float64)

    def _box_strength(self, criterion: Criterion, _: str) -> Array:
        space = self._space
        nodes = space.mesh.place(*self._own_nodes).reshape(*space.point_shape, -1)
        lower = space.device.asarray(criterion.lower)
        upper = space.device.asarray(criterion.upper)
        # A box with no thickness takes the cells that touch it.
        slack = TOUCHING * space.mesh.roots.height * self._xp.where(upper > lower, 1, -1)
        overlaps = (nodes.max(axis=1) > lower + slack) & (nodes.min(axis=1) < upper - slack)
        return overlaps.all(axis=1).astype(np.float64)

    def _wall_strength(self, criterion: Criterion, key: str) -> Array:
        wall = self._problem.walls[criterion.wall or ""]
        points = wall.surface(node_positions(wall.dim - 1, 2))[0]
        where = 1.0 if criterion.where is None else criterion.where
        holds = self._problem.sources.evaluate(where, f"{key}.where", points, t=self._time) != 0
        strength = self._space.device.zeros(self._space.mesh.cells)
        strength[wall.cells[self._xp.flatnonzero(holds.any(axis=1))]] = 1
        return strength
