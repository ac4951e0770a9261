"""A run from its first state, or its checkpoint, to its summary."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpugeo.config.files import dump_yaml
from gpugeo.config.model import Model
from gpugeo.config.tree import storable
from gpugeo.device import Device, open_device
from gpugeo.device.host import peak_memory
from gpugeo.errors import FieldError, GpugeoError, InputError, SolveError, StoreError
from gpugeo.simulation.memory import out_of_memory
from gpugeo.simulation.periodic import periodic_summary
from gpugeo.simulation.problem import Problem
from gpugeo.simulation.profiles import depth_profiles
from gpugeo.simulation.recorder import Recorder, read_saved
from gpugeo.simulation.result import Result
from gpugeo.simulation.signals import Signals
from gpugeo.simulation.state import Scheme, State
from gpugeo.simulation.steady import Steady, steady_findings
from gpugeo.simulation.transient import Transient
from gpugeo.store.atomic import replace_text
from gpugeo.store.folder import CONFIG_HEADER, RunFolder
from gpugeo.store.table import csv_line, read_table

STEADY_MAX_STEPS = 300


class Observer:
    """Is told how a run goes. This one keeps quiet."""

    def started(self, problem: Problem, folder: RunFolder) -> None: ...

    def stepped(self, state: State, progress: float) -> None: ...

    def stopped(self) -> None: ...


@contextmanager
def numerics() -> Iterator[None]:
    """Fields are checked, so NumPy need not warn; BLAS threads would slow ours and move bits."""
    with np.errstate(all="ignore"), threadpool_limits(1, user_api="blas"):
        yield


@contextmanager
def _on_device(model: Model) -> Iterator[Device]:
    device = open_device(model.device, model.threads)
    try:
        with numerics():
            yield device
    except MemoryError as error:
        raise out_of_memory(model, device) from error


def start(model: Model, observer: Observer) -> Result:
    """`model` must be checked. Nothing is written until it has proved usable."""
    began = time.perf_counter()
    folder = RunFolder(model.output.dir) if model.output.dir else None
    if folder:
        folder.check_vacant(model.output.overwrite)
    with _on_device(model) as device:
        problem = Problem(model, device)
        problem.check_fields()
        folder = folder or RunFolder.unused(model.name)
        folder.create()
        with folder.locked():
            folder.check_vacant(model.output.overwrite)
            folder.clear()
            return Run(problem, folder, observer, began).execute()


def carry_on(model: Model, folder: RunFolder, observer: Observer) -> Result:
    began = time.perf_counter()
    with folder.locked(), _on_device(model) as device:
        saved = read_saved(folder, model, device)
        problem = Problem(model, device, saved and saved["mesh"])
        return Run(problem, folder, observer, began, saved).execute()


class Run:
    def __init__(
        self,
        problem: Problem,
        folder: RunFolder,
        observer: Observer,
        began: float,
        saved: dict[str, Any] | None = None,
    ) -> None:
        self.problem, self.model, self.folder, self.observer = (
            problem,
            problem.model,
            folder,
            observer,
        )
        self.steady = self.model.time.mode == "steady"
        self.scheme: Scheme = Steady(problem) if self.steady else Transient(problem)
        self.recorder = Recorder(problem, folder, saved)
        self.signals = Signals()
        self._began = began - self.recorder.earlier_seconds
        self._check_limits()

    def _check_limits(self) -> None:
        state, options = self.recorder.state, self.model.time
        limits = {"end": state.time, "max_steps": state.step} if state else {}
        for name, reached in limits.items():
            if (limit := getattr(options, name)) is not None and limit < reached:
                raise InputError(
                    f"counts from the start of the run, which has already reached {reached:.6g}. "
                    "Give at least that.",
                    f"time.{name}",
                )

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def execute(self) -> Result:
        with self.signals.held():
            try:
                self._write_config()
                self._write_summary("interrupted", running=True)
                self.recorder.rewind()
                self.observer.started(self.problem, self.folder)
                return self._finish(self._loop())
            except KeyboardInterrupt:
                self._stop()
                raise
            except Exception as error:
                raise self._fail(error) from error
            finally:
                self.recorder.writer.close()
                self.observer.stopped()

    def _write_config(self) -> None:
        """Without its folder, so that the file can be run again as it is and the folder moved."""
        model = replace(self.model, output=replace(self.model.output, dir=None, overwrite=False))
        replace_text(self.folder.config, CONFIG_HEADER + dump_yaml(storable(model)))

    def _loop(self) -> State:
        state, every = self.recorder.state, self.model.output.checkpoint_every
        while state is None or not self.scheme.finished(state):
            if state and self.steady:
                self._check_patience(state)
            with self.signals.admitted():
                state = self.scheme.advance(state) if state else self.scheme.start()
            last = self.scheme.finished(state)
            self.recorder.record(state, last)
            if not last and (state.step == 0 or (every and state.step % every == 0)):
                self.recorder.checkpoint(self._seconds())
                self._write_summary("interrupted", running=True)
            self.observer.stepped(state, self.scheme.progress(state))
        return state

    def _check_patience(self, state: State) -> None:
        limit = self.model.time.max_steps
        if state.step >= (STEADY_MAX_STEPS if limit is None else limit):
            self.recorder.checkpoint(self._seconds())
            self.recorder.writer.wait()
            raise SolveError(
                f"The steady solve did not converge in {state.step} iterations: the temperature "
                f"still changes by {state.memory['change']:.2g}. Resume with a larger "
                "time.max_steps, or, as any steady state may be unstable, use time.mode=transient."
            )

    def _finish(self, state: State) -> Result:
        self.recorder.snapshot()
        self.recorder.checkpoint(self._seconds())
        profiles = depth_profiles(self.problem, state)
        rows = zip(*(column.tolist() for column in profiles.values()), strict=True)
        replace_text(self.folder.profiles, "".join(map(csv_line, [profiles, *rows])))
        if self.steady:
            extra = steady_findings(self.problem, state)
        else:
            cycle = periodic_summary(read_table(self.folder.diagnostics))
            extra = {"diagnostics": state.diagnostics | cycle}
        self.recorder.writer.wait()
        return Result(self.folder.path, self._write_summary("finished", **extra))

    def _stop(self) -> None:
        try:
            self.recorder.checkpoint(self._seconds())
            self.recorder.writer.wait()
        finally:
            self._write_summary("interrupted")

    def _fail(self, error: Exception) -> GpugeoError:
        """The checkpoint stays as it is: the states just before a failure may be its cause."""
        state = self.recorder.state
        where = f"Step {state.step + 1}" if state else "Step 0"
        failure: GpugeoError
        if isinstance(error, FieldError | SolveError):
            failure = SolveError(f"{where} failed. {error}")
        elif isinstance(error, GpugeoError):
            failure = error
        elif isinstance(error, MemoryError):
            failure = out_of_memory(self.model, self.problem.device)
        else:
            failure = SolveError(f"{where} failed with {type(error).__name__}: {error}")
        self.recorder.writer.close()
        with suppress(StoreError):
            self._write_summary("failed", error=str(failure))
        return failure

    def _write_summary(self, status: str, **extra: Any) -> dict[str, Any]:
        """While a run goes on its summary says `interrupted`, which is true if it is killed."""
        state, problem = self.recorder.state, self.problem
        summary = {
            "status": status,
            "device": problem.device.name,
            "cells": problem.mesh.cells,
            "dofs": problem.flow.operator.size,
            "steps": state.step if state else 0,
            "time": state.time if state else 0.0,
            "diagnostics": state.diagnostics if state else {},
            "solver": asdict(problem.flow.solver.totals),
            "wall_seconds": self._seconds(),
            "peak_memory_mb": peak_memory() / 1e6,
            "warnings": problem.warnings,
        } | extra
        self.folder.write_summary(summary)
        return summary
