"""A 2-D run, or a plane through a 3-D one, as pixels; and what can be laid over them."""

from typing import Any

import numpy as np

from gpugeo.errors import InputError
from gpugeo.store.derived import with_derived
from gpugeo.store.fields import Snapshot
from gpugeo.store.sampling import Sampler, as_cells
from gpugeo.store.stored_run import StoredRun
from gpugeo.viz.surfaces import height_at, traces

PIXELS, MOST_PARTICLES = 130_000, 6000
OVERLAYS = ("mesh", "arrows", "streamlines", "surfaces", "particles")
_OUTLINE = [0, 1, 2, 5, 8, 7, 6, 3, 0]


class Section:
    """A plane's pixels. `axes` name its horizontal and vertical directions."""

    def __init__(self, run: StoredRun, snapshot: Snapshot, plane: tuple[str, float] | None) -> None:
        self.run, self.snapshot, self.model = run, snapshot, run.model
        arrays = self.arrays = with_derived(snapshot.arrays())
        self.plane = _checked_plane(arrays, plane)
        self.axes = [a for a in "xyz" if a in arrays and not (self.plane and a == self.plane[0])]
        self.ratio = np.ptp(arrays[self.axes[0]]) / np.ptp(arrays[self.axes[1]])
        shape = float(np.clip(self.ratio, 0.2, 12))
        lines = [
            np.linspace(arrays[a].min(), arrays[a].max(), int((PIXELS * shape**p) ** 0.5))
            for a, p in zip(self.axes, (1, -1), strict=True)
        ]
        places = dict(zip(self.axes, np.meshgrid(*lines), strict=True))
        self.shape = places[self.axes[0]].shape
        places |= {self.plane[0]: np.full(self.shape, self.plane[1])} if self.plane else {}
        points = np.stack([places[axis].ravel() for axis in sorted(places)], axis=1)
        self._sampler = Sampler(arrays, points, nearest=False)
        self._hidden = self._sampler.is_outside
        if self.model.free_surface:
            top: Any = self.model.surfaces[self.model.free_surface]
            topography = run.snapshot(snapshot.time, "topography").arrays()
            self._hidden |= points[:, -1] > top.level + height_at(topography, points[:, :-1])
        is_large = snapshot.units.get("x") and np.ptp(lines[0]) > 5e3
        self.unit, self.length = ("km", 1e3) if is_large else (snapshot.units.get("x"), 1.0)
        self.lines = [line / self.length for line in lines]

    def __call__(self, name: str) -> Any:
        return np.ma.array(self._sampler(name), mask=self._hidden).reshape(self.shape)

    def _lines(self, panel: Any, segments: Any, **style: Any) -> None:
        from matplotlib.collections import LineCollection

        panel.add_collection(LineCollection(list(segments), **style))

    def mesh(self, panel: Any) -> None:
        if not self.plane:
            coordinates, cell_nodes = as_cells(self.arrays)
            self._lines(
                panel,
                coordinates[cell_nodes[:, _OUTLINE]] / self.length,
                color="0.15",
                linewidth=0.15,
            )
            return
        # Where a plane cuts cells of any shape, neighbouring pixels lie in different ones.
        cells, hidden = (a.reshape(self.shape) for a in (self._sampler.cells, self._hidden))
        centres, half = (
            np.stack(np.meshgrid(*self.lines), axis=-1),
            [np.ptp(x[:2]) / 2 for x in self.lines],
        )
        for axis, sign in ((1, (1, -1)), (0, (-1, 1))):
            parted = np.diff(cells, axis=axis, append=cells.take([-1], axis)) != 0
            at = centres[parted & ~hidden]
            self._lines(
                panel,
                np.stack([at + half, at + np.multiply(half, sign)], axis=1),
                color="0.15",
                linewidth=0.2,
            )

    def _flow(self) -> list[Any]:
        return [self(f"velocity_{axis}") for axis in self.axes]

    def arrows(self, panel: Any) -> None:
        stride = max(self.shape) // 28 or 1
        some, (u, w) = slice(stride // 2, None, stride), self._flow()
        if (fastest := np.hypot(u, w).filled(0).max()) > 0:
            places = (line[some] for line in self.lines)
            panel.quiver(
                *places,
                u[some, some] / fastest,
                w[some, some] / fastest,
                color="0.1",
                pivot="middle",
                scale=28,
                width=0.0025,
            )

    def streamlines(self, panel: Any) -> None:
        u, w = self._flow()
        if (speed := np.hypot(u, w).filled(0)).max() > 0:
            widths = 0.25 + (0.6 if self.model.materials else 1.3) * speed / speed.max()
            density = (float(np.clip(self.ratio, 0.5, 3)), 1.0)
            panel.streamplot(
                *self.lines, u, w, color="0.1", linewidth=widths, density=density, arrowsize=0.8
            )

    def surfaces(self, panel: Any) -> None:
        """Tracked ones, or else where materials meet."""
        if self.model.surfaces:
            stored = self.run.snapshot(self.snapshot.time, "surfaces").arrays()
            self._lines(
                panel, traces(stored, self.axes, self.plane) / self.length, color="w", linewidth=1.2
            )
            return
        for fraction in (self(name) for name in self.arrays if name.startswith("fraction_")):
            if fraction.min() < 0.5 < fraction.max():
                panel.contour(*self.lines, fraction, [0.5], colors="w", linewidths=0.7)

    def particles(self, panel: Any) -> None:
        swarm = self.run.snapshot(self.snapshot.time, "particles").arrays()
        chosen = np.arange(len(swarm["x"]))
        if self.plane:
            axis, place = self.plane
            chosen = chosen[np.abs(swarm[axis] - place) < 0.03 * np.ptp(self.arrays[axis])]
        chosen = np.random.default_rng(0).permutation(chosen)[:MOST_PARTICLES]
        places = (swarm[axis][chosen] / self.length for axis in self.axes)
        shades = swarm["material"][chosen] if len(self.model.materials) > 1 else "k"
        panel.scatter(
            *places,
            s=1.5,
            c=shades,
            linewidths=0,
            **({} if isinstance(shades, str) else {"cmap": "gray"}),
        )


def _checked_plane(
    arrays: dict[str, np.ndarray], plane: tuple[str, float] | None
) -> tuple[str, float] | None:
    """By default a grid is cut where its flow is strongest, and any other mesh in half."""
    if "y" not in arrays:
        if plane:
            raise InputError("this run is 2-D. Leave this out.", "--slice")
        return None
    if plane is None and "cell_nodes" not in arrays:
        strength = (arrays["velocity_x"] ** 2 + arrays["velocity_z"] ** 2).sum(axis=(0, 2))
        plane = "y", arrays["y"][strength.argmax()]
    axis, place = plane or ("y", arrays["y"].min() + np.ptp(arrays["y"]) / 2)
    low, high = arrays[axis].min(), arrays[axis].max()
    if not low <= place <= high:
        raise InputError(
            f"{axis} runs from {low:.4g} to {high:.4g}. Give a place within that.", "--slice"
        )
    # Just off a place where cells may meet.
    return axis, float(place + 1e-6 * (high - low) * (1 if place < high else -1))
