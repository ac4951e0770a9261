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

import contests
import figures
import growth
import limits
from aspect import Aspect

import gpugeo
from gpugeo.device.cpu import CpuDevice
from gpugeo.problem.timers import VERSIONS

SINKERS = {"sinkers": (5, 4), "large_sinkers": (6, 4), "stiff_sinkers": (5, 8)}
"""The mesh's levels and the number of sinkers. These parts have figures of their own, too."""
CONTESTS: dict[str, tuple[str, Callable[..., None]]] = {
    **{
        name: ("ASPECT", partial(contests.sinkers, levels=levels, count=count))
        for name, (levels, count) in SINKERS.items()
    },
    **{case: ("ASPECT", partial(contests.steady, case=case)) for case in contests.STEADY},
    "tosi_5a": ("ASPECT", contests.tosi_5a),
    "busse_1a": ("ASPECT", contests.busse_1a),
    "lid": ("FEniCSx", contests.lid),
}
ALONE = {
    "operator": limits.operator_speed,
    "whole_solve": limits.whole_solve,
    "solve": growth.solve_growth,
    "adaptation": growth.adaptation_growth,
    "particles": growth.particle_growth,
    "surfaces": growth.surface_growth,
    "start_up": limits.start_up,
    "ensemble": limits.ensemble,
}


def _options(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join([*CONTESTS, *ALONE])}; or all")
    parser.add_argument("--aspect", type=Path, help="ASPECT's executable, built for release")
    parser.add_argument(
        "--plugin", type=Path, nargs="*", default=[], help="its nsinker and tosi libraries"
    )
    parser.add_argument("--fenicsx", default="/usr/bin/python3", help="a Python with dolfinx 0.5")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2], help="threads, or ranks")
    parser.add_argument("--page", type=Path, help="replace the measured rows of its table")
    options = parser.parse_args(words)
    for name in (name for name in options.parts if name not in CONTESTS | ALONE):
        parser.error(f"there is no part '{name}'. Use any of {', '.join(CONTESTS | ALONE)}.")
    for path in (p for p in (*options.plugin, options.page) if p and not p.is_file()):
        parser.error(f"{path} is not a file. Correct the path.")
    if options.page:
        figures.table_of(options.page.read_text(encoding="utf-8"))
    return options


def _peers(options: argparse.Namespace) -> dict[str, object]:
    """Those that are here. Says their versions, and which are not."""
    peers: dict[str, object] = {}
    if options.aspect and os.access(options.aspect, os.X_OK):
        peers["ASPECT"] = aspect = Aspect(options.aspect, options.plugin)
        print(f"ASPECT: {aspect.version()}")
    else:
        print("Skipping ASPECT: name its executable with --aspect.")
    probe = [options.fenicsx, "-c", "import dolfinx; print(dolfinx.__version__)"]
    said = shutil.which(options.fenicsx) and subprocess.run(probe, capture_output=True, text=True)
    if said and not said.returncode:
        peers["FEniCSx"] = options.fenicsx
        print(f"FEniCSx: {said.stdout.strip()}")
    else:
        print(f"Skipping FEniCSx: {options.fenicsx} cannot import dolfinx. See --fenicsx.")
    return peers


def main(words: list[str] | None = None) -> None:
    options = _options(words)
    print(
        CpuDevice().describe(), *(f"{name} {number}" for name, number in VERSIONS.items()), sep=", "
    )
    # As pip does. Where Python may write no bytecode, a checkout would compile at every start.
    compileall.compile_dir(Path(gpugeo.__file__).parent, quiet=1)
    peers = _peers(options)
    print(figures.HEADER, end="", flush=True)
    for name in options.parts or CONTESTS | ALONE:
        if name in ALONE:
            ALONE[name]()
        elif (peer := CONTESTS[name][0]) in peers:
            for cores in options.cores:
                CONTESTS[name][1](peers[peer], cores)
        elif name in SINKERS:
            CONTESTS[name][1](None, 1)
        if options.page:
            figures.write_page(options.page)


if __name__ == "__main__":
    main()
