"""DOUAR's surface processes: erosion and sedimentation."""

import math
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE
from gpugeo.importers.douar.reader import YEAR, DouarKeys, optional_unit

_UNKNOWN_DURATION = 1e10
"""The duration that is assumed for a run whose time step is not fixed."""


def surface_processes(keys: DouarKeys) -> list[dict[str, Any]]:
    """Return the processes of the `erosion` section, of which there may be none."""
    return [*_erosion(keys), *_sedimentation(keys)]


def _require_whole_run(keys: DouarKeys, start_name: str, end_name: str) -> None:
    """Refuse a process that the two keys switch on or off during the run."""
    dt = keys.quantity("dt", "time")
    duration = dt * keys.integer("nstep") if dt > 0 else _UNKNOWN_DURATION
    start = keys.quantity(start_name, "time", 0)
    end = keys.quantity(end_name, "time", math.inf)
    problem = "gpugeo's processes act for the whole run. Widen the span."
    if start > 0:
        raise keys.error(start_name, problem)
    if end < duration:
        raise keys.error(end_name, problem)


def _erosion(keys: DouarKeys) -> list[dict[str, Any]]:
    """Return the erosion, if any: of all that rises above a level, or by hillslope diffusion."""
    # The switch has two names. Both must be read, or the other would be refused as unknown.
    switches = [keys.flag("erosion"), keys.flag("ierosion")]
    if not any(switches):
        return []
    _require_whole_run(keys, "er_start", "er_end")
    lacks_length_scale = keys.number("length_scale", -1, units=optional_unit("km")) < 0
    if lacks_length_scale or keys.integer("erosion_type", 0) == 1:
        return [{"kind": "level", "level": keys.quantity("zerosion", "length")}]
    for name in ("fluvial_erosion", "fluvial_erosion_type", "diffusion_erosion_type"):
        if keys.number(name, 0):
            raise keys.error(
                name, "DOUAR's documents give no law for this. Set 0, and add stream_power erosion."
            )
    square_metres_per_year = keys.number("diffusion_erosion", 0, NOT_NEGATIVE)
    diffusivity = square_metres_per_year / YEAR / keys.scale("diffusivity")
    if not diffusivity:
        return []
    return [{"kind": "diffusion", "diffusivity": diffusivity}]


def _sedimentation(keys: DouarKeys) -> list[dict[str, Any]]:
    """Return the sedimentation, if any, which fills up to a level with the top material."""
    if not keys.flag("sedimentation"):
        return []
    _require_whole_run(keys, "sed_start", "sed_end")
    keys.refuse_unless("sedimentation_type", "1")
    level = keys.quantity("zaggrade_init", "length")
    material = keys.material_name("material1")
    return [{"kind": "sedimentation", "material": material, "level": level, "supply": "unlimited"}]
