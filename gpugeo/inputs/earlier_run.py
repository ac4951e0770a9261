"""The last temperature of an earlier run, or a table's, as the start of a new one."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpugeo.config.parsing.tables import read_profile
from gpugeo.device import Array
from gpugeo.errors import FieldError, GpugeoError, InputError
from gpugeo.inputs.coordinates import heights
from gpugeo.mesh.lattice import Box
from gpugeo.mesh.roots import Roots
from gpugeo.store.fields import FieldReader
from gpugeo.store.folder import RunFolder
from gpugeo.store.gaia_output import read_temperature
from gpugeo.store.sampling import Sampler

KEY = "heat.from_run"


def earlier_temperature(folder: str, roots: Roots) -> Callable[[Array], Array]:
    """A function of coordinates (n, dim) on the device."""
    if os.path.isfile(folder):
        return _gaia_temperature(Path(folder), roots)
    try:
        arrays = FieldReader(RunFolder.existing(folder).fields).snapshot(-1).arrays()
    except GpugeoError as error:
        raise InputError(str(error), KEY) from None
    if "temperature" not in arrays or 2 + ("y" in arrays) != roots.dim:
        raise InputError(f"{folder} holds no {roots.dim}-D temperature. Name another run.", KEY)

    def temperature(coordinates: Array) -> Array:
        points = roots.device.to_host(coordinates)
        sampler = Sampler(arrays, points)
        # Two meshes of a curved wall differ by a sliver.
        if sampler.distances.max() > 0.1:
            place = ", ".join(f"{x:.4g}" for x in points[sampler.distances.argmax()])
            raise FieldError(
                f"that run's domain does not reach ({place}). Use the same domain.", KEY
            )
        return roots.device.asarray(sampler("temperature"))

    return temperature


def _gaia_temperature(file: Path, roots: Roots) -> Callable[[Array], Array]:
    """Linear between GAIA's nodes, of which those outside a wall hold the value on it."""
    from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

    nodes, values = read_temperature(file)
    if 2 + bool(np.ptp(nodes[:, 2])) != roots.dim or len(nodes) < 3**roots.dim:
        raise InputError(f"{file} holds no {roots.dim}-D temperature. Name another.", KEY)
    nodes, (bottom, top) = nodes[:, : roots.dim], roots.layer_edges[[0, -1]]
    if roots.radial:
        levels = np.linalg.norm(nodes, axis=1, keepdims=True) + 1e-300
        inside, spans = nodes * (np.clip(levels, bottom, top) / levels), [(levels, bottom, top)]
    elif isinstance(roots, Box):
        lower, upper = np.array([edges[[0, -1]] for edges in roots.edges]).T
        inside = np.clip(nodes + lower, lower, upper)
        spans = list(zip((nodes + lower).T, lower, upper, strict=True))
    else:
        raise InputError("GAIA's output starts only a box, annulus or shell. Use one.", KEY)
    for places, low, high in spans:
        below, above = low - places.min(), places.max() - high
        if min(below, above) < -0.02 * (high - low) or abs(above - below) > 0.1 * (high - low):
            raise InputError(f"{file} is of another domain. Use the same.", KEY)
    linear, nearest = LinearNDInterpolator(inside, values), NearestNDInterpolator(inside, values)

    def temperature(coordinates: Array) -> Array:
        points = roots.device.to_host(coordinates)
        if roots.radial:
            # A facet between the nodes of one shell dips under it: follow it there.
            radius = np.linalg.norm(points, axis=1)
            level = LinearNDInterpolator(linear.tri, np.linalg.norm(inside, axis=1))(points)
            points = points * np.nan_to_num(radius / level, nan=1.0)[:, None]
        found = linear(points)
        return roots.device.asarray(np.where(np.isnan(found), nearest(points), found))

    return temperature


def profile_temperature(table: str, roots: Roots) -> Callable[[Array], Array]:
    """The same from a table of heights above the bottom."""
    levels, values = read_profile(Path(table), ("height", "temperature"), roots.height)

    def temperature(coordinates: Array) -> Array:
        above = roots.device.to_host(heights(roots, list(coordinates.T))) - roots.layer_edges[0]
        return roots.device.asarray(np.interp(above, levels, values))

    return temperature
