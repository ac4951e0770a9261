"""The fields that follow from a solved flow, at the quadrature points."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from gpugeo.config.outputs.registry import solution_variables
from gpugeo.device import Array
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.materials.laminate import ViscosityTensor
from gpugeo.materials.state import Deformation
from gpugeo.materials.stretched import StretchedRock
from gpugeo.materials.tensors import (
    double_dot,
    invariant,
    lode_angle,
    subtract_from_diagonal,
    trace,
)


class SolutionFields:
    """A Stokes vector `flow` with its right-hand side. Each field is computed when first read.

    A scalar is (cells, points), a vector (dim, cells, points), and a symmetric tensor
    (components, cells, points).
    """

    def __init__(self, stokes: StokesEquation, rhs: RightHandSide, flow: Array) -> None:
        self.stokes = stokes
        self.rhs = rhs
        self.flow = flow
        self.space = stokes.space
        self.xp = stokes.device.xp
        self.position = self.space.points
        self.time = rhs.time
        self.materials = rhs.materials
        self.temperature = rhs.inputs.temperature
        self.rock_fraction = rhs.state.rock_fraction
        self.history = rhs.state.history
        """What particles carry. The solve saw it as it was before the step added to it."""

    def in_rock(self, values: Array) -> Array:
        """Return `values` times each cell's volume fraction of rock."""
        return self.rhs.state.in_rock(values)

    @cached_property
    def _rock_share_of_domain(self) -> float:
        return 1.0 if self.rock_fraction is None else self.space.mean(self.rock_fraction)

    def mean(self, values: Array) -> float:
        """Return the volume mean over the rock."""
        return self.space.mean(self.in_rock(values)) / self._rock_share_of_domain

    def integral(self, values: Array) -> float:
        """Return the integral over the whole domain."""
        return self.space.mean(values) * self.space.geometry.total_volume

    def extremes(self, values: Array) -> tuple[float, float]:
        """Return the least and the largest value on any rank."""
        return self.space.device.extremes(values)

    @property
    def nodal_velocity(self) -> Array:
        """(nodes, dim)"""
        return self.stokes.operator.velocity(self.flow)

    @cached_property
    def velocity(self) -> Array:
        return self.space.values(self.nodal_velocity)

    @property
    def upward_velocity(self) -> Array:
        return self.stokes.body_force.upward_part(self.velocity)

    def temperature_at(self, cells: Array, places: Array) -> Array:
        """Return the temperature (n,) at the reference coordinates `places` in `cells` (n,)."""
        locator = self.stokes.locator
        if self.rock_fraction is not None:
            places = StretchedRock(self.space, self.rhs.state).places(locator, cells, places)
        return locator.interpolate(self.temperature, cells, places)

    @cached_property
    def pressure(self) -> Array:
        operator = self.stokes.operator
        return operator.pressure_values(operator.pressure(self.flow))

    @property
    def density(self) -> Array:
        return self.rhs.inputs.as_array(self.materials.density)

    @property
    def fractions(self) -> dict[str, Array]:
        """The volume fraction of each material that the model lists, by name."""
        fractions: Array = self.rhs.state.fractions
        return {name: fractions[index] for index, name in enumerate(self.materials.model.names)}

    @cached_property
    def _deformation(self) -> Deformation:
        return self.stokes.deformation(self.rhs, self.flow, with_tensor=True)

    @cached_property
    def viscosity_tensor(self) -> ViscosityTensor:
        """The rock's own effective viscosity, also in a cell that a free surface cuts."""
        return self.materials.viscosity(self.stokes.deformation(self.rhs, self.flow))

    @cached_property
    def viscosity(self) -> Array:
        return self.viscosity_tensor.mean

    @property
    def has_scalar_law(self) -> bool:
        """Whether the stress is just 2 viscosity e(u), so that its size needs no tensor."""
        return not self.stokes.elastic and self.viscosity_tensor.normal is None

    @cached_property
    def strain_rate(self) -> Array:
        """The second invariant of the strain rate, sqrt(e:e / 2)."""
        return self.rhs.state.outside_void(self.stokes.operator.strain_rate(self.flow))

    @cached_property
    def strain_rate_tensor(self) -> Array:
        if self.stokes.elastic:
            return self.stokes.strain_rate_tensor(self.flow)
        return self._deformation.tensor

    @cached_property
    def _constitutive_stress(self) -> Array:
        """2 eta e(u), and what is left of an old elastic stress.

        An elastic model's first flow is that of a trial step, and has no stress yet.
        """
        strain_rate = self.strain_rate_tensor
        memory = self.materials.rheology.memory
        if memory and self.time == 0:
            return 0 * strain_rate
        if memory:
            strain_rate = strain_rate + memory.stored_strain_rate(self.viscosity_tensor)
        return self.rhs.state.outside_void(self.viscosity_tensor.stress(strain_rate, self.xp))

    @cached_property
    def stress_tensor(self) -> Array:
        """The deviatoric stress, which in a compressible flow is 2 eta (e - div u / 3)."""
        stress = self._constitutive_stress
        if self.stokes.reference.compressible:
            return subtract_from_diagonal(stress, trace(stress) / 3, self.xp)
        return stress

    @cached_property
    def stress(self) -> Array:
        """The second invariant of the deviatoric stress."""
        stress = self._constitutive_stress
        size = invariant(stress, self.xp)
        if not self.stokes.reference.compressible:
            return size
        # This counts the component out of the plane of a 2-D flow too.
        return self.xp.sqrt(self.xp.maximum(size**2 - trace(stress) ** 2 / 6, 0.0))

    @property
    def stress_power(self) -> Array:
        """The power per volume of rock, stress : strain rate."""
        return double_dot(self.stress_tensor, self.strain_rate_tensor)

    @property
    def dissipation(self) -> Array:
        """The power per volume of the domain, found without the tensors where it can be."""
        if not self.has_scalar_law:
            return self.rhs.state.weighted_stress(self.stress_power)
        squares = 4 * self.strain_rate**2
        if self.stokes.reference.compressible:
            gradient = self.space.gradients(self.nodal_velocity)
            squares -= 2 / 3 * sum(gradient[axis, axis] for axis in range(len(gradient))) ** 2
        return self.rhs.state.weighted_stress(self.viscosity) * squares

    @cached_property
    def lode_angle(self) -> Array:
        """The Lode angle of the stress, in radians."""
        return lode_angle(self._deformation.tensor, self.xp)

    @cached_property
    def plastic_share(self) -> Array:
        """The share of the strain rate that is plastic."""
        if not self.materials.model.can_yield:
            return self.space.device.zeros(self.space.point_shape)
        return self.materials.rheology.plastic_share(self._deformation)

    @property
    def plastic_strain_rate(self) -> Array:
        return self.plastic_share * self._deformation.strain_rate

    def variables(self, names: Iterable[str]) -> dict[str, Array]:
        """Return the fields that a formula means by `names`, leaving out those that are none."""
        registered = solution_variables(self.stokes.model, self.space.mesh.dim)
        of_materials = {**self.history, **self.fractions}
        found = {}
        # Every rank must compute them in one order.
        for name in sorted(names):
            if name in registered:
                found[name] = registered[name].compute(self)
            elif name in of_materials:
                found[name] = of_materials[name]
        return found

    def for_plugins(self, hook: str) -> dict[str, Any]:
        """Return what the plug-ins' methods `hook` name of this flow, and no more."""
        fields = self.variables(self.stokes.sources.hooks.reads(hook))
        return {"t": self.time, "mean": self.mean, "largest": self.space.device.largest, **fields}
