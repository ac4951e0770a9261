"""The right-hand side of the Stokes equations at one time, and the materials that go with it."""

from dataclasses import dataclass, replace

from gpugeo.device import Array
from gpugeo.materials.model import MaterialOutputs
from gpugeo.materials.state import MaterialInputs, MaterialState


@dataclass(frozen=True)
class RightHandSide:
    """All that stays fixed during one Stokes solve."""

    materials: MaterialOutputs
    load: Array
    """A Stokes vector: the nodal forces, and then a zero for each pressure mode"""
    boundary_velocity: Array
    """(nodes, dim): the Dirichlet values, and zero where the velocity is free"""
    hydrostatic_pressure: Array
    """(cells, dim + 1): the pressure modes of the fluid at rest"""
    damping: Array | None = None
    surface_damping: Array | None = None
    """These two stabilise interfaces and a free surface; see `ViscousCoefficients`."""
    mass_coefficient: float = 0.0
    """With inertia, s in du/dt + u . grad u = s u + w . grad u - history"""
    advecting_velocity: Array | None = None
    """(nodes, dim): w in that equation"""

    @property
    def inputs(self) -> MaterialInputs:
        return self.materials.inputs

    @property
    def state(self) -> MaterialState:
        return self.inputs.state

    @property
    def time(self) -> float:
        return self.inputs.time

    def at_temperature(self, temperature: Array) -> "RightHandSide":
        """Return a copy whose materials, but not its load, are at `temperature` (cells, points)."""
        inputs = replace(self.inputs, temperature=temperature)
        return replace(self, materials=self.materials.model.evaluate(inputs))
