"""A run from its first state, or its checkpoint, to its summary."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpugeo.config.model import Model
from gpugeo.config.outputs.registry import column_units
from gpugeo.config.parsing.files import dump_yaml
from gpugeo.config.parsing.tree import storable
from gpugeo.device import Device
from gpugeo.device.host import peak_memory
from gpugeo.errors import FieldError, GpugeoError, InputError, SolveError, StoreError
from gpugeo.launch import launched_as
from gpugeo.postprocess.periodic import periodic_summary
from gpugeo.postprocess.profiles import depth_profiles
from gpugeo.problem.memory_estimate import out_of_memory
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import Scheme, State
from gpugeo.problem.timers import VERSIONS
from gpugeo.simulation.ranks import on_all_ranks
from gpugeo.simulation.recorder import Recorder
from gpugeo.simulation.restart import restored
from gpugeo.simulation.signals import Signals
from gpugeo.store.atomic import replace_text
from gpugeo.store.folder import CONFIG_HEADER, RunFolder
from gpugeo.store.result import Result
from gpugeo.store.table import csv_line, read_table
from gpugeo.timestepping.material_transport import Tracker
from gpugeo.timestepping.steady import Steady, steady_findings
from gpugeo.timestepping.transient import Transient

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


def _guarded(model: Model, job: Callable[[Device], Result], shared: Device | None) -> Result:
    def on_device(device: Device) -> Result:
        try:
            with numerics():
                return job(device)
        except MemoryError as error:
            raise out_of_memory(model, device) from error

    return on_device(shared) if shared else on_all_ranks(model, on_device)


def start(model: Model, observer: Observer, shared: Device | None = None) -> Result:
    """`model` must be checked. Nothing is written until it has proved usable.

    `shared` is the device of the ensemble that this run belongs to.
    """
    began, options = time.perf_counter(), model.output

    def job(device: Device) -> Result:
        if options.dir:
            device.communicator.on_root(
                lambda: RunFolder(options.dir or "").check_vacant(options.overwrite)
            )
        problem = Problem(model, device)
        problem.hooks.call("start")
        problem.check_fields()
        if model.particles and model.particles.paths:
            Tracker(problem).path_starts()
        with ExitStack() as held:

            def claim() -> Path:
                folder = RunFolder(options.dir) if options.dir else RunFolder.unused(model.name)
                folder.create()
                held.enter_context(folder.locked())
                folder.check_vacant(options.overwrite)
                folder.clear()
                return folder.path

            return Run(
                problem, RunFolder(device.communicator.on_root(claim)), observer, began
            ).execute()

    return _guarded(model, job, shared)


def carry_on(
    model: Model, folder: RunFolder, observer: Observer, shared: Device | None = None
) -> Result:
    began = time.perf_counter()

    def job(device: Device) -> Result:
        with ExitStack() as held:
            device.communicator.on_root(lambda: held.enter_context(folder.locked()))
            problem, saved = restored(model, device, folder)
            return Run(problem, folder, observer, began, saved).execute()

    return _guarded(model, job, shared)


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
        self.comm = problem.device.communicator
        self.signals, self._peak_memory = Signals(self.comm), 0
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
                self.comm.on_root(self._write_config)
                self._write_summary("interrupted", running=True)
                self.comm.on_root(self.recorder.rewind)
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
        model = replace(
            self.model, output=replace(self.model.output, dir=None, overwrite=False, resume=False)
        )
        replace_text(self.folder.config, CONFIG_HEADER + dump_yaml(storable(model)))

    def _loop(self) -> State:
        state = self.recorder.state
        while state is None or not self.scheme.finished(state):
            if state and self.steady:
                self._check_patience(state)
            self.problem.device.rejoin()
            with self.signals.admitted():
                state = self._following(state) if state else self.scheme.start()
            last = self.scheme.finished(state)
            with self.problem.timers.timed("output"):
                self.recorder.record(state, last)
            if not last and self.recorder.checkpoint_due(self._seconds()):
                self.recorder.checkpoint(self._seconds())
                self._write_summary("interrupted", running=True)
            self.observer.stepped(state, self.scheme.progress(state))
        return state

    def _following(self, state: State) -> State:
        self.problem.hooks.call("before_step", **state.progress)
        state = self.scheme.advance(state)
        self.problem.hooks.call("after_step", **state.progress)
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
        text = "".join(map(csv_line, [profiles, *rows]))
        self.comm.on_root(lambda: replace_text(self.folder.profiles, text))
        if self.steady:
            extra = steady_findings(self.problem, state)
        else:
            cycle = self.comm.on_root(lambda: periodic_summary(read_table(self.folder.diagnostics)))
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
        if not self.comm.all_failed() or self.comm.rank == 0:
            with suppress(StoreError):
                self.folder.write_summary(self._summary("failed", error=str(failure)))
        return failure

    def _write_summary(self, status: str, **extra: Any) -> dict[str, Any]:
        """While a run goes on its summary says `interrupted`, which is true if it is killed."""
        self._peak_memory = max(self.comm.gather(peak_memory()))
        summary = self._summary(status, **extra)
        self.comm.on_root(lambda: self.folder.write_summary(summary))
        return summary

    def _summary(self, status: str, **extra: Any) -> dict[str, Any]:
        state, problem = self.recorder.state, self.problem
        summary: dict[str, Any] = {
            "status": status,
            "device": problem.device.name,
            "cells": problem.mesh.total_cells,
            "dofs": problem.flow.operator.total_size,
            "steps": state.step if state else 0,
            "time": state.time if state else 0.0,
            "diagnostics": state.diagnostics if state else {},
            "solver": asdict(problem.flow.solver.totals),
            "solver_method": problem.flow.solver.method,
            "wall_seconds": self._seconds(),
            "peak_memory_mb": max(self._peak_memory, peak_memory()) / 1e6,
            "ranks": launched_as()[1],
            "warnings": problem.warnings,
            "seconds": problem.timers.seconds,
            "hardware": problem.device.describe(),
            "versions": VERSIONS,
        } | extra
        if problem.flow.residuals:
            summary["nonlinear_residuals"] = problem.flow.residuals
        if units := column_units(self.model, problem.mesh.dim, ["time", *summary["diagnostics"]]):
            summary["units"] = units
        return summary
