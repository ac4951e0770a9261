"""The probes of the self-check: small computations that together launch every kernel.

Each probe takes a `ProbeProblem` and returns arrays, which `self_check` compares between devices.
The numbers in the probes are arbitrary test data: they matter only in that they reach the kernels'
branches, and leave no result zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpugeo.config.sections.controls import Solver
from gpugeo.config.sections.flow import FlowWall
from gpugeo.config.sections.surfaces import Surface
from gpugeo.device import Array, Device, Precision
from gpugeo.equations.boundary.velocity import VelocityBoundary
from gpugeo.fem.boundary import boundary_faces
from gpugeo.fem.momentum import MomentumTerms
from gpugeo.fem.operators import ElementMatrices, FormOperator
from gpugeo.fem.space import Space
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.fem.viscous import ViscousCoefficients, viscous_form
from gpugeo.inputs.formula_source import Scope
from gpugeo.inputs.sources import FieldSources
from gpugeo.mesh.forest import Forest
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.spherical import Sector
from gpugeo.particles.advection import StepVelocity, relocate
from gpugeo.particles.boxes import stretch_boxes
from gpugeo.particles.fractions import volume_fractions
from gpugeo.particles.locator import Locator
from gpugeo.particles.population import Population
from gpugeo.particles.seeding import seed_particles, with_extents
from gpugeo.particles.swarm import Projection, Swarm
from gpugeo.solvers.krylov import Fgmres
from gpugeo.solvers.null_space import ConstrainedStokes
from gpugeo.solvers.preconditioner_state import PreconditionerState
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_multigrid import StokesMultigrid
from gpugeo.solvers.transport import TransportSolver
from gpugeo.solvers.vectors import pseudo_random_vector
from gpugeo.surfaces.cut_cells import cut_cells, nodal_distances
from gpugeo.surfaces.level_set import LevelSet
from gpugeo.surfaces.shapes import initial_surface

CELL_COUNTS = {2: (15, 12), 3: (7, 4, 5)}
"""The cells along each axis, by dimension. The counts are odd and unequal, to leave batches of
cells part full, and large enough to give every kind of multigrid level."""
REFINEMENT_STRIDE = 37
"""One cell in this many is refined, so that the mesh has hanging nodes."""


class ProbeProblem:
    """A graded box or sector with hanging nodes, a no-slip bottom and a varying viscosity."""

    def __init__(self, device: Device, dim: int, curved: bool) -> None:
        self.device = device
        self.dim = dim
        edges = [np.linspace(1, 2, count + 1) ** 1.2 for count in CELL_COUNTS[dim]]
        angles = [line / 2 - 0.8 for line in edges[:-1]]
        roots = Sector(device, [*angles, edges[-1]]) if curved else Box(device, edges)
        mesh = Forest(roots)
        levels = (mesh.tree % REFINEMENT_STRIDE == 0) + mesh.level
        self.space = Space(mesh.adapted(mesh.balanced_levels(levels)))
        self.viscosity = device.xp.exp(self.space.points[0] * self.space.points[-1] / 2)
        conditions = {"bottom": FlowWall(kind="no_slip")}
        boundary = VelocityBoundary(
            self.space,
            boundary_faces(self.space),
            conditions,
            FieldSources(Scope(device, {}, roots)),
        )
        self.constraints = boundary.constraints


def _probe_operators(problem: ProbeProblem) -> list[Array]:
    """Apply the finite-element operators, and the kernels that evaluate and integrate fields."""
    device = problem.device
    space = problem.space
    mesh = space.mesh
    results = [mesh.curve.astype(np.float64)]

    # The first operator has every optional term: Newton's, a laminate's, damping and inertia.
    for all_terms in (True, False):
        form = viscous_form(space, tangent=all_terms, laminate=all_terms, damping=all_terms)
        stokes = StokesOperator(space, form)
        if all_terms:
            stokes.terms = MomentumTerms(space, 1.0, (1.0, 2.0, 3.0))
            stokes.terms.update(50.0, problem.viscosity, space.points, space.points[::-1])
        stokes.viscous.set_coefficients([problem.viscosity] * stokes.viscous.form.coefficients)
        vector = pseudo_random_vector(device, stokes.size)
        product = device.zeros(stokes.size)
        stokes.add(vector, product)
        results += [stokes.velocity(product), stokes.pressure(product)]

    viscous = FormOperator(space, viscous_form(space))
    viscous.set_coefficients([problem.viscosity])
    velocity = stokes.velocity(vector)
    values = space.values(velocity)
    gradients = space.gradients(velocity)
    return [
        *_probe_ghost_exchange(device),
        *results,
        viscous.diagonal(),
        values,
        gradients,
        space.integrate(values, gradients),
        stokes.strain_rate(vector),
        stokes.divergence_matrices(),
        space.eliminate_hanging_nodes(ElementMatrices(space, viscous.form)([problem.viscosity])),
        space.sample(velocity, *mesh.slot_places(mesh.points.firsts)),
    ]


def _probe_ghost_exchange(device: Device) -> list[Array]:
    """Run the kernels of `kernels/halo.cu` on one rank, with a vector of four nodes.

    Nodes 2 and 3 are packed as if they were another rank's message, which is added to nodes 0 and
    1. Node 3 is then cleared.
    """
    components = 3
    summation = 0
    shared_nodes = device.asarray([0, 1], np.int32)
    starts = device.asarray([0, 2, 4], np.int32)
    sources = device.asarray([-1, 0, 1, -1], np.int32)
    message_size = len(shared_nodes) * components
    results = []
    for precision in (np.float32, np.float64):
        kernels = device.kernels("halo", precision)
        vector = device.xp.arange(4 * components).astype(precision)
        message = device.empty(message_size, precision)
        kernels.pack_shared(message_size, shared_nodes + 2, components, vector, message)
        kernels.combine_shared(
            message_size, shared_nodes, starts, sources, components, summation, message, vector
        )
        kernels.clear_nodes(components, shared_nodes + 3, components, vector)
        results.append(vector)
    return results


def _probe_stokes_multigrid(problem: ProbeProblem, precision: Precision) -> list[Array]:
    """Take two FGMRES iterations. A converged solution would hide a faulty preconditioner."""
    iterations = 2
    device = problem.device
    solver = StokesSolver(problem.space, problem.constraints, Solver())
    operator = solver.operator
    operator.viscous.set_coefficients([problem.viscosity])
    preconditioner = StokesMultigrid(operator, solver.null_space, precision)
    preconditioner.update(PreconditionerState(ViscousCoefficients(problem.viscosity)))

    scale = device.xp.ones(operator.size)
    operator.velocity(scale)[...] = problem.constraints.free
    solution = device.zeros(operator.size)
    rhs = device.zeros(operator.size)
    force = pseudo_random_vector(device, operator.velocities).reshape(-1, problem.dim)
    operator.velocity(rhs)[...] = problem.constraints.free_part(force)

    constrained_operator = ConstrainedStokes(operator, solver.null_space)
    krylov = Fgmres(device, constrained_operator, preconditioner, scale, longest=iterations)
    krylov.solve(rhs, solution, 0.0, iterations)
    solver.null_space.remove(solution)
    return [operator.velocity(solution), operator.pressure(solution)]


def _probe_heat_multigrid(problem: ProbeProblem) -> list[Array]:
    """Solve an advection-diffusion equation loosely, so that the preconditioner shows."""
    device = problem.device
    space = problem.space
    solver = TransportSolver(space, problem.constraints.free.any(axis=1), laminate=True)
    velocity = [30 * device.xp.sin(3 * coordinate) for coordinate in reversed(space.points)]
    diffusivity = device.xp.ones(space.point_shape)
    mass_coefficient = 50 * diffusivity
    supg_tau = 1e-4 * diffusivity
    laminate = [-diffusivity / 2, *[0.5 * diffusivity] * problem.dim]
    solver.set_coefficients([*velocity, mass_coefficient, diffusivity, supg_tau, *laminate])
    solution = device.zeros(space.nodes)
    solver.solve(pseudo_random_vector(device, space.nodes), solution, reduction=0.3)
    return [solution]


def _probe_particles(problem: ProbeProblem) -> list[Array]:
    """Advect particles across cells and into the boundary; then split, merge and project them."""
    device = problem.device
    xp = device.xp
    space = problem.space
    locator = Locator(space)
    swarm = seed_particles(locator, xp.arange(space.mesh.cells), 5, seed=1, regular=False)
    swarm["material"] = (swarm["identity"] % 2).astype(np.int32)
    donors = Projection(locator, swarm)

    velocity = xp.stack([xp.sin(9 * coordinate) for coordinate in reversed(space.points)])
    motion = StepVelocity(locator, velocity, velocity, 0.05, "rk2")
    swarm = relocate(locator, swarm, motion.destinations(swarm))
    del swarm["exit"]

    def fill_empty_cells(cells: Array) -> Swarm:
        new = seed_particles(locator, cells, 1, seed=2, regular=True)
        return new | {"material": donors.nearest(new["position"])["material"]}

    swarm = Population(4, 5, 6).control(locator, swarm, 3, fill_empty_cells)
    projection = Projection(locator, swarm)

    count = len(swarm["cell"])
    tensor_components = problem.dim * (problem.dim + 1) // 2
    tensors = pseudo_random_vector(device, tensor_components * count).reshape(count, -1)
    angles = pseudo_random_vector(device, 3 * count)
    rotated = device.empty(tensors.shape)
    locator.kernels("particles").rotate_tensors(count, angles, tensors, rotated)

    nearest = donors.nearest(swarm["position"][:5])["position"]
    displacement = 0.01 * xp.sin(3 * space.coordinates())
    boxes = stretch_boxes(locator, with_extents(locator, swarm, 5), displacement, [2] * problem.dim)
    fractions = volume_fractions(locator, boxes, 2)
    return [swarm["position"], fractions, projection.cover(), projection(rotated), nearest]


def _probe_surfaces(problem: ProbeProblem) -> list[Array]:
    """Compute the level sets and cut cells of a ball under a tilted free surface."""
    device = problem.device
    space = problem.space
    bounds = np.array([device.extremes(coordinate) for coordinate in space.coordinates().T]).T
    centre = bounds.mean(axis=0)
    size = float(np.ptp(bounds, axis=0).min())
    spacing = size / 5
    ball = Surface(shape="ball", centre=centre.tolist(), radius=size / 3)
    free_surface = Surface(level=centre[-1] + size / 7)

    def tilt(points: np.ndarray) -> np.ndarray:
        return (points[:, 0] - centre[0]) / 9

    distances = []
    for options in (ball, free_surface):
        surface = initial_surface(options, bounds, spacing, tilt)
        distances.append(nodal_distances(space, LevelSet(device, surface, bounds, spacing)))
    cut = cut_cells(space, distances, free_surface=1, depth=1)
    pressure = device.xp.ones((space.mesh.cells, problem.dim + 1))
    PressureMass(space).clear_void(cut.rock_fraction, pressure)
    return [*distances, cut.shares * cut.rock_fraction[:, None], pressure]


@dataclass(frozen=True)
class Probe:
    """A computation whose results should be the same on every device."""

    name: str
    run: Callable[[ProbeProblem], list[Array]]
    tolerance: float
    """How far two devices' results may differ, relative to each array's largest entry"""


PROBES = (
    Probe("operators, float64", _probe_operators, 1e-12),
    Probe(
        "Stokes multigrid, float64", partial(_probe_stokes_multigrid, precision=np.float64), 1e-10
    ),
    Probe(
        "Stokes multigrid, float32", partial(_probe_stokes_multigrid, precision=np.float32), 1e-3
    ),
    Probe("heat multigrid, float64", _probe_heat_multigrid, 1e-10),
    Probe("particles, float64", _probe_particles, 1e-9),
    Probe("surfaces, float64", _probe_surfaces, 1e-6),
)
