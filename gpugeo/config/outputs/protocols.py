"""What the entries of the output registry can read of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

Array: TypeAlias = Any
"""An array on the run's device"""


class PrimaryFields(Protocol):
    """The unknowns of the equations, at the nodes or at the quadrature points.

    A scalar is (nodes,) or (cells, points), and a vector has one such array for each axis.
    """

    @property
    def xp(self) -> Any:
        """The array module: NumPy or CuPy."""

    @property
    def position(self) -> Sequence[Array]: ...

    @property
    def velocity(self) -> Array: ...

    @property
    def temperature(self) -> Array: ...


class PointFields(PrimaryFields, Protocol):
    """A solved flow at the quadrature points. `SolutionFields` defines each member."""

    @property
    def pressure(self) -> Array: ...

    @property
    def viscosity(self) -> Array: ...

    @property
    def density(self) -> Array: ...

    @property
    def strain_rate(self) -> Array: ...

    @property
    def stress(self) -> Array: ...

    @property
    def stress_power(self) -> Array: ...

    @property
    def lode_angle(self) -> Array: ...

    @property
    def plastic_share(self) -> Array: ...

    @property
    def rock_fraction(self) -> Array: ...

    @property
    def fractions(self) -> Mapping[str, Array]: ...

    def in_rock(self, values: Array) -> Array: ...

    def mean(self, values: Array) -> float: ...

    def integral(self, values: Array) -> float: ...

    def extremes(self, values: Array) -> tuple[float, float]: ...


@dataclass(frozen=True)
class BoundaryHeatFlux:
    """The heat that crosses the walls. It counts up, to the right, to the back, or else outward."""

    nusselt: Mapping[str, float]
    """By wall: the mean flux over the conductive flux"""
    mean: Mapping[str, float]
    """By wall: the mean flux"""
    corners: Mapping[str, float]
    """By corner number, in 2-D: the flux there over the conductive flux"""


@dataclass(frozen=True)
class EnergyBalance:
    """The volume means of the work against gravity and of the viscous dissipation, over Ra."""

    work: float
    dissipation: float
    imbalance_percent: float | None
    """None where the walls do work or the fluid accelerates, so that the two need not match"""


@dataclass(frozen=True)
class Statistics:
    """The extremes and the mean of a quantity over a surface."""

    minimum: float
    maximum: float
    mean: float


class SolvedState(Protocol):
    """A state after its Stokes solve. `postprocess.solved_state` defines each member."""

    @property
    def fields(self) -> PointFields: ...

    @property
    def heat_flux(self) -> BoundaryHeatFlux: ...

    @property
    def energy_balance(self) -> EnergyBalance: ...

    @property
    def surface_speed_squared(self) -> Statistics | None: ...

    @property
    def topography(self) -> Statistics: ...

    @property
    def surface_heights(self) -> Mapping[str, Statistics]: ...

    @property
    def boundary_forces(self) -> Mapping[tuple[str, str], float]: ...

    @property
    def bottom_temperature(self) -> float: ...

    @property
    def eroded_volume(self) -> float: ...

    @property
    def deposited_volume(self) -> float: ...

    @property
    def particle_count(self) -> int: ...

    @property
    def cell_count(self) -> int: ...

    @property
    def path_positions(self) -> Mapping[tuple[str, str], float]: ...

    @property
    def path_temperatures(self) -> Mapping[str, float]: ...

    def along_paths(self, values: Array) -> Mapping[str, float]: ...
