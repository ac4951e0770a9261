"""Surface processes: what erosion and sedimentation do to a model's surfaces in a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.config.sections.surfaces import BODIES
from gpugeo.surfaces.interfaces import Interfaces, MarkerSurfaces
from gpugeo.surfaces.shapes import on_raster


@dataclass(frozen=True)
class ErosionResult:
    """The surfaces after a step of all the processes, and the volumes that those moved."""

    surfaces: MarkerSurfaces
    eroded: float
    deposited: float
    sediment: np.ndarray
    """The thickness that was laid down, on the landscape's grid"""


def erode(
    interfaces: Interfaces, surfaces: MarkerSurfaces, time: float, dt: float
) -> ErosionResult:
    """Apply the model's processes in turn, over the step of length `dt` that ends at `time`.

    They see the free surface on a regular grid. Its markers take only the change, so that they
    keep their finer detail.
    """
    assert interfaces.free is not None
    landscape = interfaces.landscape
    free_surface = surfaces[interfaces.free]
    heights = interfaces.free_surface_heights(surfaces)
    markers = free_surface.points.copy()
    eroded = 0.0
    deposited = 0.0
    sediment = 0 * heights
    process: Any
    for index, process in enumerate(interfaces.model.erosion):
        level = interfaces.reference_level if process.level is None else process.level
        if process.kind == "level":
            new_heights = np.minimum(heights, level)
        elif process.kind == "diffusion":
            new_heights = landscape.diffuse(heights, process.diffusivity * dt)
        elif process.kind == "stream_power":
            new_heights = landscape.incise(heights, process, level, dt)
        elif process.kind == "sedimentation":
            supply = eroded - deposited if process.supply == "eroded" else np.inf
            new_heights = landscape.deposit(heights, level, supply)
        else:
            rate = _given_rate(interfaces, process.rate, f"erosion.{index}.rate", heights, time, dt)
            new_heights = heights + dt * rate
        change = new_heights - heights
        heights = new_heights
        eroded -= float((np.minimum(change, 0) * landscape.areas).sum())
        deposited += float((np.maximum(change, 0) * landscape.areas).sum())
        sediment += change
        if process.kind == "level":
            markers[:, -1] = np.minimum(markers[:, -1], level)
        else:
            markers[:, -1] += on_raster(landscape.lines, change, markers[:, :-1])
    surfaces = {**surfaces, interfaces.free: free_surface.moved_to(markers)}
    return ErosionResult(_truncate_exposed(interfaces, surfaces), eroded, deposited, sediment)


def _given_rate(
    interfaces: Interfaces, formula: Any, key: str, heights: np.ndarray, time: float, dt: float
) -> np.ndarray:
    """Return the model's own dz/dt on the landscape's grid, in the middle of the step."""
    device = interfaces.device
    landscape = interfaces.landscape
    points = [device.asarray(x.reshape(heights.shape)) for x in landscape.points.T]
    points.append(device.asarray(heights))
    slope = device.asarray(landscape.slope(heights))
    rate = interfaces.sources.evaluate(formula, key, points, slope=slope, t=time - dt / 2, dt=dt)
    return device.to_host(rate)


def _truncate_exposed(interfaces: Interfaces, surfaces: MarkerSurfaces) -> MarkerSurfaces:
    """Return the surfaces with each exposed horizon cut off, so that sediment can bury it."""
    free_surface = interfaces.free_level_set(surfaces)
    truncated = dict(surfaces)
    for name, surface in surfaces.items():
        if name != interfaces.free and interfaces.sections[name].shape not in BODIES:
            horizontal = surface.points[:, :-1]
            heights = np.minimum(surface.points[:, -1], free_surface.heights(horizontal))
            truncated[name] = surface.moved_to(np.column_stack([horizontal, heights]))
    return truncated
