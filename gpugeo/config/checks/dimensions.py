"""The dimension of a formula that holds quantities. A bare number may stand for any SI value."""

import ast
from collections.abc import Mapping
from typing import Any

from gpugeo.config.parsing.formula import parse_with_quantities
from gpugeo.config.parsing.units import (
    Dimension,
    as_quantity,
    combined,
    dimension_of,
    in_words,
    require_dimension,
)
from gpugeo.errors import InputError

_COORDINATE_UNITS = {**dict.fromkeys(("x", "y", "z", "r", "depth"), "m"), "t": "s", "dt": "s"}
_ALIKE = ("abs", "min", "max", "clip", "hypot", "floor", "ceil")


class _Inference:
    """Each method gives a dimension, or None for one that a bare number leaves open."""

    def __init__(
        self, text: str, params: Mapping[str, Dimension], field_units: Mapping[str, str]
    ) -> None:
        self.variable_units = {name: unit for name, unit in field_units.items() if unit}
        self.variable_units |= _COORDINATE_UNITS
        self.tree, self.quantities = parse_with_quantities(text)
        self.known = {**params, **{name: q.dimension for name, q in self.quantities.items()}}

    def common(self, nodes: list[ast.expr]) -> Dimension | None:
        found = [dimension for dimension in map(self.of, nodes) if dimension is not None]
        for other in (other for other in found if other != found[0]):
            raise InputError(
                f"the formula adds or compares {in_words(found[0])} and {in_words(other)}. "
                "Correct a unit."
            )
        return found[0] if found else None

    def refuse_shifted(self, *nodes: ast.expr) -> None:
        for node in nodes:
            quantity = self.quantities.get(getattr(node, "id", ""))
            if quantity and quantity.shifted:
                raise InputError(
                    "degC is a temperature and not a difference, so it cannot be scaled, negated "
                    "or added on. Write differences in K, as in 0 degC + 1300 K * depth / 100 km."
                )

    def of(self, node: ast.expr) -> Dimension | None:
        match node:
            case ast.Name(id=name) if name in self.known:
                return self.known[name]
            case ast.Name(id=name) if name in self.variable_units:
                return dimension_of(self.variable_units[name])
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mod() as op, right=right):
                self.refuse_shifted(*[right] * isinstance(op, ast.Add))
                return self.common([left, right])
            case ast.BinOp():
                return self.of_product(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                self.refuse_shifted(node.operand)
                return self.of(node.operand)
            case ast.Compare():
                self.common([node.left, *node.comparators])
                return {}
            case ast.IfExp():
                self.of(node.test)
                return self.common([node.body, node.orelse])
            case ast.Call(func=ast.Name(id=name)):
                return self.of_call(name, node.args)
        for child in (c for c in ast.iter_child_nodes(node) if isinstance(c, ast.expr)):
            self.of(child)
        return None

    def of_product(self, node: ast.BinOp) -> Dimension | None:
        self.refuse_shifted(node.left, node.right)
        left, right = self.of(node.left), self.of(node.right)
        if isinstance(node.op, ast.Pow):
            power = getattr(node.right, "value", None)
            return None if left is None or power is None else combined({}, left, power)
        if left is None or right is None:
            return None
        return combined(left, right, 1 if isinstance(node.op, ast.Mult) else -1)

    def of_call(self, name: str, arguments: list[ast.expr]) -> Dimension | None:
        if name == "where":
            self.of(arguments[0])
            return self.common(arguments[1:])
        inner = self.common(arguments)
        if name in _ALIKE:
            return inner
        if name == "sqrt":
            return inner and combined({}, inner, 0.5)
        if inner and name not in ("sign", "atan2", "layers", "log", "log10"):
            raise InputError(f"the formula takes {name} of {in_words(inner)}. Divide by a scale.")
        return {}


def check_dimensions(
    text: str,
    unit: str | None,
    params: Mapping[str, Any],
    field_units: Mapping[str, str] | None = None,
) -> None:
    """Refuse a formula whose dimensions disagree with one another, or with `unit`.

    With a `unit` of None the result may have any dimension. `field_units` are those of the
    variables other than position and time.
    """
    inference = _Inference(
        text,
        {n: q.dimension for n, v in params.items() if (q := as_quantity(v))},
        field_units or {},
    )
    for name in (n for q in inference.quantities.values() for n in q.units[1:] if n in params):
        raise InputError(
            f"'{name}' is both a unit and a param. Rename the param, or to divide by it put "
            "blanks around the /."
        )
    if any(getattr(node, "id", "") in inference.known for node in ast.walk(inference.tree)):
        result = inference.of(inference.tree)
        if result is not None and unit is not None:
            require_dimension(result, unit, "the formula")
