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
from gpugeo.materials.state import MaterialState
from gpugeo.postprocess.measures import Measures
from gpugeo.postprocess.periodic import periodic_summary
from gpugeo.postprocess.profiles import depth_profiles
from gpugeo.problem.memory_estimate import out_of_memory_error
from gpugeo.problem.problem import Problem
from gpugeo.problem.state import State
from gpugeo.problem.timers import VERSIONS
from gpugeo.simulation.checkpoint import Checkpoint
from gpugeo.simulation.ranks import on_all_ranks
from gpugeo.simulation.recorder import Recorder
from gpugeo.simulation.restart import restart
from gpugeo.simulation.signals import Signals
from gpugeo.store.atomic import replace_text
from gpugeo.store.folder import CONFIG_HEADER, RunFolder
from gpugeo.store.result import Result
from gpugeo.store.table import csv_line, read_table
from gpugeo.timestepping.components.particles import PathTracers
from gpugeo.timestepping.scheme import Scheme, scheme_for
from gpugeo.timestepping.steady import MOST_ITERATIONS, steady_findings
from gpugeo.timestepping.steady_search import SteadySearch


class Observer:
    """Is told how a run goes. This base class ignores it."""

    def started(self, problem: Problem, folder: RunFolder) -> None: ...

    def stepped(self, state: State, progress: float) -> None: ...

    def stopped(self) -> None: ...


@contextmanager
def numerical_settings() -> Iterator[None]:
    """Set NumPy and BLAS up for a run.

    Fields are checked, so NumPy need not warn. BLAS threads would slow ours, and change the bits.
    """
    with np.errstate(all="ignore"), threadpool_limits(1, user_api="blas"):
        yield


def _on_device(model: Model, job: Callable[[Device], Result], shared: Device | None) -> Result:
    """Run a job on an ensemble's `shared` device, or else on each rank's own."""

    def guarded(device: Device) -> Result:
        try:
            with numerical_settings():
                return job(device)
        except MemoryError as error:
            raise out_of_memory_error(model, device) from error

    return guarded(shared) if shared else on_all_ranks(model, guarded)


def _check_set_up(problem: Problem) -> None:
    """Refuse a model whose formulas, files, measures or paths cannot be used on its mesh."""
    model = problem.model
    problem.check_fields()
    Measures(model.measures, problem.locator, problem.sources)
    if model.particles and model.particles.paths:
        PathTracers(problem).start(None)


def start(model: Model, observer: Observer, shared: Device | None = None) -> Result:
    """Run a checked model from its start. Nothing is written until it has proved usable.

    `shared` is the device of the ensemble that this run belongs to.
    """
    began = time.perf_counter()
    options = model.output

    def job(device: Device) -> Result:
        on_root = device.communicator.on_root
        if options.dir:
            on_root(lambda: RunFolder(options.dir or "").check_vacant(options.overwrite))
        problem = Problem(model, device)
        problem.hooks.call("start")
        _check_set_up(problem)
        with ExitStack() as locks:

            def claim_folder() -> Path:
                folder = RunFolder(options.dir) if options.dir else RunFolder.unused(model.name)
                folder.create()
                locks.enter_context(folder.locked())
                folder.check_vacant(options.overwrite)
                folder.clear()
                return folder.path

            folder = RunFolder(on_root(claim_folder))
            return Run(problem, scheme_for(problem), folder, observer, began).execute()

    return _on_device(model, job, shared)


def resume_run(
    model: Model, folder: RunFolder, observer: Observer, shared: Device | None = None
) -> Result:
    """Run a checked model on from the checkpoint in `folder`."""
    began = time.perf_counter()

    def job(device: Device) -> Result:
        with ExitStack() as locks:
            device.communicator.on_root(lambda: locks.enter_context(folder.locked()))
            found = restart(model, device, folder)
            run = Run(found.problem, found.scheme, folder, observer, began, found.checkpoint)
            return run.execute()

    return _on_device(model, job, shared)


