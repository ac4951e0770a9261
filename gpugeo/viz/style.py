"""Colours, labels and units, the same in every picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.store.derived import UNITS_LIKE

MYR = 365.25 * 86400e6
LOGARITHMIC = ("viscosity", "strain_rate")


def label(name: str, unit: str | None) -> str:
    """As plain text: Matplotlib would read dollars as mathematics."""
    return (name.replace("_", " ") + (f" ({unit})" if unit else "")).replace("$", r"\$")


def scale_of(name: str, units: Mapping[str, str], values: Any) -> tuple[float, str]:
    """The factor that takes `values` to the unit that geologists use, and their label."""
    unit, size = (
        units.get(name) or units.get(UNITS_LIKE.get(name, "")),
        np.abs(values).max(initial=0),
    )
    larger = {"m": ("km", 1e3, 5), "s": ("Myr", MYR, 1e-4), "Pa": ("MPa", 1e6, 0.1)}
    if unit in larger and size > larger[unit][1] * larger[unit][2]:
        return 1 / larger[unit][1], label(name, larger[unit][0])
    if unit == "m/s" and size < 1e-6:
        return MYR / 1e4, label(name, "cm/yr")
    return 1.0, label(name, unit)


def shown(name: str, units: Mapping[str, str], values: Any) -> tuple[Any, str]:
    factor, text = scale_of(name, units, values)
    return values * factor, text


def colouring(name: str, values: np.ndarray) -> dict[str, Any]:
    """Crameri's perceptually uniform maps, over the range of `values`."""
    from cmcrameri import cm
    from matplotlib.colors import LogNorm, Normalize

    least, most = float(values.min()), float(values.max())
    if name in LOGARITHMIC and most > 0:
        least = max(least, 1e-4 * most) if name == "strain_rate" else least
        least, most = (least, most) if most > 1.001 * least else (least / 2, 2 * most)
        return {"cmap": cm.batlow_r, "norm": LogNorm(least, most, clip=True)}
    if least < 0 < most and min(-least, most) > 0.2 * max(-least, most):
        return {"cmap": cm.vik, "norm": Normalize(-max(-least, most), max(-least, most))}
    return {
        "cmap": cm.vik if name == "temperature" else cm.batlow_r,
        "norm": Normalize(least, most),
    }


def when(model: Model, time: float) -> str:
    if model.time.mode == "steady":
        return "steady"
    if model.units != "si":
        return f"t = {time:.4g}"
    return f"t = {time / MYR:.4g} Myr" if time > 1e-4 * MYR else f"t = {time:.4g} s"
