"""Nusselt numbers and corner fluxes, from the heat that the equations say enters at each node."""

import math
from collections.abc import Mapping

import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.device import Array
from gpugeo.equations.energy.equation import EnergyEquation
from gpugeo.equations.energy.supg import ThermalCoefficients
from gpugeo.fem.boundary import BoundaryFaces

CORNERS = {
    "q1": ("top", "left"),
    "q2": ("top", "right"),
    "q3": ("bottom", "right"),
    "q4": ("bottom", "left"),
}
"""Numbered as by Blankenbach et al. (1989)"""


class HeatFlux:
    """A flux counts up, to the right or to the back; through any other wall, outward."""

    def __init__(
        self, heat: EnergyEquation, walls: Mapping[str, BoundaryFaces], in_watts: bool
    ) -> None:
        self._in_watts = in_watts
        self.heat, self.walls, self.device = heat, walls, heat.device
        self._sides = wall_names(heat.space.mesh.dim)
        # A wall is listed by what the model says of it, so that no mesh changes the columns.
        self._areas = {
            name: self.device.zeros(heat.space.nodes) for name in walls if heat.conducts(name)
        }
        """For each wall, every node's share of the area on which temperature is held"""
        for part in heat.held:
            self._areas[part.wall.name] += part.integrate(self.device.xp.ones(part.nodes.shape))
        held = sum(self._areas.values()) + self.device.zeros(heat.space.nodes)
        self._held_area = held + (held == 0)
        self._areas = {name: heat.space.halo.owned_part(area) for name, area in self._areas.items()}
        self._corners = {
            corner: (name, self._point_value(walls[name], walls[side]))
            for corner, (name, side) in CORNERS.items()
            if heat.space.mesh.dim == 2 and name in self._areas and side in walls
            if name != "top" or heat.sources.scope.surface_level is None
        }

    def _point_value(self, wall: BoundaryFaces, side: BoundaryFaces) -> Array:
        """Weights that take a wall's nodal heat flows to the flux where it meets `side`.

        They are a row of the inverse of the wall's mass matrix, found by Richardson iteration.
        """
        areas, beside = (w.integrate(self.device.xp.ones(w.weights.shape)) for w in (wall, side))
        unit, weights = (
            ((areas > 0) & (beside > 0)).astype(np.float64),
            self.device.zeros(len(areas)),
        )
        gain = 1.4 / (areas + (areas == 0))
        for _ in range(25):
            weights += gain * (unit - wall.integrate(wall.values(weights)))
        return weights * self._areas[wall.name]

    def __call__(
        self, temperature: Array, inflow: Array, time: float, medium: ThermalCoefficients
    ) -> dict[str, float]:
        density = inflow / self._held_area
        entering = {name: self.device.total(density * area) for name, area in self._areas.items()}
        for part in self.heat.fed:
            entering[part.wall.name] += self.device.total(
                self.heat.space.halo.owned_part(self.heat.fed_load(part, time))
            )
        if medium.sink is not None:
            entering["top"] += self.heat.through_surface(medium, temperature, inflow)
        names = dict.fromkeys(name for name in ("top", "bottom", *entering) if name in self.walls)
        units = {name: self._unit(name, temperature, medium.mean_conductivity) for name in names}
        row = {f"nu_{n}": 0.0 + entering.get(n, 0.0) / self.walls[n].area / units[n] for n in names}
        for corner, (name, weights) in self._corners.items():
            row[corner] = self.device.total(weights * density) / units[name]
        for name in names if self._in_watts else ():
            way = 1 - 2 * self._sides.get(name, (None, 1))[1]
            row[f"heat_flux_{name}"] = 0.0 + way * entering.get(name, 0.0) / self.walls[name].area
        return row

    def _unit(self, name: str, temperature: Array, conductivity: float) -> float:
        """The entering flux that makes 1: that of conduction, if the opposite wall is held too."""
        axis, side = self._sides.get(name, (None, 1))
        pair = [other for other, place in self._sides.items() if place[0] == axis]
        sign, roots = 1 - 2 * side, self.heat.space.mesh.roots
        areas = [self.device.total(self._areas[other]) for other in pair if other in self._areas]
        vertical = "top" in pair
        if len(areas) < 2 or not all(areas) or (roots.radial and not vertical):
            return sign
        low, high = (
            self.device.total(self._areas[o] * temperature) / a
            for o, a in zip(pair, areas, strict=True)
        )
        if abs(low - high) <= 1e-9 * (abs(low) + abs(high)):
            return sign
        drop = sign * conductivity * abs(low - high)
        if not roots.radial:
            first, second = (
                self.walls[other].mean(self.walls[other].points[axis or 0]) for other in pair
            )
            if vertical and self.heat.sources.scope.surface_level is not None:
                second = self.heat.sources.scope.surface_level
            return drop / (abs(second - first) or 1.0)
        inner, outer = radii = roots.layer_edges[[0, -1]].tolist()
        if roots.dim == 2:
            return drop / (radii[side] * math.log(outer / inner))
        return drop * inner * outer / ((outer - inner) * radii[side] ** 2)
