"""Heat: dT/dt + u . grad T = k lap T + H, with streamline upwinding."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gpugeo.config.checks import parts_of
from gpugeo.config.formula import variables_of
from gpugeo.config.physics import Heat, HeatWall
from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.fem.space import Space
from gpugeo.fem.walls import WallFaces
from gpugeo.mesh.halo import OWNERS
from gpugeo.physics.formulas import Formulas
from gpugeo.physics.wall_parts import wall_parts
from gpugeo.solvers.transport import TransportSolver


@dataclass(frozen=True)
class Advection:
    """A flow as heat sees it, at the quadrature points."""

    velocity: Array
    """(dim, cells, points)"""
    upwinding: Array
    """tau: (cells, points)"""


class HeatEquation:
    """One implicit stage is s T + u . grad T - k lap T = H + history; s = 0 is the steady state."""

    def __init__(
        self, config: Heat, space: Space, walls: Mapping[str, WallFaces], formulas: Formulas
    ) -> None:
        self.config, self.space, self.device, self.formulas = config, space, space.device, formulas
        parts = wall_parts(walls, config.walls, "heat.walls", HeatWall(flux=0.0), formulas)
        self.parts = parts
        self.held = [part for part in parts if part.condition.temperature is not None]
        self.fed = [part for part in parts if part.condition.flux]
        self.free = self.device.xp.ones(space.nodes, dtype=bool)
        for part in self.held:
            space.halo.assign(self.free, part.nodes, False)
        self.solver = TransportSolver(space, self.free)
        self._diffusivity = self.device.xp.full(space.point_shape, config.diffusivity)

    def conducts(self, wall: str) -> bool:
        """Whether the model lets heat through any part of a wall."""
        parts = (*parts_of(self.config.walls, "all"), *parts_of(self.config.walls, wall))
        return any(part.temperature is not None or part.flux for part in parts)

    def initial(self, earlier: Callable[[Array], Array] | None = None) -> Array:
        """(nodes,). `earlier` gives an earlier run's temperature at coordinates (n, dim)."""
        coordinates, formula = self.space.coordinates(), self.config.initial
        temperature = earlier(coordinates) if earlier else None
        if temperature is None or "T" in variables_of(formula):
            temperature = self.formulas(formula, "heat.initial", list(coordinates.T), T=temperature)
        self.space.halo.combine(temperature, OWNERS)
        self.hold_walls(temperature, 0.0)
        return temperature

    def hold_walls(self, temperature: Array, time: float) -> None:
        for part in self.held:
            held = part.at_nodes(part.condition.temperature, "temperature", time)
            self.space.halo.assign(temperature, part.nodes, held)

    def advection(self, velocity: Array) -> Advection:
        """tau = h / (2 |u|) max(0, 1 - 1 / Pe), with h the node spacing along the flow.

        It vanishes where the cell Peclet number |u| h / (2 k) is under 1, and does not depend on
        the time step, so neither does a steady state. velocity: (nodes, dim)
        """
        xp, size, diffusivity = self.device.xp, self.space.geometry.widths, self.config.diffusivity
        values = self.space.values(velocity)
        rate, speed = self.space.geometry.crossing_rate(values), (values * values).sum(axis=0)
        upwinding = xp.maximum(speed / 4 - diffusivity * rate, 0) / (rate * speed + 1e-300)
        # Past this, on flat cells, the Laplacian in the residual could outweigh diffusion itself.
        ceiling = size.min(axis=1)[:, None] ** 2 / (12 * diffusivity)
        return Advection(values, xp.minimum(upwinding, ceiling))

    def prepare(self, advection: Advection, storage: float) -> None:
        """Make `solver.operator` that of a stage with s = `storage`."""
        stored = self.device.xp.full(self.space.point_shape, storage)
        self.solver.set_coefficients(
            [*advection.velocity, stored, self._diffusivity, advection.upwinding]
        )

    def tested(self, advection: Advection, source: Array) -> Array:
        """The integral of `source` (cells, points) times v + tau u . grad v: (nodes,)."""
        flux = advection.velocity * (advection.upwinding * source)
        return self.space.integrate(source[None], flux[None]).ravel()

    def load(self, advection: Advection, history: Array | None, time: float) -> Array:
        """history: (nodes,); returns (nodes,)"""
        source = self.formulas.kept(self.config.heating, "heat.heating", self.space.points, t=time)
        if history is not None:
            source = source + self.space.values(history)
        load = self.tested(advection, source)
        for part in self.fed:
            load += part.load(part.condition.flux, "flux", time)
        return load

    def solve(self, load: Array, temperature: Array, reduction: float) -> None:
        """Improve `temperature` in place, for the stage last prepared."""
        outcome = self.solver.solve(load, temperature, reduction)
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

    def steady_inflow(self, velocity: Array, temperature: Array, time: float) -> Array:
        """The same where dT/dt is zero or not known."""
        advection = self.advection(velocity)
        self.prepare(advection, 0.0)
        return self.inflow(self.load(advection, None, time), temperature)
