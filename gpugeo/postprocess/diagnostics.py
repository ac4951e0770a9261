"""The numbers that describe a state. <.> is a volume mean."""

import math
from typing import Any

from gpugeo.device import Array
from gpugeo.equations.energy.supg import ThermalCoefficients
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.errors import SolveError
from gpugeo.postprocess.boundary_forces import wall_forces
from gpugeo.postprocess.heat_flux import HeatFlux
from gpugeo.postprocess.materials import material_row, path_row
from gpugeo.postprocess.measures import Measures
from gpugeo.postprocess.plugins import plugin_row
from gpugeo.problem.problem import Problem
from gpugeo.timestepping.surface_motion import SurfaceTracker


class Diagnostics:
    def __init__(self, problem: Problem, surfaces: SurfaceTracker | None = None) -> None:
        self._surfaces = surfaces or (SurfaceTracker(problem) if problem.interfaces else None)
        self.problem, self.device = problem, problem.device
        self._measured: HeatFlux | None = None
        self._own: Measures | None = None

    def __call__(
        self,
        response: SolutionFields,
        temperature: Array,
        inflow: Array,
        medium: ThermalCoefficients,
        carried: dict[str, Any],
    ) -> dict[str, float]:
        """`inflow` is the heat that enters at each held node."""
        problem, model, of_flow = self.problem, self.problem.model, self._of_flow(response)
        row = {"vrms": of_flow.pop("vrms")}
        if temperature is not None:
            row |= self._heat_flow()(temperature, inflow, response.loading.time, medium)
            row["t_mean"] = response.mean(response.loading.temperature)
            if model.heat and model.heat.core:
                bottom = problem.walls["bottom"]
                row["t_core"] = bottom.mean(bottom.values(temperature))
        row |= of_flow
        if model.materials:
            row |= material_row(response) | wall_forces(response, problem.walls)
        if self._surfaces:
            row |= self._surfaces.row(carried, response.velocity)
        if "particles" in carried:
            row["particles"] = sum(problem.mesh.comm.gather(len(carried["particles"]["cell"])))
        if "paths" in carried and model.particles:
            row |= path_row(response, carried["paths"], list(model.particles.paths))
        if self._own is None or self._own.locator is not problem.flow.locator:
            self._own = Measures(model.measures, problem.flow.locator)
        row |= self._own(response)
        if problem.adaptive:
            row["cells"] = problem.mesh.total_cells
        row |= plugin_row(response, row)
        for name in (name for name, value in row.items() if not math.isfinite(value)):
            raise SolveError(
                f"The solve gave a field that is not finite: {name} is {row[name]}. Try shorter "
                "steps, more mesh.cells, or flow.viscosity.minimum and maximum."
            )
        return row

    def _heat_flow(self) -> HeatFlux:
        if self._measured is None or self._measured.heat is not self.problem.heat:
            assert self.problem.heat is not None
            self._measured = HeatFlux(
                self.problem.heat, self.problem.walls, self.problem.model.conductive
            )
        return self._measured

    def _of_flow(self, response: SolutionFields) -> dict[str, float]:
        """work = <f . u> / Ra, which is <T w> in convection; dissipation = <2 eta e:e> / Ra."""
        equations, space = self.problem.flow, self.problem.space
        loading, flow = response.loading, response.flow
        velocity, rayleigh = (
            equations.operator.velocity(flow),
            abs(equations.config.rayleigh) or 1.0,
        )
        values, viscosity = space.values(velocity), response.viscosity
        forces = equations.force.components(loading.temperature, loading.time, loading.matter)
        work = sum(space.mean(force * values[axis]) for axis, force in forces.items())
        vrms = math.sqrt(sum(response.mean(component**2) for component in values))
        del values
        dissipation = space.mean(response.dissipation)
        least, most = self.device.extremes(viscosity)
        row = {
            "vrms": vrms,
            **self._at_surface(velocity),
            "viscosity_min": least,
            "viscosity_max": most,
        }
        row |= {"work": work / rayleigh, "dissipation": dissipation / rayleigh}
        accelerates = equations.config.inertia and equations.model.time.mode == "transient"
        if not (equations.walls.do_work or accelerates):
            larger = max(abs(work), dissipation)
            row["energy_imbalance_percent"] = 100 * abs(work - dissipation) / (larger or 1)
        return row

    def _at_surface(self, velocity: Array) -> dict[str, float]:
        """The speed along the top wall."""
        if not (top := self.problem.walls.get("top")) or self.problem.model.free_surface:
            return {}
        xp = self.device.xp
        at_points = xp.stack([top.values(component) for component in velocity.T], axis=2)
        squares = [
            ((u - normal * (u * normal).sum(axis=2, keepdims=True)) ** 2).sum(axis=2)
            for u, normal in (
                (at_points, xp.stack(top.normals, axis=2)),
                (velocity[top.nodes], top.node_normals),
            )
        ]
        fastest = self.device.largest(xp.maximum(*squares))
        return {"vrms_surface": math.sqrt(top.mean(squares[0])), "vmax_surface": math.sqrt(fastest)}
