"""Quantities with units, such as `2.5 mm/yr`.

Their grammar is parsed here, since they may stand inside a formula. Pint defines each unit.
"""

import keyword
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

from gpugeo.config.declare import POSITION_AND_TIME
from gpugeo.errors import InputError

Dimension = dict[str, float]
"""The nonzero powers of the base dimensions: a speed is {"[length]": 1, "[time]": -1}."""

_MAX_QUANTITY_LENGTH = 200
"""The most characters in a text that is tried as a single quantity."""
_POWER_DECIMALS = 9
"""Powers are rounded to this many decimals, so that fractional ones cancel despite round-off."""
_MAX_LOG_FACTOR = 700
"""A conversion factor whose logarithm is beyond this counts as infinite: exp(710) overflows."""

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_UNIT_NAME = r"(?:°|[^\W\d])(?:[^\W\d²³]{0,30})"
_POWER = r"(?:\^|\*\*)?(?:(?<=[\^*])[-+]?\d{1,3}(?:\.\d{1,9})?|\d(?![\d.]))|[²³]"
_FACTOR = re.compile(rf"(?P<name>{_UNIT_NAME})(?P<power>{_POWER})?(?![\w(])")
"""One unit with its power, if any: m, m3, m^-1.5, m**2 or m²."""
_SEPARATOR = re.compile(r"/\(|[/·]|\s+|(?<=Pa)[*.](?=s)")
"""What may join two units. Except in `Pa*s`, a `*` is the formula's own multiplication."""
_MAGNITUDE = re.compile(rf"(?<![\w.])(?>(?P<number>{_NUMBER}))(?P<one>\s+1(?=/))?\s*")
"""The number that starts a quantity, and the 1 of a reciprocal unit, as in `2 1/s`."""
_NOT_UNITS = {*keyword.kwlist, *POSITION_AND_TIME, "T", "pi"}
"""Words that have a meaning in formulas, although Pint may know them (T is the tesla)."""
_SUPERSCRIPTS = str.maketrans("²³", "23")
_BASE_UNITS = {"[mass]": "kg", "[length]": "m", "[time]": "s", "[temperature]": "K"}


@dataclass(frozen=True)
class Quantity:
    """A number with a unit, reduced to SI."""

    value: float
    """The value in SI base units."""
    dimension: Dimension
    units: tuple[str, ...]
    """The names of the units as they were written."""
    shifted: bool
    """Whether the zero of the written unit differs from that of SI, as for degrees Celsius."""


class _Unit(NamedTuple):
    """The definition of a unit: the SI value is `scale` times the value, plus `offset`."""

    scale: float
    offset: float
    dimension: Dimension


class _Factor(NamedTuple):
    """One factor of a compound unit: kg/m3 has the factors ("kg", 1) and ("m", -3)."""

    name: str
    power: float


@cache
def _registry() -> Any:
    """Return Pint's registry of units, which is loaded only when a unit is looked up."""
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def _look_up_unit(name: str) -> _Unit | None:
    """Return the definition of a unit, or None if `name` is no unit."""
    if name in _NOT_UNITS:
        return None
    try:
        zero = _registry().Quantity(0.0, name).to_base_units()
        one = _registry().Quantity(1.0, name).to_base_units()
    except Exception:  # Pint raises errors of many kinds for a word that is no unit.
        return None
    return _Unit(one.magnitude - zero.magnitude, zero.magnitude, dict(one.dimensionality))


def combined(first: Dimension, second: Dimension, power: float = 1.0) -> Dimension:
    """Return the dimension of a * b^power, where a has the dimension `first` and b `second`."""
    product = {}
    for name in first | second:
        total = round(first.get(name, 0) + power * second.get(name, 0), _POWER_DECIMALS)
        if total:
            product[name] = total
    return product


def _parse_factors(text: str, start: int) -> tuple[list[_Factor], int]:
    """Return the factors of the longest compound unit at `text[start:]`, and where it ends.

    A slash inverts the next factor, or all those in the brackets after it, as in W/(m K). If such
    a bracket holds anything but units, the compound unit ends before its slash.
    """
    factors: list[_Factor] = []
    accepted_count = 0
    accepted_end = start
    position = start
    in_brackets = False
    separator = next(sign for sign in ("/(", "/", "") if text.startswith(sign, start))
    while True:
        match = _FACTOR.match(text, position + len(separator))
        if not match or _look_up_unit(match["name"]) is None:
            break
        if separator == "/(":
            in_brackets = True
        power = float((match["power"] or "1").lstrip("^*").translate(_SUPERSCRIPTS))
        is_denominator = in_brackets or separator == "/"
        factors.append(_Factor(match["name"], -power if is_denominator else power))

        position = match.end()
        if in_brackets and text.startswith(")", position):
            position += 1
            in_brackets = False
        if not in_brackets:
            accepted_count = len(factors)
            accepted_end = position

        following = _SEPARATOR.match(text, position)
        if not following:
            break
        separator = following[0]
    return factors[:accepted_count], accepted_end


