"""The numbers that describe a state. <.> is a volume mean."""

import math
from collections.abc import Mapping

import numpy as np

from gpugeo.device import Array
from gpugeo.errors import SolveError
from gpugeo.fem.reference import GAUSS_POINTS
from gpugeo.physics.flow import Loading
from gpugeo.physics.hydrostatic import horizontal_means
from gpugeo.simulation.problem import Problem

CORNERS = {"q1": ("top", 0), "q2": ("top", -1), "q3": ("bottom", -1), "q4": ("bottom", 0)}
"""Numbered as by Blankenbach et al. (1989): the wall, and its left or right end."""


class Diagnostics:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.space, self.device = problem, problem.space, problem.device
        self._areas: dict[str, Array] = {}
        """For each wall, every node's share of the area on which temperature is held"""
        for part in problem.heat.held if problem.heat else ():
            share = part.integrate(self.device.xp.ones(part.nodes.shape))
            self._areas[part.wall.name] = self._areas.get(part.wall.name, 0) + share
        self._held_area = sum(self._areas.values()) + 1e-300
        self._corners = {
            corner: (name, self._point_value(name, end))
            for corner, (name, end) in CORNERS.items()
            if problem.mesh.dim == 2 and name in self._areas
        }

    def _point_value(self, name: str, end: int) -> Array:
        """Weights that take a wall's nodal heat flows to the flux at one of its ends.

        They are a row of the inverse of the wall's mass matrix, found by Richardson iteration.
        """
        wall, xp = self.problem.walls[name], self.device.xp
        areas = wall.integrate(xp.ones(wall.weights.shape))
        unit = (xp.arange(self.space.nodes) == wall.nodes[end, end]).astype(np.float64)
        weights = self.device.zeros(self.space.nodes)
        for _ in range(25):
            weights += 1.4 * (unit - wall.integrate(wall.values(weights))) / (areas + (areas == 0))
        return weights * self._areas[name]

    def __call__(
        self, loading: Loading, flow: Array, temperature: Array | None, inflow: Array | None
    ) -> dict[str, float]:
        """`inflow` is the heat that enters at each held node."""
        of_flow = self._of_flow(loading, flow)
        row = {"vrms": of_flow.pop("vrms")}
        if temperature is not None:
            row |= self._of_heat(loading, temperature, inflow)
        row |= of_flow
        for name in (name for name, value in row.items() if not math.isfinite(value)):
            raise SolveError(
                f"The solve gave a field that is not finite: {name} is {row[name]}. Try shorter "
                "steps, more mesh.cells, or flow.viscosity.minimum and maximum."
            )
        return row

    def _of_flow(self, loading: Loading, flow: Array) -> dict[str, float]:
        """work = <f . u> / Ra, which is <T w> in convection; dissipation = <2 eta e:e> / Ra."""
        equations, space, xp = self.problem.flow, self.space, self.device.xp
        velocity = equations.operator.velocity(flow)
        rayleigh = abs(equations.config.rayleigh) or 1.0
        values, viscosity = space.values(velocity), equations.viscosity(loading, flow)
        forces = equations.forces(loading.temperature, loading.time)
        work = sum(space.mean(force * values[axis]) for axis, force in forces.items())
        vrms = math.sqrt(sum(space.mean(component**2) for component in values))
        del values
        dissipation = 4 * space.mean(viscosity * equations.operator.strain_rate(flow) ** 2)

        top = self.problem.walls["top"]
        along = [velocity[:, axis][top.nodes] for axis in range(space.mesh.dim - 1)]
        at_nodes = sum(component**2 for component in along)
        at_points = sum(top.interpolate(component) ** 2 for component in along)
        least, most = self.device.extremes(viscosity)
        row = {
            "vrms": vrms,
            "vrms_surface": math.sqrt(top.mean(at_points)),
            "vmax_surface": math.sqrt(self.device.largest(xp.maximum(at_nodes, at_points))),
            "viscosity_min": least,
            "viscosity_max": most,
            "work": work / rayleigh,
            "dissipation": dissipation / rayleigh,
        }
        if not equations.walls.do_work:
            larger = max(abs(work), dissipation)
            row["energy_imbalance_percent"] = 100 * abs(work - dissipation) / (larger or 1)
        return row

    def _of_heat(self, loading: Loading, temperature: Array, inflow: Array) -> dict[str, float]:
        """A Nusselt number is a wall's mean heat flux, upward or to the right or back."""
        problem, heat = self.problem, self.problem.heat
        assert heat is not None
        density = inflow / self._held_area
        entering = {name: self.device.total(density * area) for name, area in self._areas.items()}
        for part in heat.fed:
            fed = self.device.total(part.load(part.condition.flux, "flux", loading.time))
            entering[part.wall.name] = entering.get(part.wall.name, 0.0) + fed
        row, units = {}, self._conductive_fluxes(temperature)
        for name in dict.fromkeys(["top", "bottom", *entering]):
            wall = problem.walls[name]
            row[f"nu_{name}"] = (
                0.0 - wall.outward * entering.get(name, 0.0) / wall.area / units[wall.axis]
            )
        row["t_mean"] = self.space.mean(loading.temperature)
        for corner, (name, weights) in self._corners.items():
            wall = problem.walls[name]
            row[corner] = -wall.outward * self.device.total(weights * density) / units[wall.axis]
        return row

    def _conductive_fluxes(self, temperature: Array) -> Mapping[int, float]:
        """For each axis k dT / L if its two walls are held dT apart, else 1."""
        mesh, heat = self.problem.mesh, self.problem.heat
        assert heat is not None
        units = dict.fromkeys(range(mesh.dim), 1.0)
        names = list(mesh.walls)
        for axis in units:
            pair = [self._areas.get(name) for name in names[2 * axis : 2 * axis + 2]]
            if pair[0] is not None and pair[1] is not None:
                low, high = (
                    self.device.total(a * temperature) / self.device.total(a) for a in pair
                )
                if abs(low - high) > 1e-9 * (abs(low) + abs(high)):
                    units[axis] = heat.config.diffusivity * abs(low - high) / mesh.extent[axis]
        return units


def depth_profiles(problem: Problem, loading: Loading, flow: Array) -> dict[str, np.ndarray]:
    """Horizontal means at the three Gauss heights of each layer of cells, from the bottom up."""
    space, equations, to_host = problem.space, problem.flow, problem.device.to_host
    velocity = equations.operator.velocity(flow)
    viscosity = equations.viscosity(loading, flow)
    rate = equations.operator.strain_rate(flow)
    fields = {
        "temperature": loading.temperature,
        "viscosity": viscosity,
        "vrms": sum(component**2 for component in space.values(velocity)),
        "stress": 2 * viscosity * rate,
    }
    edges = problem.mesh.edges[-1]
    profiles = {"z": (edges[:-1, None] + np.diff(edges)[:, None] * GAUSS_POINTS).ravel()}
    for name, values in fields.items():
        if values is not None:
            profiles[name] = to_host(horizontal_means(space, values)).ravel()
    profiles["vrms"] = np.sqrt(profiles["vrms"])
    return profiles
