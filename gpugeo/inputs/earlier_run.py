"""Field sources that sample the last state of an earlier run: gpugeo's, or GAIA's."""

from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.declare import FieldFile
from gpugeo.device import Array
from gpugeo.errors import FieldError, GpugeoError, InputError, suggestion
from gpugeo.inputs.source import FieldSource, Points
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import Roots
from gpugeo.store.folder import RunFolder
from gpugeo.store.gaia_output import read_temperature
from gpugeo.store.reader import RunReader
from gpugeo.store.sampling import Sampler

FARTHEST_OUTSIDE = 0.1
"""In cells: how far outside the earlier mesh a point may lie. Two meshes of a curved wall differ
by a sliver."""
GAIA_SHORTFALL = 0.02
"""As a share of the domain: how far GAIA's outermost nodes may stop short of a wall"""
GAIA_ASYMMETRY = 0.1
"""As a share of the domain: how much further they may pass one wall than the opposite one"""


class _SampledOnHost(FieldSource):
    """A stored field, which is sampled on the host and then scaled."""

    def __init__(self, roots: Roots, key: str, entry: FieldFile) -> None:
        super().__init__(roots.device, key)
        self.roots = roots
        self._scale = entry.scale

    def _sample(self, points: np.ndarray) -> np.ndarray:
        """Return the values (n,) at `points` (n, dim)."""
        raise NotImplementedError

    def unchecked(self, points: Points, **variables: Any) -> Array:
        shape = points[0].shape
        on_host = np.stack([self.device.to_host(axis).ravel() for axis in points], axis=1)
        values = self._sample(on_host) if len(on_host) else np.zeros(0)
        return self.device.asarray(self._scale * values.reshape(shape))


class RunSource(_SampledOnHost):
    """A field of the last snapshot in a run's folder, which may be on any mesh."""

    def __init__(self, roots: Roots, key: str, entry: FieldFile) -> None:
        super().__init__(roots, key, entry)
        assert entry.run is not None
        try:
            snapshot = RunReader(RunFolder.existing(entry.run)).snapshot("fields")
        except GpugeoError as error:
            raise InputError(str(error), key) from None
        self._arrays = snapshot.arrays()
        self._field = entry.field
        stored_dim = 3 if "y" in self._arrays else 2
        problem = f"{entry.run} holds no {roots.dim}-D {entry.field}."
        if stored_dim != roots.dim:
            raise InputError(f"{problem} Name another run.", key)
        if entry.field not in snapshot.fields:
            advice = suggestion(entry.field, snapshot.fields)
            raise InputError(f"{problem} Name another run, or field. {advice}", key)

    def _sample(self, points: np.ndarray) -> np.ndarray:
        sampler = Sampler(self._arrays, points)
        if sampler.distances.max() > FARTHEST_OUTSIDE:
            place = ", ".join(f"{x:.4g}" for x in points[sampler.distances.argmax()])
            raise FieldError(
                f"that run's domain does not reach ({place}). Use the same domain.", self.key
            )
        return sampler(self._field)


class GaiaSource(_SampledOnHost):
    """The temperature in one of GAIA's output files, linear between its nodes.

    GAIA's outermost nodes lie outside the walls and hold the values on them, so they are moved
    onto the walls.
    """

    def __init__(self, roots: Roots, key: str, entry: FieldFile) -> None:
        from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

        super().__init__(roots, key, entry)
        assert entry.run is not None
        self._file = Path(entry.run)
        nodes, values = read_temperature(self._file)
        stored_dim = 3 if np.ptp(nodes[:, 2]) else 2
        if stored_dim != roots.dim or len(nodes) < 3**roots.dim or entry.field != "temperature":
            raise InputError(
                f"{self._file} holds no {roots.dim}-D {entry.field}. Name another.", key
            )
        nodes = self._moved_onto_walls(nodes[:, : roots.dim])
        self._linear = LinearNDInterpolator(nodes, values)
        self._nearest = NearestNDInterpolator(nodes, values)
        self._linear_radius = LinearNDInterpolator(self._linear.tri, np.linalg.norm(nodes, axis=1))

    def _moved_onto_walls(self, nodes: np.ndarray) -> np.ndarray:
        roots = self.roots
        if roots.radial:
            bottom, top = roots.layer_edges[[0, -1]]
            radii = np.linalg.norm(nodes, axis=1, keepdims=True) + 1e-300
            self._require_same_span(radii, bottom, top)
            return nodes * (np.clip(radii, bottom, top) / radii)
        if not isinstance(roots, Box):
            raise InputError(
                "GAIA's output starts only a box, annulus or shell. Use one.", self.key
            )
        lower, upper = np.array([edges[[0, -1]] for edges in roots.edges]).T
        nodes = nodes + lower
        for coordinates, low, high in zip(nodes.T, lower, upper, strict=True):
            self._require_same_span(coordinates, low, high)
        return np.clip(nodes, lower, upper)

    def _require_same_span(self, coordinates: np.ndarray, low: float, high: float) -> None:
        below = low - coordinates.min()
        above = coordinates.max() - high
        falls_short = min(below, above) < -GAIA_SHORTFALL * (high - low)
        if falls_short or abs(above - below) > GAIA_ASYMMETRY * (high - low):
            raise InputError(f"{self._file} is of another domain. Use the same.", self.key)

    def _sample(self, points: np.ndarray) -> np.ndarray:
        if self.roots.radial:
            # A facet between the nodes of one shell dips under it: follow it there.
            stretch = np.linalg.norm(points, axis=1) / self._linear_radius(points)
            points = points * np.nan_to_num(stretch, nan=1.0)[:, None]
        values = self._linear(points)
        return np.where(np.isnan(values), self._nearest(points), values)