def _make_quantity(number: float, factors: list[_Factor]) -> Quantity:
    """Return `number` times the product of `factors`, in SI."""
    dimension: Dimension = {}
    offset = 0.0
    for name, power in factors:
        unit = _look_up_unit(name)
        assert unit is not None
        is_in_range = abs(power * math.log(unit.scale)) < _MAX_LOG_FACTOR
        number *= unit.scale**power if is_in_range else math.inf
        dimension = combined(dimension, unit.dimension, power)
        # In a compound unit such as degC/km, a degree is a difference, and has no offset.
        if len(factors) == 1 and power == 1:
            offset = unit.offset
    names = tuple(factor.name for factor in factors)
    return Quantity(number + offset, dimension, names, shifted=bool(offset))


def _parse_number(digits: str) -> float:
    """Return the value of a number, which may have Fortran's exponent, as in 1.d-3."""
    return float(digits.lower().replace("d", "e"))


def _is_division(text: str, magnitude: re.Match[str]) -> bool:
    """Return whether a formula divides the number: `2/s` does, whereas `2 1/s` is a quantity."""
    return text.startswith("/", magnitude.end()) and not magnitude["one"]


def quantities_in(text: str) -> Iterator[tuple[int, int, Quantity]]:
    """Yield (start, end, quantity) for each number in a formula that has a unit after it."""
    previous_end = 0
    for magnitude in _MAGNITUDE.finditer(text):
        is_part_of_unit = magnitude.start() < previous_end
        if is_part_of_unit or _is_division(text, magnitude):
            continue
        factors, end = _parse_factors(text, magnitude.end())
        if factors:
            previous_end = end
            quantity = _make_quantity(_parse_number(magnitude["number"]), factors)
            yield magnitude.start(), end, quantity


def as_quantity(text: Any, formula: bool = False) -> Quantity | None:
    """Return the quantity that makes up all of `text`, or None if `text` is anything else.

    Set `formula` where a formula may stand too: `2/s` and `2 kg*m` are then arithmetic.
    """
    if not isinstance(text, str) or len(text) > _MAX_QUANTITY_LENGTH:
        return None
    text = text.strip()
    sign = -1 if text.startswith("-") else 1
    text = re.sub(r"^[-+]", "", text)
    if not formula:
        text = re.sub(r"\s*/\s*", "/", text)
        text = re.sub(r"(?<!\*)\*(?!\*)", " ", text)  # a single * multiplies units; ** is a power
    magnitude = _MAGNITUDE.match(text)
    if not magnitude or (formula and _is_division(text, magnitude)):
        return None
    factors, end = _parse_factors(text, magnitude.end())
    if not factors or end != len(text):
        return None
    return _make_quantity(sign * _parse_number(magnitude["number"]), factors)


def dimension_of(unit: str) -> Dimension:
    """Return the dimension of the unit that a config key declares, such as "Pa s"."""
    quantity = as_quantity(f"1 {unit}")
    return quantity.dimension if quantity else {}


def in_words(dimension: Dimension) -> str:
    """Return a dimension in SI base units, such as "kg m^-3", or "1" if it is dimensionless."""
    names = [name for name in _BASE_UNITS if name in dimension]
    names += [name for name in dimension if name not in _BASE_UNITS]
    factors = []
    for name in names:
        symbol = _BASE_UNITS.get(name, name.strip("[]"))
        power = dimension[name]
        factors.append(symbol if power == 1 else f"{symbol}^{power:g}")
    return " ".join(factors) or "1"


def require_dimension(dimension: Dimension, unit: str, what: str) -> None:
    """Refuse a `dimension` other than that of `unit`. The message calls the value `what`."""
    if dimension != dimension_of(unit):
        advice = f"Give a unit that converts to {unit}." if unit else "Give a plain number."
        raise InputError(f"{what} has the dimension of {in_words(dimension)}. {advice}")


def converted(quantity: Quantity, unit: str, text: str) -> float:
    """Return a quantity, written as `text`, in a config key's `unit`: an SI unit, or degrees."""
    require_dimension(quantity.dimension, unit, f"'{text}'")
    value = math.degrees(quantity.value) if unit == "degrees" else quantity.value
    # Fifteen digits drop the round-off of the conversion.
    return float(f"{value:.15g}")
