"""What a model's surface processes do to its surfaces in a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.config.sections.surfaces import BODIES
from gpugeo.surfaces.interfaces import Interfaces, MarkerSurfaces
from gpugeo.surfaces.landscape import Landscape
from gpugeo.surfaces.shapes import on_raster


@dataclass(frozen=True)
class ErosionResult:
    sheets: MarkerSurfaces
    eroded: float
    deposited: float
    sediment: np.ndarray
    """The thickness laid down, on the landscape's grid"""


class Erosion:
    """The processes see the free surface on a grid; its markers take only their change."""

    def __init__(self, interfaces: Interfaces) -> None:
        assert interfaces.free is not None
        self.interfaces, self.name, self.device = interfaces, interfaces.free, interfaces.device
        self.landscape = Landscape(interfaces.bounds, interfaces.resolution(self.name).spacing)
        self.level: float = interfaces.surfaces[self.name].level

    def heights(self, sheets: MarkerSurfaces) -> np.ndarray:
        level_set = self.interfaces.level_set(self.name, sheets[self.name])
        return level_set.heights(self.landscape.points).reshape(self.landscape.shape)

    def rate(
        self, formula: Any, key: str, heights: np.ndarray, time: float, step: float
    ) -> np.ndarray:
        device, landscape = self.device, self.landscape
        points = [
            *(device.asarray(x.reshape(heights.shape)) for x in landscape.points.T),
            device.asarray(heights),
        ]
        slope = device.asarray(landscape.slope(heights))
        return device.to_host(
            self.interfaces.sources.evaluate(formula, key, points, slope=slope, t=time, dt=step)
        )

    def __call__(self, sheets: MarkerSurfaces, time: float, step: float) -> ErosionResult:
        landscape, top = self.landscape, sheets[self.name]
        heights, points = self.heights(sheets), top.points.copy()
        eroded = deposited = 0.0
        sediment = 0 * heights
        process: Any
        for number, process in enumerate(self.interfaces.model.erosion):
            level = self.level if process.level is None else process.level
            if process.kind == "level":
                after = np.minimum(heights, level)
            elif process.kind == "diffusion":
                after = landscape.diffused(heights, process.diffusivity * step)
            elif process.kind == "stream_power":
                after = landscape.incised(heights, process, level, step)
            elif process.kind == "sedimentation":
                after = landscape.filled(
                    heights, level, eroded - deposited if process.supply == "eroded" else np.inf
                )
            else:
                after = heights + step * self.rate(
                    process.rate, f"erosion.{number}.rate", heights, time - step / 2, step
                )
            change, heights = after - heights, after
            eroded -= float((np.minimum(change, 0) * landscape.areas).sum())
            deposited += float((np.maximum(change, 0) * landscape.areas).sum())
            sediment += change
            if process.kind == "level":
                points[:, -1] = np.minimum(points[:, -1], level)
            else:
                points[:, -1] += on_raster(landscape.lines, change, points[:, :-1])
        return ErosionResult(
            self._shaved({**sheets, self.name: top.moved_to(points)}), eroded, deposited, sediment
        )

    def _shaved(self, sheets: MarkerSurfaces) -> MarkerSurfaces:
        """A sheet that has been laid bare ends at the free surface, so sediment can bury it."""
        top, shaved = self.interfaces.level_set(self.name, sheets[self.name]), dict(sheets)
        for name, sheet in sheets.items():
            if name != self.name and self.interfaces.surfaces[name].shape not in BODIES:
                heights = np.minimum(sheet.points[:, -1], top.heights(sheet.points[:, :-1]))
                shaved[name] = sheet.moved_to(np.column_stack([sheet.points[:, :-1], heights]))
        return shaved
