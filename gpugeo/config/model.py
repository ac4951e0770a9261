"""The top level of a model file.

A *checked* model is one that `checks.model.checked` has returned. Its short forms are written out,
so a key whose type is "a section or a bare value" always holds the section.
"""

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
from gpugeo.config.sections.particles import MAX_PARTICLES_PER_CELL, Composition, Measure, Particles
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
"""The sections that define the physical problem, to which a checkpoint is bound."""

_DEFAULT_PARTICLES_PER_CELL = {2: 25, 3: 36}
"""The default of `particles.per_cell`, by the number of dimensions."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """A whole model: all that a run depends on."""

    name: str = key("model", "The name of the run's folder and the title of its picture.")
    description: str = key("", "A line of free text that describes the model.")
    units: Literal["auto", "si", "dimensionless"] = key(
        "auto",
        "The system of units. `auto` is `si` once any value has a unit. Output in SI is labelled "
        "with its units.",
    )
    params: Mapping[str, Any] = key(
        dict,
        "Your own parameters. Refer to one as `${params.name}` anywhere, or by its bare name in a "
        "formula.",
    )
    mesh: Mesh = key(Mesh, "The domain and its cells.")
    flow: Flow = key(Flow, "The Stokes equations: forces, viscosity and boundary conditions.")
    heat: Heat | None = key(None, "The energy equation. Leave it out to solve for the flow alone.")
    materials: Mapping[str, Material] = key(
        dict, "The materials, by name. Where their regions overlap, the later one wins."
    )
    composition: Composition = key(Composition, "How the materials are advected and averaged.")
    particles: Particles | None = key(
        None,
        "The tracer particles. If this is left out, they are still used where the materials need "
        "them.",
    )
    surfaces: Mapping[str, Surface | float] = key(
        dict, "Surfaces that markers track, by name. Where they overlap, the later one wins."
    )
    erosion: Sequence[Process | Formula] = key(
        (), "The surface processes, which act on the free surface in this order."
    )
    measures: Mapping[str, Measure | Formula] = key(dict, "Diagnostics of your own, by name.")
    plugins: Sequence[Any] = key(
        (), "The plug-ins. Each is an installed plug-in's name, or {name: NAME, option: value}."
    )
    adapt: Adapt | None = key(None, "Adaptive mesh refinement. Leave it out for a fixed mesh.")
    time: Time = key(Time, "Time stepping, or the search for a steady state.")
    solver: Solver = key(Solver, "The Stokes solver.")
    output: Output = key(Output, "What is written, and where.")
    device: Literal["auto", "cpu", "cuda"] = key(
        "auto", "Whether the model runs on the CPU or on a GPU."
    )
    threads: int | None = key(
        None,
        "The number of CPU threads; all usable cores if left out.",
        check=Check(lambda count: 1 <= count <= 256, "from 1 to 256"),
    )

    @property
    def elastic(self) -> bool:
        """Whether any material is viscoelastic."""
        return any(material.shear_modulus for material in self.materials.values())

    @property
    def conductive(self) -> bool:
        """Whether the materials have their own conductivity and heat capacity."""
        return any(material.conductivity is not None for material in self.materials.values())

    @property
    def free_surface(self) -> str | None:
        """The name of the free surface of a checked model, or None if it has none."""
        surfaces: Any = self.surfaces
        return next((name for name, surface in surfaces.items() if surface.free), None)

    @property
    def surface_level(self) -> float | None:
        """The free surface's `level`, from which depth counts; None if there is no such surface."""
        surfaces: Any = self.surfaces
        return surfaces[self.free_surface].level if self.free_surface else None

    @property
    def sediment(self) -> str | None:
        """The name of the material that sedimentation deposits in a checked model, or None."""
        processes: Any = self.erosion
        return next((process.material for process in processes if process.material), None)

    @property
    def finest_level(self) -> int:
        """The highest refinement level that a cell can reach."""
        if not self.adapt:
            return 0
        return self.adapt.max_level if self.adapt.criteria else self.adapt.min_level

    def viscosity_bounds(self, material: Material) -> tuple[float | None, float | None]:
        """Return the (minimum, maximum) viscosity of a material of a checked model.

        Each is the material's own, or else that of `flow.viscosity`, or else None.
        """
        shared: Any = self.flow.viscosity
        return (
            material.minimum_viscosity or shared.minimum,
            material.maximum_viscosity or shared.maximum,
        )

    def particle_counts(self, dim: int) -> tuple[int, int, int]:
        """Return the (minimum, initial, maximum) number of particles in a cell."""
        options = self.particles or Particles()
        default = max(_DEFAULT_PARTICLES_PER_CELL[dim], options.least or 0)
        default = min(default, options.most or MAX_PARTICLES_PER_CELL)
        initial = options.per_cell or default
        minimum = options.least or (initial + 1) // 2
        maximum = options.most or max(2 * initial, len(self.materials))
        return minimum, initial, maximum
