"""Elastic stress on particles: its projection to the quadrature points, its update and rotation.

A particle has the columns `stress` and `stress.change`, each (n, components). The second is by how
much the first changed in the last step.
"""

from gpugeo.device import Array
from gpugeo.materials.model import MaterialModel
from gpugeo.materials.rheology.stress_memory import NewStress
from gpugeo.particles.locator import Locator
from gpugeo.particles.swarm import Projection, Swarm

COLUMNS = ("stress", "stress.change")
_ROTATION_PLANES = ((2, 1), (0, 2), (1, 0))
_TINY = 1e-300


class StressCarriers:
    """The particles that carry one material's stress, or all of them for that of the mixture."""

    def __init__(self, locator: Locator, swarm: Swarm, is_member: Array | None) -> None:
        self._locator = locator
        self._is_member = is_member
        self._projection = Projection(locator, swarm, is_member)

    def project(self, swarm: Swarm) -> Array:
        """Return the stress and then its change: (2 components, cells, points). Collective."""
        xp = self._locator.device.xp
        values = self._projection(xp.concatenate([swarm[name] for name in COLUMNS], axis=1))
        return values if self._is_member is None else self._extended(values)

    def _extended(self, values: Array) -> Array:
        """Return `values` with those of its neighbours in each cell that has none of the particles.

        A material reaches into a cell before its first particle does, and brings its stress along.
        """
        space = self._locator.space
        xp = space.device.xp
        assert self._is_member is not None
        has_particles = self._projection(xp.ones(len(self._is_member)))

        def around_cells(field: Array) -> Array:
            """Return a sum over each cell's neighbours, weighted towards their shared faces."""
            return space.integrate(field[None])[space.cell_nodes].sum(axis=1)

        weight = around_cells(has_particles)
        factor = (weight > 0) / (xp.abs(weight) + _TINY)
        means = xp.stack([factor * around_cells(component) for component in values])
        return xp.where(has_particles > 0, values, means)

    def updated(self, swarm: Swarm, new: NewStress, projected: Array, change: Array) -> Swarm:
        """Return the swarm with the stress `new`, given its own old stress as it was `projected`.

        What the mesh does not see of a particle's stress relaxes like the rest. A particle above a
        free surface has no say in the projection, and just takes the stress of its place.
        """
        xp = self._locator.device.xp

        def at_particles(values: Array) -> Array:
            return self._locator.interpolate(values, swarm["cell"], swarm["place"], bounded=True)

        retained = at_particles(new.retained_share)[:, None] * swarm["stress"]
        retained -= at_particles(new.retained_share * projected)
        if "surfaced" in swarm:
            retained *= (swarm["surfaced"] < 0)[:, None]
        columns = dict(
            zip(COLUMNS, (at_particles(new.stress) + retained, at_particles(change)), strict=True)
        )
        if self._is_member is None:
            return swarm | columns
        is_member = self._is_member[:, None]
        return swarm | {name: xp.where(is_member, columns[name], swarm[name]) for name in COLUMNS}


def stress_carriers(
    locator: Locator, swarm: Swarm, visible: Array, materials: MaterialModel
) -> list[StressCarriers | None]:
    """Return the carriers of each entry of `MaterialState.old_stress`.

    `visible` (n,) is each particle's material, with those of the surfaces over its own.
    """
    if materials.averaging.kind != "laminate" or len(materials.materials) == 1:
        return [StressCarriers(locator, swarm, None)]
    return [
        StressCarriers(locator, swarm, visible == index) if material.rheology.elasticity else None
        for index, material in enumerate(materials.materials)
    ]


def rotate_stress(locator: Locator, swarm: Swarm, displacement: Array) -> Swarm:
    """Return the swarm with its stress turned as a `displacement` (nodes, dim) turns the rock.

    This is the Jaumann rotation.
    """
    space = locator.space
    device = locator.device
    gradient = space.gradients(displacement)
    zeros = device.zeros(space.point_shape)
    curl = [
        gradient[a, b] - gradient[b, a] if max(a, b) < len(gradient) else zeros
        for a, b in _ROTATION_PLANES
    ]
    angles = locator.interpolate(device.xp.stack(curl) / 2, swarm["cell"], swarm["place"], True)
    rotated = {name: device.empty(swarm[name].shape) for name in COLUMNS}
    for name, tensors in rotated.items():
        locator.kernels("particles").rotate_tensors(len(tensors), angles, swarm[name], tensors)
    return swarm | rotated
