"""Quantities such as `2.5 mm/yr`. Their grammar is read here, and Pint knows each unit."""

import keyword
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.errors import InputError

Dimension = dict[str, float]
"""Powers of the base dimensions, with none that is zero"""

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_NAME = r"(?:°|[^\W\d])(?:[^\W\d²³]{0,30})"
_POWER = r"(?:\^|\*\*)?(?:(?<=[\^*])[-+]?\d{1,3}(?:\.\d{1,9})?|\d(?![\d.]))|[²³]"
_FACTOR = re.compile(rf"({_NAME})({_POWER})?(?![\w(])")
_JOINT = re.compile(r"/\(|[/·]|\s+|(?<=Pa)[*.](?=s)")
"""Any other `*` is a formula's own."""
_START = re.compile(rf"(?<![\w.])(?>({_DIGITS}))(\s+1(?=/))?\s*")
_NOT_UNITS = {*keyword.kwlist, *POSITION_AND_TIME, "T", "pi"}


@dataclass(frozen=True)
class Quantity:
    value: float
    """In SI"""
    dimension: Dimension
    units: tuple[str, ...]
    shifted: bool
    """Whether its scale starts elsewhere than at zero, as Celsius does"""


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def _unit(name: str) -> tuple[float, float, Dimension] | None:
    """A unit's size, the SI value of its zero, and its dimension."""
    if name in _NOT_UNITS:
        return None
    try:
        zero, one = (_registry().Quantity(k, name).to_base_units() for k in (0.0, 1.0))
    except Exception:  # Pint raises errors of many kinds for a word that is no unit.
        return None
    return one.magnitude - zero.magnitude, zero.magnitude, dict(one.dimensionality)


def combined(first: Dimension, second: Dimension, power: float = 1.0) -> Dimension:
    """That of `first` times `second` to the `power`."""
    sums = {n: round(first.get(n, 0) + power * second.get(n, 0), 9) for n in first | second}
    return {name: total for name, total in sums.items() if total}


def _factors(text: str, start: int) -> tuple[list[tuple[str, float]], int]:
    """The longest run of units from `start`, with their powers, and where it ends."""
    factors: list[tuple[str, float]] = []
    whole, end, place, bracketed = 0, start, start, False
    joint = re.match(r"/\(?|", text[start : start + 2])[0]  # type: ignore[index]
    while (match := _FACTOR.match(text, place + len(joint))) and _unit(match[1]):
        bracketed |= joint == "/("
        written = (match[2] or "1").lstrip("^*").translate({178: "2", 179: "3"})
        factors.append((match[1], float(written) * (-1 if bracketed or joint == "/" else 1)))
        place = match.end()
        if bracketed and text[place : place + 1] == ")":
            place, bracketed = place + 1, False
        if not bracketed:
            whole, end = len(factors), place
        if not (following := _JOINT.match(text, place)):
            break
        joint = following[0]
    return factors[:whole], end


def _quantity(number: float, factors: list[tuple[str, float]]) -> Quantity:
    dimension: Dimension = {}
    for name, power in factors:
        size, zero, own = _unit(name) or (1.0, 0.0, {})
        number *= size**power if abs(power * math.log(size)) < 700 else math.inf
        dimension = combined(dimension, own, power)
    shifted = bool(zero) and [power for _, power in factors] == [1]
    return Quantity(number + zero * shifted, dimension, tuple(name for name, _ in factors), shifted)


def _float(digits: str) -> float:
    return float(digits.lower().replace("d", "e"))


def quantities_in(text: str) -> Iterator[tuple[int, int, Quantity]]:
    """Each number of a formula that has a unit after it, and where it starts and ends."""
    end = 0
    for match in _START.finditer(text):
        # `2/s` is a division; the unit is written `2 1/s`.
        if match.start() < end or (text[match.end() :][:1] == "/" and not match[2]):
            continue
        factors, stop = _factors(text, match.end())
        if factors:
            yield match.start(), (end := stop), _quantity(_float(match[1]), factors)


def as_quantity(text: Any, formula: bool = False) -> Quantity | None:
    """If all of `text` is one. Where a `formula` may stand, `2/s` is not."""
    if not isinstance(text, str) or len(text) > 200:
        return None
    sign, text = -1 if text.strip().startswith("-") else 1, re.sub(r"^[-+]", "", text.strip())
    text = text if formula else re.sub(r"(?<!\*)\*(?!\*)", " ", re.sub(r"\s*/\s*", "/", text))
    match = _START.match(text)
    if not match or (formula and text[match.end() :][:1] == "/" and not match[2]):
        return None
    factors, end = _factors(text, match.end())
    return _quantity(sign * _float(match[1]), factors) if factors and end == len(text) else None


def dimension_of(unit: str) -> Dimension:
    """Of a key's declared unit."""
    quantity = as_quantity(f"1 {unit}")
    return quantity.dimension if quantity else {}


def in_words(dimension: Dimension) -> str:
    symbols = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K"}
    symbols |= {name: name.strip("[]") for name in dimension if name not in symbols}
    powers = ((symbol, dimension[name]) for name, symbol in symbols.items() if name in dimension)
    return " ".join(s if power == 1 else f"{s}^{power:g}" for s, power in powers) or "1"


def require_dimension(dimension: Dimension, unit: str, what: str) -> None:
    if dimension != dimension_of(unit):
        fix = f"Give a unit that converts to {unit}." if unit else "Give a plain number."
        raise InputError(f"{what} has the dimension of {in_words(dimension)}. {fix}")


def converted(quantity: Quantity, unit: str, text: str) -> float:
    """The value in a key's `unit`."""
    require_dimension(quantity.dimension, unit, f"'{text}'")
    return float(f"{math.degrees(quantity.value) if unit == 'degrees' else quantity.value:.15g}")
