"""gpugeo against ASPECT and FEniCSx: both timed from the command to the answer, at equal error.

Each peer's settings are the fastest of those tried that reach its answer; docs/performance.md
lists them. gpugeo takes the first of a ladder of settings that is at least as accurate.
"""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from aspect import INPUTS, Aspect
from figures import report
from timing import followed, mpirun, run_summary

import gpugeo

Summary = dict[str, Any]
Ladder = Sequence[Sequence[str]]
WITHIN = 1e-3
"""Of a converged answer"""
WATCHED = "vrms", "nu_top"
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
ISOVISCOUS = CONVECTION | {"solver": "block GMG", "averaging": "harmonic average only viscosity"}


@dataclass(frozen=True)
class Entry:
    """gpugeo's side of a contest."""

    words: Sequence[str]
    cores: int
    rounds: int = 3

    def run(self, *more: str) -> Summary:
        return run_summary(*self.words, *more, "device=cpu", f"threads={self.cores}")

    def first_within(
        self, ladder: Ladder, error: Callable[[Summary], float], limit: float
    ) -> list[Summary]:
        """Runs of the first rung that errs by no more than `limit`, or else of the last."""
        for rung in ladder:
            if error(first := self.run(*rung)) <= limit:
                break
        return [
            first | {"rung": " ".join(rung)},
            *(self.run(*rung) for _ in range(self.rounds - 1)),
        ]

    def compare(
        self,
        what: str,
        peer: float,
        tuned: list[Summary],
        shipped: Summary,
        least: float,
        note: str,
    ) -> None:
        ours = [summary["reached"] for summary in tuned]
        detail = (
            f"{peer:.1f} s against {np.median(ours):.2f} s with `{tuned[0]['rung']}`, or "
            f"{shipped['reached']:.1f} s as shipped; {note}"
        )
        cores = f"{self.cores} core{'s' * (self.cores > 1)}"
        report(f"{what}, {cores}", [peer / seconds for seconds in ours], least, detail=detail)


def _off(summary: Summary, answer: Mapping[str, float]) -> float:
    return max(abs(summary["diagnostics"][n] / answer[n] - 1) for n in WATCHED if n in answer)


def _solved_within(entry: Entry, shipped: Summary) -> list[Summary]:
    ladder = [[f"solver.tolerance=1e-{digits}"] for digits in range(2, 7)]
    answer = {"vrms": shipped["diagnostics"]["vrms"]}
    return entry.first_within(ladder, lambda summary: _off(summary, answer), WITHIN)


def sinkers(aspect: Aspect | None, cores: int, levels: int, count: int) -> None:
    side, (contrast, least) = 2**levels, {4: ("1e4", 15), 8: ("1e6", 20)}[count]
    what = f"{count} sinkers at {contrast}, {side}^3"
    words = f"mesh.cells={[side] * 3}", f"params.count={count}", f"params.contrast={contrast}"
    entry = Entry(["case=sinkers", *words], cores, rounds=3 if side < 64 else 2)
    entry.run("mesh.cells=[16,16,16]")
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
        apart = _off(shipped, {"vrms": trace.history["vrms"][-1]})
        tuned, note = _solved_within(entry, shipped), f"vrms {apart:.1%} apart"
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


def steady(aspect: Aspect, cores: int, case: str) -> None:
    """Each code is held to its own steady state. ASPECT's last step stands in for that."""
    trace, entry = (
        aspect.run(*STEADY[case], cores),
        Entry([f"case={case}", "mesh.grading=1"], cores),
    )
    off = np.max([abs(trace.history[n] / trace.history[n][-1] - 1) for n in WATCHED], axis=0)
    step = np.flatnonzero(off > WITHIN)[-1] + 1
    entry.run("mesh.cells=[32,32]")
    shipped = entry.run()
    ladder = [[f"time.steady_tolerance=1e-{n}", "time.check_stability=false"] for n in (3, 4, 5)]
    tuned = entry.first_within(
        ladder, lambda summary: _off(summary, shipped["diagnostics"]), WITHIN
    )
    apart = _off(shipped, {name: trace.history[name][-1] for name in WATCHED})
    if apart > 0.01:
        raise RuntimeError(f"ASPECT ended {apart:.1%} away from the steady state of {case}.")
    note = f"{step} steps against {tuned[0]['steps']}; answers {apart:.2%} apart"
    entry.compare(f"`{case}` to 0.1%, over ASPECT", trace.seconds[step], tuned, shipped, 300, note)


