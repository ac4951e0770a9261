"""How time and memory grow with ten times the unknowns, part by part."""

from collections.abc import Callable, Sequence
from typing import Any

from figures import report
from timing import run_summary

Summary = dict[str, Any]


def _growth(
    what: str,
    words: Callable[[int], Sequence[str]],
    sides: Sequence[int],
    account: str,
    rounds: int,
) -> None:
    """`sides` are of a tiny mesh, whose memory is the interpreter's, and of the two compared."""

    def run(side: int) -> Summary:
        return run_summary(*words(side), "device=cpu", "threads=1")

    def seconds(summary: Summary) -> float:
        return (summary["seconds"] | summary["solver"])[account]

    idle, times, memories = run(sides[0])["peak_memory_mb"], [], []
    for _ in range(rounds):
        small, large = map(run, sides[1:])
        tenfold = 10 * small["dofs"] / large["dofs"]
        times.append(tenfold * seconds(large) / seconds(small))
        memories.append(
            tenfold * (large["peak_memory_mb"] - idle) / (small["peak_memory_mb"] - idle)
        )
    sizes = f"{small['dofs']:,} and {large['dofs']:,} unknowns"
    took = f"{seconds(small):.2f} and {seconds(large):.1f} s"
    report(f"ten times the unknowns: time of {what}", times, most=12, detail=f"{sizes}; {took}")
    report(f"ten times the unknowns: memory with {what}", memories, most=12)


def solve_growth() -> None:
    def words(side: int) -> list[str]:
        return ["case=sinkers", f"mesh.cells={[side] * 3}"]

    _growth("a 3-D solve", words, (6, 24, 52), "stokes_seconds", 3)


def adaptation_growth() -> None:
    def words(side: int) -> list[str]:
        return [
            *("case=blankenbach_adaptive", f"mesh.cells={[side] * 2}", "time.mode=transient"),
            *(f"adapt.max_cells={3 * side**2 // 2}", "adapt.every=1", "adapt.cycles=1"),
            "time.max_steps=3",
        ]

    _growth("adaptation", words, (8, 80, 256), "adaptation", 2)


def particle_growth() -> None:
    def words(side: int) -> list[str]:
        return [
            *("case=van_keken_rt", f"mesh.cells={[side] * 2}", "time.stepping=courant"),
            *("particles={per_cell: 20, placement: random}", "time.max_steps=3"),
        ]

    _growth("particles", words, (8, 224, 708), "moving materials", 1)


def surface_growth() -> None:
    def words(side: int) -> list[str]:
        return [
            *("case=crameri_1", f"mesh.cells={[side, side, 12]}", "time.max_steps=2"),
            f"mesh.size={[side * 7e4, side * 7e4, 7.5e5]}",
        ]

    _growth("surfaces", words, (4, 16, 50), "moving materials", 1)
