"""Horizontal means of a state."""

from typing import Any

import numpy as np

from gpugeo.fem.reference import GAUSS_WEIGHTS
from gpugeo.inputs.coordinates import heights
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State


def _band_edges(problem: Problem) -> np.ndarray:
    """Three bands a layer of the coarsest cells, one around each height of their Gauss points."""
    mesh, edges = problem.mesh, problem.mesh.roots.layer_edges
    layers = (len(edges) - 1) << min(mesh.comm.gather(int(mesh.level.min())))
    if not mesh.roots.aligned and len(edges) == 2:
        layers = max(round(mesh.total_cells ** (1 / mesh.dim) / 6), 1)
    marks = (np.arange(layers)[:, None] + np.cumsum(GAUSS_WEIGHTS)).ravel()[:-1]
    return np.interp(marks / layers * (len(edges) - 1), np.arange(len(edges)), edges)


def depth_profiles(problem: Problem, state: State) -> dict[str, np.ndarray]:
    """Means over bands of height or radius, from the bottom up."""
    space, device = problem.space, problem.device
    response, height = problem.response(state), heights(problem.mesh.roots, space.points)
    fields = {
        "r" if problem.mesh.roots.radial else "z": height,
        "temperature": response.loading.temperature,
        "viscosity": response.viscosity,
        "vrms": (response.velocity**2).sum(axis=0),
        "stress": response.stress
        if problem.model.elastic
        else 2 * response.viscosity * response.strain_rate,
    }
    fields |= {f"fraction_{name}": response.variable(name) for name in problem.model.materials}
    edges, weights = (
        device.asarray(_band_edges(problem)),
        device.to_host(space.geometry.fractions).ravel(),
    )
    bands = device.to_host(device.xp.searchsorted(edges, height.ravel()))

    def summed(values: Any) -> np.ndarray:
        return np.sum(
            problem.mesh.comm.gather(np.bincount(bands, weights * values, len(edges) + 1)), axis=0
        )

    totals = summed(1.0)
    profiles = {
        name: summed(device.to_host(values).ravel())[totals > 0] / totals[totals > 0]
        for name, values in fields.items()
        if values is not None
    }
    return profiles | {"vrms": np.sqrt(profiles["vrms"])}
