"""Measured figures beside their targets: printed, and kept as the table and picture of a page."""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

HEADER = "| Figure | Value | Spread | Target | | Measured |\n|---|---|---|---|---|---|\n"


class Row(NamedTuple):
    """The cells of the table that follow a figure's name."""

    value: str
    spread: str
    target: str
    verdict: str
    detail: str


ROWS: dict[str, Row] = {}
"""The figures reported so far, by name."""


def report(
    what: str,
    values: float | Sequence[float],
    least: float | None = None,
    most: float | None = None,
    detail: str = "",
) -> None:
    """Print a figure as a row of the table, and keep it in `ROWS`.

    The median of `values` is the figure, and their range its spread. Its target is to be at least
    `least`, or at most `most`.
    """
    values = list(values) if isinstance(values, Sequence) else [values]
    value = statistics.median(values)
    spread = (
        f"{_format_value(min(values))} to {_format_value(max(values))}" if len(values) > 1 else ""
    )
    target = ""
    if least:
        target = f"at least {least:g}"
    elif most:
        target = f"at most {most:g}"
    verdict = ""
    if target:
        is_met = (least is None or value >= least) and (most is None or value <= most)
        verdict = "met" if is_met else "**missed**"
    ROWS[what] = Row(_format_value(value), spread, target, verdict, detail)
    print(_format_row(what, ROWS[what]), end="", flush=True)


def _format_value(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _format_row(what: str, cells: Sequence[str]) -> str:
    return f"| {' | '.join([what, *cells])} |\n"


def find_table(page: str) -> re.Match[str]:
    """Return the match of the table in a page's text. Its first group holds the rows."""
    table = re.search(re.escape(HEADER) + r"((?:\|.*\n)*)", page)
    if not table:
        raise SystemExit(f"--page: the file has no table to replace. Add this header:\n{HEADER}")
    return table


def write_page(page: Path) -> None:
    """Replace the rows that were measured, keep the rest, and draw all in `campaign.png`."""
    text = page.read_text(encoding="utf-8")
    table = find_table(text)
    rows = {}
    for line in table[1].splitlines():
        what, *cells = (cell.strip() for cell in line.split("|")[1:-1])
        rows[what] = Row(*cells)
    rows |= ROWS
    lines = "".join(_format_row(what, row) for what, row in rows.items())
    page.write_text(text[: table.start(1)] + lines + text[table.end(1) :], encoding="utf-8")
    with_targets = {what: row for what, row in rows.items() if row.target}
    _draw_margins(with_targets, page.parent / "campaign.png")


def _draw_margins(rows: dict[str, Row], file: Path) -> None:
    """Plot the factor by which each figure beats its target, with its spread, into `file`."""
    from matplotlib.figure import Figure

    figure = Figure((9, 0.8 + 0.24 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(rows.values()):
        bound = float(row.target.split()[-1])
        power = 1 if "least" in row.target else -1
        values = [float(text) for text in (row.value, *row.spread.split(" to ")) if text]
        margins = [(value / bound) ** power for value in values]
        colour = "#2166ac" if row.verdict == "met" else "#b2182b"
        axes.plot([min(margins), max(margins)], [place] * 2, color=colour)
        axes.plot(margins[0], place, "o", color=colour)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [what.replace("`", "") for what in rows], fontsize=8)
    axes.set(xscale="log", xlabel="times better than the target", ylim=(len(rows) - 0.3, -0.7))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.savefig(file, dpi=100)
