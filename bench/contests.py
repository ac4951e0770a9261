"""gpugeo against ASPECT and FEniCSx: both timed from the command to the answer, at equal error.

Each peer's settings are the fastest of those tried that reach its answer; docs/performance.md
lists them. gpugeo tries a ladder of settings, from loose to tight, and takes the first that is at
least as accurate.
"""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from aspect import INPUTS, Aspect
from figures import report
from timing import Summary, mpirun, run_summary, time_output_lines

import gpugeo

Ladder = Sequence[Sequence[str]]
"""Sets of overrides, from the loosest tolerances to the tightest."""
MAX_ERROR = 1e-3
"""The relative error within which an answer counts as converged."""
COMPARED = "vrms", "nu_top"
"""The diagnostics whose errors count."""
MAX_DISAGREEMENT = 0.01
"""Two codes whose steady states differ by more than this have not solved the same problem."""
SKIPPED_SHARE = 0.15
"""The first share of a transient run, in which errors do not count: until the energy equation has
taken a few steps, no code's heat flux through a wall is defined."""
BUSSE_TOP_AREA = 1.0079 * 0.6283
"""ASPECT gives the heat flow through the top of the box, and this turns it into a mean flux."""
CONVECTION = {
    "levels": 6,
    "start": "function",
    "scheme": "single Advection, single Stokes",
    "solver": "block AMG",
    "averaging": "none",
    "tolerance": 1e-4,
    "longest": 5e-3,
    "rayleigh": 100,
}
"""The default values for the placeholders of `peers/convection.prm`."""
ISOVISCOUS = CONVECTION | {"solver": "block GMG", "averaging": "harmonic average only viscosity"}


@dataclass(frozen=True)
class GpugeoRun:
    """gpugeo's side of a contest."""

    words: Sequence[str]
    """The arguments of `gpugeo run`."""
    cores: int
    rounds: int = 3
    """How often the tuned settings are timed."""

    def run(self, *more: str) -> Summary:
        """Return the summary of a run with `more` overrides."""
        return run_summary(*self.words, *more, "device=cpu", f"threads={self.cores}")

    def first_within(
        self, ladder: Ladder, error: Callable[[Summary], float], limit: float
    ) -> list[Summary]:
        """Return `rounds` runs with the first settings that err by at most `limit`, or the last.

        The first summary names those settings in its entry `rung`.
        """
        for rung in ladder:
            first = self.run(*rung)
            if error(first) <= limit:
                break
        return [
            first | {"rung": " ".join(rung)},
            *(self.run(*rung) for _ in range(self.rounds - 1)),
        ]

    def compare(
        self,
        what: str,
        peer_seconds: float,
        tuned: list[Summary],
        shipped: Summary,
        least: float,
        note: str,
    ) -> None:
        """Report the speed-up of the `tuned` runs over the peer, whose target is `least`.

        `shipped` is a run with the case's own tolerances.
        """
        ours = [summary["reached"] for summary in tuned]
        detail = (
            f"{peer_seconds:.1f} s against {np.median(ours):.2f} s with `{tuned[0]['rung']}`, or "
            f"{shipped['reached']:.1f} s as shipped; {note}"
        )
        cores = f"{self.cores} cores" if self.cores > 1 else f"{self.cores} core"
        speed_ups = [peer_seconds / seconds for seconds in ours]
        report(f"{what}, {cores}", speed_ups, least, detail=detail)


def _relative_error(summary: Summary, answer: Mapping[str, float]) -> float:
    """Return the largest relative difference of a run's compared diagnostics from `answer`."""
    return max(abs(summary["diagnostics"][n] / answer[n] - 1) for n in COMPARED if n in answer)


def _tune_stokes_tolerance(entry: GpugeoRun, shipped: Summary) -> list[Summary]:
    """Return runs at the loosest solver tolerance that gives the vrms of `shipped`."""
    ladder = [[f"solver.tolerance=1e-{digits}"] for digits in range(2, 7)]
    answer = {"vrms": shipped["diagnostics"]["vrms"]}
    return entry.first_within(ladder, lambda summary: _relative_error(summary, answer), MAX_ERROR)


