"""The picture of one field: a cross-section with its colour bar, overlays, labels and title."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpugeo.errors import InputError, suggestion
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import Snapshot
from gpugeo.store.stored_run import StoredRun, When
from gpugeo.viz.overlays import OVERLAYS
from gpugeo.viz.section import MAX_ASPECT_RATIO, MIN_ASPECT_RATIO, Plane, Section
from gpugeo.viz.style import axis_label, colour_scale, display_scale, time_label
from gpugeo.viz.surfaces import draw_topography_map

UNIFORM_TOLERANCE = 1e-9
"""A field counts as uniform if its range is below this fraction of its maximum."""

PANEL_WIDTH_RANGE = (2.5, 12)
"""The least and the greatest width of a panel, in inches."""

PANEL_HEIGHT_RANGE = (1.5, 4.5)
"""The least and the greatest height of a panel, in inches."""

MARGIN_WIDTH = 1.7
"""The inches that a figure adds beside its panels, for labels and colour bars."""

MARGIN_HEIGHT = 0.9
"""The inches that a figure adds above and below its panels, for the title and labels."""

MAX_TITLE_NAME_CHARACTERS = 60
"""How much of the model's name a title shows."""


@dataclass(frozen=True)
class View:
    """The choices that define a picture. Any that is None is made to suit the run."""

    field: str | None = None
    plane: Plane | None = None
    """The plane of the section through a 3-D run."""
    overlays: Sequence[str] | None = None
    """The names of the layers to draw over the field, from `OVERLAYS`."""
    limits: Sequence[float] | None = None
    """The low and the high end of the colour scale, in the field's stored unit."""


def has_yielding_materials(arrays: Mapping[str, np.ndarray]) -> bool:
    """Return whether a snapshot is of a model with materials, and these yield somewhere.

    Only models with materials store `lode_angle`. `yielding` alone does not tell them from a
    convection model with a yield stress, whose temperature says more than its strain rate.
    """
    return "lode_angle" in arrays and "yielding" in arrays and bool(arrays["yielding"].any())


def _default_field(arrays: Mapping[str, np.ndarray]) -> str:
    """Return the name of the field that says most about a snapshot."""
    if has_yielding_materials(arrays) and arrays["strain_rate"].any():
        return "strain_rate"
    if "temperature" in arrays:
        return "temperature"
    viscosity = arrays["viscosity"]
    is_isoviscous = np.ptp(viscosity) < UNIFORM_TOLERANCE * viscosity.max()
    if not is_isoviscous:
        return "viscosity"
    return "density" if "density" in arrays else "speed"


def select_field(snapshot: Snapshot, name: str | None) -> tuple[str, np.ndarray]:
    """Return the name and the values of a stored or derived field; None selects the default."""
    arrays = with_derived(snapshot.arrays())
    # Of the arrays that describe the mesh, only the refinement level can be drawn.
    drawable = [key for key in arrays if key not in snapshot.geometry or key == "level"]
    if name is None:
        name = _default_field(arrays)
    if name not in drawable:
        raise InputError(f"this run has no field '{name}'. {suggestion(name, drawable)}", "--field")
    return name, arrays[name]


def section_figure(run: StoredRun, view: View, time: When = None, with_map: bool = False) -> Any:
    """Return the Matplotlib figure of a cross-section at the saved time nearest to `time`.

    With `with_map`, a 3-D run that has a free surface gets a map of its topography on top.
    """
    snapshot = run.snapshot(time)
    name, stored_values = select_field(snapshot, view.field)
    section = Section(run, snapshot, view.plane)
    has_map = bool(with_map and section.model.free_surface and section.plane)
    figure, panels = _create_figure(section, has_map)
    is_to_scale = MIN_ASPECT_RATIO <= section.aspect_ratio <= MAX_ASPECT_RATIO
    aspect = "equal" if is_to_scale else "auto"

    if has_map:
        map_panel = panels[0]
        topography = run.snapshot(time, "topography").arrays()
        image = draw_topography_map(map_panel, topography, section.length_scale)
        figure.colorbar(image, label=axis_label("topography", snapshot.units.get("x")))
        map_panel.set(ylabel=axis_label("y", section.length_unit), aspect=aspect)

    panel = panels[-1]
    _draw_field(section, panel, name, stored_values, view.limits)
    _draw_overlays(section, panel, view.overlays)
    horizontal_axis, vertical_axis = section.axes
    panel.set(
        xlabel=axis_label(horizontal_axis, section.length_unit),
        ylabel=axis_label(vertical_axis, section.length_unit),
        aspect=aspect,
    )
    panel.set(xlim=section.grid_lines[0][[0, -1]], ylim=section.grid_lines[1][[0, -1]])
    panels[0].set_title(_title(section), parse_math=False)
    return figure


def _create_figure(section: Section, has_map: bool) -> tuple[Any, Any]:
    """Return an empty figure, and its panels from the top down: any map's, then the section's."""
    from matplotlib.figure import Figure

    max_height = PANEL_HEIGHT_RANGE[1]
    width = float(np.clip(max_height * section.aspect_ratio, *PANEL_WIDTH_RANGE))
    heights = [float(np.clip(width / section.aspect_ratio, *PANEL_HEIGHT_RANGE))]
    if has_map:
        map_height = width * np.ptp(section.arrays["y"]) / np.ptp(section.arrays["x"])
        heights.insert(0, float(np.clip(map_height, *PANEL_HEIGHT_RANGE)))
    figure = Figure((width + MARGIN_WIDTH, sum(heights) + MARGIN_HEIGHT), layout="compressed")
    panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    return figure, panels


def _draw_field(
    section: Section,
    panel: Any,
    name: str,
    stored_values: np.ndarray,
    limits: Sequence[float] | None,
) -> None:
    """Draw a field in colour, with its colour bar.

    Without `limits` the colours span the visible pixels, or `stored_values` if all are hidden.
    """
    pixels = section.sample(name)
    if not limits:
        spanned = pixels if pixels.count() else stored_values
        limits = (spanned.min(), spanned.max())
    factor, label = display_scale(name, section.snapshot.units, np.array(limits))
    pixels = pixels * factor
    colours = colour_scale(name, np.array(limits) * factor)
    image = panel.pcolormesh(
        *section.grid_lines, pixels, rasterized=True, cmap=colours.cmap, norm=colours.norm
    )
    panel.figure.colorbar(image, label=label)


def _draw_overlays(section: Section, panel: Any, names: Sequence[str] | None) -> None:
    """Draw the named overlays, or the default ones if `names` is None."""
    if names is None:
        is_adaptive_2d = section.model.adapt and not section.plane
        names = ["surfaces", "mesh" if is_adaptive_2d else "streamlines"]
    for name in names:
        if name not in OVERLAYS:
            raise InputError(f"there is no '{name}'. {suggestion(name, OVERLAYS)}", "--overlay")
        OVERLAYS[name](section, panel)


def _title(section: Section) -> str:
    """Return the model's name, the time and, in 3-D, the position of the plane."""
    model = section.model
    title = f"{model.name[:MAX_TITLE_NAME_CHARACTERS]}, {time_label(model, section.snapshot.time)}"
    if section.plane:
        # Rounding hides the plane's small offset, and adding zero turns -0.0 into 0.0.
        position = round(section.plane.position / section.length_scale, 3) + 0.0
        title += f", {section.plane.axis} = {position:.3g} {section.length_unit or ''}"
    return title.strip()
