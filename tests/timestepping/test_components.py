"""A new step component is stepped, checkpointed and adapted with no change to any of those."""

from dataclasses import dataclass

import numpy as np
import pytest
from support.runs import run_model

import gpugeo
from gpugeo.simulation.driver import Observer
from gpugeo.store.state_layout import Lives, stored
from gpugeo.timestepping.components import group
from gpugeo.timestepping.components.base import StepComponent


@dataclass(frozen=True)
class ClockState:
    exposure: np.ndarray = stored(Lives.AT_NODES, "clock.exposure")
    steps: tuple[float, ...] = stored(Lives.ON_EVERY_RANK, "clock.steps", ())


class Clock(StepComponent):
    """Integrates x over time at each node, and lists the steps."""

    record_type = ClockState

    def start(self, temperature):
        return ClockState(np.zeros(self.problem.space.nodes))

    def after_solve(self, step):
        record = step.records[ClockState]
        exposure = record.exposure + step.dt * self.problem.space.coordinates()[:, 0]
        step.update(ClockState(exposure, (*record.steps, step.dt)))


class LastState(Observer):
    def started(self, problem, folder):
        self.problem = problem

    def stepped(self, state, progress):
        self.state = state


def test_a_new_component_survives_adaptation_and_a_restart(monkeypatch):
    built_in = group.components_of
    monkeypatch.setattr(group, "components_of", lambda p: [*built_in(p), Clock(p)])
    moving_box = {"kind": "formula", "where": "abs(x - t) < 0.1"}
    first = run_model(
        mesh={"cells": [3, 3]},
        flow={"walls": {"top": {"velocity": [1, 0]}}},
        adapt={"criteria": [moving_box], "max_level": 1, "every": 1},
        time={"mode": "transient", "step": 0.25, "max_steps": 2},
    )
    observer = LastState()
    result = gpugeo.resume(first.folder, ["time.max_steps=4"], observer=observer)
    record = observer.state.records[ClockState]
    assert len(set(result.history["cells"])) > 1
    assert record.steps == (0.25,) * 4
    assert record.exposure == pytest.approx(observer.problem.space.coordinates()[:, 0], abs=1e-12)
