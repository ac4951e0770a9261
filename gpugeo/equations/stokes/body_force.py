"""The body force: the materials' buoyancy, and the forces of the model and its plug-ins."""

from typing import Any

from gpugeo.config.advection import has_sharp_weight
from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.equations.stokes.sharp_weight import SharpDensity, sharp_density
from gpugeo.fem.space import Space
from gpugeo.inputs.coordinates import heights, upward
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.model import MaterialOutputs


class BodyForce:
    """f = buoyancy r^gravity_power up + axial_rayleigh T e_z + force, at the quadrature points."""

    def __init__(self, model: Model, space: Space, sources: FieldSources) -> None:
        section = model.flow
        self.has_sharp_weight = has_sharp_weight(model)
        self._space = space
        self._sources = sources
        self._axial_rayleigh = section.axial_rayleigh
        self._given = {
            axis: sources.of(formula, f"flow.force.{axis}")
            for axis, formula in enumerate(section.force or ())
            if formula
        }
        self.up = upward(space.mesh.roots, space.points)
        """The components of the unit vector against gravity that are not zero, by axis"""
        self.scaled_up = self.up
        """That vector times the relative strength of gravity"""
        self.relative_gravity: Array | float = 1.0
        if section.gravity_power:
            self.relative_gravity = heights(space.mesh.roots, space.points) ** section.gravity_power
            self.scaled_up = {axis: up * self.relative_gravity for axis, up in self.up.items()}

    def components(self, materials: MaterialOutputs) -> dict[int, Any]:
        """Return the components that are not zero, by axis: each (cells, points) or a number."""
        inputs = materials.inputs
        points = inputs.points
        variables = {"T": inputs.temperature, "t": inputs.time}
        force = {axis: source.cached(points, **variables) for axis, source in self._given.items()}

        def add(axis: int, term: Array) -> None:
            force[axis] = force[axis] + term if axis in force else term

        for axis, name in enumerate(axis_names(len(points))):
            for term in self._sources.plugin_terms("force", points, axis=name, **variables):
                add(axis, term)
        buoyancy = materials.buoyancy
        if not (isinstance(buoyancy, float) and buoyancy == 0):
            for axis, up in self.scaled_up.items():
                add(axis, buoyancy * up)
        if self._axial_rayleigh:
            anomaly = materials.model.reference.thermal_anomaly(inputs.temperature)
            add(len(points) - 1, self._axial_rayleigh * anomaly)
        weights = inputs.state.load_weights
        if weights is not None:
            force = {axis: component * weights for axis, component in force.items()}
        if self.has_sharp_weight:
            correction = self._sharp_density(materials).correction
            for axis, up in self.scaled_up.items():
                add(axis, -materials.model.gravity * correction * up)
        return force

    def _sharp_density(self, materials: MaterialOutputs) -> SharpDensity:
        cache = materials.inputs.cache
        if SharpDensity not in cache:
            cache[SharpDensity] = sharp_density(materials)
        return cache[SharpDensity]

    def cubic_part(self, materials: MaterialOutputs) -> Array:
        """Return the upward force's `SharpDensity.cubic`."""
        cubic = self._sharp_density(materials).cubic
        gravity = materials.inputs.as_array(materials.model.gravity * self.relative_gravity)
        return -gravity[:, None, : cubic.shape[2]] * cubic

    def __call__(self, materials: MaterialOutputs) -> Array:
        """Return the force as a new array: (dim, cells, points)."""
        force = self._space.device.zeros((self._space.mesh.dim, *self._space.point_shape))
        for axis, component in self.components(materials).items():
            force[axis] = component
        return force

    def upward_part(self, vector: Array) -> Array:
        """Return the upward component (cells, points) of a vector field (dim, cells, points)."""
        return sum(vector[axis] * up for axis, up in self.up.items())
