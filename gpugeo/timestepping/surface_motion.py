"""Moving a run's surfaces. Every rank holds them whole, and samples the flow for a share.

The free surface is linearly implicit. It moves with the extrapolated flow u*; the flow u there is
solved for with a spring that stands for a further move of `lead` (u - u*); and it then makes that
move. This is second order, since u - u* is, and damps sloshing.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.device import Array
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.particles.advection import StepVelocity
from gpugeo.particles.swarm import Swarm
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.surfaces.erosion import Erosion
from gpugeo.surfaces.interfaces import MarkerSurfaces
from gpugeo.surfaces.marker_surface import MarkerSurface
from gpugeo.surfaces.remeshing import move_along_walls
from gpugeo.surfaces.shapes import on_raster
from gpugeo.timestepping.bdf2 import Bdf2Step

LEAD = 0.75
"""Of the step. From 0.56 on the fastest waves die out; the rest allows for an inexact spring."""


def softness(response: SolutionFields) -> float:
    """density g h / viscosity at the surface: about the rate at which a cell's own waves relax."""
    space, loading = response.space, response.loading
    weights = response.equations.force.buoyancy_rate(
        loading.temperature, loading.time, loading.matter
    )
    rates = weights * space.geometry.widths.max(axis=1)[:, None] / response.viscosity
    return space.mean(rates) / (space.mean(response.in_rock(loading.matter["skin"])) or math.inf)


def implicitness(state: State, step: float) -> tuple[float, float]:
    """How far to extrapolate the flow, as a share of the step; and the `lead`.

    The spring is inexact for a cell's own waves. Where even those relax within a step, and in the
    first step, only Euler's implicit method is safe.
    """
    trust = 1 / (1 + min(step * state.memory["softness"] / 2, 1e9) ** 4) if state.step else 0.0
    return trust, step * (1 - (1 - LEAD) * trust)


def advected(
    points: np.ndarray, velocity: Callable[[np.ndarray, float], np.ndarray], step: float
) -> np.ndarray:
    """By Kutta's third-order rule. `velocity` takes points, and 0, 1/2 or 1 of the step."""
    first = velocity(points, 0.0)
    middle = velocity(points + step / 2 * first, 0.5)
    last = velocity(points + step * (2 * middle - first), 1.0)
    return points + step / 6 * (first + 4 * middle + last)


