"""`gpugeo plot` and `gpugeo report`."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from gpugeo.config.parsing.units import as_quantity
from gpugeo.errors import InputError
from gpugeo.store.atomic import replace_text, replacing
from gpugeo.store.stored_run import StoredRun
from gpugeo.store.sweep import SweepFolder
from gpugeo.viz.animation import animation
from gpugeo.viz.curves import curves_figure, profiles_figure, series
from gpugeo.viz.field import View, section_figure
from gpugeo.viz.final import rendered
from gpugeo.viz.report import run_report, sweep_report
from gpugeo.viz.volume import volume_picture


def _plane(text: str | None) -> tuple[str, float] | None:
    if text is None:
        return None
    axis, _, place = text.partition("=")
    try:
        if axis.strip() in ("x", "y", "z"):
            return axis.strip(), quantity.value if (quantity := as_quantity(place)) else float(
                place
            )
    except ValueError:
        pass
    raise InputError(
        f"got '{text[:40]}'. Give an axis and a place, as in y=0.5 or 'z=-10 km'.", "--slice"
    )


def _figure(run: StoredRun, view: View, options: Namespace) -> Any:
    if options.series:
        return curves_figure(series(run, options.series.split(",")))
    if options.profile:
        return profiles_figure(run, options.profile.split(","), options.time)
    return section_figure(run, view, options.time)


def plot(options: Namespace) -> None:
    run, overlays = StoredRun(options.folder), options.overlay
    overlays = (
        None if overlays is None else [name for name in overlays.split(",") if name != "none"]
    )
    if options.limits and not options.limits[0] < options.limits[1]:
        raise InputError("give the lower first.", "--limits")
    view = View(options.field, _plane(options.slice), overlays, options.limits)
    kinds = ["gif"] if options.animate else ["png"] if options.volume else ["png", "pdf", "svg"]
    about = (
        "series" if options.series else "profile" if options.profile else options.field or "plot"
    )
    stem = re.sub(r"\W+", "_", about) + "_3d" * options.volume
    target = Path(options.output or run.folder / "plots" / f"{stem}.{kinds[0]}")
    if (kind := target.suffix[1:].lower()) not in kinds:
        raise InputError(f"give a name that ends in .{' or .'.join(kinds)}.", "--output")
    if options.animate:
        data = animation(run, view)
    elif options.volume:
        data = volume_picture(run, options.field, options.time)
    else:
        data = rendered(_figure(run, view, options), kind, dpi=200)
    if not options.output:
        target.parent.mkdir(exist_ok=True)
    with replacing(target) as file:
        file.write(data)
    print(f"Drew {target}")


def report(options: Namespace) -> None:
    folder = SweepFolder(options.folder)
    text = sweep_report(folder) if folder.index.exists() else run_report(StoredRun(options.folder))
    replace_text(folder.report, text)
    print(f"Wrote {folder.report}. Open it in a browser.")
