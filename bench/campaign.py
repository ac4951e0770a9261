"""The table of docs/performance.md: gpugeo beside its peers, and beside the machine's limits.

Usage: python bench/campaign.py [PART ...] [--aspect EXECUTABLE] [--page docs/performance.md]

A peer that is absent is named and skipped. With both, it takes an hour and 12 GB of memory.
"""

import argparse
import compileall
import os
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import contests
import figures
import growth
import limits
from aspect import Aspect

import gpugeo
from gpugeo.device.cpu import CpuDevice
from gpugeo.problem.timers import VERSIONS


class Contest(NamedTuple):
    """A comparison with another code."""

    peer: str
    run: Callable[..., None]
    """Takes the peer's installation and the number of cores, and reports the figures."""


SINKERS = {
    "sinkers": partial(contests.sinkers, levels=5, count=4),
    "large_sinkers": partial(contests.sinkers, levels=6, count=4),
    "stiff_sinkers": partial(contests.sinkers, levels=5, count=8),
}
"""These contests also have figures that need no peer, and so run without ASPECT too."""
CONTESTS = {
    **{name: Contest("ASPECT", run) for name, run in SINKERS.items()},
    **{case: Contest("ASPECT", partial(contests.steady, case=case)) for case in contests.STEADY},
    "tosi_5a": Contest("ASPECT", contests.tosi_5a),
    "busse_1a": Contest("ASPECT", contests.busse_1a),
    "lid": Contest("FEniCSx", contests.lid),
}
PARTS_WITHOUT_PEER = {
    "operator": limits.operator_speed,
    "whole_solve": limits.whole_solve,
    "solve": growth.solve_growth,
    "adaptation": growth.adaptation_growth,
    "particles": growth.particle_growth,
    "surfaces": growth.surface_growth,
    "start_up": limits.start_up,
    "ensemble": limits.ensemble,
}
"""The parts that need no peer."""


def _parse_options(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join([*CONTESTS, *PARTS_WITHOUT_PEER])}; or all"
    )
    parser.add_argument("--aspect", type=Path, help="ASPECT's executable, built for release")
    parser.add_argument(
        "--plugin", type=Path, nargs="*", default=[], help="its nsinker and tosi libraries"
    )
    parser.add_argument("--fenicsx", default="/usr/bin/python3", help="a Python with dolfinx 0.5")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2], help="threads, or ranks")
    parser.add_argument("--page", type=Path, help="replace the measured rows of its table")
    options = parser.parse_args(words)
    parts = CONTESTS | PARTS_WITHOUT_PEER
    for name in options.parts:
        if name not in parts:
            parser.error(f"there is no part '{name}'. Use any of {', '.join(parts)}.")
    for path in (*options.plugin, options.page):
        if path and not path.is_file():
            parser.error(f"{path} is not a file. Correct the path.")
    if options.page:
        # A page without a table is refused before anything is measured.
        figures.find_table(options.page.read_text(encoding="utf-8"))
    return options


def _find_peers(options: argparse.Namespace) -> dict[str, object]:
    """Return the installed peers by name, and print their versions or that they are skipped."""
    peers: dict[str, object] = {}
    if options.aspect and os.access(options.aspect, os.X_OK):
        aspect = Aspect(options.aspect, options.plugin)
        peers["ASPECT"] = aspect
        print(f"ASPECT: {aspect.version()}")
    else:
        print("Skipping ASPECT: name its executable with --aspect.")
    probe = [options.fenicsx, "-c", "import dolfinx; print(dolfinx.__version__)"]
    process = None
    if shutil.which(options.fenicsx):
        process = subprocess.run(probe, capture_output=True, text=True)
    if process and process.returncode == 0:
        peers["FEniCSx"] = options.fenicsx
        print(f"FEniCSx: {process.stdout.strip()}")
    else:
        print(f"Skipping FEniCSx: {options.fenicsx} cannot import dolfinx. See --fenicsx.")
    return peers


def main(words: list[str] | None = None) -> None:
    options = _parse_options(words)
    versions = [f"{name} {number}" for name, number in VERSIONS.items()]
    print(CpuDevice().describe(), *versions, sep=", ")
    # pip compiles the bytecode too. Where Python may write none, every timed start would compile.
    compileall.compile_dir(Path(gpugeo.__file__).parent, quiet=1)
    peers = _find_peers(options)
    print(figures.HEADER, end="", flush=True)
    for name in options.parts or CONTESTS | PARTS_WITHOUT_PEER:
        if name in PARTS_WITHOUT_PEER:
            PARTS_WITHOUT_PEER[name]()
        elif CONTESTS[name].peer in peers:
            contest = CONTESTS[name]
            for cores in options.cores:
                contest.run(peers[contest.peer], cores)
        elif name in SINKERS:
            CONTESTS[name].run(None, 1)
        if options.page:
            figures.write_page(options.page)


if __name__ == "__main__":
    main()
