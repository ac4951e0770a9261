"""An entry of the output registry."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, TypeVar

from gpugeo.config.model import Model

Source = TypeVar("Source")
"""What a quantity is computed from: one of the protocols of `protocols.py`"""
Label = str | tuple[str, ...]
"""What fills the placeholders of a name, such as the wall in `nu_{wall}`"""

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDER_PATTERNS = {"axis": "[xyz]", "axes": "[xyz]{2}", "corner": r"\d"}


class Location(Enum):
    """Where a quantity's values lie, which decides where they are written."""

    COLUMN = auto()
    """One number a step, in `diagnostics.csv`"""
    SUMMARY = auto()
    """One number a run, in `summary.json`"""
    NODES = auto()
    """A field that is saved at the nodes"""
    CELLS = auto()
    """A field that is saved as its mean in each cell"""
    POINTS = auto()
    """A field that formulas can read, and that is not saved"""
    PARTICLES = auto()
    """A column of `particles.zarr`"""
    GEOMETRY = auto()
    """A coordinate of any store, or a height"""


def always(_: Model) -> bool:
    return True


@dataclass(frozen=True)
class Quantity(Generic[Source]):
    """One output, or a family of them whose `name` has placeholders, as in `volume_{material}`."""

    name: str
    unit: str | Callable[[Model, int], str]
    """In SI; a function gets the model and its dimension"""
    location: Location
    meaning: str
    """Its line in the manual"""
    compute: Callable[[Source], Any] | None = None
    """Gives the value, or for a family the values by label; or None to leave the quantity out"""
    applies: Callable[[Model], bool] = always
    """Whether a model has this quantity"""
    saved: Callable[[Model], bool] = always
    """Whether the snapshots of a model that has this field hold it"""
    variable: str = ""
    """The name by which formulas and plug-ins read this field, if they can"""
    geometric_mean: bool = False
    """Whether a cell's mean is taken of the logarithm"""
    reserved: bool = True
    """Whether a model is refused if it gives this name to something of its own.

    A new entry sets False, so that earlier models keep working: their name then hides the entry.
    """

    @property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.name)

    def is_called(self, name: str) -> bool:
        """Return whether `name` is this quantity's, or that of a member of its family."""
        pattern = _PLACEHOLDER.sub(
            lambda match: _PLACEHOLDER_PATTERNS.get(match[1], ".+"), self.name
        )
        return re.fullmatch(pattern, name) is not None

    def name_for(self, label: Label) -> str:
        """Return the name of the member of this family that has `label`."""
        parts = (label,) if isinstance(label, str) else label
        return self.name.format(**dict(zip(self.placeholders, parts, strict=False)))

    def values(self, source: Source) -> Mapping[Label, Any]:
        """Compute the values by label. A quantity that is no family has the label ()."""
        value = self.compute(source) if self.compute else None
        if value is None:
            return {}
        return value if self.placeholders else {(): value}

    def unit_in(self, model: Model, dim: int) -> str:
        return self.unit if isinstance(self.unit, str) else self.unit(model, dim)


def by_dimension(in_2d: str, in_3d: str) -> Callable[[Model, int], str]:
    """Return the unit of a total, which in 2-D is for a metre along y."""
    return lambda _, dim: in_2d if dim == 2 else in_3d


def has_heat(model: Model) -> bool:
    return model.heat is not None


def lists_materials(model: Model) -> bool:
    return bool(model.materials)


def has_free_surface(model: Model) -> bool:
    return model.free_surface is not None
