"""What a run has left in its folder."""

from pathlib import Path

from support.runs import summary_of


def files_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def results_of(folder):
    """Every byte of the diagnostics and the fields, and the solver's counts."""
    files = {p.relative_to(folder): data for p, data in files_of(folder).items()}
    kept = {p: data for p, data in files.items() if p.suffix == ".csv" or "c" in p.parts}
    summary = summary_of(folder)
    return kept, summary["diagnostics"], summary["solver"]["stokes_iterations"], summary["status"]


def rows_of(folder):
    table = Path(folder, "diagnostics.csv")
    return table.read_bytes().count(b"\n") if table.exists() else 0
