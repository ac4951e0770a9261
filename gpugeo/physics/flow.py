"""Stokes flow: -grad p + div(2 eta e(u)) + Ra T up + f = 0 and div u = 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from gpugeo.config.model import Model
from gpugeo.config.physics import Viscosity
from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.fem.space import Space
from gpugeo.fem.walls import WallFaces
from gpugeo.physics.flow_walls import FlowWalls
from gpugeo.physics.formulas import Formulas
from gpugeo.physics.hydrostatic import Layers
from gpugeo.physics.patterns import upward
from gpugeo.physics.rheology import Rheology
from gpugeo.solvers.anderson import Anderson
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_penalty import PenaltySolver

PICARD_REDUCTION = 0.1
"""A Picard iteration gains less than this, so its linear solve need gain no more."""


@dataclass(frozen=True)
class Loading:
    """What drives the flow at one time. Vectors are velocities, then pressures."""

    time: float
    temperature: Array | None
    """(cells, points)"""
    load: Array
    wall_velocities: Array
    """(nodes, dim)"""
    hydrostatic: Array
    """The pressure of the fluid at rest: (cells, dim + 1)"""


class FlowEquations:
    def __init__(
        self, model: Model, space: Space, walls: Mapping[str, WallFaces], formulas: Formulas
    ) -> None:
        self.config, self.options = model.flow, model.solver
        self.space, self.device, self.formulas = space, space.device, formulas
        assert isinstance(model.flow.viscosity, Viscosity)
        self.rheology = Rheology(model.flow.viscosity, space, formulas)
        self.walls = FlowWalls(space, walls, model.flow.walls, formulas)
        kind = PenaltySolver if model.solver.element == "q1p0" else StokesSolver
        self.solver = kind(space, self.walls.constraints, model.solver)
        self._up, self._layers = upward(space.mesh.roots, space.points), Layers(space)
        self.operator = self.solver.operator
        self._wall_velocities: Array | None = None

    def forces(self, temperature: Array | None, time: float) -> dict[int, Array]:
        """Those components of Ra T up + f that are not zero, by axis: each (cells, points)."""
        points = self.space.points
        forces = {
            axis: self.formulas.kept(formula, f"flow.force.{axis}", points, T=temperature, t=time)
            for axis, formula in enumerate(self.config.force or ())
            if formula
        }
        for axis, up in self._up.items() if temperature is not None else ():
            forces[axis] = forces.get(axis, 0.0) + self.config.rayleigh * up * temperature
        return forces

    def force(self, temperature: Array | None, time: float) -> Array:
        """All components: (dim, cells, points)."""
        force = self.device.zeros((self.space.mesh.dim, *self.space.point_shape))
        for axis, component in self.forces(temperature, time).items():
            force[axis] = component
        return force

    def loading(self, temperature: Array | None, time: float) -> Loading:
        """temperature: (nodes,)"""
        at_points = None if temperature is None else self.space.values(temperature)
        force = self.force(at_points, time)
        hydrostatic = self._layers.hydrostatic(
            sum(force[axis] * up for axis, up in self._up.items())
        )
        weight, pressure = hydrostatic.force(), hydrostatic.pressure_modes()
        for axis, up in self._up.items():
            force[axis] -= weight * up
        null_space, load = self.solver.null_space, self.device.zeros(self.operator.size)
        null_space.level(pressure)
        on_nodes = self.operator.velocity(load)
        on_nodes[...] = self.space.integrate(force)
        self.operator.add_pressure_force(pressure, on_nodes)
        self.walls.add_tractions(on_nodes, hydrostatic, time)
        null_space.balance(load)
        self.solver.constraints.project(on_nodes)
        if self._wall_velocities is None or self.walls.unsteady:
            self._wall_velocities = self.walls.velocities(time)
            if null_space.closed and self.walls.moving:
                self.walls.balance(self._wall_velocities, null_space.inflow, time)
        return Loading(time, at_points, load, self._wall_velocities, pressure)

    def viscosity(self, loading: Loading, solution: Array | None) -> Array:
        """(cells, points). With no flow yet, or a still one, the strain rate is a guess."""
        rate = None
        if self.rheology.nonlinear:
            rate = self.device.zeros(self.space.point_shape)
            rate = rate if solution is None else self.operator.strain_rate(solution)
            # A floor, because a power law is infinite where the fluid moves as a rigid body.
            largest = self.device.largest(rate)
            floor = 1e-12 * largest if largest else self._typical_strain_rate(loading)
            rate = self.device.xp.maximum(rate, floor)
        return self.rheology(loading.temperature, rate, loading.time)

    def _typical_strain_rate(self, loading: Loading) -> float:
        height = self.space.mesh.roots.height
        speed = self.device.largest(self.device.xp.abs(loading.wall_velocities))
        return speed / height or (1e-15 if height > 100 else 1.0)

    def _start(self, loading: Loading, guess: Array | None) -> tuple[Array, float]:
        """The best vector to start from, and the residual that the tolerance is relative to.

        That is the residual of a fluid at rest, under hydrostatic pressure if this lowers it:
        weight that drives no flow must not loosen the solve.
        """
        operator, candidates = self.operator, []
        for weighted in (False, True):
            candidates.append(self.device.zeros(operator.size))
            operator.velocity(candidates[-1])[...] = loading.wall_velocities
            if weighted:
                operator.pressure(candidates[-1])[...] = loading.hydrostatic
        if guess is not None:
            candidates.append(guess.copy())
            velocity = operator.velocity(candidates[-1])
            velocity[...] = (
                self.solver.constraints.allowed(velocity - loading.wall_velocities)
                + loading.wall_velocities
            )
        residuals = [self.solver.residual_norm(loading.load, vector) for vector in candidates]
        if not all(map(math.isfinite, residuals)):
            raise SolveError(
                "The Stokes solve was given a load that is not finite. Check the sizes of "
                "flow.rayleigh, flow.force and the wall velocities, or take shorter steps."
            )
        keep_guess = guess is not None and self.rheology.nonlinear
        best = -1 if keep_guess else residuals.index(min(residuals))
        return candidates[best], min(residuals[:2])

    def improve(self, loading: Loading, guess: Array | None, reduction: float = 0.0) -> Array:
        """One linear solve, with the viscosity that `guess` has."""
        self.solver.set_viscosity(self.viscosity(loading, guess))
        solution, reference = self._start(loading, guess)
        self.solver.solve(loading.load, solution, reference, reduction)
        return solution

    def solve(self, loading: Loading, guess: Array | None) -> Array:
        """Velocity and pressure, by Picard iteration if viscosity depends on strain rate."""
        if not self.rheology.nonlinear:
            return self.improve(loading, guess)
        solver, history = self.solver, Anderson(depth=5)
        guess = self.improve(loading, None, 1e-3) if guess is None else guess
        residual = previous = math.inf
        for _ in range(self.options.max_nonlinear_iterations):
            solver.set_viscosity(self.viscosity(loading, guess))
            solution, reference = self._start(loading, guess)
            residual = solver.residual_norm(loading.load, solution)
            tolerance = max(self.options.nonlinear_tolerance, self.options.tolerance)
            if residual <= max(tolerance * reference, solver.rounding(solution)):
                return solution
            if residual > 1.5 * previous:
                history = Anderson(history.depth)
            previous, start = residual, solution.copy()
            solver.solve(loading.load, solution, reference, PICARD_REDUCTION)
            defect = self.space.halo.owned_part((solution - start)[: self.operator.velocities])
            history = history.including(self.device, solution, defect)
            guess = history.mix()
        raise SolveError(
            f"The Picard iteration of the Stokes solve did not converge: after "
            f"{self.options.max_nonlinear_iterations} iterations its relative residual is "
            f"{residual / reference:.2g}. Try a larger solver.max_nonlinear_iterations or "
            "solver.nonlinear_tolerance, or a larger flow.viscosity.minimum."
        )
