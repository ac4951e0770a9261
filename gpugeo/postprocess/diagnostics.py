"""A state's row of `diagnostics.csv`: the registry's columns, and the model's own."""

import math

from gpugeo.config.advection import used_particle_properties
from gpugeo.config.outputs import columns
from gpugeo.config.outputs.registry import evaluate
from gpugeo.equations.energy.equation import HeatSolution
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import SolveError
from gpugeo.postprocess.heat_flux import HeatFlux
from gpugeo.postprocess.history import current_history
from gpugeo.postprocess.measures import Measures
from gpugeo.postprocess.plugins import plugin_diagnostics
from gpugeo.postprocess.solved_state import SolvedState
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records


class Diagnostics:
    """Computes the rows of one run, and keeps what depends only on the mesh."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self._problem = problem
        self._columns = [column for column in columns.COLUMNS if column.applies(model)]
        self._closing = [column for column in columns.CLOSING_COLUMNS if column.applies(model)]
        has_own_outputs = model.measures or model.plugins
        self._history_names = used_particle_properties(model) if has_own_outputs else []
        self._measures: Measures | None = None
        self._heat_flux: HeatFlux | None = None

    def _follow_mesh(self) -> Measures:
        problem = self._problem
        if self._measures is None or self._measures.locator is not problem.locator:
            self._measures = Measures(problem.model.measures, problem.locator, problem.sources)
            self._heat_flux = HeatFlux(problem.energy, problem.walls) if problem.energy else None
        return self._measures

    def __call__(
        self, solution: SolutionFields, heat: HeatSolution | None, records: Records
    ) -> dict[str, float]:
        """Return the row by column, or raise if a value is not finite."""
        measures = self._follow_mesh()
        solution.history = current_history(solution, records, self._history_names)
        state = SolvedState(self._problem, solution, heat, self._heat_flux, records)
        outputs = list(evaluate(self._columns, state))
        closing = list(evaluate(self._closing, state))
        measured = measures(solution)
        row = {name: value for name, _, value in outputs} | measured
        row |= {name: value for name, _, value in closing if name not in measured}
        reserved = [name for name, column, _ in (*outputs, *closing) if column.reserved]
        row |= plugin_diagnostics(solution, taken={*reserved, *measured})
        for name, value in row.items():
            if not math.isfinite(value):
                raise SolveError(
                    f"The solve gave a field that is not finite: {name} is {value}. Try shorter "
                    "steps, more mesh.cells, or flow.viscosity.minimum and maximum."
                )
        return row
