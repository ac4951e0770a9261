"""The particles of a model on one mesh: how they start, move, enter, leave and age."""

from functools import partial
from typing import Any

import numpy as np

from gpugeo.config.parsing.formula import variables_of
from gpugeo.config.sections.particles import Particles
from gpugeo.device import Array
from gpugeo.equations.boundary.inflow import SHUT, InflowOutflow
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.initial import InitialMaterials
from gpugeo.particles.advection import StepVelocity, redistribute, relocate
from gpugeo.particles.locator import Located
from gpugeo.particles.population import Population
from gpugeo.particles.seeding import seed_particles
from gpugeo.particles.swarm import Projection, Swarm, concatenate_swarms, select_rows

FILLER = 1e-5
"""Of the usual volume, for a particle that only keeps a cell from being empty"""
_OWN = ("position", "cell", "place", "identity", "volume")


class ParticleTransport:
    """Each call that makes particles takes a `step`, from which their identities derive."""

    def __init__(self, placement: InitialMaterials) -> None:
        self.placement, self.locator, self.device = placement, placement.locator, placement.device
        self.model, self.space = placement.model, placement.space
        self.options = self.model.particles or Particles()
        self.population = Population(*self.model.particle_counts(self.space.mesh.dim))

    def _salt(self, step: int, occasion: int) -> int:
        return (self.options.seed * 0x9E3779B1 + 8 * step + occasion) % 2**46

    def _with_temperature(self, swarm: Swarm, temperature: Array) -> Swarm:
        if not self.options.temperature:
            return swarm
        return swarm | {
            "temperature": self.space.sample(temperature, swarm["cell"], swarm["place"])
        }

    def initial(self, temperature: Array) -> Swarm:
        cells, regular = (
            self.device.xp.arange(self.space.mesh.cells),
            self.options.placement == "regular",
        )
        swarm = seed_particles(
            self.locator, cells, self.population.seeded, self._salt(0, 0), regular
        )
        swarm = self._with_temperature(
            self.placement.newborn(self.placement.painted(swarm)), temperature
        )
        return self.population.control(self.locator, swarm, self._salt(0, 1), lambda _: swarm)

    def moved(
        self,
        swarm: Swarm,
        motion: StepVelocity,
        openings: InflowOutflow,
        temperature: Array,
        step: int,
    ) -> Swarm:
        xp, mesh, old = self.device.xp, self.space.mesh, swarm
        swarm = relocate(self.locator, swarm, motion.destinations(swarm))
        exits, around = swarm.pop("exit"), {}
        if openings.parts and self.options.temperature:
            around["temperature"] = self.space.values(temperature)
        if openings.parts and self.model.elastic:
            around["stress"] = Projection(self.locator, old)(old["stress"])
        back = partial(self._traced_back, motion, openings, around)
        if openings.parts:
            beyond = xp.flatnonzero(exits >= 0)
            gone = beyond[xp.flatnonzero(openings.leaving[swarm["cell"][beyond], exits[beyond]])]
            swarm["cell"][gone] = mesh.cells
            # Random places, so that on average the right volume enters in however short a step.
            cells = xp.flatnonzero(openings.entering.max(axis=1) != SHUT)
            trials = seed_particles(
                self.locator, cells, self.population.seeded, self._salt(step, 2), False
            )
            swarm = concatenate_swarms(self.locator, [swarm, back(trials)[0]])

        def fill(cells: Array) -> Swarm:
            wanted = seed_particles(
                self.locator, cells, self.population.least, self._salt(step, 3), True
            )
            entered, rest, departures = back(wanted)
            return concatenate_swarms(
                self.locator, [entered, _like(rest, Projection(self.locator, old), departures)]
            )

        return self.population.control(self.locator, swarm, self._salt(step, 4), fill)

    def _traced_back(
        self, motion: StepVelocity, openings: InflowOutflow, around: dict[str, Array], swarm: Swarm
    ) -> tuple[Swarm, Swarm, Array]:
        """Those of a bare swarm that have just entered, newborn; the rest; and where those were.

        What enters takes the values `around` its place of entry, which are data at the points.
        """
        xp, locator = self.device.xp, self.locator

        def entering(found: Located) -> Array:
            numbers = openings.entering[found.cells, xp.maximum(found.exits, 0)]
            return xp.where(found.exits < 0, np.int32(SHUT), numbers)

        found = locator.walk(motion.reversed().destinations(swarm), swarm["cell"])
        numbers, points = entering(found), found.points
        if (strays := locator.strays(found)) is not None:
            query, afar = locator.search(points[strays])
            numbers[strays], points[strays] = map(query.from_owners, (entering(afar), afar.points))
        new, rest = (xp.flatnonzero(chosen) for chosen in (numbers != SHUT, numbers == SHUT))
        entered = select_rows(swarm, new)
        born = self.placement.newborn(
            self.placement.painted({**entered, "position": points[new]}, numbers[new])
        )
        for name, data in around.items():
            born[name] = locator.sample(data, points[new], entered["cell"])
        return born | {"position": entered["position"]}, select_rows(swarm, rest), points[rest]

    def taken_over(self, old: Projection, step: int) -> Swarm:
        """From another mesh."""

        def fill(cells: Array) -> Swarm:
            wanted = seed_particles(
                self.locator, cells, self.population.least, self._salt(step, 5), True
            )
            return _like(wanted, old, wanted["position"])

        swarm = redistribute(self.locator, old.swarm, old.locator.centres())
        return self.population.control(self.locator, swarm, self._salt(step, 6), fill)

    def turned(self, swarm: Swarm, velocity: Array, duration: float) -> Swarm:
        """With its stress rotated as the flow `velocity` (nodes, dim) spins: Jaumann's rate."""
        gradient, zeros = self.space.gradients(velocity), self.device.zeros(self.space.point_shape)
        planes = [(2, 1), (0, 2), (1, 0)]
        spin = [
            gradient[a, b] - gradient[b, a] if max(a, b) < len(gradient) else zeros
            for a, b in planes
        ]
        angles = self._at(swarm, self.device.xp.stack(spin) * (duration / 2))
        stress = self.device.empty(swarm["stress"].shape)
        self.locator.kernels("particles").rotate_tensors(
            len(stress), angles, swarm["stress"], stress
        )
        return swarm | {"stress": stress}

    def _at(self, swarm: Swarm, data: Array, bounded: bool = True) -> Array:
        return self.locator.interpolate(data, swarm["cell"], swarm["place"], bounded)

    def aged(self, swarm: Swarm, response: SolutionFields, duration: float) -> Swarm:
        """With what the flow at the end of a step has done to it over that step."""
        changed = {"strain": self._at(swarm, duration * response.strain_rate)}
        if any(material.plasticity for material in self.model.materials.values()):
            changed["plastic_strain"] = self._at(swarm, duration * response.plastic_strain_rate)
        field: Any
        for name, field in self.options.fields.items():
            if field.rate:
                changed[name] = duration * self._rate(swarm, response, name, field.rate)
        for name, gain in changed.items():
            gain += swarm[name]
        if self.model.elastic:
            # What the mesh does not see of a particle's stress relaxes like the rest.
            kept = response.viscosity * response.equations.rocks(response.loading).compliance
            fresh = response.stress_tensor - kept * response.loading.matter["stress"]
            changed["stress"] = self._at(swarm, kept)[:, None] * swarm["stress"] + self._at(
                swarm, fresh
            )
        return swarm | changed

    def _rate(self, swarm: Swarm, response: SolutionFields, name: str, formula: Any) -> Array:
        fields: dict[str, Any] = {"t": response.loading.time}
        for variable in sorted(variables_of(formula)):
            own = "temperature" if variable == "T" else variable
            if own in swarm and own != "stress":
                fields[variable] = swarm[own]
            elif (values := response.variable(variable)) is not None:
                fields[variable] = self._at(swarm, values + 0.0, variable not in ("T", "pressure"))
        return self.placement.sources.evaluate(
            formula, f"particles.fields.{name}.rate", list(swarm["position"].T), **fields
        )

    def carried_temperature(self, swarm: Swarm, before: Array) -> Array:
        """At the points. Only the departure from the mesh's field `before` (nodes,) is averaged."""
        values = self.space.values(before)
        return values + Projection(self.locator, swarm)(
            swarm["temperature"] - self._at(swarm, values, False)
        )

    def warmed(
        self, swarm: Swarm, carried: Array, after: Array, diffused: Array, bounds: list[float]
    ) -> Swarm:
        """With the change from `carried` to `after` (nodes,). `diffused` is diffusivity times step.

        Detail finer than the nodes' spacing fades at the rate of a wave of that length.
        """
        xp, values = self.device.xp, self.space.values(after)
        kept = xp.exp(
            -16
            * self.space.mesh.dim
            * diffused
            / self.space.geometry.widths.min(axis=1)[:, None] ** 2
        )
        detail = swarm["temperature"] - self._at(swarm, carried, False)
        temperature = self._at(swarm, values, False) + self._at(swarm, kept + 0 * values) * detail
        return swarm | {"temperature": xp.minimum(xp.maximum(temperature, bounds[0]), bounds[1])}


def _like(swarm: Swarm, donors: Projection, points: Array) -> Swarm:
    """A bare swarm, with the history of the donors nearest to `points`, and next to no volume."""
    own = {name: swarm[name] for name in _OWN}
    return donors.nearest(points) | own | {"volume": FILLER * swarm["volume"]}
