"""Mantle convection and lithosphere deformation, matrix-free on CPUs and GPUs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpugeo.config.model import Model
from gpugeo.config.plugins import Plugin
from gpugeo.config.sections.adaptation import Adapt, Criterion
from gpugeo.config.sections.controls import Output, Solver, Time
from gpugeo.config.sections.flow import Flow, FlowWall, Viscosity, WallFriction
from gpugeo.config.sections.heat import Heat, HeatWall
from gpugeo.config.sections.materials import Creep, Material, Plasticity, Softening
from gpugeo.config.sections.mesh import Mesh
from gpugeo.config.sections.particles import Composition, Measure, ParticleField, Particles
from gpugeo.config.sections.planet import Approximation, Core, Decay
from gpugeo.config.sections.regions import PrescribedTemperature, PrescribedVelocity, Region
from gpugeo.config.sections.surfaces import Process, Surface
from gpugeo.errors import GpugeoError, InputError, SolveError, StoreError
from gpugeo.version import __version__ as __version__

if TYPE_CHECKING:
    from gpugeo.api import resume, run, run_ensemble
    from gpugeo.importers.detect import load
    from gpugeo.inverse.bridge import Differentiable
    from gpugeo.store.result import Result
    from gpugeo.store.stored_run import StoredRun
    from gpugeo.store.stored_run import open as open  # in __all__, it would hide the built-in

__all__ = [
    "Adapt",
    "Approximation",
    "Composition",
    "Core",
    "Creep",
    "Criterion",
    "Decay",
    "Differentiable",
    "Flow",
    "FlowWall",
    "GpugeoError",
    "Heat",
    "HeatWall",
    "InputError",
    "Material",
    "Measure",
    "Mesh",
    "Model",
    "Output",
    "ParticleField",
    "Particles",
    "Plasticity",
    "Plugin",
    "PrescribedTemperature",
    "PrescribedVelocity",
    "Process",
    "Region",
    "Result",
    "Softening",
    "SolveError",
    "Solver",
    "StoreError",
    "StoredRun",
    "Surface",
    "Time",
    "Viscosity",
    "WallFriction",
    "load",
    "resume",
    "run",
    "run_ensemble",
]  # fmt: skip

# The module of each name that is imported on first use. These modules import NumPy, which
# `gpugeo --help` should not wait for.
_LAZY_EXPORTS = {
    "run": "api",
    "run_ensemble": "api",
    "open": "store.stored_run",
    "StoredRun": "store.stored_run",
    "Differentiable": "inverse.bridge",
    "resume": "api",
    "load": "importers.detect",
    "Result": "store.result",
}


def __getattr__(name: str) -> Any:
    """Import and return one of `_LAZY_EXPORTS`."""
    if name not in _LAZY_EXPORTS:
        raise AttributeError(f"module 'gpugeo' has no attribute '{name}'")
    module = import_module(f"gpugeo.{_LAZY_EXPORTS[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "open"]
