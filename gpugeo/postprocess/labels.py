"""The units of what a model in SI writes. In 2-D a total is for a metre along y."""

import re
from collections.abc import Iterable
from typing import Any

from gpugeo.config.model import Model

_UNITS = {
    r"time|period|surfaced": "s",
    r"([xyz](_cell)?|r|origin_.|path_\w+_[xyz]|topography\w*|height_m.._\w+)": "m",
    r"velocity_.|vrms(_min|_max|_surface)?|vmax_surface": "m/s",
    r"(path_\w+_)?temperature|t_mean(_min|_max)?|t_core": "K",
    r"(path_\w+_)?pressure|stress(_mean|_max|_..)?": "Pa",
    r"viscosity(_min|_max)?": "Pa s",
    r"strain_rate": "1/s",
    r"density": "kg/m3",
    r"lode_angle": "degrees",
    r"heat_flux_.+": "W/m2",
    r"force_.+": ("N/m", "N"),
    r"volume(_\w+)?|(eroded|deposited)_volume": ("m2", "m3"),
    r"work_\w+": ("W/m", "W"),
}


def units_of(model: Model, dim: int, names: Iterable[str]) -> dict[str, str]:
    """For those of `names` that have one."""
    table: dict[str, Any] = {re.escape(n): m.unit for n, m in model.measures.items()}  # type: ignore[union-attr]
    if model.units == "si":
        table |= {
            r"(work|dissipation)(_min|_max)?": "K m/s" if model.flow.rayleigh else "W/m3"
        } | _UNITS
    found = {
        name: next((u for p, u in table.items() if re.fullmatch(p, name)), "") for name in names
    }
    return {
        name: unit if isinstance(unit, str) else unit[dim - 2]
        for name, unit in found.items()
        if unit
    }
