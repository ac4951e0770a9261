"""Nusselt numbers and heat fluxes, from the heat that the equations say enters at each node."""

import math
from collections.abc import Mapping

import numpy as np

from gpugeo.config.names import wall_names
from gpugeo.config.outputs.protocols import BoundaryHeatFlux
from gpugeo.device import Array
from gpugeo.equations.energy.equation import EnergyEquation, HeatSolution
from gpugeo.fem.boundary import BoundaryFaces

CORNERS = {
    "1": ("top", "left"),
    "2": ("top", "right"),
    "3": ("bottom", "right"),
    "4": ("bottom", "left"),
}
"""Numbered as by Blankenbach et al. (1989)"""
# The wall's mass matrix over its lumped form has eigenvalues from 1/2 to 1, so each of these
# Richardson iterations leaves at most 0.4 of the error.
RICHARDSON_WEIGHT = 1.4
RICHARDSON_ITERATIONS = 25
SAME_TEMPERATURE = 1e-9
"""Opposite walls whose temperatures differ by a smaller share drive no conduction."""


class HeatFlux:
    """Measures the heat flux through the walls of one mesh."""

    def __init__(self, energy: EnergyEquation, walls: Mapping[str, BoundaryFaces]) -> None:
        # It keeps no equation, whose solvers would then outlive a change of mesh.
        self._is_free = energy.is_free
        self._walls = walls
        self._space = energy.space
        self._device = energy.device
        self._axes_and_sides = wall_names(self._space.mesh.dim)
        self._surface_level = energy.sources.scope.surface_level
        nodes = self._space.nodes
        # A wall is listed by what the model says of it, so that no mesh changes the columns.
        areas = {name: self._device.zeros(nodes) for name in walls if energy.conducts(name)}
        for segment in energy.dirichlet:
            areas[segment.wall.name] += segment.nodal_areas()
        total = sum(areas.values()) + self._device.zeros(nodes)
        self._total_area = total + (total == 0)
        self._areas = {name: self._space.halo.owned_part(area) for name, area in areas.items()}
        """For each wall, every owned node's share of the area that has a Dirichlet condition"""
        self._corner_weights = {}
        for corner, (name, side) in CORNERS.items():
            is_in_void = name == "top" and self._surface_level is not None
            if self._space.mesh.dim == 2 and name in areas and side in walls and not is_in_void:
                self._corner_weights[corner] = self._weights_at_corner(walls[name], walls[side])

    def _weights_at_corner(self, wall: BoundaryFaces, side: BoundaryFaces) -> Array:
        """Return weights (nodes,) that take a wall's nodal flux to that where it meets `side`.

        They are a row of the inverse of the wall's mass matrix, found by Richardson iteration.
        """
        xp = self._device.xp
        areas = wall.integrate(xp.ones(wall.weights.shape))
        side_areas = side.integrate(xp.ones(side.weights.shape))
        at_corner = ((areas > 0) & (side_areas > 0)).astype(np.float64)
        weights = self._device.zeros(len(areas))
        gain = RICHARDSON_WEIGHT / (areas + (areas == 0))
        for _ in range(RICHARDSON_ITERATIONS):
            weights += gain * (at_corner - wall.integrate(wall.values(weights)))
        return weights * self._areas[wall.name]

    def __call__(self, energy: EnergyEquation, heat: HeatSolution, time: float) -> BoundaryHeatFlux:
        total = self._device.total
        nodal_flux = heat.boundary_heat / self._total_area
        entering = {name: total(nodal_flux * area) for name, area in self._areas.items()}
        for segment in energy.neumann:
            load = energy.neumann_load(segment, time)
            entering[segment.wall.name] += total(self._space.halo.owned_part(load))
        if heat.coefficients.surface_penalty is not None:
            entering["top"] += self._through_free_surface(heat)
        names = dict.fromkeys(name for name in ("top", "bottom", *entering) if name in self._walls)
        inward = {name: entering.get(name, 0.0) / self._walls[name].area for name in names}
        scales = {name: self._conductive_flux(name, heat) for name in names}
        # Adding zero turns -0.0 into 0.0.
        return BoundaryHeatFlux(
            nusselt={name: 0.0 + inward[name] / scales[name] for name in names},
            mean={name: 0.0 + self._sign(name) * inward[name] for name in names},
            corners={
                corner: total(weights * nodal_flux) / scales[CORNERS[corner][0]]
                for corner, weights in self._corner_weights.items()
            },
        )

    def _through_free_surface(self, heat: HeatSolution) -> float:
        """Return the heat that the void gives to the rock."""
        space = self._space
        penalty: Array = heat.coefficients.surface_penalty
        excess = heat.coefficients.surface_temperature - space.values(heat.temperature)
        by_penalty = space.mean(penalty * excess) * space.geometry.total_volume
        touches_void = space.integrate((penalty > 0)[None] * 1.0)[:, 0] != 0
        # The penalty is so large that the solver's residual there is not negligible beside it.
        residual = heat.boundary_heat * (touches_void & self._is_free)
        return by_penalty + self._device.total(space.halo.owned_part(residual))

    def _sign(self, name: str) -> int:
        """Return 1 for a wall through which a positive flux enters, and -1 for the others."""
        _, side = self._axes_and_sides.get(name, (None, 1))
        return 1 - 2 * side

    def _conductive_flux(self, name: str, heat: HeatSolution) -> float:
        """Return the entering flux that makes a Nusselt number of 1.

        That is the flux of pure conduction, if this wall and the opposite one are held at
        different temperatures. Otherwise it is a flux of size 1.
        """
        total = self._device.total
        roots = self._space.mesh.roots
        axis, side = self._axes_and_sides.get(name, (None, 1))
        pair = [other for other, (own_axis, _) in self._axes_and_sides.items() if own_axis == axis]
        areas = [total(self._areas[other]) for other in pair if other in self._areas]
        is_vertical = "top" in pair
        if len(areas) < 2 or not all(areas) or (roots.radial and not is_vertical):
            return self._sign(name)
        first, second = (
            total(self._areas[other] * heat.temperature) / area
            for other, area in zip(pair, areas, strict=True)
        )
        if abs(first - second) <= SAME_TEMPERATURE * (abs(first) + abs(second)):
            return self._sign(name)
        flux_times_length = (
            self._sign(name) * heat.coefficients.mean_conductivity * abs(first - second)
        )
        if not roots.radial:
            return flux_times_length / self._distance(pair, axis or 0)
        inner, outer = roots.layer_edges[[0, -1]].tolist()
        radius = outer if side else inner
        if roots.dim == 2:
            return flux_times_length / (radius * math.log(outer / inner))
        return flux_times_length * inner * outer / ((outer - inner) * radius**2)

    def _distance(self, pair: list[str], axis: int) -> float:
        """Return the distance between two opposite walls, or from the bottom to a free surface."""
        low, high = (self._walls[name].mean(self._walls[name].points[axis]) for name in pair)
        if "top" in pair and self._surface_level is not None:
            high = self._surface_level
        return abs(high - low) or 1.0
