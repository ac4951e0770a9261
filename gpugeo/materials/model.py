"""The material model: from the conditions at each quadrature point to the properties there.

    outputs = material_model.evaluate(inputs)
    outputs.density, outputs.conductivity, outputs.viscosity(deformation), ...

Every model has one. A model that lists no materials has one implicit material, with the viscosity
of `flow.viscosity`, the buoyancy of `flow.rayleigh` and the diffusivity of `heat.diffusivity`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.source import ConstantSource, FieldSource
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.law import LODE_ANGLE, STRAIN_RATE, combined_reads
from gpugeo.materials.laws_of_material import laws_of_materials
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.rheology.mixture import MixedRheology
from gpugeo.materials.state import Deformation, MaterialInputs, MaterialState

POSITIVE = "positive"


class MaterialModel:
    """The laws of all of a model's materials, on one mesh."""

    def __init__(
        self, model: Model, space: Space, sources: FieldSources, reference: ReferenceState
    ) -> None:
        self.space = space
        self.sources = sources
        self.reference = reference
        self.composition = model.composition
        self.gravity = model.flow.gravity or 0.0
        self.names = list(model.materials)
        """Those that the model lists; the implicit material has none"""
        self.has_absolute_pressure = bool(self.names)
        """Whether pressure counts from the surface. The implicit material has a buoyancy and no
        weight, so its pressure is known only up to a constant."""
        self.materials = laws_of_materials(model, sources, reference)
        self.can_yield = any(material.resolved.yields for material in self.materials)
        self.has_heat_capacity = model.conductive
        """Whether the heat capacity is the true one, and not a unit one with a diffusivity"""
        self.produces_heat = any(m.resolved.section.heat_production for m in self.materials)
        self.density_reads = combined_reads(material.density for material in self.materials)
        self.thermal_reads = combined_reads(
            law
            for material in self.materials
            for law in (material.heat_capacity, material.conductivity, material.heat_production)
        )
        self.viscosity_reads = combined_reads(material.rheology for material in self.materials)
        self.viscosity_reads |= sources.hooks.reads("viscosity") & {STRAIN_RATE}
        if space.mesh.dim == 2:
            # In plane strain the Lode angle is zero.
            self.viscosity_reads -= {LODE_ANGLE}

    def inputs(
        self, temperature: Array | None, time: float, state: MaterialState
    ) -> MaterialInputs:
        """Return the inputs at the quadrature points, for a nodal `temperature` (nodes,)."""
        at_points = None if temperature is None else self.space.values(temperature)
        return MaterialInputs(self.space.device, self.space.points, time, at_points, state)

    def evaluate(self, inputs: MaterialInputs) -> "MaterialOutputs":
        return MaterialOutputs(self, inputs)


