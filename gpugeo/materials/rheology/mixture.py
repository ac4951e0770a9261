"""The viscosity where several materials meet, and in the cells that a free surface cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.laminate import ViscosityTensor, interface_normals
from gpugeo.materials.law import STRAIN_RATE, combined_reads
from gpugeo.materials.rheology.composite import SeriesViscosity
from gpugeo.materials.rheology.limits import ContrastLimits, require_usable, require_usable_law
from gpugeo.materials.rheology.parts import Constituent, Part, parts_of, volume_average
from gpugeo.materials.rheology.stress_memory import StressMemory
from gpugeo.materials.rheology.wall_friction import FrictionalWall, slipping_viscosity
from gpugeo.materials.state import Deformation, MaterialInputs

VOID_VISCOSITY = 1e-6
"""Relative to the least viscosity of rock: that of the void above a free surface. It only extends
the velocity there, and is small enough to exert no traction that matters."""
TIE_BREAK = 1e-9
"""Of two fractions that are equal but for rounding, the later material's counts as the larger."""
LARGEST_ANISOTROPY = 1e3
"""A laminate is at most this much weaker in shear than in stretching. No normal is exact enough
for more to be meaningful."""
LAYER_CELL_EFFECT = 6.0
INTERFACE_CELL_EFFECT = 1.8
"""The mixture in the rest of a cell changes a point's shear viscosity by at most these factors: at
a formula's jump in depth, and between materials. Those are often plates that bend."""


@dataclass(frozen=True)
class Averaging:
    """How the materials' viscosities are mixed."""

    kind: str
    """As `composition.averaging`, but never `auto`"""
    over_cells: bool


