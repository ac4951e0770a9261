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
from gpugeo.equations.stokes.stabilisation import RestoringForce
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


@dataclass(frozen=True)
class Motion:
    """How materials move in a step in which that is implicit; see `components.motion`."""

    rule: Bdf2Step
    predicted_flow: Array
    """u*, a Stokes vector like the other flows here"""
    earlier_mean_flow: Array | None
    is_abrupt: bool
    """Whether the last flow is no guide to the next, so that u* takes a solve of its own"""

    def mean_flow(self, flow: Array) -> Array:
        """Return the flow with which the materials move, if that at the step's end is `flow`."""
        lag = self.rule.lag
        if not lag:
            return flow
        assert self.earlier_mean_flow is not None
        return (flow + lag * self.earlier_mean_flow) / (1 + lag)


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
    restoring_force: RestoringForce
    """Set in `before_solve`, if the motion is implicit"""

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
        self.motion: Motion | None = None
        """Set in `predict`, if the motion is implicit. Otherwise it follows `predicted_flow`."""
        self.is_smooth_in_time = True
        """Whether a parabola through the last flows is a better first guess than a line"""
        self.wall_temperatures: dict[str, float] = {}
        """Dirichlet values that replace the model's, by wall"""
        self.rise_by_erosion = 0.0
        """What the surface processes have added to the free surface's mean height"""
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
        """The flow extrapolated linearly, unless it changes abruptly. Heat is advected in it."""
        if self.motion and self.motion.is_abrupt:
            return self.motion.predicted_flow
        return extrapolate(self.times[:2], self.flows, self.time)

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
        """The velocity (nodes, dim) in the middle of the step, as it is predicted."""
        if self.motion:
            mean_flow = self.motion.mean_flow(self.motion.predicted_flow)
            return self.problem.stokes.operator.velocity(mean_flow)
        return (self.previous_velocity + self.predicted_velocity) / 2

    @cached_property
    def marker_velocity(self) -> StepVelocity:
        """The velocity over the step, in which particles and surfaces move."""
        problem = self.problem
        if self.motion:
            at_start = problem.space.values(self.mean_velocity)
            at_end = at_start
        else:
            at_start = problem.space.values(self.previous_velocity)
            at_end = problem.space.values(self.predicted_velocity)
        integrator = problem.particle_transport.options.integrator
        return StepVelocity(problem.locator, at_start, at_end, self.dt, integrator)

    @property
    def material_rule(self) -> Bdf2Step:
        """The rule by which compositional fields and elastic stress are stepped."""
        return self.motion.rule if self.motion else self.bdf2

    @cached_property
    def correction(self) -> Array:
        """The displacement (nodes, dim) by which an implicit motion exceeds the predicted one."""
        assert self.motion is not None
        unpredicted = self.solution.flow - self.motion.predicted_flow
        velocity = self.problem.stokes.operator.velocity(unpredicted)
        return self.motion.rule.implicit_duration * velocity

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
