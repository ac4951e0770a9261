"""The controls of a GAIA run: time stepping, output and restart."""

import math
from pathlib import Path
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.gaia.ini import find_file
from gpugeo.importers.gaia.modules import TIME_STEP_CHAINS, ModuleChains
from gpugeo.importers.keys import Keys
from gpugeo.store.folder import RunFolder

_NEVER = 10**9
"""A number of steps that no run reaches. GAIA's users write "never" as a far larger integer."""
_STEPPING_KINDS = {"COURANT": "courant", "FIX": "fixed", "DELTA": "error"}
"""How the step is chosen, by TSType: from the Courant number, as given, or from its error."""
_INTERVAL_KEYS = {
    "OutputTime": "interval",
    "SnapTime": "checkpoint_interval",
    "SnapRunTime": "checkpoint_seconds",
}
"""The keys of the `output` section, by GAIA's. What GAIA calls a snapshot is a checkpoint."""


def time_section(keys: Keys, chains: ModuleChains, has_materials: bool) -> dict[str, Any]:
    """Return the `time` section."""
    # For both MaxTime and MaxSteps, 0 means no limit.
    end = keys.number("MaxTime", 1.2, NOT_NEGATIVE)
    max_steps = min(keys.integer("MaxSteps", 0), _NEVER)
    if not end and not max_steps:
        max_steps = _NEVER
    max_dt = keys.number("MaxDT", None, POSITIVE)
    time = {
        "mode": "transient",
        "end": end or None,
        "max_steps": max_steps or None,
        "first_step": keys.number("InitialDT", None, POSITIVE),
    }
    stepping = keys.choice("TSType", _STEPPING_KINDS, "COURANT")
    if stepping == "fixed":
        time["step"] = min(keys.number("TSFactor", check=POSITIVE), max_dt or math.inf)
    else:
        time["max_step"] = max_dt
    if stepping == "courant":
        # A layer's growth from rest is far quicker than its Courant step.
        time["stepping"] = "auto" if has_materials else "courant"
        is_invertible = Check(lambda factor: factor > 1e-6, "above 1e-6")
        time["courant"] = 1 / keys.number("TSFactor", 1.0, is_invertible)
    if chains.has("SteadyState", *TIME_STEP_CHAINS):
        time["settled"] = keys.number("SteadyState/Threshold", check=POSITIVE)
    return {name: value for name, value in time.items() if value is not None}


def output_section(keys: Keys, model_name: str) -> dict[str, Any]:
    """Return the `output` section. An interval in time takes precedence over one in steps."""
    output: dict[str, Any] = {
        "every": None,
        "checkpoint_every": _step_interval(keys, "SnapshotIter"),
    }
    for gaia_name, name in _INTERVAL_KEYS.items():
        interval = keys.number(gaia_name, 0, NOT_NEGATIVE)
        if interval:
            output[name] = interval
    if "interval" not in output:
        output["every"] = _step_interval(keys, "OutputIter") or None
    folder = Path(keys.text("OutputPath", "."))
    if folder != Path():
        output["dir"] = str(folder / model_name)
    return output


def _step_interval(keys: Keys, name: str) -> int:
    """Return the number of steps between two writes, or 0 for never."""
    steps = keys.integer(name, 100)
    return steps if steps < _NEVER else 0


def add_restart(keys: Keys, tree: dict[str, Any]) -> None:
    """Translate Restart, which resumes a run, and UseSnap, which starts anew from its temperature.

    Both refer to gpugeo's latest run of the case, since GAIA's own snapshots cannot be read.
    """
    if keys.number("RestartFromSnap", 0):
        raise keys.error("RestartFromSnap", "GAIA's manual does not define this. Use Restart.")
    restart = keys.flag("Restart")
    use_snapshot = keys.flag("UseSnap")
    gaia_snapshot = f"{keys.text('SnapshotPath', '.')}/PX_SNAP_{tree['name']}_0"
    if not restart and not use_snapshot:
        return

    earlier_run = RunFolder.latest(tree["name"], tree["output"].get("dir"))
    # Restart with nothing to resume starts afresh, unless the user means a run of GAIA's.
    if not earlier_run and (use_snapshot or find_file(gaia_snapshot, keys.file)):
        raise keys.error(
            "UseSnap" if use_snapshot else "Restart",
            "gpugeo has no run of this case, and the format of GAIA's snapshots is not public. "
            "Switch this off, and start from GAIA's output with heat.from_run=FILE.",
        )
    if not use_snapshot:
        tree["output"]["resume"] = True
    elif earlier_run and "heat" in tree:
        tree["heat"] |= {
            "initial": "T",
            "from_run": str(earlier_run.path.absolute()),
            "from_profile": None,
        }
