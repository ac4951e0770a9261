"""Reading DOUAR's input: keys scattered through prose, and values that may carry a unit."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpugeo.config.declare import POSITIVE, Check
from gpugeo.config.parsing.files import read_text
from gpugeo.importers.keys import NUMBER, REQUIRED, Entry, Keys

YEAR, GRAVITY = 365.25 * 86400, 9.81
_LINE = re.compile(r"([A-Za-z0-9_]{1,100})\s*=(.*)")
_VALUE = re.compile(rf"\S*|{NUMBER}\s+\S+")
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


class DouarKeys(Keys):
    """Names compare without case or underscores. Values come back dimensionless."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, lambda name: name.lower().replace("_", ""))
        self.prose: set[str] = set()
        """Names whose lines read as sentences: an error only for a key that is needed"""
        for number, text in enumerate(read_text(path).split("\n"), start=1):
            if match := _LINE.fullmatch(re.split("[!#]", text, maxsplit=1)[0].strip()):
                self._add(Entry(match[1], " ".join(match[2].split()), path, number))
        self.is_later = any(
            name in self
            for name in ("bctype", "vex", "density_scale", "materials_on_cloud", "calculate_temp")
        )
        """Whether it is in the dialect that followed the slides'"""

    def _add(self, entry: Entry) -> None:
        name = self.spelling(entry.name)
        is_prose = not (_VALUE.fullmatch(entry.text[:400]) or re.match(NUMBER, entry.text[:400]))
        earlier = None if name in self.prose else self.entries.get(name)
        if earlier and not is_prose and earlier.text != entry.text:
            raise entry.error(f"line {earlier.line} gives another value. Keep one.")
        if not earlier:
            self.entries[name] = entry
            self.prose.add(name) if is_prose else self.prose.discard(name)

    def scale(self, kind: str, exponent: float = 1.0) -> float:
        """In SI. A power law's viscosity has the `exponent` in its unit."""
        sane = Check(lambda value: 1e-30 < abs(value) < 1e30, "from 1e-30 to 1e30")

        def given(name: str, unit: str) -> float:
            if name not in self:
                raise self.error(name, "a value with a unit needs this scale. Add it.")
            return abs(self.number(name, check=sane, units={unit: lambda: 1.0}))

        if kind == "density":
            return given("density_scale", "kg/m3")
        if kind == "speed":
            return given("velocity_scale", "km/Myr") * 1e-3 / YEAR
        length = 1e3 * given("length_scale", "km")
        derived: dict[str, Callable[[], float]] = {
            "length": lambda: length,
            "time": lambda: length / self.scale("speed"),
            "stress": lambda: self.scale("density") * GRAVITY * length,
            "viscosity": lambda: self.scale("stress") * self.scale("time") ** (1 / exponent),
            "diffusivity": lambda: length * self.scale("speed"),
        }
        return derived[kind]()

    def measure(
        self,
        name: str,
        kind: str,
        default: Any = REQUIRED,
        check: Check | None = None,
        exponent: float = 1.0,
    ) -> Any:
        def factor(size: float) -> Callable[[], float]:
            return lambda: size / self.scale(kind, exponent)

        return self.number(name, default, check, {u: factor(s) for u, s in _UNITS[kind].items()})

    def temperature_scale(self) -> float:
        return self.number("tempscale", check=POSITIVE, units={"C": lambda: 1.0})
