"""The isostatic base: under a free surface, an open bottom bears the pressure it started with."""

from dataclasses import dataclass, replace

from gpugeo.materials.state import MaterialState
from gpugeo.problem.state import Records
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.bdf2 import Bdf2Step
from gpugeo.timestepping.components.base import StepComponent
from gpugeo.timestepping.time_step import TimeStep


@dataclass(frozen=True)
class BaseState:
    """The mean weight over the bottom at the start, which is None until the first step."""

    pressure: float | None = stored(Lives.ON_EVERY_RANK, "memory.base_pressure")


class IsostaticBase(StepComponent):
    """Keeps the pressure under the box, so that a column that loses weight rises."""

    record_type = BaseState

    def predict(self, step: TimeStep) -> None:
        if step.records[BaseState].pressure is not None:
            return
        previous = step.previous
        assembler = self.problem.stokes.assembler
        materials = assembler.evaluate_materials(
            previous.temperature, previous.time, step.materials
        )
        step.update(BaseState(assembler.mean_overburden(materials)))

    def add_materials(
        self, state: MaterialState, records: Records, rule: Bdf2Step
    ) -> MaterialState:
        return replace(state, base_pressure=records[BaseState].pressure)
