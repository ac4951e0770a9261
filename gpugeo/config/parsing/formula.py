"""Formulas: parsed, checked against a short list of names, and evaluated node by node.

Python's parser reads the text, but nothing is ever compiled or executed as Python.
"""

import ast
import inspect
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.parsing.units import Quantity, quantities_in
from gpugeo.errors import InputError, pasted_character, suggestion

MAX_LENGTH = 10_000
"""The most characters in a formula."""
MAX_DEPTH = 200
"""The greatest depth of a formula's syntax tree, which is checked and evaluated by recursion."""

CONSTANTS = {"pi": math.pi}
_ONE_ARGUMENT = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs erf erfc"
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys([*_ONE_ARGUMENT.split(), "floor", "ceil", "sign"], 1),
    "atan2": 2,
    "hypot": 2,
    "clip": 3,
    "where": 3,
    "min": None,
    "max": None,
    "harmonic": 2,
    "layers": 1,
    "noise": 1,
}
"""The functions that a formula may call, with their numbers of arguments: None for two or more."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
    # Truth is 1 or 0, so that conditions can be multiplied and subtracted.
    ast.Not: lambda value: (value == 0) * 1.0,
    ast.And: lambda a, b: ((a != 0) & (b != 0)) * 1.0,
    ast.Or: lambda a, b: ((a != 0) | (b != 0)) * 1.0,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ALLOWED_NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Name, ast.Load)
"""The nodes that a syntax tree may hold besides numbers, calls and `_OPERATORS`."""
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD]([-+]?\d+)\b")
"""A number such as 1.d-3."""


@dataclass(frozen=True)
class _CheckedFormula:
    """A formula's syntax tree, known to hold only what is allowed, and the names in it."""

    tree: ast.expr
    variables: frozenset[str]
    constants: dict[str, float]
    """The values of `CONSTANTS`, and the SI values of the formula's quantities."""


@lru_cache(maxsize=512)
def parse_with_quantities(text: str) -> tuple[ast.expr, dict[str, Quantity]]:
    """Return a formula's unchecked syntax tree, and its quantities by their names in the tree.

    A quantity such as `2 km` is not Python syntax, so a placeholder name takes its place.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters. Shorten it.")
    source = " ".join(text.split())
    quantities: dict[str, Quantity] = {}
    # Replacing from the right keeps the positions of the other quantities valid.
    for start, end, quantity in reversed(list(quantities_in(source))):
        placeholder = f"quantity__{len(quantities)}"
        quantities[placeholder] = quantity
        source = source[:start] + placeholder + source[end:]
    source = _FORTRAN_EXPONENT.sub(r"\1e\2", source).replace("^", "**")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(source, mode="eval").body, quantities
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        advice = pasted_character(text) or (
            "Check its brackets and units, and write products out, as in 2*pi*x."
        )
        raise InputError(f"cannot read the formula '{text[:80]}'. {advice}") from error


@lru_cache(maxsize=512)
def _parse_and_check(text: str) -> _CheckedFormula:
    tree, quantities = parse_with_quantities(text)
    names: set[str] = set()
    _check_node(tree, names, depth=0)
    constants = CONSTANTS | {name: quantity.value for name, quantity in quantities.items()}
    return _CheckedFormula(tree, frozenset(names - constants.keys()), constants)


def _check_node(node: ast.AST, names: set[str], depth: int) -> None:
    """Refuse any syntax at or under `node` that is not allowed, and add its names to `names`."""
    if depth > MAX_DEPTH:
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep. Simplify it.")
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
        _check_call(node.func.id, len(node.args))
        children = list(node.args)  # the function's name is no variable
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        if not abs(node.value) < 1e308:  # type: ignore[arg-type]
            raise InputError("a number in the formula is too large. Keep it under 1e308.")
    elif not isinstance(node, _ALLOWED_NODES) and type(node) not in _OPERATORS:
        excerpt = ast.unparse(node)[:60] or type(node).__name__
        raise InputError(
            f"'{excerpt}' is not allowed in a formula. Use numbers, names, + - * / ^ %, "
            f"comparisons, and, or, not, and the functions {', '.join(FUNCTIONS)}."
        )
    if isinstance(node, ast.Name):
        names.add(node.id)
    for child in children:
        _check_node(child, names, depth + 1)


def _check_call(name: str, argument_count: int) -> None:
    """Refuse a call of an unknown function, or with the wrong number of arguments."""
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{name}'. {suggestion(name, FUNCTIONS)}")
    expected = FUNCTIONS[name]
    is_valid = argument_count >= 2 if expected is None else argument_count == expected
    if not is_valid:
        raise InputError(f"'{name}' takes {expected or '2 or more'} argument(s). Give that many.")


def variables_of(formula: Formula | None) -> frozenset[str]:
    """Return the names of the variables that a formula reads.

    The variables of a Python function are its parameters without defaults. A number has none.
    """
    if isinstance(formula, str):
        return _parse_and_check(formula).variables
    if not callable(formula):
        return frozenset()
    try:
        parameters = inspect.signature(formula).parameters.values()
    except (TypeError, ValueError) as error:
        raise InputError(
            "wrap this function, as in lambda x, z: ..., to name its inputs."
        ) from error
    return frozenset(p.name for p in parameters if p.default is inspect.Parameter.empty)


def check_names(formula: Formula, known: Collection[str]) -> None:
    """Refuse a formula that reads a variable which is not among the `known` ones."""
    unknown = variables_of(formula) - set(known)
    if unknown:
        raise InputError(
            f"unknown name '{min(unknown)}' in the formula. "
            f"Use {', '.join([*known, *CONSTANTS])}, or define it under params."
        )


def evaluate(
    formula: Formula, variable: Callable[[str], Any], functions: Mapping[str, Callable[..., Any]]
) -> Any:
    """Return the value of a formula, which may be text, a number or a Python function.

    `variable(name)` returns the value of a variable, as a scalar or an array. `functions`
    implements each name in `FUNCTIONS`, and also "number", which converts a constant to the type
    in which the caller computes.
    """
    if callable(formula):
        return formula(**{name: variable(name) for name in variables_of(formula)})
    number = functions["number"]
    if not isinstance(formula, str):
        return number(formula)
    checked = _parse_and_check(formula)
    constants = checked.constants

    def value_of(node: Any) -> Any:
        match node:
            case ast.Constant():
                return number(node.value)
            case ast.Name():
                return number(constants[node.id]) if node.id in constants else variable(node.id)
            case ast.BinOp(left=ast.Compare(), op=ast.Mult()):
                # A term that a parameter switches off, as in (count > 4) * ..., costs nothing.
                switch = value_of(node.left)
                is_off = isinstance(switch, float) and not switch
                return number(0) if is_off else switch * value_of(node.right)
            case ast.BinOp():
                return _OPERATORS[type(node.op)](value_of(node.left), value_of(node.right))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](value_of(node.operand))
            case ast.BoolOp():
                return reduce(_OPERATORS[type(node.op)], map(value_of, node.values))
            case ast.Compare():
                # A chain such as a < b < c holds where each of its comparisons does.
                operands = [value_of(operand) for operand in (node.left, *node.comparators)]
                comparisons = zip(node.ops, operands, operands[1:], strict=False)
                truths = (_OPERATORS[type(op)](left, right) for op, left, right in comparisons)
                return reduce(operator.and_, truths) * 1.0
            case ast.IfExp():
                where = functions["where"]
                return where(value_of(node.test), value_of(node.body), value_of(node.orelse))
        # The check leaves only one other kind of node: a call.
        return functions[node.func.id](*map(value_of, node.args))

    return value_of(checked.tree)
