"""Adaptive mesh refinement: moving a problem to a mesh that suits its state better."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpugeo.adaptivity.criteria import ERROR_ORDERS, Criteria, needs_flow
from gpugeo.adaptivity.marking import mark
from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.adaptivity.metric import SizeMetric
from gpugeo.config.sections.adaptation import Criterion
from gpugeo.device import Array
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.partition import partitioned_forest
from gpugeo.problem.memory_estimate import max_cells_in_memory
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records, State

SETTLED_OCTREE = 0.02
"""An octree has settled if no more than this share of its cells are split or merged."""
SETTLED_REMESH = 0.1
"""A generated mesh has settled if the number of its cells changes by no more than this share."""
NEARLY_FULL = 0.8
"""Of the cells that fit in memory: from here on, memory counts as having limited the mesh."""


@dataclass(frozen=True)
class _Proposal:
    """The mesh that the criteria ask for, which may be the present one."""

    mesh: Forest
    has_settled: bool
    is_cut_short: bool
    """Whether the budget left a tolerance or a request unmet"""


class Adapter:
    """Refines and coarsens an octree, or generates a new mesh, within a budget of cells."""

    def __init__(self, problem: Problem) -> None:
        assert problem.model.adapt is not None
        self.problem = problem
        self.options = problem.model.adapt
        criteria: Any = self.options.criteria
        self._criteria = {f"adapt.criteria.{k}": criterion for k, criterion in enumerate(criteria)}
        self._cells_in_memory = max_cells_in_memory(problem.model, problem.device, problem.mesh.dim)
        self._budget = min(self._cells_in_memory, self.options.max_cells or self._cells_in_memory)

    def adapt_initial_mesh(self, use_error_estimates: bool) -> tuple[Array | None, Array | None]:
        """Adapt to the initial condition; return its temperature, and any flow that was solved.

        The temperature is evaluated afresh on each mesh. A steady search leaves the error
        estimates out, since its answer will look quite different from its start.
        """
        problem = self.problem
        criteria = {
            key: criterion
            for key, criterion in self._criteria.items()
            if use_error_estimates or criterion.kind not in ERROR_ORDERS
        }
        temperature = problem.initial_temperature()
        flow = None
        if not criteria:
            return temperature, flow
        for _ in range(max(self.options.cycles, self.options.max_level)):
            if any(map(needs_flow, criteria.values())):
                flow = problem.solve_flow(problem.right_hand_side(temperature, 0.0), flow).flow
            change = self.adapt(temperature, flow, 0.0, Records(), criteria)
            if change is None:
                break
            temperature = problem.initial_temperature()
            flow = None if flow is None else change.flow(flow)
            if change.has_settled:
                break
        return temperature, flow

    def adapt_if_due(self, state: State) -> MeshChange | None:
        """Adapt to the state of a transient run, every `adapt.every` steps."""
        every = self.options.every
        if not (every and state.step and state.step % every == 0):
            return None
        return self.adapt(state.temperature, state.flow, state.time, state.records)

    def adapt(
        self,
        temperature: Array,
        flow: Array,
        time: float,
        records: Records,
        criteria: Mapping[str, Criterion] | None = None,
    ) -> MeshChange | None:
        """Put the problem on the next mesh, or return None if that is the present one."""
        problem = self.problem
        indicators = Criteria(problem, temperature, flow, time, records)
        propose = self._remesh if self.options.method == "remesh" else self._refine_and_coarsen
        proposal = propose(indicators, criteria or self._criteria)
        self._warn_of_budget(proposal)
        if proposal.mesh is problem.mesh:
            return None
        old_locator = problem.locator
        old_operator = problem.stokes.operator
        problem.set_mesh(proposal.mesh)
        return MeshChange(old_locator, old_operator, problem.stokes, proposal.has_settled)

    def _warn_of_budget(self, proposal: _Proposal) -> None:
        asks_for_too_many = self._cells_in_memory < (self.options.max_cells or 0)
        fills_memory = proposal.mesh.total_cells > NEARLY_FULL * self._cells_in_memory
        if proposal.is_cut_short or (asks_for_too_many and fills_memory):
            by_model = self._budget < self._cells_in_memory
            limit = "adapt.max_cells" if by_model else "what fits in memory"
            self.problem.warn(
                f"Refinement stopped at {self._budget:,} cells, which is {limit}, short of what "
                "the criteria ask for. Loosen them, or lower adapt.max_level."
            )

    def _refine_and_coarsen(
        self, indicators: Criteria, criteria: Mapping[str, Criterion]
    ) -> _Proposal:
        mesh = self.problem.mesh
        errors = []
        requests = []
        for key, criterion in criteria.items():
            if criterion.kind in ERROR_ORDERS:
                errors.append((indicators.error(criterion), ERROR_ORDERS[criterion.kind]))
            else:
                requests.append(indicators.request(criterion, key))
        marks = mark(mesh, self.options, errors, requests, self._budget)
        changed_cells = self.problem.device.total((marks.levels != mesh.level) * 1.0)
        if not changed_cells:
            return _Proposal(mesh, True, marks.is_cut_short)
        adapted = partitioned_forest(mesh.roots, mesh.leaves_at(marks.levels), mesh.comm)
        changes_little = changed_cells <= SETTLED_OCTREE * mesh.total_cells
        # A few cells that go deeper than any before may be on their way to a small feature.
        has_settled = changes_little and not requests and adapted.depth <= mesh.depth
        return _Proposal(adapted, has_settled, marks.is_cut_short)

    def _remesh(self, indicators: Criteria, criteria: Mapping[str, Criterion]) -> _Proposal:
        problem = self.problem
        old = problem.mesh
        fields = [indicators.field(criterion) for criterion in criteria.values()]
        metric = SizeMetric(problem.space, fields, self.options, problem.model.mesh)
        mesh, is_cut_short = metric.new_mesh(self._budget)
        # The error is evenly spread once a generated mesh asks for one much like itself.
        was_generated = old.roots.curved
        changes_little = abs(mesh.total_cells / old.total_cells - 1) <= SETTLED_REMESH
        return _Proposal(mesh, was_generated and changes_little, is_cut_short)
