"""Every kernel, run on small problems on a device and compared with a reference device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpugeo.config.controls import Solver
from gpugeo.device import Array, Device
from gpugeo.fem.operators import ElementMatrices, FormOperator, viscous_form
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import StokesOperator
from gpugeo.fem.walls import WallFaces
from gpugeo.mesh.box import BoxMesh
from gpugeo.solvers.krylov import Fgmres
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_multigrid import StokesMultigrid
from gpugeo.solvers.transport import TransportSolver
from gpugeo.solvers.vectors import scrambled

SHAPES = {2: (19, 14), 3: (9, 5, 6)}
"""Odd and uneven, to leave batches part full; large enough to have every kind of level."""


@dataclass(frozen=True)
class Verdict:
    probe: str
    kernels: frozenset[str]
    difference: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance


class Sample:
    """A graded mesh with three no-slip walls, and coefficients that vary."""

    def __init__(self, device: Device, dim: int) -> None:
        self.device, self.dim = device, dim
        self.space = Space(BoxMesh(device, [np.linspace(1, 2, n + 1) ** 1.2 for n in SHAPES[dim]]))
        self.viscosity = device.xp.exp(self.space.points[0] * self.space.points[-1] / 2)
        self.free = device.xp.ones((self.space.nodes, dim), dtype=bool)
        for wall in ("bottom", "left", "top"):
            self.free[WallFaces(self.space, wall).nodes.ravel()] = False

    def operators(self) -> list[Array]:
        results = []
        for tangent in (False, True):
            stokes = StokesOperator(self.space, tangent)
            stokes.viscous.set_coefficients([self.viscosity] * stokes.viscous.form.coefficients)
            vector, image = scrambled(self.device, stokes.size), self.device.zeros(stokes.size)
            stokes.add(vector, image)
            results += [stokes.velocity(image), stokes.pressure(image)]
        viscous = FormOperator(self.space, viscous_form(self.dim))
        viscous.set_coefficients([self.viscosity])
        values, slopes = (
            f(stokes.velocity(vector)) for f in (self.space.values, self.space.gradients)
        )
        return [
            *(*results, viscous.diagonal(), values, slopes, self.space.integrate(values, slopes)),
            *(stokes.strain_rate(vector), stokes.divergence_matrices()),
            ElementMatrices(self.space.mesh, viscous.form, degree=2)([self.viscosity]),
        ]

    def stokes_iterations(self, precision: type[np.float32 | np.float64]) -> list[Array]:
        """Two iterations, which unlike a converged answer would show a faulty preconditioner."""
        solver = StokesSolver(self.space, self.free, Solver())
        operator = solver.operator
        operator.viscous.set_coefficients([self.viscosity])
        preconditioner = StokesMultigrid(operator, solver.null_space, precision)
        preconditioner.update(self.viscosity)
        scale = self.device.xp.ones(operator.size)
        operator.velocity(scale)[...] = self.free
        solution, load = self.device.zeros(operator.size), scrambled(self.device, operator.size)
        Fgmres(self.device, operator, preconditioner, scale, longest=2).solve(
            load, solution, 0.0, 2
        )
        return [operator.velocity(solution), operator.pressure(solution)]

    def heat_iterations(self) -> list[Array]:
        solver = TransportSolver(self.space, self.free[:, 0].copy())
        flow = [30 * self.device.xp.sin(3 * axis) for axis in reversed(self.space.points)]
        ones = self.device.xp.ones(self.space.point_shape)
        solver.set_coefficients([*flow, 50 * ones, ones, 1e-4 * ones])
        solution = self.device.zeros(self.space.nodes)
        solver.solve(scrambled(self.device, self.space.nodes), solution, reduction=0.1)
        return [solution]


PROBES: dict[str, tuple[Callable[[Sample], list[Array]], float]] = {
    "operators, float64": (Sample.operators, 1e-12),
    "Stokes multigrid, float64": (lambda sample: sample.stokes_iterations(np.float64), 1e-10),
    "Stokes multigrid, float32": (lambda sample: sample.stokes_iterations(np.float32), 1e-3),
    "heat multigrid, float64": (Sample.heat_iterations, 1e-10),
}
"""Each probe, and how far apart, relative to their largest entry, its results may lie."""


def self_check(device: Device, reference: Device) -> Iterator[Verdict]:
    for dim in SHAPES:
        samples = Sample(device, dim), Sample(reference, dim)
        for name, (probe, tolerance) in PROBES.items():
            before = device.launch_counts()
            actual, expected = ([s.device.to_host(a) for a in probe(s)] for s in samples)
            differences = [
                np.abs(a - e).max() / np.abs(e).max() for a, e in zip(actual, expected, strict=True)
            ]
            launched = frozenset(device.launch_counts() - before)
            yield Verdict(f"{dim}-D {name}", launched, float(np.max(differences)), tolerance)
