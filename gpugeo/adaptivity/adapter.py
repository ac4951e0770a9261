"""Moving a run to a mesh that suits its state better."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpugeo.adaptivity.criteria import ORDERS, Criteria, needs_flow
from gpugeo.adaptivity.marking import mark
from gpugeo.adaptivity.metric import SizeMetric
from gpugeo.device import Array
from gpugeo.fem.mesh_transfer import MeshTransfer
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.materials.initial import MaterialState
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.partition import PointQuery, partitioned_forest
from gpugeo.particles.locator import Located, Locator
from gpugeo.problem.memory_estimate import most_cells
from gpugeo.problem.problem import Problem
from gpugeo.surfaces.interfaces import MarkerSurfaces

SETTLED = {"octree": 0.02, "remesh": 0.1}
"""A mesh has settled if no more than this share of its cells change, or of their number."""


@dataclass(frozen=True)
class MeshChange:
    """A change of mesh that has been made, and how to bring fields along."""

    carrier: MeshTransfer
    old: StokesOperator
    new: StokesOperator
    settled: bool
    former: Locator
    heavy: bool
    """Whether a lithostatic pressure dwarfs the flow's, so that its slopes matter"""

    def temperature(self, field: Array | None) -> Array | None:
        return None if field is None else self.carrier.conserve(field)

    def flow(self, vector: Array) -> Array:
        """As a first guess."""
        old, new, moved = self.old, self.new, self.new.device.zeros(self.new.size)
        new.velocity(moved)[...] = self.carrier.interpolate(old.velocity(vector))
        if not self.heavy:
            new.pressure(moved)[:, 0] = self.carrier.cell_values(old.pressure(vector)[:, 0])
            return moved
        (query, found), mass = self._points, PressureMass(new.space)
        pressure = self.former.interpolate(
            old.pressure_values(old.pressure(vector)), found.cells, found.places
        )
        mass.set_viscosity(new.device.xp.ones(new.space.point_shape))
        new.pressure(moved)[...] = mass.projected(
            query.from_owners(pressure).reshape(new.space.point_shape)
        )
        return moved

    @cached_property
    def _points(self) -> tuple[PointQuery, Located]:
        """The new quadrature points in the former mesh."""
        return self.former.search(
            self.new.device.xp.stack([x.ravel() for x in self.new.space.points], axis=1)
        )


class Adapter:
    def __init__(self, problem: Problem) -> None:
        assert problem.model.adapt is not None
        self.problem, self.options = problem, problem.model.adapt
        criteria: Any = self.options.criteria
        self._criteria = {f"adapt.criteria.{k}": criterion for k, criterion in enumerate(criteria)}
        self._room = most_cells(problem.model, problem.device, problem.mesh.dim)
        self._budget = min(self._room, self.options.max_cells or self._room)

    def first_state(self, estimate: bool) -> tuple[Array | None, Array | None]:
        """Adapt to the initial temperature, evaluated afresh each time; return it and a flow.

        Without `estimate`, errors count for nothing: a steady state will look quite different.
        """
        problem, flow = self.problem, None
        criteria = {k: c for k, c in self._criteria.items() if estimate or c.kind not in ORDERS}
        temperature = problem.initial_temperature()
        for _ in range(max(self.options.cycles, self.options.max_level) if criteria else 0):
            if any(map(needs_flow, criteria.values())):
                flow = problem.flow.solve(problem.flow.loading(temperature, 0.0), flow)
            if not (move := self.adapt(temperature, flow, 0.0, criteria=criteria)):
                break
            temperature, flow = (
                problem.initial_temperature(),
                None if flow is None else move.flow(flow),
            )
            if move.settled:
                break
        return temperature, flow

    def adapt(
        self,
        temperature: Array,
        flow: Array,
        time: float,
        matter: MaterialState | None = None,
        sheets: MarkerSurfaces | None = None,
        criteria: dict[str, Any] | None = None,
    ) -> MeshChange | None:
        """Put the problem on the next mesh, unless that is the same."""
        problem, criteria = self.problem, criteria or self._criteria
        judge = Criteria(problem, temperature, flow, time, matter, sheets)
        choose = self._remeshed if self.options.method == "remesh" else self._marked
        mesh, settled, cut_short = choose(judge, criteria)
        if cut_short or (
            self._room < (self.options.max_cells or 0) and mesh.total_cells > 0.8 * self._room
        ):
            limit = "adapt.max_cells" if self._budget < self._room else "what fits in memory"
            problem.warn(
                f"Refinement stopped at {self._budget:,} cells, which is {limit}, short of what "
                "the criteria ask for. Loosen them, or lower adapt.max_level."
            )
        if mesh is problem.mesh:
            return None
        former, operator = problem.flow.locator, problem.flow.operator
        problem.use(mesh)
        return MeshChange(
            MeshTransfer(former.space, problem.space),
            operator,
            problem.flow.operator,
            settled,
            former,
            bool(problem.model.materials),
        )

    def _marked(self, judge: Criteria, criteria: dict[str, Any]) -> tuple[Forest, bool, bool]:
        mesh, device = self.problem.mesh, self.problem.device
        errors = [(judge.error(c), ORDERS[c.kind]) for c in criteria.values() if c.kind in ORDERS]
        demands = [judge.demand(c, key) for key, c in criteria.items() if c.kind not in ORDERS]
        marks = mark(mesh, self.options, errors, demands, self._budget)
        changed = device.total((marks.levels != mesh.level) * 1.0)
        if not changed:
            return mesh, True, marks.cut_short
        # A few cells that go deeper than any before may be on their way to a small feature.
        adapted = partitioned_forest(mesh.roots, mesh.leaves_at(marks.levels), mesh.comm)
        settled = (
            not demands
            and changed <= SETTLED["octree"] * mesh.total_cells
            and adapted.depth <= mesh.depth
        )
        return adapted, settled, marks.cut_short

    def _remeshed(self, judge: Criteria, criteria: dict[str, Any]) -> tuple[Forest, bool, bool]:
        """The error is evenly spread once a generated mesh asks for one much like itself."""
        problem, old = self.problem, self.problem.mesh
        sizing = SizeMetric(
            problem.space,
            [judge.field(c) for c in criteria.values()],
            self.options,
            problem.model.mesh,
        )
        mesh, cut_short = sizing.new_mesh(self._budget)
        settled = (
            old.roots.curved and abs(mesh.total_cells / old.total_cells - 1) <= SETTLED["remesh"]
        )
        return mesh, settled, cut_short
