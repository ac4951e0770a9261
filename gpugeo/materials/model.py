"""The properties of several materials, mixed by their fractions at each quadrature point."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.materials import Material, listed
from gpugeo.device import Array
from gpugeo.errors import FieldError
from gpugeo.fem.space import Space
from gpugeo.inputs.field_checks import first_failure, require
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.initial import MaterialState
from gpugeo.materials.rheology.composite import CompositeRheology, Deformation, is_nonlinear
from gpugeo.materials.rheology.plasticity import uses_lode_angle, uses_pressure
from gpugeo.materials.tensors import invariant

_NOT_CARRIED = ("fractions", "stress", "step", "filled", "weights", "skin", "lead", "anchor")
VOID = 1e-6
"""Of the least viscosity: what extends the velocity above a free surface"""


def scalars_of(matter: MaterialState) -> dict[str, Array]:
    return {name: values for name, values in matter.items() if name not in _NOT_CARRIED}


class Mixture:
    def __init__(self, model: Model, space: Space, sources: FieldSources) -> None:
        self.model, self.space, self.sources, self.device = model, space, sources, space.device
        laws = [law for material in model.materials.values() for law in listed(material.plasticity)]
        self.nonlinear = any(is_nonlinear(model, name) for name in model.materials)
        self.uses_pressure = any(uses_pressure(law) and law.pressure == "full" for law in laws)
        self.uses_lode = space.mesh.dim == 3 and any(map(uses_lode_angle, laws))

    def each(
        self, name: str, matter: MaterialState, temperature: Array | None, time: float
    ) -> Iterator[tuple[Material, Array, Any]]:
        """Each material, its fraction, and its property `name`: a number, or (cells, points)."""
        materials, xp = self.model.materials.items(), self.device.xp
        for fraction, (own, material) in zip(matter["fractions"], materials, strict=True):
            value = formula = getattr(material, name)
            if not isinstance(formula, float):
                key, points = f"materials.{own}.{name}", self.space.points
                fields = scalars_of(matter) | {"T": temperature, "t": time}
                fields = {n: fields[n] for n in variables_of(formula) if n in fields}
                # A formula need only make sense where its material is.
                value = xp.where(
                    fraction * matter.get("filled", 1.0) > 0,
                    self.sources.of(formula, key).unchecked(points, **fields),
                    1.0,
                )
                positive = name == "conductivity"
                good = xp.isfinite(value) & ((value > 0) | (not positive))
                require(
                    self.sources.device,
                    good,
                    value,
                    points,
                    key,
                    "positive" if positive else "finite",
                )
            yield material, fraction, value

    def density(self, matter: MaterialState, temperature: Array | None, time: float) -> Array:
        """density (1 - expansivity (T - reference_temperature)): (cells, points)"""
        total = self.device.zeros(self.space.point_shape)
        for material, fraction, density in self.each("density", matter, temperature, time):
            if material.expansivity and temperature is not None:
                warming = temperature - material.reference_temperature
                density = density * (1 - material.expansivity * warming)
            total += fraction * density
        return total


class Rocks:
    """The viscosity of `matter` at one time, as a function of its deformation."""

    def __init__(
        self,
        mixture: Mixture,
        matter: MaterialState,
        temperature: Array | None,
        lithostatic: Array,
        time: float,
    ) -> None:
        self.mixture, self.matter, self.device = mixture, matter, mixture.device
        model, space, xp = mixture.model, mixture.space, mixture.device.xp
        fields = scalars_of(matter) | {"T": temperature, "lithostatic": lithostatic}
        self._void = 0.0
        self._averaging, self._rocks = model.composition.averaging, []
        for name, fraction in zip(model.materials, matter["fractions"], strict=True):
            present = (fraction * matter.get("filled", 1.0)).sum(axis=1) > 0
            cells = slice(None) if present.all() else xp.flatnonzero(present)
            if model.composition.average_over == "cells":
                fraction = space.cell_means(fraction)[:, None]
            rock = CompositeRheology(
                model, name, mixture.sources, space.points, cells, fields, time
            )
            self._rocks.append((rock, fraction[cells]))

    def _summed(self, parts: list[tuple[CompositeRheology, Array]]) -> Array:
        total = self.device.zeros(self.mixture.space.point_shape)
        for rock, values in parts:
            total[rock.cells] = total[rock.cells] + values
        return total

    @cached_property
    def compliance(self) -> Array | None:
        """1 / elastic viscosity: (cells, points)"""
        if "stress" not in self.matter:
            return None
        stress, step = invariant(self.matter["stress"], self.device.xp), self.matter["step"]
        elastic = [(rock, share) for rock, share in self._rocks if rock.material.shear_modulus]
        return self._summed(
            [(rock, share * rock.compliance(stress, step)) for rock, share in elastic]
        )

    @cached_property
    def memory(self) -> Array | None:
        """What the old stress adds to the strain rate."""
        return None if self.compliance is None else self.matter["stress"] * (self.compliance / 2)

    def spread(self, viscosity: Array) -> Array:
        """As the equations take it: times each cell's share of rock."""
        if "filled" not in self.matter:
            return viscosity
        # Fixed by the first call, so that it has no derivative.
        self._void = self._void or VOID * self.device.extremes(viscosity)[0]
        return self.device.xp.maximum(viscosity * self.matter["filled"], self._void)

    def viscosity(self, deformation: Deformation, yields: bool = True) -> Array:
        """The rock's own: (cells, points). Where there is none, the least of the rest."""
        xp = self.device.xp
        there, back = {
            "geometric": (xp.log, xp.exp),
            "harmonic": (lambda value: 1 / value,) * 2,
            "arithmetic": (lambda value: value,) * 2,
        }["arithmetic" if len(self._rocks) == 1 else self._averaging]
        parts = [
            (rock, share * there(rock.viscosities(deformation, self.compliance, yields)[0]))
            for rock, share in self._rocks
        ]
        viscosity, points = back(self._summed(parts)), self.mixture.space.points
        if "filled" in self.matter:
            has_rock = self.matter["filled"] > 0
            least = self.device.extremes(xp.where(has_rock, viscosity, 1e300))[0]
            viscosity = xp.where(has_rock, viscosity, least)
        good = (viscosity > 1e-150) & (viscosity < 1e150)
        if finding := first_failure(self.mixture.sources.device, good, points, viscosity):
            raise FieldError(
                f"the viscosity is {finding}. Give minimum_viscosity and maximum_viscosity.",
                "materials",
            )
        return viscosity

    def yielding(self, deformation: Deformation) -> Array:
        """The share of the strain rate that is plastic: (cells, points)."""
        parts = []
        for rock, share in (pair for pair in self._rocks if pair[0].material.plasticity):
            viscosity, ductile = rock.viscosities(deformation, self.compliance, yields=True)
            parts.append((rock, share * self.device.xp.maximum(1 - viscosity / ductile, 0.0)))
        return self._summed(parts)
