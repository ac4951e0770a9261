"""The body force: buoyancy, weight, and the user's own."""

from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.inputs.coordinates import heights, upward
from gpugeo.materials.initial import MaterialState
from gpugeo.materials.model import Mixture
from gpugeo.materials.reference_state import ReferenceState


class BodyForce:
    """Temperatures are (cells, points)."""

    def __init__(self, model: Model, mixture: Mixture, reference: ReferenceState) -> None:
        self.config, self.mixture, self.reference = model.flow, mixture, reference
        self.space, self.device, self.sources = mixture.space, mixture.device, mixture.sources
        roots, points = self.space.mesh.roots, self.space.points
        self.up = self._pull = upward(roots, points)
        if power := self.config.gravity_power:
            self._pull = {
                axis: up * heights(roots, points) ** power for axis, up in self.up.items()
            }

    def components(
        self, temperature: Array | None, time: float, matter: MaterialState
    ) -> dict[int, Array]:
        """Those that are not zero, by axis: each (cells, points)."""
        config, points, sources = self.config, self.space.points, self.sources
        forces = {
            axis: sources.of(formula, f"flow.force.{axis}")(points, T=temperature, t=time)
            for axis, formula in enumerate(config.force or ())
            if formula
        }
        for axis, name in enumerate(axis_names(len(points))):
            for added in sources.plugin_terms("force", points, axis=name, T=temperature, t=time):
                forces[axis] = forces.get(axis, 0.0) + added
        if temperature is not None:
            if self.reference.slope is not None:
                temperature = self.reference.density * (temperature - self.reference.temperature)
            for axis, pull in self._pull.items():
                forces[axis] = forces.get(axis, 0.0) + config.rayleigh * pull * temperature
            if config.axial_rayleigh:
                forces[len(points) - 1] += config.axial_rayleigh * temperature
        if config.gravity:
            weight = config.gravity * self.mixture.density(matter, temperature, time)
            forces |= {a: forces.get(a, 0.0) - weight * pull for a, pull in self._pull.items()}
        if "filled" in matter:
            return {axis: force * matter["weights"] for axis, force in forces.items()}
        return forces

    def __call__(self, temperature: Array | None, time: float, matter: MaterialState) -> Array:
        """(dim, cells, points)"""
        force = self.device.zeros((self.space.mesh.dim, *self.space.point_shape))
        for axis, component in self.components(temperature, time, matter).items():
            force[axis] = component
        return force

    def buoyancy_rate(self, temperature: Array | None, time: float, matter: MaterialState) -> Array:
        """density g, gathered into the skin of a free surface: (cells, points)."""
        density = self.device.xp.maximum(self.mixture.density(matter, temperature, time), 0.0)
        return (self.config.gravity or 0.0) * density * matter["filled"] * matter["skin"]
