"""The questions that the rest of gpugeo asks of the output registry."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.config.outputs import columns, fields, labels
from gpugeo.config.outputs.protocols import PointFields
from gpugeo.config.outputs.quantity import Label, Location, Quantity, Source

_TABULATED = (Location.COLUMN, Location.SUMMARY)


def all_quantities() -> list[Quantity[Any]]:
    return [
        *labels.PROGRESS,
        *columns.COLUMNS,
        *columns.CLOSING_COLUMNS,
        *labels.SUMMARY,
        *fields.NODE_FIELDS,
        *fields.POINT_FIELDS,
        *labels.PARTICLE_COLUMNS,
        *labels.GEOMETRY,
    ]


def is_reserved_column(name: str) -> bool:
    """Return whether a measure may not have this name."""
    tabulated = (q for q in all_quantities() if q.location in _TABULATED)
    return any(q.reserved and q.is_called(name) for q in tabulated)


def is_reserved_field(name: str) -> bool:
    """Return whether a material or a particle field may not have this name."""
    stored = (q for q in all_quantities() if q.location not in _TABULATED)
    return any(q.reserved and (q.is_called(name) or q.variable == name) for q in stored)


@dataclass(frozen=True)
class Variable:
    """A field of the solved flow, as formulas and plug-ins read it."""

    quantity: Quantity[Any]
    label: Label

    def compute(self, solution: PointFields) -> Any:
        """Return the values at the quadrature points: (cells, points)."""
        return self.quantity.values(solution)[self.label]


def solution_variables(model: Model, dim: int) -> dict[str, Variable]:
    """Return the fields of a solved flow that this model's formulas can read, by name."""
    own_names = {*model.params, *model.materials}
    own_names.update(model.particles.fields if model.particles else ())
    variables = {}
    for quantity in all_quantities():
        if not (quantity.variable and quantity.applies(model)):
            continue
        members: Sequence[Label] = axis_names(dim) if quantity.placeholders else [()]
        for label in members:
            name = quantity.variable.format(axis=label)
            if quantity.reserved or name not in own_names:
                variables[name] = Variable(quantity, label)
    return variables


def evaluate(
    quantities: Iterable[Quantity[Source]], source: Source
) -> Iterator[tuple[str, Quantity[Source], Any]]:
    """Yield the name, the quantity and the value of each output, in the order of writing.

    Neighbouring families over the same thing are written together for each of those things, as in
    volume_a, work_a, volume_b, work_b. A family with a second placeholder keeps its own order
    if it has no such neighbour.
    """
    for _, group in groupby(quantities, lambda quantity: quantity.placeholders[:1]):
        family = list(group)
        members = [(label, q, value) for q in family for label, value in q.values(source).items()]
        if len(family) > 1:
            order = list(dict.fromkeys(_first_part(label) for label, _, _ in members))
            members.sort(key=lambda member: order.index(_first_part(member[0])))
        for label, quantity, value in members:
            yield quantity.name_for(label), quantity, value


def _first_part(label: Label) -> Label:
    return label if isinstance(label, str) or not label else label[0]


def column_units(model: Model, dim: int, names: Iterable[str]) -> dict[str, str]:
    """Return the units of those diagnostics among `names` that have one."""
    measures: Any = model.measures
    own = {name: measure.unit for name, measure in measures.items()}
    tabulated = [q for q in all_quantities() if q.location in _TABULATED]
    return _units(model, dim, names, tabulated, own)


def field_units(model: Model, dim: int, names: Iterable[str]) -> dict[str, str]:
    """Return the units of those arrays of a snapshot among `names` that have one."""
    own = dict.fromkeys(model.particles.fields if model.particles else (), "")
    stored = [q for q in all_quantities() if q.location not in _TABULATED]
    return _units(model, dim, names, [*labels.PROGRESS, *stored], own)


def _units(
    model: Model,
    dim: int,
    names: Iterable[str],
    quantities: Sequence[Quantity[Any]],
    own_units: dict[str, str],
) -> dict[str, str]:
    """Only a model in SI is labelled, but for the units that it gives to its own outputs."""
    units = {}
    for name in names:
        unit = own_units.get(name, "")
        if name not in own_units and model.units == "si":
            matching = (q.unit_in(model, dim) for q in quantities if q.is_called(name))
            unit = next(matching, "")
        if unit:
            units[name] = unit
    return units
