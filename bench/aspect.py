"""Running ASPECT on the inputs in `peers/`, and reading its times and answers."""

import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np
from timing import mpirun, time_output_lines

INPUTS = Path(__file__).parent / "peers"
_COLUMNS = {
    "time": r"^Time \(seconds",
    "vrms": "RMS velocity",
    "nu_top": "heat flux through.*top",
}
"""The pattern that finds each of gpugeo's diagnostics among the columns of ASPECT's statistics."""


@dataclass(frozen=True)
class Trace:
    """A run of ASPECT, step by step."""

    history: dict[str, np.ndarray]
    """The diagnostics under gpugeo's names, each (steps,)."""
    seconds: np.ndarray
    """The wall time from the command to the end of each step's solves: (steps,)."""
    log: str


@dataclass(frozen=True)
class Aspect:
    """An installation of ASPECT."""

    executable: Path
    plugins: Sequence[Path] = ()
    """The libraries of the benchmarks' material models, unless they are linked in."""

    def version(self) -> str:
        """Return the versions of ASPECT and deal.II."""
        process = subprocess.run([self.executable, "--version"], capture_output=True, text=True)
        return ", ".join(re.findall(r"\. (?:using )?((?:version|deal\.II) \S+)", process.stdout))

    def run(
        self, files: Sequence[str], settings: Mapping[str, object], ranks: int, start: str = ""
    ) -> Trace:
        """Run ASPECT on the templates `peers/<file>.prm`, joined, with `settings` substituted.

        `start` is the text of a table of initial temperatures, for inputs that read one.
        """
        text = "".join((INPUTS / f"{name}.prm").read_text() for name in files)
        libraries = ", ".join(str(path.resolve()) for path in self.plugins)
        text = Template(text).substitute(settings)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in.prm").write_text(
                f"set Additional shared libraries = {libraries}\n{text}"
            )
            Path(folder, "start.txt").write_text(start)
            command = [*mpirun(ranks), self.executable.resolve(), "in.prm"]
            seconds, log = time_output_lines(command, folder, "Postprocessing:")
            return Trace(
                _read_history(Path(folder, "output", "statistics")), np.array(seconds), log
            )


def _read_history(statistics: Path) -> dict[str, np.ndarray]:
    """Return the columns of ASPECT's statistics file that `_COLUMNS` names."""
    lines = statistics.read_text().splitlines()
    names = [line.partition(": ")[2] for line in lines if line.startswith("#")]
    rows = np.loadtxt(lines, ndmin=2)
    return {
        key: rows[:, column]
        for key, pattern in _COLUMNS.items()
        for column, name in enumerate(names)
        if re.search(pattern, name)
    }
