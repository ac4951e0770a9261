"""The picture of a run's last state: temperature, or else viscosity, under the flow's lines."""

from pathlib import Path

import numpy as np

from gpugeo.store.atomic import replacing

SAMPLES = 200


def draw_state(arrays: dict[str, np.ndarray], title: str, path: Path) -> None:
    """A 3-D run is cut upright, through the nodes where the flow in that plane is strongest."""
    from cmcrameri import cm
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    if "y" in arrays:
        row = int((arrays["velocity_x"] ** 2 + arrays["velocity_z"] ** 2).sum(axis=(0, 2)).argmax())
        title += f", y = {arrays['y'][row]:.3g}"
        rows = {
            len(arrays["y"]): row,
            len(arrays["y_cell"]): min(row // 2, len(arrays["y_cell"]) - 1),
        }
        arrays = {n: a[:, rows[a.shape[1]]] if a.ndim == 3 else a for n, a in arrays.items()}
    x, z = arrays["x"], arrays["z"]
    ratio = np.ptp(x) / np.ptp(z)
    width = float(np.clip(4.5 * ratio, 2.5, 12))
    figure = Figure(
        (width + 1.7, float(np.clip(width / ratio, 1.5, 4.5)) + 0.9), layout="compressed"
    )
    axes = figure.subplots()
    if "temperature" in arrays:
        name = "temperature"
        image = axes.pcolormesh(x, z, arrays[name], shading="gouraud", cmap=cm.vik)
    else:
        name = "viscosity"
        image = axes.pcolormesh(x[::2], z[::2], arrays[name], norm=LogNorm(), cmap=cm.batlow_r)
    figure.colorbar(image, label=name)

    even = np.linspace(x[0], x[-1], SAMPLES), np.linspace(z[0], z[-1], SAMPLES)
    u, w = (_resampled(arrays[f"velocity_{axis}"], x, z, *even) for axis in "xz")
    speed = np.hypot(u, w)
    if speed.max() > 0:
        widths = 0.25 + 1.3 * speed / speed.max()
        density = (float(np.clip(ratio, 0.5, 3)), 1.0)
        axes.streamplot(*even, u, w, color="0.1", linewidth=widths, density=density, arrowsize=0.8)
    axes.set(xlabel="x", ylabel="z", xlim=x[[0, -1]], ylim=z[[0, -1]])
    axes.set_aspect("equal" if 0.2 < ratio < 12 else "auto")
    axes.set_title(title, parse_math=False)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)


def _resampled(
    values: np.ndarray, x: np.ndarray, z: np.ndarray, new_x: np.ndarray, new_z: np.ndarray
) -> np.ndarray:
    rows = np.array([np.interp(new_x, x, row) for row in values])
    return np.array([np.interp(new_z, z, column) for column in rows.T]).T
