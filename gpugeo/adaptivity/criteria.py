"""What each criterion makes of a state: an error in each cell, or the level that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from gpugeo.adaptivity.surface_criteria import surface_strength
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.adaptation import Criterion
from gpugeo.device import Array
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.fem.reference import GAUSS_POINTS
from gpugeo.materials.initial import MaterialState
from gpugeo.mesh.roots import node_positions
from gpugeo.problem.problem import Problem
from gpugeo.surfaces.interfaces import MarkerSurfaces

ORDERS = {"curvature": 2, "jump": 3}
"""Each error goes as the cell's size to this power."""
TRACE = 0.03
"""The least change of a fraction within a cell that counts as an interface"""
_GAP = float(GAUSS_POINTS[1] - GAUSS_POINTS[0])


@dataclass(frozen=True)
class RefinementRequest:
    """Cells whose `strength` is 1 or more ask for `level`; those not far under keep theirs."""

    level: int | None
    strength: Array


def needs_flow(criterion: Criterion) -> bool:
    if criterion.kind in ORDERS:
        return criterion.field not in ("temperature", "composition")
    return criterion.kind in ("strain_rate", "viscosity") or "strain_rate" in variables_of(
        criterion.where
    )


class Criteria:
    """`temperature` and `flow` lie on the problem's present mesh."""

    def __init__(
        self,
        problem: Problem,
        temperature: Array,
        flow: Array,
        time: float,
        matter: MaterialState | None = None,
        sheets: MarkerSurfaces | None = None,
    ) -> None:
        self.sheets = sheets
        self.matter = matter
        self.problem, self.space, self.xp = problem, problem.space, problem.device.xp
        self.temperature, self.flow, self.time = temperature, flow, time

    @cached_property
    def _loading(self) -> RightHandSide:
        return self.problem.flow.loading(self.temperature, self.time, self.matter)

    @cached_property
    def _viscosity(self) -> Array:
        return self.problem.flow.viscosity(self._loading, self.flow)

    @cached_property
    def _has_rock(self) -> Any:
        if not self.problem.model.free_surface:
            return 1.0
        return (self.matter or self.problem.flow.placement.matter)["filled"][:, 0] > 0

    def _nodal_fractions(self, names: Sequence[str]) -> Array:
        """(nodes, len(names))"""
        fractions = (self.matter or self.problem.flow.placement.matter)["fractions"]
        numbers = map(list(self.problem.model.materials).index, names)
        return self.xp.concatenate(
            [self.space.recovered(fractions[k][None]) for k in numbers], axis=1
        )

    def field(self, criterion: Criterion) -> Array:
        """(nodes, components), over the field's range and times the criterion's weight."""
        operator, space, name = self.problem.flow.operator, self.space, criterion.field
        if name in ("temperature", "velocity"):
            field = (
                self.temperature[:, None] if name == "temperature" else operator.velocity(self.flow)
            )
        elif name == "pressure":
            modes = operator.pressure(self.flow) - self._loading.hydrostatic
            field = space.recovered(operator.pressure_values(modes)[None])
        elif name == "composition":
            field = self._nodal_fractions(list(self.problem.model.materials)[1:])
        else:
            values = (
                self.xp.log(self._viscosity)
                if name == "viscosity"
                else operator.strain_rate(self.flow)
            )
            field = space.recovered(values[None])
        least, most = space.device.extremes(field)
        return field * (criterion.weight / (max(most - least, 1e-6 * abs(most)) or 1.0))

    def error(self, criterion: Criterion) -> Array:
        """(cells,), relative to the field's range."""
        field = self.field(criterion)
        measure = self._curvature if criterion.kind == "curvature" else self._jump
        return self._has_rock * self.xp.sqrt(
            sum(measure(field[:, k].copy()) for k in range(field.shape[1]))
        )

    def _curvature(self, field: Array) -> Array:
        """The square of h^2 |second derivatives| / sqrt(120): Davies et al. (2007), equation A3."""
        dim = self.space.mesh.dim
        values = self.space.values(field).reshape(-1, *[3] * dim)

        def at(array: Array, axis: int, k: int) -> Array:
            return array[(slice(None),) * (axis + 1) + (slice(k, k + 1),)]

        def across(array: Array, axis: int) -> Array:
            return (at(array, axis, 2) - at(array, axis, 0)) / (2 * _GAP)

        pure = [
            (at(values, a, 0) - 2 * at(values, a, 1) + at(values, a, 2)) / _GAP**2
            for a in range(dim)
        ]
        mixed = [across(across(values, a), b) for a, b in combinations(range(dim), 2)]
        return sum((d * d).reshape(len(d), -1).mean(axis=1) for d in [*pure, *mixed, *mixed]) / 120

    def _jump(self, field: Array) -> Array:
        """The square of h times the gradient's departure from a continuous one, which is half its
        jump between cells."""
        space = self.space
        gradient = space.gradients(field)
        departure = gradient - space.values(space.recovered(gradient))
        return space.cell_means((departure * departure).sum(axis=0)) * space.geometry.volume ** (
            2 / space.mesh.dim
        )

    def demand(self, criterion: Criterion, key: str) -> RefinementRequest:
        return RefinementRequest(
            criterion.level, getattr(self, f"_{criterion.kind}_strength")(criterion, key)
        )

    def _strain_rate_strength(self, criterion: Criterion, _: str) -> Array:
        space, dim = self.space, self.space.mesh.dim
        gradient = space.gradients(self.problem.flow.operator.velocity(self.flow))
        if criterion.measure.startswith("stretching"):
            squared = sum(gradient[a, a] ** 2 for a in range(dim))
        else:
            squared = ((gradient + gradient.transpose(1, 0, 2, 3)) ** 2).sum(axis=0).sum(axis=0) / 8
            if criterion.measure == "deviatoric":
                squared -= sum(gradient[a, a] for a in range(dim)) ** 2 / (2 * dim)
        measure = self._has_rock * self.xp.sqrt(self.xp.abs(space.cell_means(squared)))
        if criterion.measure == "stretching_by_size":
            measure *= space.geometry.volume ** (1 / dim)
        return measure / (criterion.ratio * space.device.largest(measure) or 1.0)

    def _viscosity_strength(self, criterion: Criterion, _: str) -> Array:
        spread = self.xp.log(self._viscosity.max(axis=1) / self._viscosity.min(axis=1))
        return spread / math.log(criterion.contrast)

    def _interface_strength(self, criterion: Criterion, _: str) -> Array:
        """By the fractions at the nodes, which also see an interface on or beyond a face."""
        names = [criterion.material] if criterion.material else list(self.problem.model.materials)
        nodal = self._nodal_fractions(names)[self.space.cell_nodes]
        return (nodal.max(axis=1) - nodal.min(axis=1)).max(axis=1) / TRACE

    def _surface_strength(self, criterion: Criterion, _: str) -> Array:
        return surface_strength(self.problem, self.sheets, criterion)

    @cached_property
    def _own_nodes(self) -> tuple[Array, Array]:
        mesh = self.space.mesh
        return mesh.slot_places(self.xp.arange(mesh.cells * 3**mesh.dim))

    def _formula_strength(self, criterion: Criterion, key: str) -> Array:
        """At each cell's own nodes, which reach its edges and so see what its neighbours see."""
        space, used = self.space, variables_of(criterion.where)
        fields: dict[str, Any] = {"t": self.time}
        if "T" in used:
            fields["T"] = space.sample(self.temperature, *self._own_nodes)
        if "strain_rate" in used:
            fields["strain_rate"] = self.problem.flow.operator.strain_rate(self.flow).ravel()
        points = list(space.mesh.place(*self._own_nodes).T)
        holds = (
            self.problem.sources.evaluate(criterion.where or 0.0, f"{key}.where", points, **fields)
            != 0
        )
        return holds.reshape(space.point_shape).any(axis=1).astype(np.float64)

    def _box_strength(self, criterion: Criterion, _: str) -> Array:
        nodes = self.space.mesh.place(*self._own_nodes).reshape(*self.space.point_shape, -1)
        lower, upper = (self.space.device.asarray(c) for c in (criterion.lower, criterion.upper))
        slack = 1e-9 * self.space.mesh.roots.height * self.xp.where(upper > lower, 1, -1)
        overlaps = (nodes.max(axis=1) > lower + slack) & (nodes.min(axis=1) < upper - slack)
        return overlaps.all(axis=1).astype(np.float64)

    def _wall_strength(self, criterion: Criterion, key: str) -> Array:
        wall, strength = (
            self.problem.walls[criterion.wall or ""],
            self.space.device.zeros(self.space.mesh.cells),
        )
        points = wall.surface(node_positions(wall.dim - 1, 2))[0]
        where = 1.0 if criterion.where is None else criterion.where
        holds = (
            self.problem.sources.evaluate(where, f"{key}.where", points, t=self.time) != 0
        ).any(axis=1)
        strength[wall.cells[self.xp.flatnonzero(holds)]] = 1
        return strength
