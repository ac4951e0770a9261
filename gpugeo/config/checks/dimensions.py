"""Dimensional analysis of formulas. A bare number may stand for an SI value of any dimension."""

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

_COORDINATE_UNITS = {"x": "m", "y": "m", "z": "m", "r": "m", "depth": "m", "t": "s", "dt": "s"}
_KEEP_DIMENSION = ("abs", "min", "max", "clip", "hypot", "floor", "ceil")
"""The functions whose result has the dimension of their arguments."""
_TAKE_ANY_DIMENSION = ("sign", "atan2", "layers", "log", "log10")
"""The functions whose result is dimensionless, and whose arguments need not be."""


class _DimensionInference:
    """The dimensions of the nodes in one formula's syntax tree.

    A dimension of None is undetermined, as that of a bare number is, and {} is dimensionless.
    """

    def __init__(
        self, text: str, params: Mapping[str, Dimension], field_units: Mapping[str, str]
    ) -> None:
        self.variable_units = {name: unit for name, unit in field_units.items() if unit}
        self.variable_units |= _COORDINATE_UNITS
        self.tree, self.quantities = parse_with_quantities(text)
        self.constant_dimensions = dict(params)
        """Those of the params that have a unit, and of the quantities written in the formula"""
        for name, quantity in self.quantities.items():
            self.constant_dimensions[name] = quantity.dimension

    def common_dimension(self, nodes: list[ast.expr]) -> Dimension | None:
        """Return the dimension that `nodes` share, and refuse them if two differ."""
        dimensions = [dimension for dimension in map(self.infer, nodes) if dimension is not None]
        if not dimensions:
            return None
        first = dimensions[0]
        for other in dimensions[1:]:
            if other != first:
                raise InputError(
                    f"the formula adds or compares {in_words(first)} and {in_words(other)}. "
                    "Correct a unit."
                )
        return first

    def refuse_celsius(self, *nodes: ast.expr) -> None:
        """Refuse any of `nodes` that is a quantity whose unit has a shifted zero, as degC has."""
        for node in nodes:
            quantity = self.quantities.get(getattr(node, "id", ""))
            if quantity and quantity.shifted:
                raise InputError(
                    "degC is a temperature and not a difference, so it cannot be scaled, negated "
                    "or added on. Write differences in K, as in 0 degC + 1300 K * depth / 100 km."
                )

    def infer(self, node: ast.expr) -> Dimension | None:
        """Return the dimension of an expression, and check those of its parts."""
        match node:
            case ast.Name(id=name) if name in self.constant_dimensions:
                return self.constant_dimensions[name]
            case ast.Name(id=name) if name in self.variable_units:
                return dimension_of(self.variable_units[name])
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mod() as op, right=right):
                if isinstance(op, ast.Add):
                    self.refuse_celsius(right)
                return self.common_dimension([left, right])
            case ast.BinOp():
                return self.infer_product(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                self.refuse_celsius(node.operand)
                return self.infer(node.operand)
            case ast.Compare():
                self.common_dimension([node.left, *node.comparators])
                return {}
            case ast.IfExp():
                self.infer(node.test)
                return self.common_dimension([node.body, node.orelse])
            case ast.Call(func=ast.Name(id=name)):
                return self.infer_call(name, node.args)
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr):
                self.infer(child)
        return None

    def infer_product(self, node: ast.BinOp) -> Dimension | None:
        """Return the dimension of a product, a quotient or a power."""
        self.refuse_celsius(node.left, node.right)
        left = self.infer(node.left)
        right = self.infer(node.right)
        if isinstance(node.op, ast.Pow):
            power = getattr(node.right, "value", None)
            return None if left is None or power is None else combined({}, left, power)
        if left is None or right is None:
            return None
        return combined(left, right, 1 if isinstance(node.op, ast.Mult) else -1)

    def infer_call(self, name: str, arguments: list[ast.expr]) -> Dimension | None:
        """Return the dimension of a call of the function `name`."""
        if name == "where":
            self.infer(arguments[0])
            return self.common_dimension(arguments[1:])
        inner = self.common_dimension(arguments)
        if name in _KEEP_DIMENSION:
            return inner
        if name == "sqrt":
            return None if inner is None else combined({}, inner, 0.5)
        if inner and name not in _TAKE_ANY_DIMENSION:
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
    param_dimensions = {}
    for name, value in params.items():
        if quantity := as_quantity(value):
            param_dimensions[name] = quantity.dimension
    inference = _DimensionInference(text, param_dimensions, field_units or {})
    for written in inference.quantities.values():
        # In `2 m/h`, the h could be an hour or a param to divide by.
        for name in written.units[1:]:
            if name in params:
                raise InputError(
                    f"'{name}' is both a unit and a param. Rename the param, or to divide by it "
                    "put blanks around the /."
                )
    # A formula with no units in it, not even through a param, may be dimensionless throughout.
    names = {node.id for node in ast.walk(inference.tree) if isinstance(node, ast.Name)}
    if not names.isdisjoint(inference.constant_dimensions):
        result = inference.infer(inference.tree)
        if result is not None and unit is not None:
            require_dimension(result, unit, "the formula")
