"""Every kernel, run on small problems on a device and compared with a reference device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpugeo.config.sections.controls import Solver
from gpugeo.config.sections.flow import FlowWall
from gpugeo.config.sections.surfaces import Surface
from gpugeo.device import Array, Device, Precision
from gpugeo.equations.boundary.velocity import VelocityBoundary
from gpugeo.fem.boundary import boundary_faces
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.operators import ElementMatrices, FormOperator, viscous_form
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.spherical import Sector
from gpugeo.particles.advection import StepVelocity, relocate
from gpugeo.particles.locator import Locator
from gpugeo.particles.population import Population
from gpugeo.particles.seeding import seed_particles
from gpugeo.particles.swarm import Projection, Swarm
from gpugeo.solvers.krylov import Fgmres
from gpugeo.solvers.null_space import WalledStokes
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_multigrid import StokesMultigrid
from gpugeo.solvers.transport import TransportSolver
from gpugeo.solvers.vectors import scrambled
from gpugeo.surfaces.cut_cells import cut_cells, nodal_distances
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.shapes import initial_surface

SHAPES = {2: (15, 12), 3: (7, 4, 5)}
"""Odd and uneven, to leave batches part full; large enough to have every kind of level."""
GEOMETRIES = [(2, False), (2, True), (3, False), (3, True)]
"""The dimension, and whether cells are curved"""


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
    """A graded box or sector with a few cells split, a no-slip bottom, and varying coefficients."""

    def __init__(self, device: Device, dim: int, curved: bool) -> None:
        self.device, self.dim = device, dim
        edges = [np.linspace(1, 2, n + 1) ** 1.2 for n in SHAPES[dim]]
        roots = (
            Sector(device, [*(e / 2 - 0.8 for e in edges[:-1]), edges[-1]])
            if curved
            else Box(device, edges)
        )
        mesh = Forest(roots)
        self.space = Space(mesh.adapted(mesh.balanced((mesh.tree % 37 == 0) + mesh.level)))
        self.viscosity = device.xp.exp(self.space.points[0] * self.space.points[-1] / 2)
        conditions = {"bottom": FlowWall(kind="no_slip")}
        walls = VelocityBoundary(
            self.space,
            boundary_faces(self.space),
            conditions,
            FieldSources(Scope(device, {}, roots)),
        )
        self.constraints = walls.constraints

    def operators(self) -> list[Array]:
        space, results = self.space, [self.space.mesh.curve.astype(np.float64)]
        for tangent in (True, False):
            stokes = StokesOperator(space, tangent, spring=tangent and not space.mesh.roots.curved)
            if tangent:
                stokes.terms, pair = MomentumTerms(space, 1.0, (1.0, 2.0, 3.0)), space.points
                stokes.terms.update(50.0, self.viscosity, pair, pair[::-1])
            stokes.viscous.set_coefficients([self.viscosity] * stokes.viscous.form.coefficients)
            vector, image = scrambled(self.device, stokes.size), self.device.zeros(stokes.size)
            stokes.add(vector, image)
            results += [stokes.velocity(image), stokes.pressure(image)]
        viscous = FormOperator(space, viscous_form(self.dim))
        viscous.set_coefficients([self.viscosity])
        values, slopes = (f(stokes.velocity(vector)) for f in (space.values, space.gradients))
        return [
            *self._halo_kernels(),
            *(*results, viscous.diagonal(), values, slopes, space.integrate(values, slopes)),
            *(stokes.strain_rate(vector), stokes.divergence_matrices()),
            space.constrained(ElementMatrices(space, viscous.form)([self.viscosity])),
            space.sample(
                stokes.velocity(vector), *space.mesh.slot_places(space.mesh.points.firsts)
            ),
        ]

    def _halo_kernels(self) -> list[Array]:
        """As if the first nodes were shared with a rank that holds this one's later values."""
        device, results = self.device, []
        nodes, starts, sources = (
            device.asarray(t, np.int32) for t in ([0, 1], [0, 2, 4], [-1, 0, 1, -1])
        )
        for precision in (np.float32, np.float64):
            kernels, vector = (
                device.kernels("halo", precision),
                device.xp.arange(12).astype(precision),
            )
            kernels.pack_shared(6, nodes + 2, 3, vector, box := device.empty(6, precision))
            kernels.combine_shared(6, nodes, starts, sources, 3, 0, box, vector)
            kernels.clear_nodes(3, nodes + 3, 3, vector)
            results.append(vector)
        return results

    def stokes_iterations(self, precision: Precision) -> list[Array]:
        """Two iterations, which unlike a converged answer would show a faulty preconditioner."""
        solver = StokesSolver(self.space, self.constraints, Solver())
        operator = solver.operator
        operator.viscous.set_coefficients([self.viscosity])
        preconditioner = StokesMultigrid(operator, solver.null_space, precision)
        preconditioner.update(PreconditionerState(self.viscosity))
        scale = self.device.xp.ones(operator.size)
        operator.velocity(scale)[...] = self.constraints.free
        solution, load = self.device.zeros(operator.size), self.device.zeros(operator.size)
        force = scrambled(self.device, operator.velocities).reshape(-1, self.dim)
        operator.velocity(load)[...] = self.constraints.allowed(force)
        walled = WalledStokes(operator, solver.null_space)
        Fgmres(self.device, walled, preconditioner, scale, longest=2).solve(load, solution, 0.0, 2)
        solver.null_space.remove(solution)
        return [operator.velocity(solution), operator.pressure(solution)]

    def particles(self) -> list[Array]:
        """A step long enough to cross cells and reach walls, with splitting and merging."""
        xp, locator = self.device.xp, Locator(self.space)
        swarm = seed_particles(locator, xp.arange(self.space.mesh.cells), 5, salt=1, regular=False)
        swarm["material"] = (swarm["identity"] % 2).astype(np.int32)
        donors = Projection(locator, swarm)
        flow = xp.stack([xp.sin(9 * axis) for axis in reversed(self.space.points)])
        swarm = relocate(
            locator, swarm, StepVelocity(locator, flow, flow, 0.05, "rk2").destinations(swarm)
        )
        del swarm["exit"]

        def fill(cells: Array) -> Swarm:
            new = seed_particles(locator, cells, 1, salt=2, regular=True)
            return new | {"material": donors.nearest(new["position"])["material"]}

        swarm = Population(4, 5, 6).control(locator, swarm, 3, fill)
        count, projection = len(swarm["cell"]), Projection(locator, swarm)
        tensors = scrambled(self.device, 3 * (self.dim - 1) * count).reshape(count, -1)
        turned = self.device.empty(tensors.shape)
        locator.kernels("particles").rotate_tensors(
            count, scrambled(self.device, 3 * count), tensors, turned
        )
        nearest = donors.nearest(swarm["position"][:5])["position"]
        return [swarm["position"], projection.fractions(2), projection(turned), nearest]

    def surfaces(self) -> list[Array]:
        """A ball under a tilted sheet, above which there is nothing."""
        space, device = self.space, self.device
        bounds = np.array([device.extremes(x) for x in space.coordinates().T]).T
        middle, size = bounds.mean(axis=0), float(np.ptp(bounds, axis=0).min())
        shapes = (
            Surface(shape="ball", centre=middle.tolist(), radius=size / 3),
            Surface(level=middle[-1] + size / 7),
        )
        sheets = [
            initial_surface(shape, bounds, size / 5, lambda at: (at[:, 0] - middle[0]) / 9)
            for shape in shapes
        ]
        distances = [
            nodal_distances(space, LevelSet(device, sheet, bounds, size / 5)) for sheet in sheets
        ]
        cut, pressure = (
            cut_cells(space, distances, free=1, depth=1),
            device.xp.ones((space.mesh.cells, self.dim + 1)),
        )
        PressureMass(space).clear_void(cut.rock_fraction, pressure)
        return [*distances, cut.shares * cut.rock_fraction[:, None], pressure]

    def heat_iterations(self) -> list[Array]:
        solver = TransportSolver(self.space, self.constraints.free.any(axis=1))
        flow = [30 * self.device.xp.sin(3 * axis) for axis in reversed(self.space.points)]
        ones = self.device.xp.ones(self.space.point_shape)
        solver.set_coefficients([*flow, 50 * ones, ones, 1e-4 * ones])
        solution = self.device.zeros(self.space.nodes)
        solver.solve(scrambled(self.device, self.space.nodes), solution, reduction=0.3)
        return [solution]


