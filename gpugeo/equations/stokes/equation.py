"""The Stokes equations on one mesh: -grad p + div(2 eta e(u)) + f = 0, and div u = 0.

A Stokes vector, such as `flow`, holds the velocities at the nodes and then each cell's pressure
modes. `nonlinear.solve_stokes` solves the equations.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gpugeo.config.model import Model
from gpugeo.config.params import numeric_params
from gpugeo.config.sections.flow import FlowWall
from gpugeo.device import Array
from gpugeo.equations.boundary.velocity import VelocityBoundary
from gpugeo.equations.stokes.assembly import RhsAssembler
from gpugeo.equations.stokes.body_force import BodyForce
from gpugeo.equations.stokes.inertia import MomentumCoefficients, has_momentum_terms
from gpugeo.equations.stokes.initial_guess import typical_strain_rate
from gpugeo.equations.stokes.jacobian import Jacobian
from gpugeo.equations.stokes.lithostatic import surface_gauge
from gpugeo.equations.stokes.rhs import RightHandSide
from gpugeo.equations.stokes.stabilisation import RestoringForce, restoring_force
from gpugeo.errors import InputError, SolveError
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.fem.viscous import ViscousCoefficients
from gpugeo.inputs.sources import FieldSources
from gpugeo.materials.laminate import ViscosityTensor
from gpugeo.materials.law import FULL_PRESSURE, LODE_ANGLE, OLD_STRESS, STRAIN_RATE
from gpugeo.materials.model import MaterialModel, MaterialOutputs
from gpugeo.materials.reference_state import ReferenceState
from gpugeo.materials.state import Deformation
from gpugeo.materials.tensors import full_tensor, invariant, lode_angle, symmetric_part
from gpugeo.particles.locator import Locator
from gpugeo.solvers.stokes import StokesSolver
from gpugeo.solvers.stokes_penalty import PenaltySolver
from gpugeo.solvers.vectors import dot

STRAIN_RATE_FLOOR = 1e-12
"""Relative to the largest strain rate. A power law is infinite where the fluid moves rigidly."""


class StokesEquation:
    """The Stokes equations, with their materials, boundary conditions and linear solver."""

    def __init__(
        self,
        model: Model,
        locator: Locator,
        walls: Mapping[str, BoundaryFaces],
        sources: FieldSources,
    ) -> None:
        self.model = model
        self.locator = locator
        self.space = locator.space
        self.device = locator.device
        self.sources = sources
        self.reference = ReferenceState(model, self.space, sources)
        conditions = dict(model.flow.walls)
        if model.free_surface:
            conditions["top"] = FlowWall(traction=(0.0,) * self.space.mesh.dim)
        self.boundary = VelocityBoundary(
            self.space, walls, conditions, sources, model.flow.prescribed
        )
        self.solver = self._linear_solver()
        self.operator = self.solver.operator
        self.assembler = RhsAssembler(
            model, self.solver, locator, self.boundary, sources, self.reference
        )
        self._momentum = None
        if has_momentum_terms(model):
            self._momentum = MomentumCoefficients(model, self.solver, self.reference)
        self.advects_itself = bool(model.flow.inertia) and model.time.mode == "steady"
        """Whether the iterate carries its own momentum, as in a steady state with inertia"""
        self.nonlinear = STRAIN_RATE in self.materials.viscosity_reads or self.advects_itself
        self.elastic = OLD_STRESS in self.materials.viscosity_reads
        self.nonlinear_residuals: list[float] = []
        """The relative residual of each iteration of the last nonlinear solve"""
        null_space = self.solver.null_space
        if null_space.closed and self.reference.compressible and self.boundary.permeable:
            raise InputError(
                "a compressible fluid cannot be driven through a closed domain. Open a wall.",
                "flow.walls",
            )
        if null_space.closed and self.materials.has_absolute_pressure:
            null_space.gauge = surface_gauge(locator, walls.get("top"))

    def _linear_solver(self) -> StokesSolver:
        model = self.model
        constraints = self.boundary.constraints
        if model.solver.element == "q1p0":
            return PenaltySolver(self.space, constraints, model.solver)
        return StokesSolver(self.space, constraints, model.solver, self.boundary.regions.is_dynamic)

    @property
    def materials(self) -> MaterialModel:
        return self.assembler.materials

    @property
    def body_force(self) -> BodyForce:
        return self.assembler.body_force

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.solver.null_space, FULL_PRESSURE in self.materials.viscosity_reads)

    def set_parameters(self, model: Model) -> None:
        """Take the laws and forces of a model that differs from the last only in their numbers."""
        self.model = model
        self.assembler.set_laws(model, self.sources.with_params(numeric_params(model)))

    def strain_rate_tensor(self, flow: Array) -> Array:
        """Return e(u): (components, cells, points)."""
        return symmetric_part(self.space.gradients(self.operator.velocity(flow)), self.device.xp)

    def deformation(
        self, rhs: RightHandSide, flow: Array | None, with_tensor: bool = False
    ) -> Deformation:
        """Return what the viscosity reads of a flow. With no flow, the strain rate is a guess."""
        xp = self.device.xp
        reads = self.materials.viscosity_reads
        if not (self.nonlinear or with_tensor):
            return Deformation()
        if flow is None:
            guess = typical_strain_rate(self.solver, rhs)
            return Deformation(xp.full(self.space.point_shape, guess))
        tensor: Array = None
        if with_tensor or LODE_ANGLE in reads or self.elastic:
            tensor = self.strain_rate_tensor(flow)
        if rhs.materials.rheology.memory:
            tensor = tensor + rhs.materials.rheology.memory.strain_rate
        rate = self.operator.strain_rate(flow) if tensor is None else invariant(tensor, xp)
        floor = STRAIN_RATE_FLOOR * self.device.largest(rate)
        return Deformation(
            strain_rate=xp.maximum(rate, floor or typical_strain_rate(self.solver, rhs)),
            pressure=self._yield_pressure(rhs, flow) if FULL_PRESSURE in reads else None,
            lode_angle=lode_angle(tensor, xp) if LODE_ANGLE in reads else None,
            tensor=tensor,
        )

    def _yield_pressure(self, rhs: RightHandSide, flow: Array) -> Array:
        """Return the lithostatic pressure plus each cell's mean of the rest: (cells, points).

        The slopes of the flow's own pressure would make friction chatter.
        """
        lithostatic = rhs.inputs.lithostatic_pressure
        mean_lithostatic = self.space.cell_means(rhs.state.in_rock(lithostatic))
        dynamic = self.operator.pressure(flow)[:, 0] - mean_lithostatic
        return lithostatic + dynamic[:, None]

    def viscosity(self, rhs: RightHandSide, flow: Array | None) -> ViscosityTensor:
        """Return the operator's viscosity in a flow."""
        return rhs.materials.cell_viscosity(self.deformation(rhs, flow))

    def coefficients(self, rhs: RightHandSide, viscosity: ViscosityTensor) -> ViscousCoefficients:
        """Return the coefficients of the operator's viscous form, without any drag."""
        laminate = viscosity.laminate_coefficients(self.device.xp)
        return ViscousCoefficients(viscosity.stretching, laminate, rhs.damping, rhs.surface_damping)

    def set_viscosity(
        self, rhs: RightHandSide, viscosity: ViscosityTensor, flow: Array | None
    ) -> None:
        """Give the linear solver its coefficients for the iterate `flow`."""
        coefficients = self.coefficients(rhs, viscosity)
        if self._momentum:
            advecting_velocity = rhs.advecting_velocity
            if self.advects_itself and flow is not None:
                advecting_velocity = self.operator.velocity(flow)
            self._momentum.set(coefficients, rhs.mass_coefficient, advecting_velocity)
            return
        rock_fraction = rhs.state.rock_fraction
        by_cell = None if rock_fraction is None else rock_fraction[:, 0].copy()
        self.solver.set_coefficients(coefficients, by_cell)

    def load(self, rhs: RightHandSide, viscosity: ViscosityTensor) -> Array:
        """Return the load vector, with the force of what is left of an old elastic stress."""
        memory = rhs.materials.rheology.memory
        load = rhs.load
        if self._floats_undamped(rhs):
            load = load.copy()
            # In a transient run, a net force lifts the rock at once, before the flow that is shown.
            self.solver.null_space.balance(load, strict=self.model.time.mode == "steady")
        if not memory:
            return load
        xp = self.device.xp
        remaining_stress = viscosity.stress(memory.stored_strain_rate(viscosity), xp)
        force = self.space.integrate(None, full_tensor(remaining_stress, xp))
        load = load.copy()
        self.operator.velocity(load)[...] -= force
        self.solver.constraints.project(load)
        return load

    def restoring_force(self, materials: MaterialOutputs) -> RestoringForce:
        """Return the force with which the free surface and the interfaces resist a displacement."""
        return restoring_force(materials, self.body_force, self.locator)

    def _floats_undamped(self, rhs: RightHandSide) -> bool:
        """Return whether only a free surface holds the rock up, outside any step."""
        has_free_surface = rhs.state.rock_fraction is not None
        return (
            has_free_surface and rhs.damping is None and bool(self.solver.null_space.lifting_modes)
        )

    def keep_afloat(self, rhs: RightHandSide, flow: Array) -> None:
        """Add to `flow`, in place, the rigid rise with which floating rock keeps its weight."""
        if not self._floats_undamped(rhs):
            return
        force = self.restoring_force(rhs.materials)
        modes = self.solver.null_space.lifting_modes
        images = [self.space.halo.owned_part(force(mode)) for mode in modes]
        velocity = self.operator.velocity(flow)
        stiffness = [[dot(self.device, image, mode) for mode in modes] for image in images]
        gains = [dot(self.device, image, velocity) for image in images]
        for mode, rise in zip(modes, np.linalg.lstsq(stiffness, gains)[0].tolist(), strict=True):
            velocity -= rise * mode

    def starting_point(
        self, rhs: RightHandSide, load: Array, guess: Array | None
    ) -> tuple[Array, float]:
        """Return the best vector to start from, and the residual that tolerances are relative to.

        That is the residual of a fluid at rest, under hydrostatic pressure if this lowers it:
        weight that drives no flow must not loosen the solve.
        """
        best = None
        reference = math.inf
        for is_hydrostatic in (False, True):
            at_rest = self.device.zeros(self.operator.size)
            self.operator.velocity(at_rest)[...] = rhs.boundary_velocity
            if is_hydrostatic:
                self.operator.pressure(at_rest)[...] = rhs.hydrostatic_pressure
            residual = self.residual_norm(load, at_rest)
            if residual < reference:
                best = at_rest
                reference = residual
        if guess is not None:
            guess = self.admissible(rhs, guess)
            if self.nonlinear or self.residual_norm(load, guess) < reference:
                best = guess
        return best, reference

    def admissible(self, rhs: RightHandSide, guess: Array) -> Array:
        """Return a copy of `guess` with the Dirichlet values, and no pressure in the void."""
        guess = guess.copy()
        if rhs.state.rock_fraction is not None:
            self.operator.pressure(guess)[...] *= rhs.state.rock_fraction[:, :1] > 0
        velocity = self.operator.velocity(guess)
        prescribed = rhs.boundary_velocity
        velocity[...] = self.solver.constraints.free_part(velocity - prescribed) + prescribed
        self._fill_kinematic_pressure(rhs, guess)
        return guess

    def _fill_kinematic_pressure(self, rhs: RightHandSide, flow: Array) -> None:
        """Make the pressure of kinematic cells, which no equation sets, hydrostatic; in place."""
        is_dynamic = self.boundary.regions.is_dynamic
        if is_dynamic is None:
            return
        null_space = self.solver.null_space
        pressure = self.operator.pressure(flow)
        hydrostatic = rhs.hydrostatic_pressure
        if null_space.closed:
            # The level is then arbitrary, and that of the two kinds of cell must agree.
            pressure[:, 0] -= self.device.total(
                (pressure - hydrostatic) * null_space.mean_weights()
            )
        pressure[...] = self.device.xp.where(is_dynamic[:, None], pressure, hydrostatic)
        null_space.fix_pressure_level(pressure)

    def residual_norm(self, load: Array, flow: Array) -> float:
        """Return the scaled norm of the residual, or raise if it is not finite."""
        residual = self.solver.residual_norm(load, flow)
        if not math.isfinite(residual):
            raise SolveError(
                "The Stokes solve was given a load that is not finite. Check the sizes of "
                "flow.rayleigh, flow.force and the wall velocities, or take shorter steps."
            )
        return residual

    def linear_solve(
        self, rhs: RightHandSide, guess: Array | None, reduction: float = 0.0
    ) -> Array:
        """Return the flow for the viscosity that `guess` has.

        The solve ends at its tolerance, or once the residual has fallen by the factor `reduction`.
        """
        viscosity = self.viscosity(rhs, guess)
        self.set_viscosity(rhs, viscosity, guess)
        load = self.load(rhs, viscosity)
        flow, reference = self.starting_point(rhs, load, guess)
        self.solver.solve(load, flow, reference, reduction)
        self._fill_kinematic_pressure(rhs, flow)
        return flow
