"""The refusal of models that have a part for which there is no adjoint."""

from gpugeo.config.advection import advection_method, has_particles
from gpugeo.config.model import Model
from gpugeo.config.resolved_materials import resolved_materials
from gpugeo.equations.stokes.inertia import has_momentum_terms
from gpugeo.errors import InputError
from gpugeo.materials.law import LITHOSTATIC_PRESSURE, LODE_ANGLE
from gpugeo.materials.model import MaterialModel
from gpugeo.problem.problem import Problem


def _no_adjoint(feature: str, key: str) -> InputError:
    return InputError(f"gpugeo cannot differentiate {feature}. Remove that.", key)


def check_differentiable(model: Model, materials: MaterialModel) -> None:
    """Refuse a model with a part that has no adjoint, naming its key."""
    if model.adapt and model.adapt.criteria:
        raise _no_adjoint("a mesh that adapts", "adapt.criteria")
    if model.surfaces:
        raise _no_adjoint("tracked surfaces", "surfaces")
    if has_particles(model) or advection_method(model) != "fixed":
        raise _no_adjoint("particles or moving materials", "composition")

    # The adjoint transposes no coupling to the pressure, and takes each law to be of one point.
    if has_momentum_terms(model) or model.flow.approximated.kind != "boussinesq":
        raise _no_adjoint("inertia, rotation or compression", "flow")
    variables = materials.viscosity_reads | materials.density_reads
    if model.conductive or LITHOSTATIC_PRESSURE in variables or LODE_ANGLE in variables:
        raise _no_adjoint(
            "thermal properties, or a law that depends on pressure or the Lode angle", "materials"
        )
    for material in resolved_materials(model):
        if material.max_contrast or material.max_cell_contrast:
            raise _no_adjoint("a bound on contrast", "flow.viscosity")

    if materials.frictional_walls:
        raise _no_adjoint("a wall with friction", "flow.walls")
    if model.heat and model.heat.core:
        raise _no_adjoint("a cooling core", "heat.core")
    if model.flow.prescribed or (model.heat and model.heat.prescribed):
        section = "flow" if model.flow.prescribed else "heat"
        raise _no_adjoint("a region with a prescribed value", f"{section}.prescribed")
    if model.plugins:
        raise _no_adjoint("plug-ins", "plugins")
    if model.solver.element != "q2p1":
        raise _no_adjoint("the q1p0 element", "solver.element")

    takes_steps = model.time.mode == "transient" and model.time.max_steps != 0
    if takes_steps and not (model.heat and model.time.step):
        raise InputError(
            "steps that a run chooses cannot be differentiated. Give a fixed step, and heat.",
            "time.step",
        )


def check_walls(problem: Problem) -> None:
    """Refuse walls for which `StokesAdjoint` cannot differentiate the lithostatic pressure."""
    if problem.stokes.solver.null_space.closed:
        return
    # A wall that is given by its velocity and traction has no `kind`.
    kinds = {segment.condition.kind for segment in problem.stokes.boundary.permeable}
    if None in kinds and (len(kinds) > 1 or problem.mesh.roots.curved):
        raise InputError(
            "gpugeo cannot differentiate tractions beside open or curved walls. Use `open`.",
            "flow.walls",
        )
