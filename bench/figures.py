"""Measured figures beside their targets: printed, and kept as the table and picture of a page."""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path

HEADER = "| Figure | Value | Spread | Target | | Measured |\n|---|---|---|---|---|---|\n"
ROWS: dict[str, list[str]] = {}
"""The table's cells for each figure reported so far"""


def report(
    what: str,
    values: float | Sequence[float],
    least: float | None = None,
    most: float | None = None,
    detail: str = "",
) -> None:
    """The median of `values` is the figure, and their range its spread."""
    values = list(values) if isinstance(values, Sequence) else [values]
    value = statistics.median(values)
    spread = f"{_rounded(min(values))} to {_rounded(max(values))}" if len(values) > 1 else ""
    target = f"at least {least:g}" if least else f"at most {most:g}" if most else ""
    met = (least is None or value >= least) and (most is None or value <= most)
    verdict = target and ("met" if met else "**missed**")
    ROWS[what] = [_rounded(value), spread, target, verdict, detail]
    print(_line(what, ROWS[what]), end="", flush=True)


def _rounded(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _line(what: str, cells: Sequence[str]) -> str:
    return f"| {' | '.join([what, *cells])} |\n"


def table_of(page: str) -> re.Match[str]:
    if not (table := re.search(re.escape(HEADER) + r"((?:\|.*\n)*)", page)):
        raise SystemExit(f"--page: the file has no table to replace. Add this header:\n{HEADER}")
    return table


def write_page(page: Path) -> None:
    """Replace the rows that were measured, keep the rest, and draw all in `campaign.png`."""
    text = page.read_text(encoding="utf-8")
    table = table_of(text)
    kept = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table[1].splitlines())
    rows = {what: cells for what, *cells in kept} | ROWS
    lines = "".join(_line(what, cells) for what, cells in rows.items())
    page.write_text(text[: table.start(1)] + lines + text[table.end(1) :], encoding="utf-8")
    _draw({what: cells for what, cells in rows.items() if cells[2]}, page.parent / "campaign.png")


def _draw(rows: dict[str, list[str]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 0.8 + 0.24 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, (value, spread, target, verdict, _) in enumerate(rows.values()):
        bound, power = float(target.split()[-1]), 1 if "least" in target else -1
        margins = [(float(v) / bound) ** power for v in (value, *spread.split(" to ")) if v]
        colour = "#2166ac" if verdict == "met" else "#b2182b"
        axes.plot([min(margins), max(margins)], [place] * 2, color=colour)
        axes.plot(margins[0], place, "o", color=colour)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [what.replace("`", "") for what in rows], fontsize=8)
    axes.set(xscale="log", xlabel="times better than the target", ylim=(len(rows) - 0.3, -0.7))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.savefig(file, dpi=100)
