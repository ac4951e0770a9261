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
from gpugeo.simulation.driver import numerical_settings
from gpugeo.verification.self_check import self_check
from gpugeo.verification.throughput import stokes_rate
from gpugeo.version import __version__

LIBRARIES = ("numpy", "scipy", "zarr", "hydra-core", "matplotlib")
"""The required packages whose versions are printed."""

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
"""The packages of each optional extra."""

CPU_TIMING_CELLS = 24
"""The default number of cells along each edge of the cube on which a CPU is timed."""

GPU_TIMING_CELLS = 64
"""The default number of cells along each edge of the cube on which a GPU is timed."""


def _versions(names: tuple[str, ...]) -> str:
    """Return the installed version of each named package, as one line."""
    found = []
    for name in names:
        try:
            found.append(f"{name} {importlib.metadata.version(name)}")
        except importlib.metadata.PackageNotFoundError:
            found.append(f"no {name}")
    return ", ".join(found)


def _describe_machine() -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each fact about the host and its software."""
    yield "gpugeo", __version__
    yield "system", f"{platform.platform()}, Python {platform.python_version()}"
    yield "host", f"{usable_cores()} cores, {usable_memory() / 1e9:.0f} GB"
    yield "libraries", _versions(LIBRARIES)
    for extra, names in EXTRAS.items():
        yield f"extra {extra}", _versions(names)


def _print_entry(label: str, text: str) -> None:
    print(f"{label + ':':<16}{text}", flush=True)


def _check_kernels(device: Device, reference: Device, reference_name: str) -> bool:
    """Compare every kernel on `device` with `reference`, and return whether all of them agree."""
    all_passed = True
    kernels_run: set[str] = set()
    for verdict in self_check(device, reference):
        if verdict.passed:
            outcome = "ok"
        else:
            outcome = f"FAILED in one of {', '.join(sorted(verdict.kernels))}"
            all_passed = False
        _print_entry(
            "  check", f"{verdict.probe}: {verdict.difference:.0e} from {reference_name}, {outcome}"
        )
        kernels_run |= verdict.kernels
    _print_entry("  kernels", f"{len(kernels_run)} run")
    return all_passed


def _check_device(
    device: Device, reference: Device | None, reference_name: str, cells: int
) -> bool:
    """Check a device's kernels and time its Stokes operator. Return whether the checks passed.

    With no `reference` to compare with, the device is only timed.
    """
    _print_entry(device.name, device.describe())
    passed = _check_kernels(device, reference, reference_name) if reference else True
    rate = stokes_rate(device, cells) / 1e6
    _print_entry(
        "  speed", f"3-D Stokes operator, {cells}^3 cells, float64: {rate:.3g} million unknowns/s"
    )
    return passed


def doctor(options: Namespace) -> int:
    """Check the CPU against its scalar code, and any GPU against the CPU. Return an exit status."""
    print("Paste this block into a bug report. Compiling every kernel takes a minute, once.\n```")
    for label, text in _describe_machine():
        _print_entry(label, text)
    passed = []
    cpu = None
    with numerical_settings():
        try:
            cpu = CpuDevice()
            _print_entry("compiler", cpu.compiler.version())
            cells = options.cells or CPU_TIMING_CELLS
            passed.append(_check_device(cpu, CpuDevice(1, simd=False), "scalar code", cells))
        except GpugeoError as error:
            _print_entry("cpu", str(error))
            passed.append(False)
        gpu = working_gpu()
        if isinstance(gpu, str):  # The text is the reason why there is no GPU.
            _print_entry("cuda", f"none: {gpu}. With an NVIDIA GPU: {INSTALL_LINE}")
        else:
            cells = options.cells or GPU_TIMING_CELLS
            passed.append(_check_device(gpu, cpu, "the CPU", cells))
    print("```\n" + ("All checks passed." if all(passed) else "Some checks FAILED."))
    return 0 if all(passed) else 1
