"""A whole model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.adaptation import Adapt
from gpugeo.config.controls import Output, Solver, Time
from gpugeo.config.declare import Check, key
from gpugeo.config.physics import Flow, Heat, Mesh

PHYSICAL_SECTIONS = ("params", "mesh", "flow", "heat")
"""What a checkpoint is bound to."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """All that a run depends on."""

    name: str = key("model", "Names the run's folder and its picture.")
    description: str = key("", "A line for people.")
    params: Mapping[str, Any] = key(
        dict, "Your own knobs: `${params.name}` anywhere, or the bare name in a formula."
    )
    mesh: Mesh = key(Mesh, "The domain and its cells.")
    flow: Flow = key(Flow, "Forces, viscosity and walls.")
    heat: Heat | None = key(None, "Leave out to solve for the flow alone.")
    adapt: Adapt | None = key(None, "Leave out for a mesh that stays as it is.")
    time: Time = key(Time, "Steady or transient.")
    solver: Solver = key(Solver, "The Stokes solver.")
    output: Output = key(Output, "The run's folder.")
    device: Literal["auto", "cpu", "cuda"] = key("auto", "Where the work is done.")
    threads: int | None = key(
        None,
        "CPU threads; all usable cores if left out.",
        check=Check(lambda count: 1 <= count <= 256, "from 1 to 256"),
    )