class Run:
    """The loop over the steps of one run, which writes its summary however it ends."""

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        folder: RunFolder,
        observer: Observer,
        began: float,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.problem = problem
        self.model = problem.model
        self.scheme = scheme
        self.folder = folder
        self.observer = observer
        self.is_steady = self.model.time.mode == "steady"
        self.recorder = Recorder(problem, folder, checkpoint)
        self.comm = problem.device.communicator
        self.signals = Signals(self.comm)
        self._peak_memory = 0
        self._began = began - self.recorder.earlier_seconds
        if checkpoint:
            self._check_limits(checkpoint.state)

    def _check_limits(self, state: State) -> None:
        for name, reached in (("end", state.time), ("max_steps", state.step)):
            limit = getattr(self.model.time, name)
            if limit is not None and limit < reached:
                raise InputError(
                    f"counts from the start of the run, which has already reached {reached:.6g}. "
                    "Give at least that.",
                    f"time.{name}",
                )

    def _seconds(self) -> float:
        return time.perf_counter() - self._began

    def execute(self) -> Result:
        with self.signals.deferred():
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
        """Store the model without its folder, so that it can be run again and the folder moved."""
        output = replace(self.model.output, dir=None, overwrite=False, resume=False)
        tree = storable(replace(self.model, output=output))
        replace_text(self.folder.config, CONFIG_HEADER + dump_yaml(tree))

    def _loop(self) -> State:
        state = self.recorder.state
        while state is None or not self.scheme.finished(state):
            if state and self.is_steady:
                self._check_iterations(state)
            self.problem.device.rejoin()
            with self.signals.interruptible():
                state = self._advance(state) if state else self._start()
            is_last = self.scheme.finished(state)
            with self.problem.timers.timed("output"):
                self.recorder.record(state, is_last)
            if not is_last and self.recorder.is_checkpoint_due(self._seconds()):
                self.recorder.checkpoint(self._seconds())
                self._write_summary("interrupted", running=True)
            self.observer.stepped(state, self.scheme.progress(state))
        return state

    def _start(self) -> State:
        state = self.scheme.start()
        # Only now has the mesh been refined, so that it may find a thin region.
        self.problem.warn_of_absent_materials()
        return state

    def _advance(self, state: State) -> State:
        self.problem.hooks.call("before_step", **state.progress)
        state = self.scheme.advance(state)
        self.problem.hooks.call("after_step", **state.progress)
        return state

    def _check_iterations(self, state: State) -> None:
        """Fail a steady search that has had all its iterations, and leave a checkpoint."""
        limit = self.model.time.max_steps
        if state.step >= (MOST_ITERATIONS if limit is None else limit):
            self.recorder.checkpoint(self._seconds())
            self.recorder.writer.wait()
            raise SolveError(
                f"The steady solve did not converge in {state.step} iterations: the temperature "
                f"still changes by {state.records[SteadySearch].change:.2g}. Resume with a larger "
                "time.max_steps, or, as any steady state may be unstable, use time.mode=transient."
            )

    def _finish(self, state: State) -> Result:
        self.recorder.snapshot()
        self.recorder.checkpoint(self._seconds())
        profiles = depth_profiles(self.problem, state)
        rows = zip(*(column.tolist() for column in profiles.values()), strict=True)
        text = "".join(map(csv_line, [profiles, *rows]))
        self.comm.on_root(lambda: replace_text(self.folder.profiles, text))
        if self.is_steady:
            findings = steady_findings(self.problem, state)
        else:
            cycle = self.comm.on_root(lambda: periodic_summary(read_table(self.folder.diagnostics)))
            findings = {"diagnostics": state.diagnostics | cycle}
        self.recorder.writer.wait()
        return Result(self.folder.path, self._write_summary("finished", **findings))

    def _stop(self) -> None:
        try:
            self.recorder.checkpoint(self._seconds())
            self.recorder.writer.wait()
        finally:
            self._write_summary("interrupted")

    def _fail(self, error: Exception) -> GpugeoError:
        """Note a failure in the summary, and return the error for the user.

        The checkpoint stays as it is: the states just before a failure may be its cause.
        """
        state = self.recorder.state
        where = f"Step {state.step + 1}" if state else "Step 0"
        failure: GpugeoError
        if isinstance(error, FieldError | SolveError):
            failure = SolveError(f"{where} failed. {error}")
        elif isinstance(error, GpugeoError):
            failure = error
        elif isinstance(error, MemoryError):
            failure = out_of_memory_error(self.model, self.problem.device)
        else:
            failure = SolveError(f"{where} failed with {type(error).__name__}: {error}")
        self.recorder.writer.close()
        if not self.comm.all_failed() or self.comm.rank == 0:
            with suppress(StoreError):
                self.folder.write_summary(self._summary("failed", error=str(failure)))
        return failure

    def _write_summary(self, status: str, **extra: Any) -> dict[str, Any]:
        """Write `summary.json`. While a run goes on it says `interrupted`, as a kill leaves it."""
        self._peak_memory = max(self.comm.gather(peak_memory()))
        summary = self._summary(status, **extra)
        self.comm.on_root(lambda: self.folder.write_summary(summary))
        return summary

    def _summary(self, status: str, **extra: Any) -> dict[str, Any]:
        state = self.recorder.state
        problem = self.problem
        stokes = problem.stokes
        summary: dict[str, Any] = {
            "status": status,
            "device": problem.device.name,
            "cells": problem.mesh.total_cells,
            "dofs": stokes.operator.total_size,
            "steps": state.step if state else 0,
            "time": state.time if state else 0.0,
            "diagnostics": state.diagnostics if state else {},
            "solver": asdict(stokes.solver.totals),
            "solver_method": stokes.solver.method,
            "wall_seconds": self._seconds(),
            "peak_memory_mb": max(self._peak_memory, peak_memory()) / 1e6,
            "ranks": launched_as()[1],
            "warnings": problem.warnings,
            "seconds": problem.timers.seconds,
            "hardware": problem.device.describe(),
            "versions": VERSIONS,
        } | extra
        if stokes.nonlinear_residuals:
            summary["nonlinear_residuals"] = stokes.nonlinear_residuals
        materials = state.records.get(MaterialState) if state else None
        if materials and materials.volume_drifts:
            drifts = zip(self.model.materials, materials.volume_drifts, strict=True)
            summary["volume_drift_percent"] = {name: 100 * drift for name, drift in drifts}
        units = column_units(self.model, problem.mesh.dim, ["time", *summary["diagnostics"]])
        if units:
            summary["units"] = units
        return summary
