"""The material model: from the conditions at each quadrature point to the properties there.

    outputs = material_model.evaluate(inputs)
    outputs.density, outputs.conductivity, outputs.viscosity(deformation), ...

Every model has one. A model that lists no materials has one implicit material, with the viscosity
of `flow.viscosity`, the buoyancy of `flow.rayleigh` and the diffusivity of `heat.diffusivity`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpugeo.config.advection import averaging_method, has_moving_weight, moving_materials
from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import rheologies_differ
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.inputs.field_checks import require
from gpugeo.inputs.source import ConstantSource, FieldSource
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.laminate import ViscosityTensor, interface_normals
from gpugeo.materials.law import LODE_ANGLE, STRAIN_RATE, combined_reads
from gpugeo.materials.laws_of_material import MaterialLaws, laws_of_materials
from gpugeo.materials.layers import Layer, layers_of
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.rheology.mixture import Averaging, MixedRheology
from gpugeo.materials.rheology.parts import Constituent
from gpugeo.materials.rheology.wall_friction import FrictionalFaces, FrictionalWall
from gpugeo.materials.state import Deformation, MaterialInputs, MaterialState

POSITIVE = "positive"
NEGLIGIBLE_HEAT_PRODUCTION = 1e-12
"""In W/m3 or in any dimensionless unit"""


@dataclass(frozen=True)
class LaminateConductivity:
    """The conductivities (cells, points) along and across layers, and the layers' unit normal."""

    along: Array
    across: Array
    normal: Array