def sinkers(aspect: Aspect | None, cores: int, levels: int, count: int) -> None:
    """Compare one Stokes solve with `count` stiff spheres, on 2^levels cells a side."""
    side = 2**levels
    contrast = {4: "1e4", 8: "1e6"}[count]
    least = {4: 15, 8: 20}[count]
    what = f"{count} sinkers at {contrast}, {side}^3"
    words = f"mesh.cells={[side] * 3}", f"params.count={count}", f"params.contrast={contrast}"
    entry = GpugeoRun(["case=sinkers", *words], cores, rounds=3 if side < 64 else 2)
    entry.run("mesh.cells=[16,16,16]")  # This fills the cache of compiled kernels.
    shipped = entry.run()
    if cores == 1 and side == 64:
        report(
            f"{what}, bytes an unknown", 1e6 * shipped["peak_memory_mb"] / shipped["dofs"], most=450
        )
    if cores == 1 and count == 8:
        report(f"{what}, iterations", shipped["solver"]["stokes_iterations"], most=80)
    if aspect:
        settings = {"levels": levels, "count": count, "contrast": contrast}
        trace = aspect.run(["sinkers"], settings | {"tolerance": 1e-4}, cores)
        apart = _relative_error(shipped, {"vrms": trace.history["vrms"][-1]})
        tuned = _tune_stokes_tolerance(entry, shipped)
        note = f"vrms {apart:.1%} apart"
        entry.compare(f"{what}, over ASPECT", trace.seconds[-1], tuned, shipped, least, note)


STEADY = {
    "tosi_2": (
        ["convection", "tosi"],
        CONVECTION
        | {"contrast_depth": 1, "yield_stress": 1, "end": 0.4, "courant": 28, "tolerance": 1e-3},
    ),
    "blankenbach_1b": (
        ["convection", "blankenbach", "isoviscous"],
        ISOVISCOUS | {"rayleigh": 1e5, "end": 0.2, "courant": 200, "longest": 4e-3},
    ),
}
"""For each steady case, ASPECT's input files and the values of their placeholders."""


def steady(aspect: Aspect, cores: int, case: str) -> None:
    """Compare the times that the codes take to come within MAX_ERROR of a steady state.

    Each code is measured against its own steady state. ASPECT's last step stands in for that.
    """
    files, settings = STEADY[case]
    trace = aspect.run(files, settings, cores)
    entry = GpugeoRun([f"case={case}", "mesh.grading=1"], cores)
    errors = np.max([abs(trace.history[n] / trace.history[n][-1] - 1) for n in COMPARED], axis=0)
    step = np.flatnonzero(errors > MAX_ERROR)[-1] + 1
    entry.run("mesh.cells=[32,32]")  # This fills the cache of compiled kernels.
    shipped = entry.run()
    ladder = [[f"time.steady_tolerance=1e-{n}", "time.check_stability=false"] for n in (3, 4, 5)]
    tuned = entry.first_within(
        ladder, lambda summary: _relative_error(summary, shipped["diagnostics"]), MAX_ERROR
    )
    apart = _relative_error(shipped, {name: trace.history[name][-1] for name in COMPARED})
    if apart > MAX_DISAGREEMENT:
        raise RuntimeError(f"ASPECT ended {apart:.1%} away from the steady state of {case}.")
    note = f"{step} steps against {tuned[0]['steps']}; answers {apart:.2%} apart"
    entry.compare(f"`{case}` to 0.1%, over ASPECT", trace.seconds[step], tuned, shipped, 300, note)


