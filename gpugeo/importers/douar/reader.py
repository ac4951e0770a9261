"""Reading DOUAR's input: keys scattered through prose, and values that may carry a unit."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gpugeo.config.declare import POSITIVE, Check
from gpugeo.config.parsing.files import read_text
from gpugeo.importers.keys import MAX_VALUE_LENGTH, NUMBER, REQUIRED, Entry, Keys

YEAR = 365.25 * 86400
"""The Julian year, in seconds."""
MAX_COUNT = 100
"""The most materials, surfaces or boxes that a file may have."""

_GRAVITY = 9.81
"""The gravity in the stress scale, in m/s2. This is inferred: DOUAR's documents do not give it."""
_ASSIGNMENT = re.compile(r"(?P<name>[A-Za-z0-9_]{1,100})\s*=(?P<value>.*)")
_VALUE = re.compile(rf"\S*|{NUMBER}\s+\S+")
"""One word, or a number and its unit."""
_LATER_DIALECT_KEYS = ("bctype", "vex", "density_scale", "materials_on_cloud", "calculate_temp")
"""Keys that DOUAR's slides do not have, and so mark a file as being in the later dialect."""
_UNITS = {
    "length": {"km": 1e3, "m": 1.0},
    "time": {
        "a": YEAR,
        "yr": YEAR,
        "ka": 1e3 * YEAR,
        "Ma": 1e6 * YEAR,
        "Myr": 1e6 * YEAR,
        "s": 1.0,
    },
    "speed": {"km/Myr": 1e-3 / YEAR, "mm/a": 1e-3 / YEAR, "cm/a": 1e-2 / YEAR, "m/s": 1.0},
    "density": {"kg/m3": 1.0},
    "stress": {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9},
    "viscosity": {"Pas": 1.0, "Pas-n": 1.0},
    "diffusivity": {"m2/s": 1.0, "m/s2": 1.0},  # real files have the second for the first
}
"""The units that a value of each dimension may carry, with their sizes in SI."""


def _normalise(name: str) -> str:
    """Return the form in which names are compared: in lower case, without underscores."""
    return name.lower().replace("_", "")


def optional_unit(unit: str) -> dict[str, Callable[[], float]]:
    """Return the `units` with which `Keys.number` accepts `unit`, and converts nothing."""
    return {unit: lambda: 1.0}


class DouarKeys(Keys):
    """The keys of a DOUAR input file, with getters that make values dimensionless.

    Most of a file is prose with no comment mark. A line counts only if all that stands before its
    first `=` is one name.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, _normalise)
        self._prose_names: set[str] = set()
        """The names whose values read as prose. Such a value is an error only if it is read."""
        for line_number, text in enumerate(read_text(path).split("\n"), start=1):
            line = re.split("[!#]", text, maxsplit=1)[0].strip()
            match = _ASSIGNMENT.fullmatch(line)
            if match:
                value = " ".join(match["value"].split())
                self._add(Entry(match["name"], value, path, line_number))
        self.is_later_dialect = any(name in self for name in _LATER_DIALECT_KEYS)
        """Whether the file is in the dialect that followed the one in DOUAR's slides."""

    def _add(self, entry: Entry) -> None:
        """Store an entry. A value replaces prose of the same name; two values must agree."""
        name = self.normalise(entry.name)
        text = entry.text[:MAX_VALUE_LENGTH]
        is_prose = not (_VALUE.fullmatch(text) or re.match(NUMBER, text))
        if name in self.entries and name not in self._prose_names:
            earlier = self.entries[name]
            if not is_prose and earlier.text != entry.text:
                raise entry.error(f"line {earlier.line} gives another value. Keep one.")
            return
        self.entries[name] = entry
        if is_prose:
            self._prose_names.add(name)
        else:
            self._prose_names.discard(name)

    def ignore_prose(self) -> None:
        """Count the lines of prose as read, so that `finish` neither lists nor refuses them."""
        self._read_names |= self._prose_names

    def scale(self, dimension: str, stress_exponent: float = 1.0) -> float:
        """Return the SI value of the model's unit of a dimension in `_UNITS`.

        The file gives the scales of length L, speed U and density rho. That of time is L / U, of
        stress rho g L, of diffusivity L U, and of viscosity stress * time^(1 / stress_exponent).
        """
        if dimension == "density":
            return self._given_scale("density_scale", "kg/m3")
        if dimension == "speed":
            return self._given_scale("velocity_scale", "km/Myr") * 1e-3 / YEAR
        length = 1e3 * self._given_scale("length_scale", "km")
        match dimension:
            case "length":
                return length
            case "time":
                return length / self.scale("speed")
            case "stress":
                return self.scale("density") * _GRAVITY * length
            case "viscosity":
                return self.scale("stress") * self.scale("time") ** (1 / stress_exponent)
            case "diffusivity":
                return length * self.scale("speed")
        raise KeyError(dimension)

    def _given_scale(self, name: str, unit: str) -> float:
        """Return the magnitude of a scale that the file gives in `unit`."""
        if name not in self:
            raise self.error(name, "a value with a unit needs this scale. Add it.")
        is_plausible = Check(lambda value: 1e-30 < abs(value) < 1e30, "from 1e-30 to 1e30")
        return abs(self.number(name, check=is_plausible, units=optional_unit(unit)))

    def quantity(
        self,
        name: str,
        dimension: str,
        default: Any = REQUIRED,
        check: Check | None = None,
        stress_exponent: float = 1.0,
    ) -> Any:
        """Return a key's dimensionless value.

        A bare number is dimensionless already. One with a unit is divided by the scale of its
        `dimension`, which for a power law's viscosity depends on the `stress_exponent`.
        """

        def conversion_factor(unit: str) -> float:
            return _UNITS[dimension][unit] / self.scale(dimension, stress_exponent)

        units = {unit: partial(conversion_factor, unit) for unit in _UNITS[dimension]}
        return self.number(name, default, check, units)

    def temperature_scale(self) -> float:
        """Return the temperature in degrees Celsius for which a dimensionless 1 stands."""
        return self.number("tempscale", check=POSITIVE, units=optional_unit("C"))

    def material_name(self, name: str) -> str:
        """Return the model's name for the material whose number a key holds."""
        material_count = self.integer("nmat", minimum=1, maximum=MAX_COUNT)
        number = self.integer(name, minimum=1, maximum=material_count)
        return f"material_{number}"
