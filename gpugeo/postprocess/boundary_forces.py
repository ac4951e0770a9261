"""The force that each wall exerts on the fluid, from the residual of the momentum equation."""

from collections.abc import Mapping

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.equations.boundary.velocity import prescribed_velocity
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.materials.tensors import full_tensor


def _has_traction(segment: BoundarySegment, axis: int) -> bool:
    """Return whether the traction along `axis` can be other than zero."""
    condition = segment.condition
    is_loaded = condition.kind == "open" or (condition.traction and condition.traction[axis])
    slips_obliquely = condition.kind == "free_slip" and segment.wall.axis is None
    is_dirichlet = prescribed_velocity(condition, segment.wall)[axis] is not None
    return bool(is_loaded or slips_obliquely or is_dirichlet)


def boundary_forces(
    solution: SolutionFields, walls: Mapping[str, BoundaryFaces]
) -> dict[tuple[str, str], float]:
    """Return each component of each wall's force, by the wall's name and the axis's.

    At a node where walls meet, each takes the traction of the stress on its own faces, and they
    share what is left of the residual by area.
    """
    stokes = solution.stokes
    space = solution.space
    device = space.device
    stress = full_tensor(solution.rhs.state.weighted_stress(solution.stress_tensor), device.xp)
    for axis in range(space.mesh.dim):
        stress[axis, axis] -= solution.pressure
    force = stokes.body_force(solution.materials)
    force += stokes.assembler.pressure_buoyancy(
        solution.rhs, stokes.operator.pressure(solution.flow)
    )
    residual = space.integrate(-force, stress)
    forces = {}
    for axis, axis_name in enumerate(axis_names(space.mesh.dim)):
        of_stress: dict[str, Array] = {name: device.zeros(space.nodes) for name in walls}
        areas: dict[str, Array] = {name: device.zeros(space.nodes) for name in walls}
        for segment in stokes.boundary.segments:
            if _has_traction(segment, axis):
                traction = _traction(solution, stress[axis], segment.wall)
                of_stress[segment.wall.name] += segment.integrate(traction[segment.faces])
                areas[segment.wall.name] += segment.nodal_areas()
        rest = (residual[:, axis] - sum(of_stress.values())) / (sum(areas.values()) + 1e-100)
        for name in walls:
            nodal_force = of_stress[name] + rest * areas[name]
            forces[name, axis_name] = device.total(space.halo.owned_part(nodal_force))
    return forces


def _traction(solution: SolutionFields, stress_row: Array, wall: BoundaryFaces) -> Array:
    """Return a row (dim, cells, points) of the stress times the wall's normal: (faces, k)."""
    on_wall = solution.stokes.locator.interpolate(stress_row, *wall.point_places)
    return sum(
        on_wall[:, b].reshape(normal.shape) * normal for b, normal in enumerate(wall.normals)
    )
