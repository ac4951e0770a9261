"""A change of mesh that has been made, and how each kind of field is brought along."""

from functools import cached_property
from typing import Any, TypeVar

from gpugeo.device import Array
from gpugeo.equations.stokes.equation import StokesEquation
from gpugeo.fem.mesh_transfer import MeshTransfer
from gpugeo.fem.stokes import PressureMass, StokesOperator
from gpugeo.materials.stretched import StretchedRock
from gpugeo.mesh.partition import PointQuery
from gpugeo.particles.advection import redistribute
from gpugeo.particles.locator import Located, Locator
from gpugeo.particles.swarm import Swarm
from gpugeo.store.state_layout import Lives, layouts

Record = TypeVar("Record")


class MeshChange:
    """Moves fields from the mesh of one set of equations to that of the next."""

    def __init__(
        self, old_locator: Locator, old_operator: StokesOperator, new: StokesEquation, settled: bool
    ) -> None:
        self.old_locator = old_locator
        self.has_settled = settled
        """Whether the new mesh is so like the old one that adapting again would gain little"""
        self._old_operator = old_operator
        self._new = new
        self._transfer = MeshTransfer(old_locator.space, new.space)

    def transfer(self, record: Record) -> Record:
        """Return a record of a state with each field moved as its layout says.

        What lies at the quadrature points follows from the rest, and goes back to its default.
        """
        movers = {
            Lives.AT_NODES: self.nodal_field,
            Lives.IN_FLOW_VECTOR: self.flow,
            Lives.ON_PARTICLES: self._swarm,
        }
        values = {}
        for name, layout in layouts(record):
            value = getattr(record, name)
            if layout.lives is Lives.ON_EVERY_RANK:
                values[name] = value
            elif layout.lives in movers:
                values[name] = _map_fields(movers[layout.lives], value)
        return type(record)(**values)

    def nodal_field(self, field: Array | None) -> Array | None:
        """Return a field (nodes,) or (nodes, components) interpolated, with its integral kept."""
        if field is None:
            return None
        if field.ndim == 1:
            return self._transfer.conserve(field)
        columns = [self._transfer.conserve(column.copy()) for column in field.T]
        return self._new.device.xp.stack(columns, axis=1)

    def restretching(self, temperature: Array, old: StretchedRock, new: StretchedRock) -> Array:
        """Return what to add to a moved `temperature`, where the cells under a free surface change.

        The temperature is that on the old mesh, and the result is (new nodes,).
        """
        locator = self.old_locator
        at_points = locator.space.values(temperature)
        query, found = self._new_points_in_old_mesh
        as_moved = query.from_owners(locator.interpolate(at_points, found.cells, found.places))
        points = locator.device.xp.stack([axis.ravel() for axis in new.points], axis=1)
        query, found = locator.search(points)
        places = old.places(locator, found.cells, found.places)
        in_rock = query.from_owners(locator.interpolate(at_points, found.cells, places))
        return new.to_nodes((in_rock - as_moved).reshape(new.space.point_shape))

    def flow(self, flow: Array) -> Array:
        """Return a Stokes vector, well enough for a first guess."""
        old = self._old_operator
        new = self._new.operator
        moved = new.device.zeros(new.size)
        new.velocity(moved)[...] = self._transfer.interpolate(old.velocity(flow))
        if self._new.materials.has_absolute_pressure:
            # A lithostatic pressure dwarfs the flow's own, so its slopes matter.
            new.pressure(moved)[...] = self._projected_pressure(old.pressure(flow))
        else:
            new.pressure(moved)[:, 0] = self._transfer.cell_values(old.pressure(flow)[:, 0])
        return moved

    def _projected_pressure(self, modes: Array) -> Array:
        space = self._new.space
        query, found = self._new_points_in_old_mesh
        old_values = self._old_operator.pressure_values(modes)
        values = self.old_locator.interpolate(old_values, found.cells, found.places)
        mass = PressureMass(space)
        mass.set_viscosity(space.device.xp.ones(space.point_shape))
        return mass.project(query.from_owners(values).reshape(space.point_shape))

    @cached_property
    def _new_points_in_old_mesh(self) -> tuple[PointQuery, Located]:
        space = self._new.space
        points = space.device.xp.stack([axis.ravel() for axis in space.points], axis=1)
        return self.old_locator.search(points)

    def _swarm(self, swarm: Swarm) -> Swarm:
        return redistribute(self._new.locator, swarm, self.old_locator.centres())


def _map_fields(move: Any, value: Any) -> Any:
    """Apply `move` to one field, or to each of a tuple of them."""
    if isinstance(value, tuple):
        return tuple(_map_fields(move, item) for item in value)
    return None if value is None else move(value)
