"""Materials, and what they carry, as the model places them.

Matter is what the equations see of materials, by name: `fractions` (materials, cells, points),
each carried scalar (cells, points), and with elasticity the old `stress` and the `step`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

from gpugeo.config.carried import read_names
from gpugeo.config.model import Model
from gpugeo.device import Array
from gpugeo.physics.formulas import Formulas
from gpugeo.physics.regions import materials_at, require_covered
from gpugeo.physics.tensors import pairs
from gpugeo.tracking.locator import Locator
from gpugeo.tracking.seeding import seeded
from gpugeo.tracking.swarm import Projection, Swarm

Matter: TypeAlias = dict[str, Any]
SAMPLES = 64
"""In a cell, for its share of each material"""


class Placement:
    def __init__(self, model: Model, locator: Locator, formulas: Formulas) -> None:
        self.model, self.locator, self.formulas = model, locator, formulas
        self.device, self.space = locator.device, locator.space

    def _own_fields(self, points: Sequence[Array]) -> dict[str, Array]:
        fields: Any = self.model.particles.fields if self.model.particles else {}
        return {
            name: self.formulas(field.initial, f"particles.fields.{name}.initial", points)
            for name, field in fields.items()
        }

    def _strains(self, shares: Sequence[Array], points: Sequence[Array]) -> dict[str, Array]:
        strain = self.device.zeros(points[0].shape)
        for share, (name, material) in zip(shares, self.model.materials.items(), strict=False):
            if material.initial_strain:
                key = f"materials.{name}.initial_strain"
                strain += share * self.formulas(material.initial_strain, key, points)
        return {"strain": strain, "plastic_strain": strain}

    def painted(self, swarm: Swarm, given: Array | None = None) -> Swarm:
        """With the material of each one's region, unless `given` (n,) is not negative."""
        points = list(swarm["position"].T)
        numbers = materials_at(self.model.materials, points, self.formulas)
        numbers = numbers if given is None else self.device.xp.where(given < 0, numbers, given)
        require_covered(numbers, points, self.formulas)
        return swarm | {"material": numbers}

    def newborn(self, swarm: Swarm) -> Swarm:
        """A painted swarm, with all else that particles start with but temperature."""
        points, count = list(swarm["position"].T), len(swarm["cell"])
        shares = [swarm["material"] == number for number in range(len(self.model.materials))]
        swarm = swarm | {"origin": swarm["position"].copy()}
        swarm |= self._strains(shares, points) | self._own_fields(points)
        if self.model.elastic:
            swarm["stress"] = self.device.zeros((count, len(pairs(len(points)))))
        return swarm

    @cached_property
    def fractions(self) -> Array:
        materials, cells = self.model.materials, self.device.xp.arange(self.space.mesh.cells)
        if len(materials) == 1 and next(iter(materials.values())).region is None:
            return self.device.xp.ones((1, *self.space.point_shape))
        swarm = self.painted(seeded(self.locator, cells, SAMPLES, 0, regular=True))
        return Projection(self.locator, swarm).fractions(len(materials))

    @cached_property
    def matter(self) -> Matter:
        """Before anything has moved."""
        model, points = self.model, self.space.points
        matter: Matter = {"fractions": self.fractions} if model.materials else {}
        carried = self._strains(matter.get("fractions", ()), points) | self._own_fields(points)
        matter |= {name: carried[name] for name in read_names(model)}
        if model.elastic:
            stress = self.device.zeros((len(pairs(len(points))), *self.space.point_shape))
            matter |= {"stress": stress, "step": model.time.trial_step}
        return matter
