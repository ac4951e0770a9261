"""`gpugeo doctor`: what this machine has, whether the kernels work on it, and how fast."""

import importlib.metadata
import platform
from argparse import Namespace
from collections.abc import Iterator

from gpugeo.device import Device
from gpugeo.device.cpu import CpuDevice
from gpugeo.device.host import usable_cores, usable_memory
from gpugeo.device.selection import INSTALL_LINE, working_gpu
from gpugeo.errors import GpugeoError
from gpugeo.simulation.driver import numerics
from gpugeo.verification.self_check import self_check
from gpugeo.verification.throughput import stokes_rate
from gpugeo.version import __version__

LIBRARIES = ("numpy", "scipy", "zarr", "hydra-core", "matplotlib")
EXTRAS = {
    "cuda12": ("cupy-cuda12x",),
    "cuda13": ("cupy-cuda13x",),
    "remesh": ("gmsh",),
    "erosion": ("fastscapelib",),
    "mpi": ("mpi4py",),
    "mumps": ("PyMUMPS",),
    "sweeps": ("hydra-joblib-launcher", "hydra-submitit-launcher"),
    "compiler": ("ziglang",),
    "jax": ("jax",),
    "analysis": ("xarray", "pyvista"),
}


def _versions(names: tuple[str, ...]) -> str:
    found = []
    for name in names:
        try:
            found.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            found.append(f"no {name}")
    return ", ".join(found)


def _machine() -> Iterator[tuple[str, str]]:
    yield "gpugeo", __version__
    yield "system", f"{platform.platform()}, Python {platform.python_version()}"
    yield "host", f"{usable_cores()} cores, {usable_memory() / 1e9:.0f} GB"
    yield "libraries", _versions(LIBRARIES)
    for extra, names in EXTRAS.items():
        yield f"extra {extra}", _versions(names)


def _show(label: str, text: str) -> None:
    print(f"{label + ':':<16}{text}", flush=True)


def _examine(device: Device, reference: Device | None, against: str, cells: int) -> bool:
    _show(device.name, device.describe())
    passed = True
    if reference:
        checked: set[str] = set()
        for verdict in self_check(device, reference):
            outcome = (
                "ok" if verdict.passed else f"FAILED in one of {', '.join(sorted(verdict.kernels))}"
            )
            _show("  check", f"{verdict.probe}: {verdict.difference:.0e} from {against}, {outcome}")
            passed, checked = passed and verdict.passed, checked | verdict.kernels
        _show("  kernels", f"{len(checked)} run")
    rate = stokes_rate(device, cells) / 1e6
    _show(
        "  speed", f"3-D Stokes operator, {cells}^3 cells, float64: {rate:.3g} million unknowns/s"
    )
    return passed


def doctor(options: Namespace) -> int:
    print("Paste this block into a bug report. Compiling every kernel takes a minute, once.\n```")
    for label, text in _machine():
        _show(label, text)
    passed, cpu = [], None
    with numerics():
        try:
            cpu = CpuDevice()
            _show("compiler", cpu.compiler.version())
            passed.append(
                _examine(cpu, CpuDevice(1, simd=False), "scalar code", options.cells or 24)
            )
        except GpugeoError as error:
            _show("cpu", str(error))
            passed.append(False)
        gpu = working_gpu()
        if isinstance(gpu, str):
            _show("cuda", f"none: {gpu}. With an NVIDIA GPU: {INSTALL_LINE}")
        else:
            passed.append(_examine(gpu, cpu, "the CPU", options.cells or 64))
    print("```\n" + ("All checks passed." if all(passed) else "Some checks FAILED."))
    return 0 if all(passed) else 1