PROBES: dict[str, tuple[Callable[[Sample], list[Array]], float]] = {
    "operators, float64": (Sample.operators, 1e-12),
    "Stokes multigrid, float64": (lambda sample: sample.stokes_iterations(np.float64), 1e-10),
    "Stokes multigrid, float32": (lambda sample: sample.stokes_iterations(np.float32), 1e-3),
    "heat multigrid, float64": (Sample.heat_iterations, 1e-10),
    "particles, float64": (Sample.particles, 1e-9),
    "surfaces, float64": (Sample.surfaces, 1e-6),
}
"""Each probe, and how far apart, relative to their largest entry, its results may lie."""


def self_check(device: Device, reference: Device) -> Iterator[Verdict]:
    for dim, curved in GEOMETRIES:
        before = device.launch_counts()
        samples = Sample(device, dim, curved), Sample(reference, dim, curved)
        for name, (probe, tolerance) in PROBES.items():
            actual, expected = ([s.device.to_host(a) for a in probe(s)] for s in samples)
            pairs = zip(actual, expected, strict=True)
            difference = float(np.max([np.abs(a - e).max() / np.abs(e).max() for a, e in pairs]))
            launched, before = frozenset(device.launch_counts() - before), device.launch_counts()
            yield Verdict(
                f"{dim}-D {'curved' if curved else 'Cartesian'} {name}",
                launched,
                difference,
                tolerance,
            )