class MaterialOutputs:
    """The properties of the mixture of materials, each computed when it is asked for.

    A property is (cells, points), or one number if it is uniform, and must not be written to. All
    but the viscosity are means by volume.
    """

    def __init__(self, model: MaterialModel, inputs: MaterialInputs) -> None:
        self.model = model
        self.inputs = inputs

    @property
    def density(self) -> Array | float:
        return self._average([material.density for material in self.model.materials])

    @property
    def buoyancy(self) -> Array | float:
        """The upward force per volume: Ra T - density g."""
        buoyancy = self._average([material.buoyancy for material in self.model.materials])
        return buoyancy - self.model.gravity * self.density if self.model.gravity else buoyancy

    @property
    def buoyancy_per_degree(self) -> Array | float:
        """The derivative of the buoyancy by T: Ra + density expansivity g."""
        materials = self.model.materials
        rayleigh_part = self._average([m.buoyancy for m in materials], lambda law: law.per_degree())
        expansion = self._average(
            [m.density for m in materials], lambda law: law.thermal_expansion(self.inputs)
        )
        return rayleigh_part + self.model.gravity * expansion

    @property
    def heat_capacity(self) -> Array | float:
        """The heat capacity by volume."""
        laws = [material.heat_capacity for material in self.model.materials]
        return self._average(laws, wanted="finite at the material's reference_temperature")

    @property
    def conductivity(self) -> Array | float:
        laws = [material.conductivity for material in self.model.materials]
        return self._average(laws, wanted=POSITIVE)

    @property
    def heat_production(self) -> Array | float:
        """The radiogenic heat production by volume, which grows as the rock is compressed."""
        laws = [material.heat_production for material in self.model.materials]
        return self._average(laws) * self.model.reference.density

    @cached_property
    def rheology(self) -> MixedRheology:
        model = self.model
        materials = [(material.resolved, material.rheology) for material in model.materials]
        return MixedRheology(materials, model.composition, model.space, self.inputs)

    def viscosity(self, deformation: Deformation) -> Array:
        """Return the rock's viscosity (cells, points), as the plug-ins would have it."""
        return self._apply_plugins(self.rheology.viscosity(deformation), deformation)

    def _apply_plugins(self, viscosity: Array, deformation: Deformation) -> Array:
        sources = self.model.sources
        if not sources.hooks.defines("viscosity"):
            return viscosity
        inputs = self.inputs
        viscosity = sources.apply_plugins(
            "viscosity",
            "viscosity",
            viscosity.copy(),
            inputs.points,
            strain_rate=deformation.strain_rate,
            T=inputs.temperature,
            t=inputs.time,
        )
        wanted = "a positive viscosity"
        require(inputs.device, viscosity > 0, viscosity, inputs.points, "plugins", wanted)
        return viscosity

    def cell_viscosity(self, deformation: Deformation) -> Array:
        """Return the viscosity (cells, points) of the equations, with cut cells made softer."""
        return self.rheology.spread_over_cut_cells(self.viscosity(deformation))

    def cell_viscosity_near(self, base: Deformation) -> Callable[[Deformation], Array]:
        """Return `cell_viscosity` as a function of one point, for Newton's method to differentiate.

        The limits on the contrast are frozen as they are at `base`. They tie a point's viscosity to
        that of others, which the Jacobian cannot represent; taken for the point's own dependence,
        that makes the method diverge.
        """
        limits = self.rheology.contrast_limits(base)

        def law(deformation: Deformation) -> Array:
            in_rock = self._apply_plugins(self.rheology.viscosity(deformation, limits), deformation)
            return self.rheology.spread_over_cut_cells(in_rock)

        return law

    def _average(
        self,
        laws: Sequence[Any],
        compute: Callable[[Any], Array | float] | None = None,
        wanted: str = "finite",
    ) -> Array | float:
        """Return the mean by volume of a property, given each material's law for it.

        A formula's values must be finite, and also positive if that is what is `wanted`.
        """
        is_shared = all(law is laws[0] for law in laws)
        values = []
        for index, law in enumerate(laws[:1] if is_shared else laws):
            value = compute(law) if compute else law(self.inputs)
            source = getattr(law, "source", None)
            if source is not None and not isinstance(source, ConstantSource):
                value = self._checked(value, index, source, wanted)
            values.append(value)
        is_uniform = all(isinstance(value, float) and value == values[0] for value in values)
        if is_shared or is_uniform:
            return values[0]
        fractions: Array = self.inputs.state.fractions
        return sum(fraction * value for fraction, value in zip(fractions, values, strict=True))

    def _checked(self, values: Array, index: int, source: FieldSource, wanted: str) -> Array:
        """Check a formula's values where material `index` is, and make them harmless elsewhere."""
        inputs = self.inputs
        xp = inputs.xp
        fractions: Array = inputs.state.fractions
        values = xp.where(inputs.state.in_rock(fractions[index]) > 0, values, 1.0)
        is_usable = xp.isfinite(values)
        if wanted == POSITIVE:
            is_usable &= values > 0
        source.require(is_usable, values, inputs.points, wanted)
        return values
