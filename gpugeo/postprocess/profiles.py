"""Depth profiles: the horizontal means of a state."""

from typing import Any

import numpy as np

from gpugeo.fem.reference import GAUSS_WEIGHTS
from gpugeo.inputs.coordinates import heights
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State

CELLS_A_LAYER = 6
"""On a mesh with no layers of its own, one is about this many cells thick, for smooth means."""


def _band_edges(problem: Problem) -> np.ndarray:
    """Return the heights between bands: three a layer of the coarsest cells, one a Gauss point."""
    mesh = problem.mesh
    root_edges = mesh.roots.layer_edges
    root_layers = len(root_edges) - 1
    layers = root_layers << min(mesh.comm.gather(int(mesh.level.min())))
    if not mesh.roots.aligned and root_layers == 1:
        layers = max(round(mesh.total_cells ** (1 / mesh.dim) / CELLS_A_LAYER), 1)
    in_layers = (np.arange(layers)[:, None] + np.cumsum(GAUSS_WEIGHTS)).ravel()[:-1]
    return np.interp(in_layers / layers * root_layers, np.arange(len(root_edges)), root_edges)


def depth_profiles(problem: Problem, state: State) -> dict[str, np.ndarray]:
    """Return the columns of `profiles.csv`: means over bands of height or radius, bottom first."""
    space = problem.space
    device = problem.device
    solution = problem.solution(state)
    height = heights(problem.mesh.roots, space.points)
    needs_tensor = not solution.has_scalar_law or problem.stokes.reference.compressible
    fields = {
        "r" if problem.mesh.roots.radial else "z": height,
        "temperature": solution.temperature,
        "viscosity": solution.viscosity,
        "vrms": (solution.velocity**2).sum(axis=0),
        # The second form needs no memory for the tensors.
        "stress": solution.stress
        if needs_tensor
        else 2 * solution.viscosity * solution.strain_rate,
    }
    fields |= {f"fraction_{name}": fraction for name, fraction in solution.fractions.items()}
    edges = device.asarray(_band_edges(problem))
    weights = device.to_host(space.geometry.fractions).ravel()
    bands = device.to_host(device.xp.searchsorted(edges, height.ravel()))

    def integrals(values: Any) -> np.ndarray:
        on_this_rank = np.bincount(bands, weights * values, len(edges) + 1)
        return np.sum(problem.mesh.comm.gather(on_this_rank), axis=0)

    volumes = integrals(1.0)
    is_used = volumes > 0
    profiles = {
        name: integrals(device.to_host(values).ravel())[is_used] / volumes[is_used]
        for name, values in fields.items()
        if values is not None
    }
    return profiles | {"vrms": np.sqrt(profiles["vrms"])}
