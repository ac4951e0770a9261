"""What the material model takes in: the state of the materials, and the conditions at a point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gpugeo.device import Array, Device
from gpugeo.store.state_layout import Codec, Lives, stored

# The first release stored the stress of all materials as one bare array.
_AS_TUPLE = Codec(
    lambda value, _: value, lambda value, _: value if isinstance(value, tuple) else (value,)
)


@dataclass(frozen=True)
class MaterialState:
    """What advection has brought to the quadrature points. A scalar is (cells, points)."""

    fractions: Array | None = stored(Lives.AT_POINTS, "matter.fractions")
    """(materials, cells, points): volume fractions; None for the one implicit material"""
    volume_drifts: tuple[float, ...] = stored(Lives.ON_EVERY_RANK, "matter.volume.drifts", ())
    """Where those are scaled to the particles' volumes, by what share each was too large"""
    history: Mapping[str, Array] = stored(Lives.AT_POINTS, "matter.*", dict)
    """By name, the scalars on the particles that the model reads, such as `plastic_strain`"""
    old_stress: tuple[Array, ...] = stored(Lives.AT_POINTS, "matter.stress", (), _AS_TUPLE)
    """With elasticity, the deviatoric stress (components, cells, points) of the last step. There is
    one for the mixture, or in a laminate one for each material, which is None if it is viscous."""
    stress_change: tuple[Array, ...] = stored(Lives.AT_POINTS, "matter.stress.change", ())
    """By how much each of those changed in the last step"""
    elastic_step: float | None = stored(Lives.ON_EVERY_RANK, "matter.step")
    """With elasticity, the time step over which that stress relaxes"""
    elastic_lag: float = stored(Lives.ON_EVERY_RANK, "matter.step.lag", 0.0)
    elastic_ratio: float = stored(Lives.ON_EVERY_RANK, "matter.step.ratio", 1.0)
    """These two are those of that step's `Bdf2Step`."""
    rock_fraction: Array | None = stored(Lives.AT_POINTS, "matter.filled")
    """Under a free surface, the volume fraction of each cell that is rock"""
    load_weights: Array | None = stored(Lives.AT_POINTS, "matter.weights")
    """Under a free surface, what turns the Gauss rule into one for a load on the rock alone"""
    stress_weights: Array | None = stored(Lives.AT_POINTS, "matter.stress.weights")
    """Under a free surface, the like for a stress. The first release took `rock_fraction`."""
    surface_shapes: Array | None = stored(Lives.AT_POINTS, "matter.surface.shapes")
    """Under a free surface, the weights that interpolate to it on each vertical line of points that
    it crosses, and 0 on the other lines"""
    base_pressure: float | None = stored(Lives.ON_EVERY_RANK, "matter.base.pressure")
    """The pressure under an isostatic base; None if that is still the mean weight over it"""

    def in_rock(self, values: Array) -> Array:
        """Return `values` times each cell's volume fraction of rock."""
        return values if self.rock_fraction is None else values * self.rock_fraction

    def weighted_stress(self, stress: Array) -> Array:
        """Return a `stress` or a viscosity as the equations take it, for the rock alone."""
        return self.in_rock(stress) if self.stress_weights is None else stress * self.stress_weights

    def outside_void(self, values: Array) -> Array:
        """Return `values`, with zero in the cells that hold no rock."""
        return values if self.rock_fraction is None else values * (self.rock_fraction > 0)


Cells = Any
"""Some of a mesh's cells: their numbers, or ALL_CELLS"""
ALL_CELLS = slice(None)


def _select(values: Array | None, cells: Cells) -> Array | None:
    return None if values is None else values[cells]


@dataclass(frozen=True)
class MaterialInputs:
    """All that a law may read and that stays fixed during a Stokes solve: each (cells, points)."""

    device: Device
    points: Sequence[Array]
    time: float
    temperature: Array
    """None in a model with no heat"""
    state: MaterialState
    lithostatic_pressure: Array = None
    """The pressure of the horizontally averaged weight, zero on top; None if no law reads it"""
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """What `once_per_inputs` has computed"""

    @property
    def xp(self) -> Any:
        return self.device.xp

    @property
    def variables(self) -> dict[str, Any]:
        """What a material's formulas can read beside position."""
        return {**self.state.history, "T": self.temperature, "t": self.time}

    def as_array(self, values: Array | float) -> Array:
        """Return `values` as (cells, points), if they are one number."""
        if getattr(values, "ndim", 0) == 2:
            return values
        return self.device.zeros(self.points[0].shape) + values

    def in_cells(self, cells: Cells) -> "MaterialInputs":
        """Return the inputs of one material's rheology, in the cells that hold some of it."""
        if cells is ALL_CELLS:
            return self
        state = self.state
        history = {name: values[cells] for name, values in state.history.items()}
        return replace(
            self,
            points=[axis[cells] for axis in self.points],
            temperature=_select(self.temperature, cells),
            state=MaterialState(
                history=history,
                elastic_step=state.elastic_step,
                elastic_lag=state.elastic_lag,
                elastic_ratio=state.elastic_ratio,
            ),
            lithostatic_pressure=_select(self.lithostatic_pressure, cells),
        )


@dataclass(frozen=True)
class Deformation:
    """The inputs that change with each nonlinear iteration: (cells, points), or None if unread."""

    strain_rate: Array = None
    """The second invariant of `tensor`"""
    pressure: Array = None
    """The full pressure"""
    lode_angle: Array = None
    tensor: Array = None
    """(components, cells, points): the strain rate, plus old stress / (2 elastic viscosity)"""

    def in_cells(self, cells: Cells) -> "Deformation":
        """Return the scalars, which are all that laws read, in some of the cells."""
        if cells is ALL_CELLS:
            return self
        scalars = (self.strain_rate, self.pressure, self.lode_angle)
        return Deformation(*(_select(values, cells) for values in scalars))