def _compare_transient(
    what: str,
    entry: GpugeoRun,
    history: Mapping[str, np.ndarray],
    seconds: float,
    finer: Sequence[str],
) -> None:
    """Compare with a run of ASPECT that took `seconds`, at no larger an error than its `history`.

    The error is the larger of those in vrms and Nu, against gpugeo on a `finer` mesh in short
    steps.
    """
    reference = entry.run(*finer, "time.tolerance=1e-3")["history"]

    def error(run: Mapping[str, np.ndarray]) -> float:
        late = run["time"] > SKIPPED_SHARE * run["time"][-1]
        exact = {n: np.interp(run["time"], reference["time"], reference[n]) for n in COMPARED}
        return max(abs(run[n] / exact[n] - 1)[late].max() for n in COMPARED)

    divisors = {"time.tolerance": 1, "solver.nonlinear_tolerance": 30, "solver.tolerance": 300}
    ladder = [
        [
            f"{key}={tolerance / divisor:.0e}".replace("e-0", "e-")
            for key, divisor in divisors.items()
        ]
        for tolerance in (3e-2, 1e-2, 3e-3, 1e-3)
    ]
    tuned = entry.first_within(ladder, lambda summary: error(summary["history"]), error(history))
    note = f"errors {error(history):.2%} against {error(tuned[0]['history']):.2%}"
    entry.compare(f"`{what}` in time, over ASPECT", seconds, tuned, entry.run(), 20, note)


def tosi_5a(aspect: Aspect, cores: int) -> None:
    """Compare time stepping from late in an overturn, which a coarser run leads up to."""
    with tempfile.TemporaryDirectory() as folder:

        def fields(name: str, *words: str) -> Mapping[str, np.ndarray]:
            model = gpugeo.load(
                "tosi_5a", [*words, f"output.dir={folder}/{name}", "output=minimal"]
            )
            return gpugeo.run(model).fields

        fields("lead", "mesh.cells=[32,32]", "time.end=0.2")
        source = f"heat.from_run={folder}/lead"
        start = fields("start", source, "time.max_steps=0")
        columns = [*np.meshgrid(start["x"], start["z"]), start["temperature"]]
        rows = np.stack([column.ravel() for column in columns], axis=1).tolist()
        table = "# POINTS: 129 129\n" + "".join(f"{x} {z} {t}\n" for x, z, t in rows)
        case_settings = {"contrast_depth": 10, "yield_stress": 4, "end": 0.03, "courant": 8}
        settings = CONVECTION | case_settings | {"start": "ascii data", "tolerance": 1e-5}
        settings["scheme"] = "single Advection, iterated Stokes"
        trace = aspect.run(["convection", "tosi"], settings, cores, table)
        entry = GpugeoRun(["case=tosi_5a", source, "time.end=0.03"], cores)
        _compare_transient(
            "tosi_5a", entry, trace.history, trace.seconds[-1], ["mesh.cells=[96,96]"]
        )


def busse_1a(aspect: Aspect, cores: int) -> None:
    """Compare time stepping over the start of 3-D isoviscous convection."""
    settings = ISOVISCOUS | {"rayleigh": 3e4, "end": 0.02, "courant": 3, "longest": 9e-4}
    trace = aspect.run(["convection", "busse", "isoviscous"], settings, cores)
    history = trace.history | {"nu_top": trace.history["nu_top"] / BUSSE_TOP_AREA}
    entry = GpugeoRun(
        ["case=busse_1a", "mesh.grading=1", "time.mode=transient", "time.end=0.02"], cores
    )
    _compare_transient("busse_1a", entry, history, trace.seconds[-1], ["mesh.cells=[24,15,24]"])


def lid(python: str, cores: int) -> None:
    """Compare one Stokes solve, the first of `tosi_1`, with FEniCSx under the given `python`.

    A tiny run first fills each code's cache of compiled forms.
    """
    script = ["env", "OPENBLAS_NUM_THREADS=1", *mpirun(cores), python, INPUTS / "fenicsx_lid.py"]
    with tempfile.TemporaryDirectory() as folder:
        for cells in (8, 512):
            seconds, log = time_output_lines([*script, cells], folder, "vrms =")
    peer = {"vrms": float(log.partition("vrms =")[2].split()[0])}
    entry = GpugeoRun([str(INPUTS / "lid.yaml")], cores)
    entry.run("mesh.cells=[64,64]")
    shipped = entry.run()
    note = f"vrms {_relative_error(shipped, peer):.0e} apart"
    tuned = _tune_stokes_tolerance(entry, shipped)
    entry.compare("a lid at 512^2, over FEniCSx", seconds[0], tuned, shipped, 10, note)
