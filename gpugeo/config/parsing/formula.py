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
from functools import lru_cache, reduce
from typing import Any

from gpugeo.config.declare import Formula
from gpugeo.config.parsing.units import Quantity, quantities_in
from gpugeo.errors import InputError, pasted_character, suggestion

LONGEST, DEEPEST = 10_000, 200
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
"""How many arguments each takes; None for two or more."""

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
_STRUCTURE = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Name, ast.Load)
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD]([-+]?\d+)\b")


@lru_cache(maxsize=512)
def parse_with_quantities(text: str) -> tuple[ast.expr, dict[str, Quantity]]:
    """The tree, in which each quantity is a name, and what those names stand for."""
    if len(text) > LONGEST:
        raise InputError(f"the formula is longer than {LONGEST} characters. Shorten it.")
    plain = " ".join(text.split())
    quantities: dict[str, Quantity] = {}
    for start, end, quantity in reversed(list(quantities_in(plain))):
        quantities[name := f"quantity__{len(quantities)}"] = quantity
        plain = plain[:start] + name + plain[end:]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain = _FORTRAN_EXPONENT.sub(r"\1e\2", plain).replace("^", "**")
            return ast.parse(plain, mode="eval").body, quantities
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        fix = pasted_character(text) or (
            "Check its brackets and units, and write products out, as in 2*pi*x."
        )
        raise InputError(f"cannot read the formula '{text[:80]}'. {fix}") from error


@lru_cache(maxsize=512)
def _parse(text: str) -> tuple[ast.expr, frozenset[str], dict[str, float]]:
    """The checked tree, the variables that it names, and its constants."""
    tree, quantities = parse_with_quantities(text)
    names: set[str] = set()
    _check(tree, names, depth=0)
    constants = CONSTANTS | {name: quantity.value for name, quantity in quantities.items()}
    return tree, frozenset(names - constants.keys()), constants


def _check(node: ast.AST, names: set[str], depth: int) -> None:
    if depth > DEEPEST:
        raise InputError(f"the formula is nested more than {DEEPEST} deep. Simplify it.")
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
        name, children = node.func.id, [*node.args]
        if name not in FUNCTIONS:
            raise InputError(f"unknown function '{name}'. {suggestion(name, FUNCTIONS)}")
        wanted = FUNCTIONS[name]
        if len(children) != (wanted or max(len(children), 2)):
            raise InputError(f"'{name}' takes {wanted or '2 or more'} argument(s). Give that many.")
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        if not abs(node.value) < 1e308:  # type: ignore[arg-type]
            raise InputError("a number in the formula is too large. Keep it under 1e308.")
    elif not isinstance(node, _STRUCTURE) and type(node) not in _OPERATORS:
        shown = ast.unparse(node)[:60] or type(node).__name__
        raise InputError(
            f"'{shown}' is not allowed in a formula. Use numbers, names, + - * / ^ %, "
            f"comparisons, and, or, not, and the functions {', '.join(FUNCTIONS)}."
        )
    if isinstance(node, ast.Name):
        names.add(node.id)
    for child in children:
        _check(child, names, depth + 1)


def variables_of(formula: Formula | None) -> frozenset[str]:
    """The names that a formula reads: for a Python function, its parameters without defaults."""
    if isinstance(formula, str):
        return _parse(formula)[1]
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
    for name in sorted(variables_of(formula) - set(known)):
        raise InputError(
            f"unknown name '{name}' in the formula. Use {', '.join([*known, *CONSTANTS])}, "
            "or define it under params."
        )


def evaluate(
    formula: Formula, variable: Callable[[str], Any], functions: Mapping[str, Callable[..., Any]]
) -> Any:
    """The formula's value. `functions` holds those of FUNCTIONS, and `number` for constants."""
    if callable(formula):
        return formula(**{name: variable(name) for name in variables_of(formula)})
    number = functions["number"]
    if not isinstance(formula, str):
        return number(formula)
    tree, _, constants = _parse(formula)

    def value(node: Any) -> Any:
        match node:
            case ast.Constant():
                return number(node.value)
            case ast.Name():
                return number(constants[node.id]) if node.id in constants else variable(node.id)
            case ast.BinOp(left=ast.Compare(), op=ast.Mult()):
                # A term that a parameter switches off, as in (count > 4) * ..., costs nothing.
                switch = value(node.left)
                is_off = isinstance(switch, float) and not switch
                return number(0) if is_off else switch * value(node.right)
            case ast.BinOp():
                return _OPERATORS[type(node.op)](value(node.left), value(node.right))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](value(node.operand))
            case ast.BoolOp():
                return reduce(_OPERATORS[type(node.op)], map(value, node.values))
            case ast.Compare():
                sides = [value(side) for side in (node.left, *node.comparators)]
                tests = zip(node.ops, sides, sides[1:], strict=False)
                return reduce(operator.and_, (_OPERATORS[type(o)](a, b) for o, a, b in tests)) * 1.0
            case ast.IfExp():
                return functions["where"](value(node.test), value(node.body), value(node.orelse))
        return functions[node.func.id](*map(value, node.args))

    return value(tree)
