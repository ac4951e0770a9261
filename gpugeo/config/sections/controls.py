"""The `time`, `solver` and `output` sections of a model, which say how it is run."""

from dataclasses import dataclass
from typing import Literal

from gpugeo.config.declare import FRACTION, NOT_NEGATIVE, POSITIVE, key


@dataclass(frozen=True, kw_only=True)
class Time:
    """Time stepping, or the search for a steady state."""

    mode: Literal["steady", "transient"] = key(
        "steady", "Whether to solve for the steady state, or to step through time."
    )
    end: float | None = key(
        None, "The time at which a transient run stops.", check=NOT_NEGATIVE, unit="s"
    )
    max_steps: int | None = key(
        None,
        "A transient run also stops after this many steps. A steady run fails after this many "
        "iterations, or after 300 if left out.",
        check=NOT_NEGATIVE,
    )
    stepping: Literal["auto", "error", "courant", "fixed"] = key(
        "auto",
        "What sets the time step: an error estimate, the Courant number, or `step`. `auto` is "
        "`fixed` if `step` is given, else `error`.",
    )
    step: float | None = key(None, "The time step of `fixed` stepping.", check=POSITIVE, unit="s")
    courant: float | None = key(
        None,
        "The Courant (CFL) number: the most cells that the flow crosses in a step. If left out, "
        "it is 1 for `courant` stepping, an adaptive mesh or moving materials, else 10.",
        check=POSITIVE,
    )
    max_step: float | None = key(None, "An upper limit on the time step.", check=POSITIVE, unit="s")
    first_step: float | None = key(
        None,
        "An upper limit on the first time step, from which the later ones grow.",
        check=POSITIVE,
        unit="s",
    )
    first_steps: int = key(
        0,
        "If this is not 0, that many steps have the length `first_step`, and the later ones do "
        "not grow from it.",
        check=NOT_NEGATIVE,
    )
    settled: float | None = key(
        None,
        "A transient run stops once the relative change of temperature and velocity in unit time "
        "is less than this.",
        check=POSITIVE,
        unit="1/s",
    )
    tolerance: float = key(
        2e-3,
        "For `error` stepping: the error allowed in dT/dt, relative to its size.",
        check=FRACTION,
    )
    steady_tolerance: float = key(
        1e-7,
        "The steady state is reached once an iteration changes T by less than this, relative to "
        "its range.",
        check=FRACTION,
    )
    check_stability: bool = key(
        True, "Whether to test the steady state for a perturbation that grows."
    )

    @property
    def trial_step(self) -> float:
        """The time step of an elastic model's first Stokes solve, before any step is taken."""
        return self.step or self.max_step or 0.0


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The Stokes solver."""

    method: Literal["auto", "multigrid", "direct", "mumps"] = key(
        "auto",
        "The linear solver. `auto` is multigrid, but direct on very flat 2-D cells or if "
        "multigrid fails.",
    )
    element: Literal["q2p1", "q1p0"] = key(
        "q2p1",
        "The finite element for velocity and pressure. `q1p0` is the penalty element of DOUAR and "
        "ConMan, and is solved directly.",
    )
    penalty: float = key(
        1e7,
        "For `q1p0`: the penalty factor, which is the bulk viscosity over the shear viscosity.",
        check=POSITIVE,
    )
    tolerance: float = key(
        1e-8,
        "A linear solve ends at this scaled residual, relative to the right-hand side.",
        check=FRACTION,
    )
    max_iterations: int = key(
        600, "The largest number of iterations in one linear solve.", check=POSITIVE
    )
    nonlinear_tolerance: float = key(
        1e-5,
        "The tolerance on the same residual in a nonlinear solve, as where viscosity depends on "
        "strain rate.",
        check=FRACTION,
    )
    max_nonlinear_iterations: int = key(
        300, "The largest number of Newton or Picard iterations in one solve.", check=POSITIVE
    )
    nonlinear: Literal["auto", "newton", "picard"] = key(
        "auto",
        "The nonlinear solver. `auto` is Newton's method, but Picard iteration for `q1p0` and for "
        "a steady state with inertia.",
    )
    picard_steps: int = key(
        3,
        "The number of Picard iterations before Newton's method, where there is no earlier flow "
        "to start from.",
        check=NOT_NEGATIVE,
    )


@dataclass(frozen=True, kw_only=True)
class Output:
    """What is written, and where."""

    dir: str | None = key(None, "The run's folder; a new one under runs/ if left out.")
    overwrite: bool = key(False, "Whether to replace a run that is already in `dir`.")
    resume: bool = key(
        False,
        "Whether to continue the run in `dir`, or else the last of this name under runs/, if "
        "there is one.",
    )
    every: int | None = key(
        100,
        "The number of steps between snapshots of the fields. The first and last are always saved.",
        check=POSITIVE,
    )
    interval: float | None = key(
        None,
        "Also save a snapshot at the first step past each multiple of this model time.",
        check=POSITIVE,
        unit="s",
    )
    checkpoint_every: int = key(
        100,
        "The number of steps between checkpoints; 0 keeps only the first and last.",
        check=NOT_NEGATIVE,
    )
    checkpoint_interval: float | None = key(
        None,
        "Also write a checkpoint at the first step past each multiple of this model time.",
        check=POSITIVE,
        unit="s",
    )
    checkpoint_seconds: float | None = key(
        None,
        "Also write a checkpoint when this much wall-clock time has passed since the last.",
        check=POSITIVE,
    )
    picture: bool = key(True, "Whether to draw the final state in final.png.")
