"""The sections of a model that say how it is run."""

from dataclasses import dataclass
from typing import Literal

from gpugeo.config.declare import FRACTION, NOT_NEGATIVE, POSITIVE, key


@dataclass(frozen=True, kw_only=True)
class Time:
    """Time stepping, or the search for a steady state."""

    mode: Literal["steady", "transient"] = key("steady", "Solve for the steady state, or step.")
    end: float | None = key(None, "Where a transient run stops.", check=NOT_NEGATIVE, unit="s")
    max_steps: int | None = key(
        None,
        "A transient run stops here too. A steady one fails here, or at 300 if left out.",
        check=NOT_NEGATIVE,
    )
    stepping: Literal["auto", "error", "courant", "fixed"] = key(
        "auto", "What sets the step. `auto` is `fixed` if `step` is given, else `error`."
    )
    step: float | None = key(None, "The fixed step.", check=POSITIVE, unit="s")
    courant: float | None = key(
        None,
        "The most cells that the flow crosses in a step: if left out, 1 for `courant`, an "
        "adaptive mesh or moving materials, else 10.",
        check=POSITIVE,
    )
    max_step: float | None = key(None, "The longest step.", check=POSITIVE, unit="s")
    first_step: float | None = key(
        None, "The longest first step, from which the others grow.", check=POSITIVE, unit="s"
    )
    first_steps: int = key(
        0,
        "With a count, so many steps keep that length, and the rest do not grow from it.",
        check=NOT_NEGATIVE,
    )
    settled: float | None = key(
        None,
        "A transient run stops once temperature and velocity change by less than this share of "
        "their size in unit time.",
        check=POSITIVE,
        unit="1/s",
    )
    tolerance: float = key(
        2e-3, "For `error`: the error allowed in dT/dt, relative to its size.", check=FRACTION
    )
    steady_tolerance: float = key(
        1e-7, "Steady once an iteration changes T by less, relative to its range.", check=FRACTION
    )
    check_stability: bool = key(True, "Look for a growing disturbance of the steady state.")

    @property
    def trial_step(self) -> float:
        """What an elastic model's first flow is solved for."""
        return self.step or self.max_step or 0.0


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The Stokes solver."""

    method: Literal["auto", "multigrid", "direct", "mumps"] = key(
        "auto", "`auto` is multigrid, and direct on very flat 2-D cells or if multigrid fails."
    )
    element: Literal["q2p1", "q1p0"] = key(
        "q2p1", "`q1p0` is the penalty element of DOUAR and ConMan, solved directly."
    )
    penalty: float = key(
        1e7, "For `q1p0`: the bulk viscosity over the shear viscosity.", check=POSITIVE
    )
    tolerance: float = key(1e-8, "The scaled residual, relative to the load.", check=FRACTION)
    max_iterations: int = key(600, "Of one linear solve.", check=POSITIVE)
    nonlinear_tolerance: float = key(
        1e-5, "The same residual, where viscosity depends on strain rate.", check=FRACTION
    )
    max_nonlinear_iterations: int = key(300, "Of one solve.", check=POSITIVE)
    nonlinear: Literal["auto", "newton", "picard"] = key(
        "auto",
        "`auto` is Newton's method, but Picard's for `q1p0` and a steady state with inertia.",
    )
    picard_steps: int = key(
        3, "Before Newton's method, where there is no flow to start from.", check=NOT_NEGATIVE
    )


@dataclass(frozen=True, kw_only=True)
class Output:
    """What is written, and where."""

    dir: str | None = key(None, "The run's folder; a new one under runs/ if left out.")
    overwrite: bool = key(False, "Replace a run that is already in `dir`.")
    resume: bool = key(
        False,
        "Continue the run in `dir`, or else the last of this name under runs/, if there is one.",
    )
    every: int | None = key(
        100, "Steps between saved fields. The first and last are always saved.", check=POSITIVE
    )
    interval: float | None = key(
        None, "Also save at the first step past each multiple of this.", check=POSITIVE, unit="s"
    )
    checkpoint_every: int = key(
        100, "Steps between checkpoints; 0 keeps only the first and last.", check=NOT_NEGATIVE
    )
    checkpoint_interval: float | None = key(
        None, "Also at the first step past each multiple of this.", check=POSITIVE, unit="s"
    )
    checkpoint_seconds: float | None = key(
        None, "Also when this much wall time has passed since the last.", check=POSITIVE
    )
    picture: bool = key(True, "Draw the final state in final.png.")
