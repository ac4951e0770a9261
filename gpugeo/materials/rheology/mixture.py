"""The viscosity where several materials meet, and in the cells that a free surface cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.config.sections.particles import Composition
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.law import STRAIN_RATE, combined_reads
from gpugeo.materials.rheology.composite import CompositeRheology, SeriesViscosity
from gpugeo.materials.rheology.limits import ContrastLimits, require_usable, require_usable_law
from gpugeo.materials.state import ALL_CELLS, Cells, Deformation, MaterialInputs
from gpugeo.materials.tensors import invariant

VOID_VISCOSITY = 1e-6
"""Relative to the least viscosity of rock: that of the void above a free surface. It only extends
the velocity there, and is small enough to exert no traction that matters."""
TIE_BREAK = 1e-9
"""Of two fractions that are equal but for rounding, the later material's counts as the larger."""


@dataclass(frozen=True)
class _Part:
    """One material, in the cells that hold some of it."""

    material: ResolvedMaterial
    rheology: CompositeRheology
    cells: Cells
    inputs: MaterialInputs
    fraction: Array


class MixedRheology:
    """The viscosity for one set of inputs, as a function of the deformation.

    Each material is evaluated only in its own cells, and is then checked, limited and averaged.
    """

    def __init__(
        self,
        materials: Sequence[tuple[ResolvedMaterial, CompositeRheology]],
        options: Composition,
        space: Space,
        inputs: MaterialInputs,
    ) -> None:
        self._space = space
        self._inputs = inputs
        self._xp = inputs.xp
        self._is_pure = len(materials) == 1
        self._averaging = "arithmetic" if self._is_pure else options.averaging
        self._is_linear = STRAIN_RATE not in combined_reads(rheology for _, rheology in materials)
        self._linear_viscosity: Array | None = None
        self._void_viscosity = 0.0
        self._options = options
        self._parts = [
            self._part(index, material, rheology)
            for index, (material, rheology) in enumerate(materials)
        ]

    @cached_property
    def _weights(self) -> Array:
        """Each material's weight in the average: (materials, cells, points or 1)."""
        xp = self._xp
        weights: Array = self._inputs.state.fractions
        if self._options.average_over == "cells":
            weights = xp.stack([self._space.cell_means(share)[:, None] for share in weights])
        if self._options.averaging != "largest":
            return weights
        ranked = xp.stack([share + index * TIE_BREAK for index, share in enumerate(weights)])
        return (ranked == ranked.max(axis=0)) * 1.0

    def _part(self, index: int, material: ResolvedMaterial, rheology: CompositeRheology) -> _Part:
        state = self._inputs.state
        if self._is_pure and state.rock_fraction is None:
            return _Part(material, rheology, ALL_CELLS, self._inputs, 1.0)
        weight = self._weights[index]
        is_present = state.in_rock(weight).sum(axis=1) > 0
        cells = ALL_CELLS if is_present.all() else self._xp.flatnonzero(is_present)
        return _Part(material, rheology, cells, self._inputs.in_cells(cells), weight[cells])

    def _volume_average(self, terms: Sequence[tuple[_Part, Array]]) -> Array:
        """Return the sum of fraction times value over some of the materials: (cells, points)."""
        if self._is_pure and terms and self._inputs.state.rock_fraction is None:
            return terms[0][1]
        total = self._space.device.zeros(self._space.point_shape)
        for part, values in terms:
            total[part.cells] = total[part.cells] + part.fraction * values
        return total

    @cached_property
    def elastic_fluidity(self) -> Array | None:
        """1 / elastic viscosity, (cells, points); or None if nothing is elastic."""
        old_stress = self._inputs.state.old_stress
        if old_stress is None:
            return None
        stress = invariant(old_stress, self._xp)
        elastic = [part for part in self._parts if part.rheology.elasticity]
        return self._volume_average(
            [
                (part, part.rheology.elastic_fluidity(part.inputs, stress[part.cells]))
                for part in elastic
            ]
        )

    @cached_property
    def elastic_strain_rate(self) -> Array | None:
        """What elasticity adds to the strain rate tensor: old stress / (2 elastic viscosity)."""
        if self.elastic_fluidity is None:
            return None
        return self._inputs.state.old_stress * (self.elastic_fluidity / 2)

    def _elastic_fluidity_in(self, part: _Part) -> Array | None:
        return None if self.elastic_fluidity is None else self.elastic_fluidity[part.cells]

    def _in_series(self, part: _Part, deformation: Deformation, yields: bool) -> SeriesViscosity:
        elastic_fluidity = self._elastic_fluidity_in(part)
        return part.rheology.in_series(
            part.inputs, deformation.strain_rate, elastic_fluidity, yields
        )

    def _limits(
        self,
        part: _Part,
        deformation: Deformation,
        yields: bool = True,
        series: SeriesViscosity | None = None,
    ) -> ContrastLimits:
        """Return one material's limits, for a `deformation` in its own cells.

        They are those of its viscous elements, which are all of a known `series` if nothing is
        elastic.
        """
        if not part.material.limits_contrast:
            return ContrastLimits()
        if series is None or self.elastic_fluidity is not None:
            series = part.rheology.in_series(part.inputs, deformation.strain_rate, None, yields)
        viscous = part.rheology.within_bounds(series.value, part.inputs)
        return ContrastLimits.of(part.material, viscous, self._space.device)

    def contrast_limits(self, deformation: Deformation) -> list[ContrastLimits]:
        """Return the bounds that each material's limits on the contrast set in this deformation."""
        return [
            self._limits(part, deformation.in_cells(part.cells))
            if part.material.limits_contrast
            else ContrastLimits()
            for part in self._parts
        ]

    def viscosity(
        self, deformation: Deformation, limits: Sequence[ContrastLimits] | None = None
    ) -> Array:
        """Return the rock's viscosity (cells, points), which the caller must not write to.

        A cell with no rock has the least viscosity of the others. `limits` takes the place of the
        `contrast_limits` of this deformation itself.
        """
        if not self._is_linear:
            return self._averaged_viscosity(deformation, yields=True, limits=limits)
        if self._linear_viscosity is None:
            self._linear_viscosity = self._averaged_viscosity(deformation, yields=True)
        return self._linear_viscosity

    def unyielded_viscosity(self, deformation: Deformation) -> Array:
        """Return the viscosity (cells, points) that the rock would have if it did not yield."""
        return self._averaged_viscosity(deformation, yields=False)

    def _averaged_viscosity(
        self, deformation: Deformation, yields: bool, limits: Sequence[ContrastLimits] | None = None
    ) -> Array:
        xp = self._xp
        transform, inverse = self._averaging_functions()
        terms = []
        already_checked = None
        for index, part in enumerate(self._parts):
            in_part = deformation.in_cells(part.cells)
            series = self._in_series(part, in_part, yields)
            if part.rheology.law:
                already_checked = series.law_viscosity
                require_usable_law(part.material, part.rheology.law, already_checked, part.inputs)
            part_limits = limits[index] if limits else self._limits(part, in_part, yields, series)
            viscosities = part.rheology.complete(
                series.value,
                part_limits,
                part.inputs,
                in_part,
                self._elastic_fluidity_in(part),
                yields,
            )
            terms.append((part, transform(viscosities.effective)))
        viscosity = inverse(self._volume_average(terms))
        rock_fraction = self._inputs.state.rock_fraction
        if rock_fraction is not None:
            has_rock = rock_fraction > 0
            least = self._space.device.extremes(xp.where(has_rock, viscosity, 1e300))[0]
            viscosity = xp.where(has_rock, viscosity, least)
        if viscosity is not already_checked:
            section = self._parts[0].material.key.partition(".")[0]
            require_usable(self._space.device, viscosity, self._inputs.points, section)
        return viscosity

    def _averaging_functions(self) -> tuple[Any, Any]:
        """Return the function of viscosity that is averaged by volume, and its inverse."""
        if self._averaging == "geometric":
            return self._xp.log, self._xp.exp
        if self._averaging == "harmonic":
            return _reciprocal, _reciprocal
        return _identity, _identity

    def spread_over_cut_cells(self, viscosity: Array) -> Array:
        """Return the viscosity as the equations take it: times each cell's fraction of rock."""
        rock_fraction = self._inputs.state.rock_fraction
        if rock_fraction is None:
            return viscosity
        if not self._void_viscosity:
            # The first call fixes it, so that it has no derivative in Newton's method.
            self._void_viscosity = VOID_VISCOSITY * self._space.device.extremes(viscosity)[0]
        return self._xp.maximum(viscosity * rock_fraction, self._void_viscosity)

    def plastic_share(self, deformation: Deformation) -> Array:
        """Return the share of the strain rate that is plastic: (cells, points)."""
        terms = []
        for part in self._parts:
            if part.material.yields:
                in_part = deformation.in_cells(part.cells)
                share = part.rheology.plastic_share(
                    self._limits(part, in_part),
                    part.inputs,
                    in_part,
                    self._elastic_fluidity_in(part),
                )
                terms.append((part, share))
        return self._volume_average(terms)


def _reciprocal(values: Array) -> Array:
    return 1 / values


def _identity(values: Array) -> Array:
    return values
