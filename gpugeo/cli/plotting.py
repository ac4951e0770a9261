"""`gpugeo plot` and `gpugeo report`, which draw a stored run and write a web page on it."""

import re
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpugeo.config.parsing.units import as_quantity
from gpugeo.errors import InputError
from gpugeo.store.atomic import open_atomic, replace_text
from gpugeo.store.stored_run import StoredRun
from gpugeo.store.sweep import SweepFolder
from gpugeo.viz.animation import render_animation
from gpugeo.viz.curves import curves_figure, diagnostic_curves, profiles_figure
from gpugeo.viz.field import View, section_figure
from gpugeo.viz.rendering import render_figure
from gpugeo.viz.report import run_report
from gpugeo.viz.section import Plane
from gpugeo.viz.sweep_report import sweep_report
from gpugeo.viz.volume import render_volume

PLOT_DPI = 200
"""The resolution of a figure from `gpugeo plot`, in dots per inch."""

MAX_QUOTED_CHARACTERS = 40
"""How much of a malformed option its error message repeats."""


def _parse_slice(text: str | None) -> Plane | None:
    """Return the plane that `--slice` names, as in y=0.5 or 'z=-10 km'."""
    if text is None:
        return None
    axis, _, position = text.partition("=")
    axis = axis.strip()
    if axis in ("x", "y", "z"):
        with suppress(ValueError):
            quantity = as_quantity(position)
            return Plane(axis, quantity.value if quantity else float(position))
    raise InputError(
        f"got '{text[:MAX_QUOTED_CHARACTERS]}'. "
        "Give an axis and a place, as in y=0.5 or 'z=-10 km'.",
        "--slice",
    )


def _parse_view(options: Namespace) -> View:
    """Return the field, plane, overlays and colour limits that the options ask for."""
    overlays = None
    if options.overlay is not None:
        overlays = [name for name in options.overlay.split(",") if name != "none"]
    if options.limits and not options.limits[0] < options.limits[1]:
        raise InputError("give the lower first.", "--limits")
    return View(options.field, _parse_slice(options.slice), overlays, options.limits)


def _allowed_formats(options: Namespace) -> list[str]:
    """Return the file formats that this kind of plot can have, with the default first."""
    if options.animate:
        return ["gif"]
    if options.volume:
        return ["png"]
    return ["png", "pdf", "svg"]


def _default_stem(options: Namespace) -> str:
    """Return the plot's default file name, without its extension."""
    if options.series:
        return "series"
    if options.profile:
        return "profile"
    stem = re.sub(r"\W+", "_", options.field or "plot")
    return f"{stem}_3d" if options.volume else stem


def _build_figure(run: StoredRun, view: View, options: Namespace) -> Any:
    """Return the Matplotlib figure of time series, of depth profiles or of a cross-section."""
    if options.series:
        return curves_figure(diagnostic_curves(run, options.series.split(",")))
    if options.profile:
        return profiles_figure(run, options.profile.split(","), options.time)
    return section_figure(run, view, options.time)


def plot(options: Namespace) -> None:
    """Draw one picture of a stored run, and write it to a file."""
    run = StoredRun(options.folder)
    view = _parse_view(options)
    formats = _allowed_formats(options)
    default_target = run.folder / "plots" / f"{_default_stem(options)}.{formats[0]}"
    target = Path(options.output or default_target)
    file_format = target.suffix[1:].lower()
    if file_format not in formats:
        raise InputError(f"give a name that ends in .{' or .'.join(formats)}.", "--output")
    if options.animate:
        image = render_animation(run, view)
    elif options.volume:
        image = render_volume(run, options.field, options.time)
    else:
        image = render_figure(_build_figure(run, view, options), file_format, dpi=PLOT_DPI)
    if not options.output:
        target.parent.mkdir(exist_ok=True)
    with open_atomic(target) as file:
        file.write(image)
    print(f"Drew {target}")


def report(options: Namespace) -> None:
    """Write the HTML report of the run or the sweep in a folder."""
    folder = SweepFolder(options.folder)
    is_sweep = folder.index.exists()
    html = sweep_report(folder) if is_sweep else run_report(StoredRun(options.folder))
    replace_text(folder.report, html)
    print(f"Wrote {folder.report}. Open it in a browser.")
