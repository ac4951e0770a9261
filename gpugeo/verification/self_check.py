"""The self-check of `gpugeo doctor`: every kernel's results are compared between two devices.

A new kernel needs a probe in `probes.py` that launches it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpugeo.device import Device
from gpugeo.verification.probes import PROBES, Probe, ProbeProblem

GEOMETRIES = [(2, False), (2, True), (3, False), (3, True)]
"""The meshes that every probe runs on: their dimension, and whether their cells are curved."""


@dataclass(frozen=True)
class Verdict:
    """The outcome of one probe on one mesh."""

    probe: str
    """The names of the mesh and the probe"""
    kernels: frozenset[str]
    """The kernels launched on the device under test, one of which is at fault if it fails"""
    difference: float
    """The largest difference between the devices, relative to the array's largest entry"""
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance


def _results_on_host(probe: Probe, problem: ProbeProblem) -> list[np.ndarray]:
    return [problem.device.to_host(array) for array in probe.run(problem)]


def _relative_difference(actual: list[np.ndarray], expected: list[np.ndarray]) -> float:
    """Return the largest of max|actual - expected| / max|expected| over the pairs of arrays."""
    differences = [
        np.abs(values - reference).max() / np.abs(reference).max()
        for values, reference in zip(actual, expected, strict=True)
    ]
    # Unlike Python's `max`, NumPy's never hides a NaN.
    return float(np.max(differences))


def self_check(device: Device, reference: Device) -> Iterator[Verdict]:
    """Run every probe on every mesh, and yield how well `device` agrees with `reference`."""
    for dim, curved in GEOMETRIES:
        geometry = f"{dim}-D {'curved' if curved else 'Cartesian'}"
        # The kernels that build the mesh are counted with the first probe's.
        launches_before = device.launch_counts()
        problem = ProbeProblem(device, dim, curved)
        reference_problem = ProbeProblem(reference, dim, curved)
        for probe in PROBES:
            actual = _results_on_host(probe, problem)
            expected = _results_on_host(probe, reference_problem)
            difference = _relative_difference(actual, expected)
            kernels = frozenset(device.launch_counts() - launches_before)
            launches_before = device.launch_counts()
            yield Verdict(f"{geometry} {probe.name}", kernels, difference, probe.tolerance)