class MaterialModel:
    """The laws of all of a model's materials, on one mesh."""

    def __init__(
        self,
        model: Model,
        space: Space,
        sources: FieldSources,
        reference: ReferenceState,
        frictional: Sequence[FrictionalFaces] = (),
    ) -> None:
        self.space = space
        self.sources = sources
        self.reference = reference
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
        self.frictional_walls = [FrictionalWall(part) for part in frictional]
        self.viscosity_reads |= combined_reads(self.frictional_walls)
        self.viscosity_reads |= sources.hooks.reads("viscosity") & {STRAIN_RATE}
        if space.mesh.dim == 2:
            # In plane strain the Lode angle is zero.
            self.viscosity_reads -= {LODE_ANGLE}
        self.moving = moving_materials(model) if has_moving_weight(model) else set()
        """The names of the materials that move with the flow, if that moves any weight"""
        self.is_laminate = averaging_method(model) == "laminate"
        self.constituents = [self._constituent(material) for material in self.materials]
        has_contrasts = rheologies_differ(model) or any(c.layers for c in self.constituents)
        self.averaging = Averaging(
            averaging_method(model) if has_contrasts else "arithmetic",
            over_cells=model.composition.average_over == "cells",
        )
        self.layers: dict[Any, list[Layer]] = {}
        """Those of each thermal law"""
        if self.is_laminate and model.heat:
            for material in self.materials:
                production = material.heat_production
                self.layers[material.conductivity] = layers_of(material.conductivity.source, space)
                self.layers[production] = layers_of(
                    production.source, space, NEGLIGIBLE_HEAT_PRODUCTION
                )
        sections = [material.resolved.section for material in self.materials]
        self.conducts_as_laminate = self.is_laminate and (
            any(section.conductivity != sections[0].conductivity for section in sections)
            or any(self.layers.get(material.conductivity) for material in self.materials)
        )

    def _constituent(self, material: MaterialLaws) -> Constituent:
        law = material.rheology.law
        # A limit on the contrast spans the whole material, and smooths its jumps on purpose.
        has_layers = self.is_laminate and not material.resolved.limits_contrast
        layers = layers_of(law.source, self.space) if law and has_layers else []
        return Constituent(material.resolved, material.rheology, layers)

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
    def own_densities(self) -> list[Array | float]:
        """Each material's density, which means nothing where there is none of it."""
        materials = enumerate(self.model.materials)
        return [self._of_material(material.density, index) for index, material in materials]

    @property
    def advected_density(self) -> Array | None:
        """The part of the density that moves with the materials' fractions, or None if none does.

        Each material counts with its mean density, and those that stay in place with a common one.
        """
        model = self.model
        if not model.moving:
            return None
        state = self.inputs.state
        fractions: Array = state.fractions
        moves = [name in model.moving for name in model.names]
        groups = [[index] for index, is_moving in enumerate(moves) if is_moving]
        groups.append([index for index, is_moving in enumerate(moves) if not is_moving])
        own_densities = self.own_densities
        density = self.inputs.as_array(0.0)
        for group in filter(None, groups):
            mass = sum(fractions[index] * own_densities[index] for index in group)
            fraction = sum(fractions[index] for index in group)
            volume = model.space.mean(state.in_rock(fraction))
            density += fraction * (model.space.mean(state.in_rock(mass)) / (volume or 1.0))
        return density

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
    def laminate_conductivity(self) -> LaminateConductivity:
        """The conductivity of a model that `conducts_as_laminate`.

        Across the layers it is the harmonic mean over a whole cell, which is exact for a stack.
        """
        space = self.model.space
        fractions: Array = self.inputs.state.fractions
        along = self.inputs.as_array(0.0)
        resistivity = self.inputs.as_array(0.0)
        for index, material in enumerate(self.model.materials):
            for share, value in self._by_layer(material.conductivity, index, POSITIVE):
                fraction = share * fractions[index]
                along += fraction * value
                resistivity += space.cell_means(fraction)[:, None] / value
        return LaminateConductivity(along, 1 / resistivity, interface_normals(space, fractions))

    @property
    def heat_production(self) -> Array | float:
        """The radiogenic heat production by volume, which grows as the rock is compressed."""
        laws = [material.heat_production for material in self.model.materials]
        return self._average(laws) * self.model.reference.density

    @cached_property
    def rheology(self) -> MixedRheology:
        model = self.model
        return MixedRheology(
            model.constituents, model.averaging, model.frictional_walls, model.space, self.inputs
        )

    def viscosity(self, deformation: Deformation) -> ViscosityTensor:
        """Return the rock's viscosity, as the plug-ins would have it."""
        return self._apply_plugins(self.rheology.viscosity(deformation), deformation)

    def _apply_plugins(
        self, viscosity: ViscosityTensor, deformation: Deformation
    ) -> ViscosityTensor:
        sources = self.model.sources
        if not sources.hooks.defines("viscosity"):
            return viscosity
        inputs = self.inputs
        mean = viscosity.mean
        changed = sources.apply_plugins(
            "viscosity",
            "viscosity",
            mean.copy(),
            inputs.points,
            strain_rate=deformation.strain_rate,
            T=inputs.temperature,
            t=inputs.time,
        )
        wanted = "a positive viscosity"
        require(inputs.device, changed > 0, changed, inputs.points, "plugins", wanted)
        return viscosity.apply(lambda values: changed * (values / mean))

    def cell_viscosity(self, deformation: Deformation) -> ViscosityTensor:
        """Return the viscosity of the equations, with cut cells made softer."""
        return self.rheology.spread_over_cut_cells(self.viscosity(deformation))

    def cell_viscosity_near(self, base: Deformation) -> Callable[[Deformation], ViscosityTensor]:
        """Return `cell_viscosity` as a function of one point, for Newton's method to differentiate.

        The limits on the contrast are frozen as they are at `base`. They tie a point's viscosity to
        that of others, which the Jacobian cannot represent; taken for the point's own dependence,
        that makes the method diverge.
        """
        limits = self.rheology.contrast_limits(base)

        def law(deformation: Deformation) -> ViscosityTensor:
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
        distinct = laws[:1] if is_shared else laws
        values = [
            self._of_material(law, index, compute, wanted) for index, law in enumerate(distinct)
        ]
        is_uniform = all(isinstance(value, float) and value == values[0] for value in values)
        if is_shared or is_uniform:
            return values[0]
        fractions: Array = self.inputs.state.fractions
        return sum(fraction * value for fraction, value in zip(fractions, values, strict=True))

    def _of_material(
        self,
        law: Any,
        index: int,
        compute: Callable[[Any], Array | float] | None = None,
        wanted: str = "finite",
    ) -> Array | float:
        """Return the property that `law` gives to material `index`."""
        if compute:
            return self._checked(compute(law), law, index, wanted)
        by_layer = self._by_layer(law, index, wanted)
        return by_layer[0][1] if len(by_layer) == 1 else sum(share * v for share, v in by_layer)

    def _by_layer(self, law: Any, index: int, wanted: str) -> list[tuple[Array, Array]]:
        """Return the share and the property of each layer of a material. Most have just one."""
        inputs = self.inputs
        value = self._checked(law(inputs), law, index, wanted)
        by_layer = []
        for layer in self.model.layers.get(law, ()):
            is_whole = layer.share.min(axis=1, keepdims=True) == 1
            in_layer = self._checked(law(replace(inputs, points=layer.points)), law, index, wanted)
            by_layer.append((layer.share, inputs.xp.where(is_whole, value, in_layer)))
        return by_layer or [(1.0, value)]

    def _checked(self, values: Array, law: Any, index: int, wanted: str) -> Array:
        """Check a formula's values where material `index` is, and make them harmless elsewhere."""
        source: FieldSource | None = getattr(law, "source", None)
        if source is None or isinstance(source, ConstantSource):
            return values
        inputs = self.inputs
        xp = inputs.xp
        fractions: Array = inputs.state.fractions
        values = inputs.as_array(values)
        is_usable = xp.isfinite(values)
        if wanted == POSITIVE:
            is_usable &= values > 0
        is_absent = inputs.state.in_rock(fractions[index]) == 0
        source.require(is_usable | is_absent, values, inputs.points, wanted)
        return xp.where(is_usable, values, 1.0)
