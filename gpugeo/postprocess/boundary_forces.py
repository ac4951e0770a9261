"""The force that each wall exerts on the fluid, from the residual of the momentum equation."""

from collections.abc import Mapping

from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.equations.boundary.segments import BoundarySegment
from gpugeo.equations.boundary.velocity import prescribed
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.fem.boundary import BoundaryFaces
from gpugeo.materials.tensors import in_full


def _bears(part: BoundarySegment, axis: int) -> bool:
    """Whether the traction along `axis` can be other than zero."""
    condition = part.condition
    pushed = condition.kind == "open" or (condition.traction and condition.traction[axis])
    slips_obliquely = condition.kind == "free_slip" and part.wall.axis is None
    return bool(pushed or slips_obliquely) or prescribed(condition, part.wall)[axis] is not None


def wall_forces(response: SolutionFields, walls: Mapping[str, BoundaryFaces]) -> dict[str, float]:
    """Where walls meet, each takes its own stress's traction, and they share the rest by area."""
    equations, loading, space = response.equations, response.loading, response.space
    device, dim = space.device, space.mesh.dim
    stress = in_full(response.in_rock(response.stress_tensor), device.xp)
    for axis in range(dim):
        stress[axis, axis] -= response.pressure
    force = equations.force(loading.temperature, loading.time, loading.matter)
    residual, row = space.integrate(-force, stress), {}
    for axis, name in enumerate(axis_names(dim)):
        own: dict[str, Array] = {wall: device.zeros(space.nodes) for wall in walls}
        areas: dict[str, Array] = {wall: device.zeros(space.nodes) for wall in walls}
        for part in (part for part in equations.walls.parts if _bears(part, axis)):
            wall = part.wall
            at_wall = equations.locator.interpolate(stress[axis], *wall.point_places)
            traction: Array = sum(
                at_wall[:, b].reshape(n.shape) * n for b, n in enumerate(wall.normals)
            )
            own[wall.name] += part.integrate(traction[part.faces])
            areas[wall.name] += part.integrate(device.xp.ones(part.nodes.shape))
        rest = (residual[:, axis] - sum(own.values())) / (sum(areas.values()) + 1e-100)
        for label in walls:
            nodal = own[label] + rest * areas[label]
            row[f"force_{label}_{name}"] = device.total(space.halo.owned_part(nodal))
    return row
