"""What a solved flow means for its materials, at the quadrature points."""

from functools import cached_property
from typing import Any

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.materials.model import scalars_of
from gpugeo.materials.tensors import contracted, invariant, lode_angle, symmetric_part


class SolutionFields:
    """Each value is found when first asked for. Scalars are (cells, points)."""

    def __init__(self, equations: StokesEquation, loading: RightHandSide, flow: Array) -> None:
        self.equations, self.loading, self.flow = equations, loading, flow
        self.space, self.xp = equations.space, equations.device.xp

    @cached_property
    def _deformation(self) -> Any:
        return self.equations.deformation(self.loading, self.flow, tensor=True)

    @cached_property
    def viscosity(self) -> Array:
        equations, loading = self.equations, self.loading
        return equations.law(loading, in_rock=True)(equations.deformation(loading, self.flow))

    def in_rock(self, values: Array) -> Array:
        """Times each cell's share of rock."""
        return values * self.loading.matter["filled"] if "filled" in self.loading.matter else values

    def mean(self, values: Array) -> float:
        """Over the rock."""
        share = (
            self.space.mean(self.loading.matter["filled"])
            if "filled" in self.loading.matter
            else 1.0
        )
        return self.space.mean(self.in_rock(values)) / share

    def _without_void(self, values: Array) -> Array:
        return (
            values * (self.loading.matter["filled"] > 0)
            if "filled" in self.loading.matter
            else values
        )

    @cached_property
    def velocity(self) -> Array:
        return self.space.values(self.equations.operator.velocity(self.flow))

    @cached_property
    def strain_rate(self) -> Array:
        return self._without_void(self.equations.operator.strain_rate(self.flow))

    @cached_property
    def strain_rate_tensor(self) -> Array:
        if not self.equations.model.elastic:
            return self._deformation.tensor
        return symmetric_part(
            self.space.gradients(self.equations.operator.velocity(self.flow)), self.xp
        )

    @cached_property
    def pressure(self) -> Array:
        operator = self.equations.operator
        return operator.pressure_values(operator.pressure(self.flow))

    @cached_property
    def stress_tensor(self) -> Array:
        """Deviatoric. An elastic model's first flow is that of a trial step, and has none yet."""
        stressed = bool(self.loading.time or not self.equations.model.elastic)
        return 2 * stressed * self._without_void(self.viscosity) * self._deformation.tensor

    @cached_property
    def stress(self) -> Array:
        return invariant(self.stress_tensor, self.xp)

    @property
    def dissipation(self) -> Array:
        """stress : strain rate"""
        if self.equations.model.elastic:
            return self.in_rock(contracted(self.stress_tensor, self.strain_rate_tensor))
        squares = 4 * self.strain_rate**2
        if self.equations.reference.slope is not None:
            gradient = self.space.gradients(self.equations.operator.velocity(self.flow))
            squares -= 2 / 3 * sum(gradient[a, a] for a in range(len(gradient))) ** 2
        return self.in_rock(self.viscosity) * squares

    @property
    def rising(self) -> Array:
        return sum(self.velocity[axis] * up for axis, up in self.equations.force.up.items())

    @cached_property
    def lode_angle(self) -> Array:
        return lode_angle(self._deformation.tensor, self.xp)

    @cached_property
    def yielding(self) -> Array:
        if not any(material.plasticity for material in self.equations.model.materials.values()):
            return self.space.device.zeros(self.space.point_shape)
        return self.equations.rocks(self.loading).yielding(self._deformation)

    @property
    def plastic_strain_rate(self) -> Array:
        return self.yielding * self._deformation.rate

    def variable(self, name: str) -> Array | None:
        """What a formula means by `name`, or None if that is not a field."""
        loading, materials = self.loading, list(self.equations.model.materials)
        velocities = [f"velocity_{axis}" for axis in axis_names(self.space.mesh.dim)]
        if name in velocities:
            return self.velocity[velocities.index(name)]
        if name == "speed":
            return self.xp.sqrt((self.velocity**2).sum(axis=0))
        if name in ("pressure", "strain_rate", "stress", "viscosity", "yielding"):
            return getattr(self, name)
        if name in materials:
            return loading.matter["fractions"][materials.index(name)]
        return loading.temperature if name == "T" else scalars_of(loading.matter).get(name)
