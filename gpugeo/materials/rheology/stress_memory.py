"""The elastic stress that the parts of a mixture remember.

In a laminate each material has its own old stress, so that a plate keeps its stress beside a fluid
that forgets. Under any other average the materials share one stress, and one elastic fluidity.

A laminate would let a solid slip along any trace of fluid at the same point, and the slip would be
locked in when the trace is gone. So where a point is largely solid, it is bonded: its materials
share their shear strain rate, as they do their stretching.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.laminate import ViscosityTensor, shear_part
from gpugeo.materials.rheology.elasticity import MaxwellStep
from gpugeo.materials.rheology.parts import Part, volume_average
from gpugeo.materials.state import MaterialState
from gpugeo.materials.tensors import invariant

BONDED_FRACTIONS = (0.2, 0.4)
"""A point becomes bonded as the fraction of it that keeps its stress rises through this range."""
_TINY = 1e-300


@dataclass(frozen=True)
class NewStress:
    """The stress of one entry of `MaterialState.old_stress`, at the end of the step."""

    stress: Array
    """(components, cells, points)"""
    retained_share: Array
    """(cells, points): how much of the old stress is left in it"""


@dataclass(frozen=True)
class _Memory:
    step: MaxwellStep
    strain_rate: Array
    """(components, its cells, points): what the old stress adds to a part's strain rate"""


class StressMemory:
    """The stress of each part is 2 viscosity (strain rate + what its old stress adds)."""

    def __init__(
        self, parts: Sequence[Part], state: MaterialState, space: Space, normal: Array | None
    ) -> None:
        self._parts = parts
        self._state = state
        self._space = space
        self._xp = space.device.xp
        self._normal = normal
        self._is_shared = len(state.old_stress) == 1
        self._memories = {
            number: self._memory(part)
            for number, part in enumerate(parts)
            if part.rheology.elasticity
        }

    def _memory(self, part: Part) -> _Memory:
        state = self._state
        entry = 0 if self._is_shared else part.index
        stress = state.old_stress[entry][:, part.cells]
        step = part.rheology.maxwell_step(part.inputs, invariant(stress, self._xp))
        if state.elastic_lag:
            stress = stress + step.change_weight * state.stress_change[entry][:, part.cells]
        return _Memory(step, stress * (step.fluidity / 2))

    def _average(self, values: dict[int, Array]) -> Array:
        terms = [(self._parts[number], value) for number, value in values.items()]
        return volume_average(self._space, terms)

    @cached_property
    def _shared_fluidity(self) -> Array:
        return self._average({k: memory.step.fluidity for k, memory in self._memories.items()})

    def fluidity(self, number: int) -> Array | None:
        """Return 1 / elastic viscosity in the cells of a part, or None if it is not elastic."""
        if self._is_shared:
            return self._shared_fluidity[self._parts[number].cells]
        return self._memories[number].step.fluidity if number in self._memories else None

    @cached_property
    def _mean_strain_rate(self) -> Array:
        return self._average({k: memory.strain_rate for k, memory in self._memories.items()})

    @cached_property
    def bonding(self) -> Array:
        """From 0 to 1, how far each point is bonded: (cells, points)."""
        if self._is_shared:
            return 0.0
        steps = {k: memory.step for k, memory in self._memories.items()}
        solid = self._average({k: step.viscosity * step.fluidity for k, step in steps.items()})
        low, high = BONDED_FRACTIONS
        return self._xp.minimum(self._xp.maximum((solid - low) / (high - low), 0.0), 1.0)

    def _laminated_strain_rate(self, viscosities: dict[int, Array], bonded: Array) -> Array:
        """Along the layers the parts' stresses add up, and across them their strain rates.

        `bonded` is the share of the shear that acts as if it were along the layers too.
        """
        stresses = {k: viscosities[k] * memory.strain_rate for k, memory in self._memories.items()}
        along = self._average(stresses) / (self._average(viscosities) + _TINY)
        across = shear_part(self._mean_strain_rate - along, self._normal, self._xp)
        return along + (1 - bonded) * across

    @cached_property
    def strain_rate(self) -> Array:
        """What the laws add to the strain rate that they see: (components, cells, points)."""
        if self._is_shared:
            return self._mean_strain_rate
        unyielded = {k: memory.step.viscosity for k, memory in self._memories.items()}
        return self._laminated_strain_rate(unyielded, self.bonding)

    def stored_strain_rate(self, viscosity: ViscosityTensor) -> Array:
        """Return the strain rate that would give what is left of the old stress at `viscosity`."""
        if self._is_shared:
            return self._mean_strain_rate
        bonded = self.bonding * viscosity.stretching / viscosity.shear
        return self._laminated_strain_rate(dict(enumerate(viscosity.of_parts)), bonded)

    def relaxed_share(self, viscosity: ViscosityTensor) -> Array:
        """Return the share (cells, points) of the old stress lost to creep and yield in a step."""
        kept = {k: viscosity.of_parts[k] * self.fluidity(k) for k in self._memories}
        return self._xp.maximum(1 - self._average(kept), 0.0)

    def new_stresses(
        self, viscosity: ViscosityTensor, strain_rate: Array, stress: Array
    ) -> list[NewStress | None]:
        """Return each entry's stress, given the flow's `strain_rate` and the mixture's `stress`."""
        if self._is_shared:
            retained_share = self._state.outside_void(viscosity.mean * self._shared_fluidity)
            return [NewStress(stress, retained_share)]
        device = self._space.device
        entries = [
            None if old is None else NewStress(0 * old, device.zeros(self._space.point_shape))
            for old in self._state.old_stress
        ]
        # Where a point is not bonded, its materials bear this shear stress.
        unbonded = viscosity.shear - self.bonding * viscosity.stretching
        common = 2 * unbonded * (strain_rate + self._mean_strain_rate)
        for number, memory in self._memories.items():
            part = self._parts[number]
            cells = part.cells
            own_viscosity = viscosity.of_parts[number]
            own = 2 * own_viscosity * (strain_rate[:, cells] + memory.strain_rate)
            assert self._normal is not None
            replaced = (1 - self.bonding[cells]) * own
            own += shear_part(common[:, cells] - replaced, self._normal[:, cells], self._xp)
            new = entries[part.index]
            assert new is not None
            new.stress[:, cells] = new.stress[:, cells] + part.share * own
            retained_share = part.share * own_viscosity * memory.step.fluidity
            new.retained_share[cells] = new.retained_share[cells] + retained_share
        return entries
