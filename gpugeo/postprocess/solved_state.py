"""A solved state as the output registry's columns read it. Each part is computed when asked for."""

from functools import cached_property

import numpy as np

from gpugeo.config.names import axis_names
from gpugeo.config.outputs.protocols import BoundaryHeatFlux, EnergyBalance, Statistics
from gpugeo.device import Array
from gpugeo.equations.energy.equation import HeatSolution
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.particles.state import ParticleState, PathState
from gpugeo.postprocess import surfaces
from gpugeo.postprocess.boundary_forces import boundary_forces
from gpugeo.postprocess.heat_flux import HeatFlux
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Records
from gpugeo.surfaces.interfaces import Interfaces
from gpugeo.surfaces.state import SurfaceState


class SolvedState:
    """Every rank must ask for the same parts in the same order, since most take sums over ranks."""

    def __init__(
        self,
        problem: Problem,
        fields: SolutionFields,
        heat: HeatSolution | None,
        measure_heat_flux: HeatFlux | None,
        records: Records,
    ) -> None:
        self.fields = fields
        self._problem = problem
        self._heat = heat
        self._measure_heat_flux = measure_heat_flux
        self._records = records

    @cached_property
    def heat_flux(self) -> BoundaryHeatFlux:
        energy = self._problem.energy
        assert self._measure_heat_flux is not None and self._heat is not None and energy is not None
        return self._measure_heat_flux(energy, self._heat, self.fields.time)

    @property
    def bottom_temperature(self) -> float:
        assert self._heat is not None
        bottom = self._problem.walls["bottom"]
        return bottom.mean(bottom.values(self._heat.temperature))

    @cached_property
    def energy_balance(self) -> EnergyBalance:
        """The work <f . u> and the dissipation <2 eta e:e>, over Ra."""
        fields = self.fields
        stokes = fields.stokes
        model = self._problem.model
        forces = stokes.body_force.components(fields.materials)
        work = sum(fields.space.mean(f * fields.velocity[axis]) for axis, f in forces.items())
        dissipation = fields.space.mean(fields.dissipation)
        accelerates = model.flow.inertia and model.time.mode == "transient"
        imbalance = None
        if not (stokes.boundary.does_work or accelerates):
            imbalance = 100 * abs(work - dissipation) / (max(abs(work), dissipation) or 1)
        rayleigh = abs(model.flow.rayleigh) or 1.0
        return EnergyBalance(work / rayleigh, dissipation / rayleigh, imbalance)

    @property
    def boundary_forces(self) -> dict[tuple[str, str], float]:
        return boundary_forces(self.fields, self._problem.walls)

    @property
    def _interfaces(self) -> Interfaces:
        assert self._problem.interfaces is not None
        return self._problem.interfaces

    @cached_property
    def _free_surface_heights(self) -> np.ndarray:
        return self._interfaces.free_surface_heights(self._problem.surfaces(self._records))

    @cached_property
    def surface_speed_squared(self) -> Statistics | None:
        """The squared speed along the free surface or the top wall; None if there is neither."""
        if self._problem.model.free_surface:
            heights = self._free_surface_heights
            return surfaces.free_surface_speed_squared(self._interfaces, heights, self.fields)
        top = self._problem.walls.get("top")
        return surfaces.wall_speed_squared(top, self.fields.nodal_velocity) if top else None

    @cached_property
    def topography(self) -> Statistics:
        return surfaces.topography(self._interfaces, self._free_surface_heights)

    @cached_property
    def surface_heights(self) -> dict[str, Statistics]:
        return surfaces.marker_heights(self._interfaces, self._problem.surfaces(self._records))

    @property
    def eroded_volume(self) -> float:
        return self._records[SurfaceState].eroded_and_deposited[0]

    @property
    def deposited_volume(self) -> float:
        return self._records[SurfaceState].eroded_and_deposited[1]

    @property
    def cell_count(self) -> int:
        return self._problem.mesh.total_cells

    @property
    def particle_count(self) -> int:
        on_this_rank = len(self._records[ParticleState].swarm["cell"])
        return sum(self._problem.mesh.comm.gather(on_this_rank))

    def _by_path(self, values: Array) -> dict[str, float]:
        """Return values (n,) of this rank's path tracers, gathered from all ranks, by name."""
        problem = self._problem
        indices = problem.device.to_host(self._records[PathState].swarm["identity"]).tolist()
        own = list(zip(indices, problem.device.to_host(values).tolist(), strict=True))
        everyone = sorted(pair for pairs in problem.mesh.comm.gather(own) for pair in pairs)
        names = list(problem.particle_transport.options.paths)
        return {names[index]: value for index, value in everyone}

    @property
    def path_positions(self) -> dict[tuple[str, str], float]:
        positions = self._records[PathState].swarm["position"]
        return {
            (name, axis): value
            for index, axis in enumerate(axis_names(self._problem.mesh.dim))
            for name, value in self._by_path(positions[:, index].copy()).items()
        }

    @property
    def path_temperatures(self) -> dict[str, float]:
        swarm = self._records[PathState].swarm
        return self._by_path(self.fields.temperature_at(swarm["cell"], swarm["place"]))

    def along_paths(self, values: Array) -> dict[str, float]:
        """Return a field (cells, points) at each path tracer, by name."""
        swarm = self._records[PathState].swarm
        return self._by_path(
            self._problem.locator.interpolate(values, swarm["cell"], swarm["place"])
        )
