"""The picture of a run's last state: its most telling field, under the flow's lines."""

from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.model import Model
from gpugeo.simulation.result import Result
from gpugeo.store.atomic import replacing
from gpugeo.store.sampling import Sampler, as_cells
from gpugeo.viz.surfaces import draw_map, height_along, traces

PIXELS, MYR = 130_000, 365.25 * 86400e6
_OUTLINE = [0, 1, 2, 5, 8, 7, 6, 3, 0]


def draw_state(result: Result, model: Model, path: Path) -> None:
    """A 3-D run is cut along x and z; a map of its free surface, if any, goes above that."""
    from cmcrameri import cm
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    arrays, units, topography = result.fields, result.units, result.topography
    name, ratio = _telling_field(arrays), np.ptp(arrays["x"]) / np.ptp(arrays["z"])
    shape = float(np.clip(ratio, 0.2, 12))
    x, z = (
        np.linspace(arrays[a].min(), arrays[a].max(), int((PIXELS * shape**p) ** 0.5))
        for a, p in (("x", 1), ("z", -1))
    )
    y = _slice_position(arrays) if "y" in arrays else None
    materials = [] if model.surfaces else [name for name in arrays if name.startswith("fraction_")]
    planes = _on_pixels(arrays, [name, "velocity_x", "velocity_z", *materials], x, y, z)
    if model.free_surface:
        surfaces: Any = model.surfaces
        is_void = z[:, None] > surfaces[model.free_surface].level + height_along(topography, x, y)
        planes = [np.ma.masked_where(is_void, plane) for plane in planes]
    colour, u, w, *fractions = planes
    unit, length = ("km", 1e3) if units.get("x") and np.ptp(x) > 5e3 else (units.get("x"), 1)
    x, z = x / length, z / length

    width = float(np.clip(4.5 * ratio, 2.5, 12))
    heights = [float(np.clip(width / ratio, 1.5, 4.5))]
    if "y" in topography:
        heights.insert(
            0, float(np.clip(width * np.ptp(arrays["y"]) / np.ptp(arrays["x"]), 1.5, 4.5))
        )
    figure = Figure((width + 1.7, sum(heights) + 0.9), layout="compressed")
    *above, axes = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for panel in above:
        figure.colorbar(
            draw_map(panel, topography, length), label=_label("topography", units.get("x"))
        )
        panel.set(ylabel=_label("y", unit), aspect="equal" if shape == ratio else "auto")
    style: dict[str, Any] = {"cmap": cm.vik if name == "temperature" else cm.batlow_r}
    if name in ("viscosity", "strain_rate"):
        least = max(1e-3 * colour.max(), colour.min()) if name == "strain_rate" else None
        style["norm"] = LogNorm(vmin=least)
        colour = np.ma.maximum(colour, least or 0)
    figure.colorbar(axes.pcolormesh(x, z, colour, **style), label=_label(name, units.get(name)))
    for fraction in (f for f in fractions if f.min() < 0.5 < f.max()):
        axes.contour(x, z, fraction, [0.5], colors="w", linewidths=0.7)
    if model.surfaces:
        axes.add_collection(
            LineCollection(list(traces(result.surfaces, y) / length), color="w", linewidth=1.2)
        )
    if model.adapt and y is None:
        coordinates, cell_nodes = as_cells(arrays)
        outlines = list(coordinates[cell_nodes[:, _OUTLINE]] / length)
        axes.add_collection(LineCollection(outlines, color="0.15", linewidth=0.15))
    elif (speed := np.hypot(u, w).filled(0)).max() > 0:
        density = (float(np.clip(ratio, 0.5, 3)), 1.0)
        widths = 0.25 + (0.6 if materials or model.surfaces else 1.3) * speed / speed.max()
        axes.streamplot(x, z, u, w, color="0.1", linewidth=widths, density=density, arrowsize=0.8)
    axes.set(xlabel=_label("x", unit), ylabel=_label("z", unit), xlim=x[[0, -1]], ylim=z[[0, -1]])
    axes.set_aspect("equal" if shape == ratio else "auto")
    title = f"{model.name[:60]}, {_when(model, result.summary['time'])}"
    figure.axes[0].set_title(
        title if y is None else f"{title}, y = {round(y / length, 4):.3g}", parse_math=False
    )
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)


def _when(model: Model, time: float) -> str:
    if model.time.mode == "steady":
        return "steady"
    if model.units != "si":
        return f"t = {time:.4g}"
    return f"t = {time / MYR:.4g} Myr" if time > 1e-4 * MYR else f"t = {time:.4g} s"


def _telling_field(arrays: dict[str, np.ndarray]) -> str:
    if "yielding" in arrays and arrays["yielding"].any() and arrays["strain_rate"].any():
        return "strain_rate"
    if "temperature" in arrays:
        return "temperature"
    is_uniform = np.ptp(arrays["viscosity"]) < 1e-9 * arrays["viscosity"].max()
    return "density" if is_uniform and "density" in arrays else "viscosity"


def _label(name: str, unit: str | None) -> str:
    return name.replace("_", " ") + (f" ({unit})" if unit else "")


def _slice_position(arrays: dict[str, np.ndarray]) -> float:
    """A grid is cut where the flow in the plane is strongest, and any other mesh in its middle."""
    if "cell_nodes" in arrays:
        # Just off the middle, where cells meet.
        return float(arrays["y"].min() + 0.500001 * np.ptp(arrays["y"]))
    strength = (arrays["velocity_x"] ** 2 + arrays["velocity_z"] ** 2).sum(axis=(0, 2))
    return float(arrays["y"][strength.argmax()])


def _on_pixels(
    arrays: dict[str, np.ndarray], names: list[str], x: np.ndarray, y: float | None, z: np.ndarray
) -> list[Any]:
    """Masked outside the mesh."""
    if "cell_nodes" in arrays:
        across, up = (axis.ravel() for axis in np.meshgrid(x, z))
        sampler = Sampler(
            arrays,
            np.stack([across, up] if y is None else [across, 0 * up + y, up], axis=1),
            nearest=False,
        )
        return [
            np.ma.array(sampler(n), mask=sampler.distances > 1e-3).reshape(len(z), -1)
            for n in names
        ]
    planes = []
    for values in (arrays[name] for name in names):
        suffix = "" if values.shape[-1] == len(arrays["x"]) else "_cell"
        plane = values if y is None else values[:, np.abs(arrays[f"y{suffix}"] - y).argmin()]
        rows = np.array([np.interp(x, arrays[f"x{suffix}"], row) for row in plane])
        planes.append(
            np.ma.array([np.interp(z, arrays[f"z{suffix}"], column) for column in rows.T]).T
        )
    return planes
