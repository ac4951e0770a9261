"""Materials, and what they carry, as the model places them.

Matter is what the equations see of materials, by name: `fractions` (materials, cells, points),
each carried scalar (cells, points), and with elasticity the old `stress` and the `step`.
A free surface adds those of `Interfaces.cut`, and in a step the `lead` and `anchor` of its spring.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

from gpugeo.config.carried import filling_materials, read_names, unsurfaced_materials
from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.regions import materials_at, require_covered
from gpugeo.materials.tensors import pairs
from gpugeo.particles.locator import Locator
from gpugeo.particles.seeding import seed_particles
from gpugeo.particles.swarm import Projection, Swarm
from gpugeo.surfaces.interfaces import Interfaces

MaterialState: TypeAlias = dict[str, Any]
SAMPLES = 64
"""In a cell, for its share of each material"""


class InitialMaterials:
    def __init__(
        self, model: Model, locator: Locator, sources: FieldSources, interfaces: Interfaces | None
    ) -> None:
        self.interfaces = interfaces
        self.model, self.locator, self.sources = model, locator, sources
        self.device, self.space = locator.device, locator.space

    def _own_fields(self, points: Sequence[Array]) -> dict[str, Array]:
        fields: Any = self.model.particles.fields if self.model.particles else {}
        return {
            name: self.sources.evaluate(field.initial, f"particles.fields.{name}.initial", points)
            for name, field in fields.items()
        }

    def _strains(self, shares: Sequence[Array], points: Sequence[Array]) -> dict[str, Array]:
        strain = self.device.zeros(points[0].shape)
        for share, (name, material) in zip(shares, self.model.materials.items(), strict=False):
            if material.initial_strain:
                key = f"materials.{name}.initial_strain"
                strain += share * self.sources.evaluate(material.initial_strain, key, points)
        return {"strain": strain, "plastic_strain": strain}

    def painted(self, swarm: Swarm, given: Array | None = None) -> Swarm:
        """With the material of each one's region, unless `given` (n,) is not negative."""
        points = list(swarm["position"].T)
        numbers = materials_at(self.model, points, self.sources)
        numbers = numbers if given is None else self.device.xp.where(given < 0, numbers, given)
        if self.interfaces and self.device.largest((numbers < 0) * 1.0) > 0:
            shown = self.interfaces.painted(numbers, swarm["position"], self.interfaces.initial)
            numbers = self.device.xp.where(numbers < 0, shown, numbers)
        require_covered(numbers, points, self.sources)
        return swarm | {"material": numbers}

    def newborn(self, swarm: Swarm) -> Swarm:
        """A painted swarm, with all else that particles start with but temperature."""
        points, count = list(swarm["position"].T), len(swarm["cell"])
        shown, interfaces = swarm["material"], self.interfaces
        if interfaces:
            shown = interfaces.painted(shown, swarm["position"], interfaces.initial)
        if interfaces and interfaces.free:
            top = interfaces.level_set(interfaces.free, interfaces.initial[interfaces.free])
            swarm = swarm | {"surfaced": top.contains(swarm["position"]) * -1.0 + 0.0}
        shares = [shown == number for number in range(len(self.model.materials))]
        swarm = swarm | {"origin": swarm["position"].copy()}
        swarm |= self._strains(shares, points) | self._own_fields(points)
        if self.model.elastic:
            swarm["stress"] = self.device.zeros((count, len(pairs(len(points)))))
        return swarm

    @cached_property
    def fractions(self) -> Array:
        materials, cells = self.model.materials, self.device.xp.arange(self.space.mesh.cells)
        if (
            len(filling := filling_materials(self.model))
            == len(unsurfaced_materials(self.model))
            == 1
        ):
            fractions = self.device.zeros((len(materials), *self.space.point_shape))
            fractions[list(materials).index(filling[0])] = 1
            return fractions
        swarm = self.painted(seed_particles(self.locator, cells, SAMPLES, 0, regular=True))
        return Projection(self.locator, swarm).fractions(len(materials))

    @cached_property
    def matter(self) -> MaterialState:
        """Before anything has moved."""
        model, points = self.model, self.space.points
        matter: MaterialState = {"fractions": self.fractions} if model.materials else {}
        if self.interfaces and model.materials:
            matter = self.interfaces.cut(self.space, self.interfaces.initial, matter)
        carried = self._strains(matter.get("fractions", ()), points) | self._own_fields(points)
        matter |= {name: carried[name] for name in read_names(model)}
        if model.elastic:
            stress = self.device.zeros((len(pairs(len(points))), *self.space.point_shape))
            matter |= {"stress": stress, "step": model.time.trial_step}
        return matter
