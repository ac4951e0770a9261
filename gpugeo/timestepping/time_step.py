"""One attempt at a time step: what its parts hand to one another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import InflowOutflow
from gpugeo.equations.energy.equation import HeatSolution
from gpugeo.equations.energy.supg import SupgForm
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.state import MaterialState
from gpugeo.particles.advection import StepVelocity
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.bdf2 import Bdf2Step, extrapolate


@dataclass(frozen=True)
class EarlierStates:
    """Up to two states before the present one, the newest first."""

    times: tuple[float, ...] = stored(Lives.ON_EVERY_RANK, "memory.times", ())
    temperatures: tuple[Array, ...] = stored(Lives.AT_NODES, "memory.temperatures", ())
    flows: tuple[Array, ...] = stored(Lives.IN_FLOW_VECTOR, "memory.flows", ())


@dataclass(frozen=True)
class EnergySystem:
    """The energy equation of a step, as it was solved."""

    form: SupgForm
    history: Array
    """The known part of -dT/dt: (nodes,) or (cells, points)"""
    load: Array
    temperature: Array
    """(nodes,): the solution, before any limiting"""


class TimeStep:
    """The step from the state `previous` to `time`, which the components fill in, phase by phase.

    Unlike a state it is changed in place, and it is thrown away if the step is rejected.
    """

    rhs: RightHandSide
    """Set before `before_solve`"""
    solution: SolutionFields
    """Set before `after_solve`"""
    energy: EnergySystem
    """Set in `solve_energy`, in a model with heat"""

    def __init__(self, problem: Problem, previous: State, time: float) -> None:
        self.problem = problem
        self.previous = previous
        self.time = time
        self.dt = time - previous.time
        self.records = previous.records
        """The new state's records. Each stays the previous one until its component replaces it."""
        self._earlier = previous.records[EarlierStates]
        self.times = (previous.time, *self._earlier.times)
        """Those of the known states, the newest first"""
        self.bdf2 = Bdf2Step.after(self.times, time)
        self.prediction_time = time
        """The time to which the flow is extrapolated. Only `predict` may change it."""
        self.is_smooth_in_time = True
        """Whether a parabola through the last flows is a better first guess than a line"""
        self.wall_temperatures: dict[str, float] = {}
        """Dirichlet values that replace the model's, by wall"""
        self.heat: HeatSolution | None = None

    def update(self, record: Any) -> None:
        """Put a component's new record in place of its old one."""
        self.records = self.records.updated(record)

    @property
    def materials(self) -> MaterialState:
        return self.records[MaterialState]

    @property
    def temperature(self) -> Array | None:
        """The new temperature (nodes,), once the energy equation is solved."""
        return self.heat.temperature if self.heat else None

    @property
    def temperatures(self) -> tuple[Array, ...]:
        return (self.previous.temperature, *self._earlier.temperatures)

    @property
    def flows(self) -> tuple[Array, ...]:
        return (self.previous.flow, *self._earlier.flows)

    @cached_property
    def predicted_flow(self) -> Array:
        """The flow extrapolated linearly, in which materials and heat are advected."""
        return extrapolate(self.times[:2], self.flows, self.prediction_time)

    @property
    def predicted_velocity(self) -> Array:
        """(nodes, dim)"""
        return self.problem.stokes.operator.velocity(self.predicted_flow)

    @cached_property
    def predicted_temperature(self) -> Array:
        """The temperature (nodes,) extrapolated by a parabola."""
        return extrapolate(self.times, self.temperatures, self.time)

    @property
    def flow_guess(self) -> Array:
        """The vector from which the Stokes solve starts."""
        if self.is_smooth_in_time:
            return extrapolate(self.times, self.flows, self.time)
        return self.predicted_flow

    @property
    def previous_velocity(self) -> Array:
        """(nodes, dim)"""
        return self.problem.stokes.operator.velocity(self.previous.flow)

    @property
    def mean_velocity(self) -> Array:
        """The velocity (nodes, dim) in the middle of the step."""
        return (self.previous_velocity + self.predicted_velocity) / 2

    @cached_property
    def marker_velocity(self) -> StepVelocity:
        """The velocity over the step, in which particles and surfaces move."""
        problem = self.problem
        at_start = problem.space.values(self.previous_velocity)
        at_end = problem.space.values(self.predicted_velocity)
        integrator = problem.particle_transport.options.integrator
        return StepVelocity(problem.locator, at_start, at_end, self.dt, integrator)

    @cached_property
    def inflow_outflow(self) -> InflowOutflow:
        problem = self.problem
        permeable = problem.stokes.boundary.permeable
        materials = list(problem.model.materials)
        return InflowOutflow(problem.space, permeable, materials, self.mean_velocity)

    def end_advection(self) -> None:
        """Free the velocities at the quadrature points, so that the solves have their memory."""
        vars(self).pop("marker_velocity", None)

    def new_state(self, diagnostics: dict[str, float]) -> State:
        """Return the state at the end of the step."""
        earlier = EarlierStates(self.times[:2], self.temperatures[:2], self.flows[:2])
        return State(
            step=self.previous.step + 1,
            time=self.time,
            temperature=self.temperature,
            flow=self.solution.flow,
            diagnostics=diagnostics,
            records=self.records.updated(earlier),
        )
