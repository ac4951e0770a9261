"""A whole model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from gpugeo.config.declare import Check, Formula, key
from gpugeo.config.sections.adaptation import Adapt
from gpugeo.config.sections.controls import Output, Solver, Time
from gpugeo.config.sections.flow import Flow
from gpugeo.config.sections.heat import Heat
from gpugeo.config.sections.materials import Material
from gpugeo.config.sections.mesh import Mesh
from gpugeo.config.sections.particles import Composition, Measure, Particles
from gpugeo.config.sections.surfaces import Process, Surface

PHYSICAL_SECTIONS = (
    "params",
    "mesh",
    "flow",
    "heat",
    "materials",
    "composition",
    "particles",
    "measures",
    "surfaces",
    "erosion",
    "plugins",
)
"""What a checkpoint is bound to."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """All that a run depends on."""

    name: str = key("model", "Names the run's folder and its picture.")
    description: str = key("", "A line for people.")
    units: Literal["auto", "si", "dimensionless"] = key(
        "auto", "`auto` is `si` once any value has a unit. Output in SI is labelled."
    )
    params: Mapping[str, Any] = key(
        dict, "Your own knobs: `${params.name}` anywhere, or the bare name in a formula."
    )
    mesh: Mesh = key(Mesh, "The domain and its cells.")
    flow: Flow = key(Flow, "Forces, viscosity and walls.")
    heat: Heat | None = key(None, "Leave out to solve for the flow alone.")
    materials: Mapping[str, Material] = key(dict, "By name. Where regions overlap, the later wins.")
    composition: Composition = key(Composition, "How materials move and mix.")
    particles: Particles | None = key(
        None, "If left out, there are some where materials need them."
    )
    surfaces: Mapping[str, Surface | float] = key(dict, "By name. The later lies over the earlier.")
    erosion: Sequence[Process | Formula] = key((), "Processes on the free surface, in turn.")
    measures: Mapping[str, Measure | Formula] = key(dict, "Diagnostics of your own, by name.")
    plugins: Sequence[Any] = key(
        (), "Each an installed plug-in's name, or {name: NAME, option: value}."
    )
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

    @property
    def elastic(self) -> bool:
        return any(material.shear_modulus for material in self.materials.values())

    @property
    def conductive(self) -> bool:
        """Whether the materials have the thermal properties."""
        return any(material.conductivity is not None for material in self.materials.values())

    @property
    def free_surface(self) -> str | None:
        """Its name, in a checked model."""
        surfaces: Any = self.surfaces
        return next((name for name, surface in surfaces.items() if surface.free), None)

    @property
    def sediment(self) -> str | None:
        """The material that is laid down, in a checked model."""
        processes: Any = self.erosion
        return next((process.material for process in processes if process.material), None)

    @property
    def finest_level(self) -> int:
        return (
            0
            if not self.adapt
            else self.adapt.max_level
            if self.adapt.criteria
            else self.adapt.min_level
        )

    def viscosity_bounds(self, material: Material) -> tuple[float | None, float | None]:
        """Of a checked model."""
        shared: Any = self.flow.viscosity
        return (
            material.minimum_viscosity or shared.minimum,
            material.maximum_viscosity or shared.maximum,
        )

    def particle_counts(self, dim: int) -> tuple[int, int, int]:
        """In a cell: the least, at the start, and the most."""
        options = self.particles or Particles()
        start = options.per_cell or min(
            max({2: 25, 3: 36}[dim], options.least or 0), options.most or 10_000
        )
        most = options.most or max(2 * start, len(self.materials))
        return options.least or (start + 1) // 2, start, most
