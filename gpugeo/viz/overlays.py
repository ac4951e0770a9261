"""The layers that can be drawn over a cross-section: mesh, flow, surfaces and particles.

Each `draw_` function takes the section and `panel`, the Matplotlib axes to draw on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpugeo.store.sampling import as_cells
from gpugeo.viz.section import Section
from gpugeo.viz.surfaces import surface_segments

CELL_OUTLINE_NODES = [0, 1, 2, 5, 8, 7, 6, 3, 0]
"""The closed path round a 2-D Q2 cell, whose 3 x 3 nodes are numbered row by row."""

MESH_STYLE = {"color": "0.15", "linewidth": 0.15}
"""The style of the cells' outlines in 2-D."""

SLICED_MESH_STYLE = {"color": "0.15", "linewidth": 0.2}
"""The style of the cells' outlines on a plane through a 3-D mesh."""

ARROWS_ACROSS = 28
"""The approximate number of velocity arrows along the longer side of a section."""

ARROW_STYLE = {"color": "0.1", "pivot": "middle", "width": 0.0025}
"""The style of the velocity arrows."""

STREAMLINE_STYLE = {"color": "0.1", "arrowsize": 0.8}
"""The style of the streamlines."""

STREAMLINE_REST_WIDTH = 0.25
"""The width of a streamline where the speed is zero, in points."""

STREAMLINE_WIDENING = 1.3
"""The width that a streamline gains at the highest speed, in points."""

STREAMLINE_WIDENING_WITH_MATERIALS = 0.6
"""The width that a streamline gains at the highest speed in a model with materials."""

STREAMLINE_DENSITY_RANGE = (0.5, 3)
"""The streamlines' horizontal density follows the section's aspect ratio within this range."""

SURFACE_STYLE = {"color": "w", "linewidth": 1.2}
"""The style of the marker surfaces."""

INTERFACE_STYLE = {"colors": "w", "linewidths": 0.7}
"""The style of the contours between materials."""

MAX_PARTICLES = 6000
"""The size of the random sample of particles that is drawn."""

PARTICLE_DISTANCE = 0.03
"""In 3-D, particles are drawn within this distance of the plane, over the domain's extent."""

PARTICLE_STYLE = {"s": 1.5, "linewidths": 0}
"""The style of the particles' dots."""


def _add_lines(panel: Any, lines: np.ndarray, style: dict[str, Any]) -> None:
    """Draw the polylines `lines`, whose shape is (lines, points, 2)."""
    from matplotlib.collections import LineCollection

    panel.add_collection(LineCollection(list(lines), **style))


def draw_mesh(section: Section, panel: Any) -> None:
    """Draw the outlines of the cells."""
    if section.plane:
        _draw_sliced_mesh(section, panel)
        return
    coordinates, cell_nodes = as_cells(section.arrays)
    outlines = coordinates[cell_nodes[:, CELL_OUTLINE_NODES]] / section.length_scale
    _add_lines(panel, outlines, MESH_STYLE)


def _draw_sliced_mesh(section: Section, panel: Any) -> None:
    """Draw the edge between any two pixels that lie in different cells of a 3-D mesh.

    This outlines cells of any shape, with no need to intersect them with the plane.
    """
    cells = section.cell_of_pixel()
    is_hidden = section.is_hidden.reshape(section.shape)
    pixel_centres = np.stack(np.meshgrid(*section.grid_lines), axis=-1)
    half_pixel = [np.ptp(line[:2]) / 2 for line in section.grid_lines]
    # A pixel's right edge (toward the next column, along axis 1) runs from its upper right corner
    # to its lower right, and its top edge (toward the next row) from there to its upper left.
    for axis, end_corner in ((1, (1, -1)), (0, (-1, 1))):
        next_differs = np.diff(cells, axis=axis, append=cells.take([-1], axis)) != 0
        centres = pixel_centres[next_differs & ~is_hidden]
        starts = centres + half_pixel
        ends = centres + np.multiply(half_pixel, end_corner)
        _add_lines(panel, np.stack([starts, ends], axis=1), SLICED_MESH_STYLE)


def _in_plane_velocity(section: Section) -> list[Any]:
    """Return the velocity along the picture's horizontal and vertical axes, at the pixels."""
    return [section.sample(f"velocity_{axis}") for axis in section.axes]


def draw_arrows(section: Section, panel: Any) -> None:
    """Draw the velocity as arrows on a coarse grid, scaled by the highest speed."""
    stride = max(section.shape) // ARROWS_ACROSS or 1
    coarse = slice(stride // 2, None, stride)
    u, w = _in_plane_velocity(section)
    max_speed = np.hypot(u, w).filled(0).max()
    if max_speed > 0:
        horizontal, vertical = section.grid_lines
        panel.quiver(
            horizontal[coarse],
            vertical[coarse],
            u[coarse, coarse] / max_speed,
            w[coarse, coarse] / max_speed,
            scale=ARROWS_ACROSS,
            **ARROW_STYLE,
        )


def draw_streamlines(section: Section, panel: Any) -> None:
    """Draw streamlines of the in-plane velocity, whose width grows with the speed."""
    u, w = _in_plane_velocity(section)
    speed = np.hypot(u, w).filled(0)
    max_speed = speed.max()
    if max_speed > 0:
        has_materials = bool(section.model.materials)
        widening = STREAMLINE_WIDENING_WITH_MATERIALS if has_materials else STREAMLINE_WIDENING
        widths = STREAMLINE_REST_WIDTH + widening * speed / max_speed
        horizontal_density = float(np.clip(section.aspect_ratio, *STREAMLINE_DENSITY_RANGE))
        panel.streamplot(
            *section.grid_lines,
            u,
            w,
            linewidth=widths,
            density=(horizontal_density, 1.0),
            **STREAMLINE_STYLE,
        )


def draw_surfaces(section: Section, panel: Any) -> None:
    """Draw the marker surfaces, or if there are none the contours of volume fraction 1/2."""
    if section.model.surfaces:
        surfaces = section.run.snapshot(section.snapshot.time, "surfaces").arrays()
        segments = surface_segments(surfaces, section.axes, section.plane)
        _add_lines(panel, segments / section.length_scale, SURFACE_STYLE)
        return
    for name in section.arrays:
        if name.startswith("fraction_"):
            fraction = section.sample(name)
            if fraction.min() < 0.5 < fraction.max():
                panel.contour(*section.grid_lines, fraction, [0.5], **INTERFACE_STYLE)


def draw_particles(section: Section, panel: Any) -> None:
    """Draw a random sample of the particles, shaded by material if there are several."""
    particles = section.run.snapshot(section.snapshot.time, "particles").arrays()
    chosen = np.arange(len(particles["x"]))
    if section.plane:
        axis, position = section.plane
        max_distance = PARTICLE_DISTANCE * np.ptp(section.arrays[axis])
        chosen = chosen[np.abs(particles[axis] - position) < max_distance]
    chosen = np.random.default_rng(0).permutation(chosen)[:MAX_PARTICLES]
    positions = [particles[axis][chosen] / section.length_scale for axis in section.axes]
    if len(section.model.materials) > 1:
        panel.scatter(*positions, c=particles["material"][chosen], cmap="gray", **PARTICLE_STYLE)
    else:
        panel.scatter(*positions, c="k", **PARTICLE_STYLE)


OVERLAYS: dict[str, Callable[[Section, Any], None]] = {
    "mesh": draw_mesh,
    "arrows": draw_arrows,
    "streamlines": draw_streamlines,
    "surfaces": draw_surfaces,
    "particles": draw_particles,
}
"""The function that draws each overlay, by the name that `--overlay` takes."""