class MixedRheology:
    """The viscosity for one set of inputs, as a function of the deformation.

    Each material is evaluated only in its own cells, and is then checked, limited and averaged.
    """

    def __init__(
        self,
        constituents: Sequence[Constituent],
        averaging: Averaging,
        walls: Sequence[FrictionalWall],
        space: Space,
        inputs: MaterialInputs,
    ) -> None:
        self._space = space
        self._inputs = inputs
        self._xp = inputs.xp
        self._averaging = averaging
        self._walls = walls
        self._is_linear = STRAIN_RATE not in combined_reads(
            [*walls, *(c.rheology for c in constituents)]
        )
        self._linear_viscosity: ViscosityTensor | None = None
        self._void_viscosity = 0.0
        self._is_pure = len(constituents) == 1
        weights = None if self._is_pure else self._weights()
        self._parts = list(parts_of(constituents, weights, inputs))

    def _weights(self) -> Array:
        """Return each material's weight in the average: (materials, cells, points or 1)."""
        xp = self._xp
        weights: Array = self._inputs.state.fractions
        if self._averaging.over_cells:
            weights = xp.stack([self._space.cell_means(share)[:, None] for share in weights])
        if self._averaging.kind != "largest":
            return weights
        ranked = xp.stack([share + index * TIE_BREAK for index, share in enumerate(weights)])
        return (ranked == ranked.max(axis=0)) * 1.0

    @cached_property
    def _normal(self) -> Array | None:
        if self._averaging.kind != "laminate":
            return None
        return interface_normals(
            self._space, None if self._is_pure else self._inputs.state.fractions
        )

    @cached_property
    def memory(self) -> StressMemory | None:
        """The old elastic stress, or None if nothing is elastic."""
        state = self._inputs.state
        if not state.old_stress:
            return None
        return StressMemory(self._parts, state, self._space, self._normal)

    def _elastic_fluidity(self, number: int) -> Array | None:
        return self.memory.fluidity(number) if self.memory else None

    def _limits(
        self,
        number: int,
        deformation: Deformation,
        yields: bool = True,
        series: SeriesViscosity | None = None,
    ) -> ContrastLimits:
        """Return one part's limits, for a `deformation` in its own cells.

        They are those of its viscous elements, which are all of a known `series` if nothing is
        elastic.
        """
        part = self._parts[number]
        if not part.material.limits_contrast:
            return ContrastLimits()
        if series is None or self.memory:
            series = part.rheology.in_series(part.inputs, deformation.strain_rate, None, yields)
        viscous = part.rheology.within_bounds(series.value, part.inputs)
        return ContrastLimits.of(part.material, viscous, self._space.device)

    def contrast_limits(self, deformation: Deformation) -> list[ContrastLimits]:
        """Return the bounds that each material's limits on the contrast set in this deformation."""
        return [
            self._limits(number, deformation.in_cells(part.cells))
            if part.material.limits_contrast
            else ContrastLimits()
            for number, part in enumerate(self._parts)
        ]

    def viscosity(
        self, deformation: Deformation, limits: Sequence[ContrastLimits] | None = None
    ) -> ViscosityTensor:
        """Return the rock's viscosity, whose arrays the caller must not write to.

        A cell with no rock has the least viscosity of the others. `limits` takes the place of the
        `contrast_limits` of this deformation itself.
        """
        if not self._is_linear:
            return self._mixed_viscosity(deformation, yields=True, limits=limits)
        if self._linear_viscosity is None:
            self._linear_viscosity = self._mixed_viscosity(deformation, yields=True)
        return self._linear_viscosity

    def unyielded_viscosity(self, deformation: Deformation) -> Array:
        """Return the viscosity (cells, points) that the rock would have if it did not yield."""
        return self._mixed_viscosity(deformation, yields=False).mean

    def _mixed_viscosity(
        self, deformation: Deformation, yields: bool, limits: Sequence[ContrastLimits] | None = None
    ) -> ViscosityTensor:
        of_parts = []
        already_checked = None
        for number, part in enumerate(self._parts):
            in_part = deformation.in_cells(part.cells)
            fluidity = self._elastic_fluidity(number)
            series = part.rheology.in_series(part.inputs, in_part.strain_rate, fluidity, yields)
            if part.rheology.law:
                already_checked = series.law_viscosity
                require_usable_law(part.material, part.rheology.law, already_checked, part.inputs)
            bounds = limits[number] if limits else self._limits(number, in_part, yields, series)
            viscosities = part.rheology.complete(
                series.value, bounds, part.inputs, in_part, fluidity, yields
            )
            of_parts.append(viscosities.effective)
        if self._walls and yields:
            of_parts = self._with_wall_friction(of_parts, deformation)
        viscosity = self._fill_void(self._average(of_parts))
        if viscosity.stretching is not already_checked:
            section = self._parts[0].material.key.partition(".")[0]
            require_usable(self._space.device, viscosity.stretching, self._inputs.points, section)
        return replace(viscosity, of_parts=tuple(of_parts)) if self.memory else viscosity

    def _with_wall_friction(
        self, of_parts: Sequence[Array], deformation: Deformation
    ) -> list[Array]:
        xp = self._xp
        limit = slipping_viscosity(self._walls, self._inputs, deformation)
        return [
            xp.minimum(
                viscosity, xp.maximum(limit[part.cells], part.material.minimum_viscosity or 0.0)
            )
            for part, viscosity in zip(self._parts, of_parts, strict=True)
        ]

    def _average(self, of_parts: Sequence[Array]) -> ViscosityTensor:
        xp = self._xp

        def mean(values: Sequence[Array]) -> Array:
            return volume_average(self._space, list(zip(self._parts, values, strict=True)))

        def harmonic_mean() -> Array:
            return 1 / mean([1 / viscosity for viscosity in of_parts])

        kind = self._averaging.kind
        if kind == "geometric":
            return ViscosityTensor.isotropic(xp.exp(mean([xp.log(value) for value in of_parts])))
        if kind == "harmonic":
            return ViscosityTensor.isotropic(harmonic_mean())
        stretching = mean(of_parts)
        if kind != "laminate":
            return ViscosityTensor.isotropic(stretching)
        shear = harmonic_mean()
        if self.memory:
            shear = shear + self.memory.bonding * (stretching - shear)
        else:
            shear = self._shear_over_cell(shear, of_parts)
        shear = xp.maximum(shear, stretching / LARGEST_ANISOTROPY)
        return ViscosityTensor(stretching, shear, self._normal)

    def _shear_over_cell(self, at_points: Array, of_parts: Sequence[Array]) -> Array:
        """Return the harmonic mean with each cell's own fractions, within limits of `at_points`.

        A quadratic velocity cannot put all of a cell's shear into its soft part, so that only the
        mean over the cell lets it slip as much as it should. Without a limit, though, a stiff plate
        would lose its grip on the rock in its outer cells.
        """
        xp = self._xp
        terms = zip(self._parts_by_cell, of_parts, strict=True)
        over_cell = 1 / volume_average(self._space, [(part, 1 / value) for part, value in terms])
        over_cell = xp.maximum(over_cell, at_points / self._largest_cell_effect)
        return xp.minimum(over_cell, at_points * self._largest_cell_effect)

    @cached_property
    def _largest_cell_effect(self) -> Array | float:
        if self._is_pure:
            return LAYER_CELL_EFFECT
        fractions: Array = self._inputs.state.fractions
        has_one_material = fractions.min(axis=2, keepdims=True).max(axis=0) == 1
        return self._xp.where(has_one_material, LAYER_CELL_EFFECT, INTERFACE_CELL_EFFECT)

    @cached_property
    def _parts_by_cell(self) -> list[Part]:
        """The parts, each with its fraction of a whole cell."""
        parts = []
        for part in self._parts:
            weights = self._space.geometry.fractions[part.cells]
            volume = (part.fraction * weights).sum(axis=1, keepdims=True)
            parts.append(replace(part, fraction=volume / weights.sum(axis=1, keepdims=True)))
        return parts

    def _fill_void(self, viscosity: ViscosityTensor) -> ViscosityTensor:
        rock_fraction = self._inputs.state.rock_fraction
        if rock_fraction is None:
            return viscosity
        xp = self._xp
        has_rock = rock_fraction > 0
        least = self._space.device.extremes(xp.where(has_rock, viscosity.shear, 1e300))[0]
        return viscosity.apply(lambda values: xp.where(has_rock, values, least))

    def spread_over_cut_cells(self, viscosity: ViscosityTensor) -> ViscosityTensor:
        """Return the viscosity as the equations take it: weighted to count the rock alone."""
        state = self._inputs.state
        if state.rock_fraction is None:
            return viscosity
        if not self._void_viscosity:
            # The first call fixes it, so that it has no derivative in Newton's method.
            self._void_viscosity = VOID_VISCOSITY * self._space.device.extremes(viscosity.shear)[0]
        xp = self._xp
        return viscosity.apply(
            lambda values: xp.maximum(state.weighted_stress(values), self._void_viscosity)
        )

    def plastic_share(self, deformation: Deformation) -> Array:
        """Return the share of the strain rate that is plastic: (cells, points)."""
        terms = []
        for number, part in enumerate(self._parts):
            if part.material.yields:
                in_part = deformation.in_cells(part.cells)
                share = part.rheology.plastic_share(
                    self._limits(number, in_part),
                    part.inputs,
                    in_part,
                    self._elastic_fluidity(number),
                )
                terms.append((part, share))
        return volume_average(self._space, terms)
