"""The colour scales, labels and display units that all pictures share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.store.derived import UNITS_LIKE

MYR = 365.25 * 86400e6
"""The seconds in a million Julian years."""

LOGARITHMIC_FIELDS = ("viscosity", "strain_rate")
"""The fields that are drawn on a logarithmic scale."""

MAX_SPEED_IN_CM_PER_YEAR = 1e-6
"""Velocities are shown in cm/yr if all are below this many m/s, which is about 30 m/yr."""

STRAIN_RATE_FLOOR = 1e-4
"""The lowest strain rate that the colour scale resolves, as a fraction of the highest."""

MIN_LOG_RANGE = 1.001
"""A logarithmic colour scale whose ends have a smaller ratio than this is widened."""

MIN_DIVERGING_BALANCE = 0.2
"""A field of both signs gets a colour scale centred on zero if its smaller extreme, in
magnitude, exceeds this fraction of its larger one."""


@dataclass(frozen=True)
class DisplayUnit:
    """A larger unit that takes the place of an SI unit when the values are large."""

    name: str
    size: float
    """The size of this unit in the SI unit."""
    threshold: float
    """The unit is used if the largest magnitude exceeds this many of it."""

    def suits(self, magnitude: float) -> bool:
        """Return whether a `magnitude`, given in the SI unit, is to be shown in this unit."""
        return magnitude > self.size * self.threshold


DISPLAY_UNITS = {
    "m": DisplayUnit("km", size=1e3, threshold=5),
    "s": DisplayUnit("Myr", size=MYR, threshold=1e-4),
    "Pa": DisplayUnit("MPa", size=1e6, threshold=0.1),
}
"""The unit that geologists use in place of each SI unit."""


@dataclass(frozen=True)
class ColourScale:
    """A Matplotlib colour map, and the normalisation that maps values onto it."""

    cmap: Any
    norm: Any


def axis_label(name: str, unit: str | None) -> str:
    """Return "name (unit)", with dollars escaped lest Matplotlib read them as mathematics."""
    text = name.replace("_", " ")
    if unit:
        text += f" ({unit})"
    return text.replace("$", r"\$")


def display_scale(name: str, units: Mapping[str, str], values: Any) -> tuple[float, str]:
    """Return the factor that converts `values` to the unit that geologists use, and their label.

    `units` gives the stored unit of each quantity by name.
    """
    unit = units.get(name) or units.get(UNITS_LIKE.get(name, ""))
    magnitude = np.abs(values).max(initial=0)
    if unit in DISPLAY_UNITS and DISPLAY_UNITS[unit].suits(magnitude):
        display_unit = DISPLAY_UNITS[unit]
        return 1 / display_unit.size, axis_label(name, display_unit.name)
    if unit == "m/s" and magnitude < MAX_SPEED_IN_CM_PER_YEAR:
        return MYR / 1e4, axis_label(name, "cm/yr")  # 1 cm/yr is 1e4 m/Myr.
    return 1.0, axis_label(name, unit)


def to_display_units(name: str, units: Mapping[str, str], values: Any) -> tuple[Any, str]:
    """Return `values` converted to the unit that geologists use, and their label."""
    factor, label = display_scale(name, units, values)
    return values * factor, label


def colour_scale(name: str, values: np.ndarray) -> ColourScale:
    """Return one of Crameri's perceptually uniform colour maps, over the range of `values`."""
    from cmcrameri import cm
    from matplotlib.colors import LogNorm, Normalize

    low = float(values.min())
    high = float(values.max())
    if name in LOGARITHMIC_FIELDS and high > 0:
        if name == "strain_rate":
            low = max(low, STRAIN_RATE_FLOOR * high)
        has_range = high > MIN_LOG_RANGE * low
        if not has_range:
            low = low / 2
            high = 2 * high
        return ColourScale(cm.batlow_r, LogNorm(low, high, clip=True))
    amplitude = max(-low, high)
    if low < 0 < high and min(-low, high) > MIN_DIVERGING_BALANCE * amplitude:
        return ColourScale(cm.vik, Normalize(-amplitude, amplitude))
    cmap = cm.vik if name == "temperature" else cm.batlow_r
    return ColourScale(cmap, Normalize(low, high))


def time_label(model: Model, time: float) -> str:
    """Return a snapshot's time as a title shows it: "steady", or "t = ..." with any unit."""
    if model.time.mode == "steady":
        return "steady"
    if model.units != "si":
        return f"t = {time:.4g}"
    if DISPLAY_UNITS["s"].suits(time):
        return f"t = {time / MYR:.4g} Myr"
    return f"t = {time:.4g} s"
