"""The components that give the materials' fractions without particles: as fields, or fixed."""

from dataclasses import dataclass, replace

from gpugeo.adaptivity.mesh_change import MeshChange
from gpugeo.device import Array
from gpugeo.materials.state import MaterialState
from gpugeo.problem.state import Records, State
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


class FixedComposition(StepComponent):
    """Leaves the materials where the model places them."""

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        return replace(state, fractions=self.problem.initial_materials.fractions)


@dataclass(frozen=True)
class CompositionState:
    """The compositional fields (nodes, materials - 1), now and a step ago."""

    fields: tuple[Array, ...] = stored(Lives.AT_NODES, "carried.composition", ())


class FieldComposition(StepComponent):
    """Advects the compositional fields by one BDF2 step in the predicted flow."""

    record_type = CompositionState
    moves_materials = True

    def start(self, temperature: Array | None) -> CompositionState:
        fields = self.problem.composition.initial_fields()
        return CompositionState((fields, fields))

    def _diffusivity(self, state: State) -> float:
        problem = self.problem
        lewis = problem.model.composition.lewis
        if not lewis:
            return 0.0
        return (problem.diffusivity(state) if problem.energy else 1.0) / lewis

    def advect(self, step: TimeStep) -> None:
        operator = self.problem.stokes.operator
        flow = step.motion.predicted_flow if step.motion else step.predicted_flow
        self._advance(step, operator.velocity(flow))

    def correct(self, step: TimeStep) -> None:
        """Take the step again, in the flow that was solved for."""
        self._advance(step, step.solution.nodal_velocity)

    def _advance(self, step: TimeStep, velocity: Array) -> None:
        earlier = step.previous.records[CompositionState].fields
        fields = self.problem.composition.advance(
            earlier[0],
            step.material_rule.mass_coefficient,
            step.material_rule.history(earlier),
            velocity,
            step.inflow_outflow,
            self._diffusivity(step.previous),
        )
        step.update(CompositionState((fields, earlier[0])))

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        fields = records[CompositionState].fields[0]
        return replace(state, fractions=self.problem.composition.fractions(fields))

    def transfer(
        self, record: CompositionState, old: State, change: MeshChange
    ) -> CompositionState:
        """Limit the fields again, since interpolation may overshoot."""
        limit = self.problem.composition.limit
        limited = [limit([column.copy() for column in fields.T]) for fields in record.fields]
        return CompositionState(tuple(limited))
