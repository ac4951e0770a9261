"""How time and memory grow with ten times the unknowns, part by part."""

from collections.abc import Callable, Sequence

from figures import report
from timing import Summary, run_summary

MAX_GROWTH = 12
"""The target for time and memory alike. Linear growth would give 10."""


def _report_growth(
    what: str,
    words: Callable[[int], Sequence[str]],
    sides: Sequence[int],
    timer: str,
    rounds: int,
) -> None:
    """Report the growth of a `timer` and of the peak memory, scaled to ten times the unknowns.

    `words(side)` gives the arguments of a run with that many cells a side. `sides` has three: of a
    tiny mesh, whose memory is the interpreter's and is subtracted, and of the two to compare.
    """

    def run(side: int) -> Summary:
        return run_summary(*words(side), "device=cpu", "threads=1")

    def seconds(summary: Summary) -> float:
        return (summary["seconds"] | summary["solver"])[timer]

    idle_memory = run(sides[0])["peak_memory_mb"]
    times = []
    memories = []
    for _ in range(rounds):
        small, large = map(run, sides[1:])
        tenfold = 10 * small["dofs"] / large["dofs"]
        times.append(tenfold * seconds(large) / seconds(small))
        small_memory = small["peak_memory_mb"] - idle_memory
        large_memory = large["peak_memory_mb"] - idle_memory
        memories.append(tenfold * large_memory / small_memory)
    sizes = f"{small['dofs']:,} and {large['dofs']:,} unknowns"
    took = f"{seconds(small):.2f} and {seconds(large):.1f} s"
    report(
        f"ten times the unknowns: time of {what}", times, most=MAX_GROWTH, detail=f"{sizes}; {took}"
    )
    report(f"ten times the unknowns: memory with {what}", memories, most=MAX_GROWTH)


def solve_growth() -> None:
    """Report the growth of one 3-D Stokes solve."""

    def words(side: int) -> list[str]:
        return ["case=sinkers", f"mesh.cells={[side] * 3}"]

    _report_growth("a 3-D solve", words, sides=(6, 24, 52), timer="stokes_seconds", rounds=3)


def adaptation_growth() -> None:
    """Report the growth of adapting a 2-D mesh at every step."""

    def words(side: int) -> list[str]:
        return [
            *("case=blankenbach_adaptive", f"mesh.cells={[side] * 2}", "time.mode=transient"),
            *(f"adapt.max_cells={3 * side**2 // 2}", "adapt.every=1", "adapt.cycles=1"),
            "time.max_steps=3",
        ]

    _report_growth("adaptation", words, sides=(8, 80, 256), timer="adaptation", rounds=2)


def particle_growth() -> None:
    """Report the growth of advecting and projecting particles in 2-D."""

    def words(side: int) -> list[str]:
        return [
            *("case=van_keken_rt", f"mesh.cells={[side] * 2}", "time.stepping=courant"),
            *("particles={per_cell: 20, placement: random}", "time.max_steps=3"),
        ]

    _report_growth("particles", words, sides=(8, 224, 708), timer="moving materials", rounds=1)


def surface_growth() -> None:
    """Report the growth of moving a free surface in 3-D, as the mesh widens."""

    def words(side: int) -> list[str]:
        return [
            *("case=crameri_1", f"mesh.cells={[side, side, 12]}", "time.max_steps=2"),
            f"mesh.size={[side * 7e4, side * 7e4, 7.5e5]}",
        ]

    _report_growth("surfaces", words, sides=(4, 16, 50), timer="moving materials", rounds=1)