def _stepped(
    what: str, entry: Entry, history: Mapping[str, np.ndarray], seconds: float, finer: Sequence[str]
) -> None:
    """The error is the largest of vrms and Nu, against gpugeo on a `finer` mesh in short steps."""
    reference = entry.run(*finer, "time.tolerance=1e-3")["history"]

    def error(run: Mapping[str, np.ndarray]) -> float:
        # Until the heat equation has taken a few steps, no code's wall flux is defined.
        late = run["time"] > 0.15 * run["time"][-1]
        exact = {n: np.interp(run["time"], reference["time"], reference[n]) for n in WATCHED}
        return max(abs(run[n] / exact[n] - 1)[late].max() for n in WATCHED)

    shares = {"time.tolerance": 1, "solver.nonlinear_tolerance": 30, "solver.tolerance": 300}
    ladder = [
        [f"{key}={tolerance / share:.0e}".replace("e-0", "e-") for key, share in shares.items()]
        for tolerance in (3e-2, 1e-2, 3e-3, 1e-3)
    ]
    tuned = entry.first_within(ladder, lambda summary: error(summary["history"]), error(history))
    note = f"errors {error(history):.2%} against {error(tuned[0]['history']):.2%}"
    entry.compare(f"`{what}` in time, over ASPECT", seconds, tuned, entry.run(), 20, note)


def tosi_5a(aspect: Aspect, cores: int) -> None:
    """From late in an overturn, which a run on a coarser mesh leads up to."""
    with tempfile.TemporaryDirectory() as folder:

        def fields(name: str, *words: str) -> Mapping[str, np.ndarray]:
            model = gpugeo.load(
                "tosi_5a", [*words, f"output.dir={folder}/{name}", "output=minimal"]
            )
            return gpugeo.run(model).fields

        fields("lead", "mesh.cells=[32,32]", "time.end=0.2")
        start = fields("start", source := f"heat.from_run={folder}/lead", "time.max_steps=0")
        columns = [*np.meshgrid(start["x"], start["z"]), start["temperature"]]
        rows = np.stack([column.ravel() for column in columns], axis=1).tolist()
        table = "# POINTS: 129 129\n" + "".join(f"{x} {z} {t}\n" for x, z, t in rows)
        own = {"contrast_depth": 10, "yield_stress": 4, "end": 0.03, "courant": 8}
        settings = CONVECTION | own | {"start": "ascii data", "tolerance": 1e-5}
        settings["scheme"] = "single Advection, iterated Stokes"
        trace = aspect.run(["convection", "tosi"], settings, cores, table)
        entry = Entry(["case=tosi_5a", source, "time.end=0.03"], cores)
        _stepped("tosi_5a", entry, trace.history, trace.seconds[-1], ["mesh.cells=[96,96]"])


def busse_1a(aspect: Aspect, cores: int) -> None:
    settings = ISOVISCOUS | {"rayleigh": 3e4, "end": 0.02, "courant": 3, "longest": 9e-4}
    trace = aspect.run(["convection", "busse", "isoviscous"], settings, cores)
    history = trace.history | {"nu_top": trace.history["nu_top"] / (1.0079 * 0.6283)}
    entry = Entry(
        ["case=busse_1a", "mesh.grading=1", "time.mode=transient", "time.end=0.02"], cores
    )
    _stepped("busse_1a", entry, history, trace.seconds[-1], ["mesh.cells=[24,15,24]"])


def lid(python: str, cores: int) -> None:
    """The first flow of `tosi_1`. A tiny run first fills each code's cache of compiled forms."""
    script = ["env", "OPENBLAS_NUM_THREADS=1", *mpirun(cores), python, INPUTS / "fenicsx_lid.py"]
    with tempfile.TemporaryDirectory() as folder:
        for cells in (8, 512):
            seconds, log = followed([*script, cells], folder, "vrms =")
    peer = {"vrms": float(log.partition("vrms =")[2].split()[0])}
    entry = Entry([str(INPUTS / "lid.yaml")], cores)
    entry.run("mesh.cells=[64,64]")
    shipped = entry.run()
    note = f"vrms {_off(shipped, peer):.0e} apart"
    tuned = _solved_within(entry, shipped)
    entry.compare("a lid at 512^2, over FEniCSx", seconds[0], tuned, shipped, 10, note)
