"""The field source: one kind of callable for whatever a model gives in place of a formula."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from gpugeo.device import Array, Device
from gpugeo.inputs.field_checks import require

Points = Sequence[Array]
"""The coordinates of some points: one array an axis, all of one shape"""


class FieldSource(ABC):
    """A scalar field that the model defines, called as `source(points, t=time)`.

    It may be a number, a formula, a Python function, a profile, a grid or an earlier run. The
    keywords of a call are the variables beside position, each a number or shaped like the points.
    """

    reads: frozenset[str] = frozenset()
    """The variables that it reads, the model's params aside"""

    def __init__(self, device: Device, key: str) -> None:
        self.device = device
        self.key = key
        """The model's key, for messages"""
        self._cache: tuple[Points, Array] | None = None

    @abstractmethod
    def unchecked(self, points: Points, **variables: Any) -> Array:
        """Return a new array of the values at `points`, which need not be finite.

        It takes no sum over ranks, since a law may ask on some ranks and not on others.
        """

    def require(self, good: Array, values: Array, points: Points, wanted: str) -> None:
        """Raise a FieldError unless `values` are `good`, that is `wanted`, on all ranks."""
        require(self.device, good, values, points, self.key, wanted)

    def __call__(self, points: Points, **variables: Any) -> Array:
        """Return a new array of the values at `points`, or raise if one is not finite."""
        values = self.unchecked(points, **variables)
        self.require(self.device.xp.isfinite(values), values, points, "finite")
        return values

    def pointwise(self, points: Points, **variables: Any) -> Array | float:
        """Return unchecked values at the least cost, for a caller that will not write to them.

        A constant stays a number. A source that reads none of `variables` is evaluated once for
        as long as it is asked about the same `points`.
        """
        if not self.reads.isdisjoint(variables):
            return self.unchecked(points, **variables)
        if self._cache is None or self._cache[0] is not points:
            self._cache = (points, self.unchecked(points))
        return self._cache[1]

    def cached(self, points: Points, **variables: Any) -> Array | float:
        """Return what `pointwise` does, or raise if a value is not finite."""
        if not self.reads.isdisjoint(variables):
            return self(points, **variables)
        if self._cache is None or self._cache[0] is not points:
            self._cache = (points, self(points))
        return self._cache[1]


class ConstantSource(FieldSource):
    """A number, which the model's checks have already found to be finite."""

    def __init__(self, device: Device, key: str, value: float) -> None:
        super().__init__(device, key)
        self.value = value

    def unchecked(self, points: Points, **variables: Any) -> Array:
        values = self.device.empty(points[0].shape)
        values.fill(self.value)
        return values

    def __call__(self, points: Points, **variables: Any) -> Array:
        return self.unchecked(points)

    def pointwise(self, points: Points, **variables: Any) -> float:
        return self.value

    def cached(self, points: Points, **variables: Any) -> float:
        return self.value
