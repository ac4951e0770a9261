"""Heat: C (dT/dt + u . grad T) = div(k grad T) + C heating + H, with streamline upwinding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.heat import Heat, HeatWall
from gpugeo.config.walls import parts_of
from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment, boundary_segments
from gpugeo.equations.energy.limiter import Limiter
from gpugeo.equations.energy.supg import SupgForm, ThermalCoefficients, advection_of
from gpugeo.errors import SolveError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.space import Space
from gpugeo.inputs.source import FieldSource
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.halo import OWNERS
from gpugeo.solvers.transport import TransportSolver

SLACK = 3e-3
"""Of the temperature's range"""
UNBOUNDED = 1e300


class EnergyEquation:
    """In one implicit stage dT/dt is s T - history; s = 0 is the steady state."""

    def __init__(
        self, config: Heat, space: Space, walls: Mapping[str, BoundaryFaces], sources: FieldSources
    ) -> None:
        self.config, self.space, self.device, self.sources = config, space, space.device, sources
        parts = boundary_segments(walls, config.walls, "heat.walls", HeatWall(flux=0.0), sources)
        self.parts = parts
        self.held = [part for part in parts if part.condition.temperature is not None]
        self.fed = [part for part in parts if part.condition.flux or part.condition.heat_flux]
        self.free = self.device.xp.ones(space.nodes, dtype=bool)
        for part in self.held:
            space.halo.assign(self.free, part.nodes, False)
        self.solver = TransportSolver(space, self.free)
        self.limiter = Limiter(space)

    def conducts(self, wall: str) -> bool:
        """Whether the model lets heat through any part of a wall."""
        parts = (*parts_of(self.config.walls, "all"), *parts_of(self.config.walls, wall))
        return any(part.temperature is not None or part.flux or part.heat_flux for part in parts)

    def initial(self, earlier: FieldSource | None = None) -> Array:
        """(nodes,). `earlier` gives an earlier run's temperature at coordinates (n, dim)."""
        coordinates, formula = self.space.coordinates(), self.config.initial
        temperature = earlier(list(coordinates.T)) if earlier else None
        if temperature is None or "T" in variables_of(formula):
            temperature = self.sources.evaluate(
                formula, "heat.initial", list(coordinates.T), T=temperature
            )
        self.space.halo.combine(temperature, OWNERS)
        self.hold_walls(temperature, 0.0)
        return temperature

    def on_surface(self, points: Sequence[Array], time: float) -> Array:
        """What a free surface is held at."""
        formula = parts_of(self.config.walls, "top")[0].temperature
        return self.sources.evaluate(formula, "heat.walls.top.temperature", points, t=time)

    def through_surface(
        self, medium: ThermalCoefficients, temperature: Array, inflow: Array
    ) -> float:
        """The heat that the void gives to the rock."""
        assert medium.sink is not None
        space = self.space
        given = medium.sink * (medium.outside - space.values(temperature))
        in_void = (space.integrate((medium.sink > 0)[None] * 1.0)[:, 0] != 0) & self.free
        unbalanced = self.device.total(space.halo.owned_part(inflow * in_void))
        return space.mean(given) * space.geometry.total_volume + unbalanced

    def first_core(self) -> list[float]:
        """The core's temperature at the start, if there is a core."""
        return [parts_of(self.config.walls, "bottom")[0].temperature] if self.config.core else []

    def hold_walls(self, temperature: Array, time: float, core: float | None = None) -> None:
        for part in self.held:
            held = part.at_nodes(part.condition.temperature, "temperature", time)
            self.space.halo.assign(
                temperature, part.nodes, part.filtered("temperature", held, t=time)
            )
        for part in self.held if core is not None else ():
            if part.wall.name == "bottom":
                self.space.halo.assign(temperature, part.nodes, core)

    def remaining(self, time: float) -> float:
        """The share of the sources that has not decayed."""
        rates = (
            (i.share, i.rate or math.log(2) / (i.half_life or math.inf)) for i in self.config.decay
        )
        return (
            sum(share * math.exp(-rate * time) for share, rate in rates)
            if self.config.decay
            else 1.0
        )

    def advection(self, velocity: Array, medium: ThermalCoefficients) -> SupgForm:
        """velocity: (nodes, dim)"""
        advection = advection_of(self.space, self.space.values(velocity), medium)
        return (
            advection
            if self.config.upwinding
            else replace(
                advection, upwinding=0 * advection.upwinding, unused_upwinding=advection.upwinding
            )
        )

    def prepare(self, advection: SupgForm, storage: float) -> None:
        """Make `solver.operator` that of a stage with s = `storage`."""
        tau = advection.unused_upwinding
        steadied = None if tau is None else replace(advection, upwinding=tau).coefficients(storage)
        self.solver.set_coefficients(advection.coefficients(storage), steadied)

    def tested(self, advection: SupgForm, rate: Array) -> Array:
        """The weak form (nodes,) of a `rate` of warming (cells, points)."""
        return advection.tested(advection.medium.capacity * rate)

    def warming(self, medium: ThermalCoefficients, time: float) -> Array:
        """The rate that sources cause: (cells, points)."""
        heating = self.sources.of(self.config.heating, "heat.heating").cached(
            self.space.points, t=time
        )
        return (
            self.device.zeros(self.space.point_shape)
            + self.remaining(time) * heating
            + medium.production / medium.capacity
        )

    def fed_load(self, part: BoundarySegment, time: float) -> Array:
        name = "flux" if part.condition.flux else "heat_flux"
        return part.load(getattr(part.condition, name), name, time)

    def load(self, advection: SupgForm, history: Array | None, time: float) -> Array:
        """history: (nodes,), or (cells, points); returns (nodes,)"""
        rate = self.warming(advection.medium, time)
        if history is not None:
            rate += self.space.values(history) if history.ndim == 1 else history
        load = self.tested(advection, rate)
        if advection.medium.sink is not None:
            load += advection.tested(advection.medium.sink * advection.medium.outside)
        for part in self.fed:
            load += self.fed_load(part, time)
        return load

    def widened(
        self,
        bounds: Sequence[float],
        temperature: Array,
        medium: ThermalCoefficients,
        time: float,
        step: float,
    ) -> list[float]:
        """The range that a step allows, given the walls as held in `temperature`."""
        device, xp = self.device, self.device.xp
        rate = self.warming(medium, time)
        if not isinstance(medium.cooling, float):
            rate -= medium.cooling / medium.capacity * self.space.values(temperature)
        cooling, warming = device.extremes(rate)
        low, high = bounds[0] + step * min(cooling, 0), bounds[1] + step * max(warming, 0)
        for part in self.fed:
            leaving, entering = device.extremes(self.fed_load(part, time))
            low, high = -UNBOUNDED if leaving < 0 else low, UNBOUNDED if entering > 0 else high
        low = min(low, -device.largest(xp.where(self.free, -UNBOUNDED, -temperature)))
        return [low, max(high, device.largest(xp.where(self.free, -UNBOUNDED, temperature)))]

    def limited(self, temperature: Array, bounds: Sequence[float]) -> Array:
        """Ripples under SLACK are left alone, so that a resolved field keeps its order."""
        if not self.config.bounded:
            return temperature
        least, most = self.device.extremes(temperature)
        low, high = max(bounds[0], least), min(bounds[1], most)
        slack = SLACK * (high - low)
        if high <= low or (least >= low - slack and most <= high + slack):
            return temperature
        return self.limiter(temperature, low - slack, high + slack, self.free)

    def solve(
        self, load: Array, temperature: Array, reduction: float, guess: Array | None = None
    ) -> None:
        """Improve `temperature` in place, for the stage last prepared."""
        outcome = self.solver.solve(load, temperature, reduction, guess)
        if not outcome.converged:
            raise SolveError(
                f"The heat solve did not converge: {outcome.iterations} iterations took its "
                f"residual from {outcome.initial:.2g} to {outcome.residual:.2g}. The flow is too "
                "fast for this mesh: try more mesh.cells, or time.mode=transient with short steps."
            )

    def inflow(self, load: Array, temperature: Array) -> Array:
        """The heat that enters through held walls, node by node: the residual of the last stage.

        This consistent flux is as accurate as the solution's energy, far better than a gradient.
        """
        residual = -load
        self.solver.operator.add(temperature, residual)
        return residual

    def steady_inflow(
        self, velocity: Array, temperature: Array, time: float, medium: ThermalCoefficients
    ) -> Array:
        """The same where dT/dt is zero or not known."""
        advection = self.advection(velocity, medium)
        self.prepare(advection, 0.0)
        return self.inflow(self.load(advection, None, time), temperature)