class SurfaceTracker:
    """`carried["surfaces"]` holds each one's points and facets, on the device."""

    def __init__(self, problem: Problem) -> None:
        assert problem.interfaces is not None
        self.problem, self.device, self.interfaces = problem, problem.device, problem.interfaces
        self.erosion = Erosion(self.interfaces) if self.interfaces.free else None
        self._known: tuple[Any, MarkerSurfaces] = None, {}

    def sheets(self, carried: dict[str, Any]) -> MarkerSurfaces:
        """With none carried, as they start."""
        if (stored := carried.get("surfaces")) is None:
            return self.interfaces.initial
        if stored is not self._known[0]:
            self._known = (
                stored,
                {
                    n: MarkerSurface(*map(self.device.to_host, arrays))
                    for n, arrays in stored.items()
                },
            )
        return self._known[1]

    def stored(self, sheets: MarkerSurfaces) -> dict[str, Any]:
        arrays = {n: [*map(self.device.asarray, (s.points, s.facets))] for n, s in sheets.items()}
        self._known = arrays, sheets
        return {"surfaces": arrays}

    def sampled(self, data: Array, points: np.ndarray) -> np.ndarray:
        """Data (width, cells, points) at `points` (n, dim): (n, width), on the host."""
        comm = self.device.communicator
        own = np.array_split(points, comm.size)[comm.rank]
        values = self.problem.flow.locator.sample_anywhere(data, self.device.asarray(own))
        return np.concatenate(comm.gather(self.device.to_host(values)))

    def moved(
        self, carried: dict[str, Any], motion: StepVelocity, stage: Bdf2Step, before: float
    ) -> dict[str, Any]:
        """What changes in `carried`, whose particles have moved, since the time `before`."""
        interfaces, flows = (
            self.interfaces,
            {0.0: motion.first, 0.5: motion.middle, 1.0: motion.last},
        )
        sheets: MarkerSurfaces = {
            name: move_along_walls(
                sheet,
                advected(sheet.points, lambda at, when: self.sampled(flows[when], at), stage.step),
                interfaces.bounds,
            )
            for name, sheet in self.sheets(carried).items()
        }
        changed: dict[str, Any] = {}
        sediment = None
        if self.erosion and self.problem.model.erosion:
            wear, (eroded, deposited) = (
                self.erosion(sheets, stage.time, stage.step),
                carried["wear"],
            )
            sheets, sediment = wear.sheets, wear.sediment
            changed["wear"] = [eroded + wear.eroded, deposited + wear.deposited]
        sheets = {name: interfaces.mended(name, sheet) for name, sheet in sheets.items()}
        sheets = interfaces.activated(sheets, stage.time, before)
        for name, sheet in sheets.items():
            interfaces.require_room(name, sheet)
        if interfaces.free and "particles" in carried:
            changed["particles"] = self._exposed(carried["particles"], sheets, stage.time, sediment)
        return changed | self.stored(sheets)

    def _exposed(
        self, swarm: Swarm, sheets: MarkerSurfaces, time: float, sediment: np.ndarray | None
    ) -> Swarm:
        """Those that come out of the rock note the time. Those that sediment buries become it."""
        device, xp, model, name = (
            self.device,
            self.device.xp,
            self.problem.model,
            self.interfaces.free or "",
        )
        buried = self.interfaces.level_set(name, sheets[name]).contains(swarm["position"])
        was_out = swarm["surfaced"] >= 0
        changed = {"surfaced": xp.where(buried, -1.0, xp.where(was_out, swarm["surfaced"], time))}
        if model.sediment and self.erosion and sediment is not None:
            new = xp.flatnonzero(buried & was_out)
            points = device.to_host(swarm["position"][new])
            new = new[
                device.asarray(
                    np.flatnonzero(
                        on_raster(self.erosion.landscape.lines, sediment, points[:, :-1]) > 0
                    )
                )
            ]
            fresh = {
                "material": list(model.materials).index(model.sediment),
                "strain": 0.0,
                "plastic_strain": 0.0,
            }
            for column, value in (fresh | {"origin": swarm["position"][new]}).items():
                changed[column] = swarm[column].copy()
                changed[column][new] = value
        return swarm | changed

    def corrected(self, carried: dict[str, Any], surprise: Array, lead: float) -> dict[str, Any]:
        """After the solve. surprise: u - u*, (nodes, dim)"""
        shift, bounds = self.problem.space.values(surprise) * lead, self.interfaces.bounds
        return self.stored(
            {
                name: move_along_walls(
                    sheet, sheet.points + self.sampled(shift, sheet.points), bounds
                )
                for name, sheet in self.sheets(carried).items()
            }
        )

    def row(self, carried: dict[str, Any], velocity: Array) -> dict[str, float]:
        """velocity: (dim, cells, points). A surface that is absent has no height, and shows 0."""
        sheets, (lower, upper) = self.sheets(carried), self.interfaces.bounds
        row: dict[str, Any] = {}
        if self.erosion:
            landscape, heights = self.erosion.landscape, self.erosion.heights(sheets)
            shares, relief = landscape.areas / landscape.areas.sum(), heights - self.erosion.level
            along = self.sampled(velocity, np.column_stack([landscape.points, heights.ravel()]))[
                :, :-1
            ]
            squares = (along**2).sum(axis=1)
            row |= {
                "vrms_surface": math.sqrt(squares @ shares.ravel()),
                "vmax_surface": math.sqrt(squares.max()),
            }
            row |= {
                "topography_min": relief.min(),
                "topography_max": relief.max(),
                "topography_range": np.ptp(relief),
                "topography_mean": (relief * shares).sum(),
            }
        if self.problem.model.erosion:
            row["eroded_volume"], row["deposited_volume"] = carried["wear"]
        for name in (name for name in self.interfaces.surfaces if name != self.interfaces.free):
            points = sheets[name].points if name in sheets else np.zeros((0, len(lower)))
            slack = self.interfaces.resolution(name).spacing
            heights = points[((points > lower - slack) & (points < upper + slack)).all(axis=1), -1]
            row[f"height_min_{name}"], row[f"height_max_{name}"] = (
                (heights.min(), heights.max()) if len(heights) else (0, 0)
            )
        return {name: float(value) for name, value in row.items()}
