"""The product's CUDA path against the CPU: on the emulator, and on a real GPU if there is one."""

import sys
import threading

import numpy as np
import pytest
from scipy.interpolate import interp1d
from support.marks import quick_among, thorough
from support.runs import assert_same_run, run_case, run_model, small_version, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.config.loading import preset_names
from gpugeo.device import open_device
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import Observer
from gpugeo.store.fields import FieldWriter
from gpugeo.verification.self_check import GEOMETRIES, self_check


def on_both(run):
    on_gpu, on_cpu = run("cuda"), run("cpu")
    assert (on_gpu.summary["device"], on_cpu.summary["device"]) == ("cuda", "cpu")
    return on_gpu, on_cpu


@pytest.mark.parametrize(
    "case", quick_among(preset_names("case"), "solkz", "tosi_2", "van_keken_rt")
)
def test_every_case_matches_the_cpu(any_gpu, case):
    on_gpu, on_cpu = on_both(
        lambda device: run_case(case, *small_version(case), f"device={device}")
    )
    assert_same_run(on_gpu, on_cpu, 100 * gpugeo.load(case).solver.tolerance)
    counts = [run.summary["solver"]["stokes_iterations"] for run in (on_gpu, on_cpu)]
    assert counts[0] == pytest.approx(counts[1], rel=0.1)


@pytest.mark.thorough
def test_the_steady_search_and_its_stability_check(any_gpu):
    settings = "tosi_4", "mesh.cells=[5,5]", "params.rayleigh=10"
    on_gpu, on_cpu = on_both(lambda device: run_case(*settings, f"device={device}"))
    assert on_gpu.diagnostics == pytest.approx(on_cpu.diagnostics, rel=1e-4, abs=1e-3)
    assert on_gpu.summary["stable"] == on_cpu.summary["stable"]


WALLS = {
    "parts": {
        "top": ["open", {"where": "x < 0.5", "velocity": ["t", None], "traction": [None, "x"]}]
    },
    "jump": {"left": {"velocity": ["where(z > 0.7, 1, -3 / 7)", 0]}},
    "floating": {"all": "open"},
}


@pytest.mark.parametrize("method", ["multigrid", thorough("direct")])
@pytest.mark.parametrize("walls", quick_among(WALLS, "parts"))
def test_walls_laws_and_python_functions(any_gpu, walls, method):
    table = interp1d([-1, 2], [0, 3])
    model = {
        "mesh": {"cells": [8, 6], "grading": [2, "s^1.2"]},
        "flow": {
            "rayleigh": 10,
            "viscosity": {
                "law": "arrhenius",
                "activation_energy": 2,
                "temperature_offset": 1,
                "maximum": 2,
            },
            "walls": WALLS[walls],
        },
        "heat": {
            "initial": lambda x, z: table(z) + np.sin(x) * (walls != "floating"),
            "heating": "clip(erfc(x) + max(z, 0.5) + (1 if 0.2 < z < 0.6 else sin(1)), 0, 9)",
            "walls": {"top": lambda x: 1 + 0 * x, "bottom": {"flux": "t"}},
        },
        "time": {"mode": "transient", "max_steps": 1, "stepping": "courant"},
        "solver": {"method": method, "tolerance": 1e-10},
    }
    if walls == "floating":
        model["flow"] |= {"rayleigh": 0, "force": ["cos(pi * z) * (x - 0.5)", 0]}
    assert_same_run(*on_both(lambda device: run_model(**model, device=device)), 1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(("first", "second"), [("cuda", "cpu"), ("cpu", "cuda")])
def test_a_checkpoint_resumes_on_the_other_device(any_gpu, first, second):
    settings = "tosi_5a", *small_version("tosi_5a")
    folder = run_case(*settings, f"device={first}").folder
    resumed = gpugeo.resume(folder, ["time.max_steps=4", f"device={second}"])
    assert resumed.summary["device"] == second
    assert_same_run(resumed, run_case(*settings, "time.max_steps=4"), 1e-6)


@pytest.mark.thorough
def test_results_do_not_depend_on_the_order_of_threads_or_on_a_restart(emulated):
    settings = "blankenbach_2a", *small_version("blankenbach_2a"), "device=cuda"
    alone = run_case(*settings)
    emulated.reset(seed=1)
    resumed = gpugeo.resume(run_case(*settings, "time.max_steps=1").folder, ["time.max_steps=2"])
    assert_same_run(resumed, alone, 0)


@pytest.mark.thorough(minutes=1)
@pytest.mark.parametrize(("dim", "curved"), GEOMETRIES)
def test_no_kernel_races_or_leaves_its_arrays(emulated, cpu, monkeypatch, dim, curved):
    monkeypatch.setattr("gpugeo.verification.self_check.GEOMETRIES", [(dim, curved)])
    emulated.reset(sanitise=True)
    assert [v for v in self_check(open_device("cuda"), cpu) if not v.passed] == []


@pytest.mark.thorough
def test_doctor(any_gpu, capsys, monkeypatch):
    monkeypatch.setattr("gpugeo.verification.self_check.GEOMETRIES", [(2, False)])
    assert main(["doctor", "--cells", "2"]) == 0
    report = capsys.readouterr().out
    assert report.count("from the CPU, ok") == report.count("from scalar code, ok") >= 6
    assert report.count("million unknowns/s") == report.count("```") == 2


@pytest.mark.parametrize("case", ["solkz", thorough("sinkers")])
def test_a_krylov_iteration_is_one_graph_and_one_synchronisation(emulated, case):
    problem = Problem(gpugeo.load(case, [*small_version(case), "device=cuda"]))
    stokes, rhs, costs = problem.stokes, problem.right_hand_side(None, 0.0), []
    for reduction in (0.5, 0.5, 1e-3):
        emulated.counts.clear()
        before = stokes.solver.totals.stokes_iterations
        stokes.linear_solve(rhs, None, reduction)
        costs.append((stokes.solver.totals.stokes_iterations - before, emulated.counts.copy()))
    (few, cheap), (many, dear) = costs[1:]
    assert many > few
    for counted in ("launches", "graphs", "synchronisations"):
        assert dear[counted] - cheap[counted] == many - few, counted


@pytest.mark.parametrize(
    ("case", "cells"), [("tosi_5a", [12, 10]), thorough("busse_1a", [5, 4, 5])]
)
def test_no_field_crosses_in_a_step_and_output_leaves_on_its_own_stream(emulated, case, cells):
    uploads = []

    class Watcher(Observer):
        def stepped(self, state, progress):
            uploads.append(emulated.counts["bytes_up"])
            if state.step == 0:
                emulated.downloads.clear()
            if state.step == 3:
                self.downloads = list(emulated.downloads)

    settings = ["time.mode=transient", "time.max_steps=4", f"mesh.cells={cells}", "device=cuda"]
    gpugeo.run(gpugeo.load(case, [*settings, "output=minimal"]), observer=(watcher := Watcher()))
    smallest_field = 8 * np.prod(cells)
    assert max(size for size, beside in watcher.downloads if not beside) < smallest_field / 2
    assert max(size for size, beside in emulated.downloads if beside) > smallest_field
    assert uploads[3] - uploads[2] < 4 * smallest_field


def test_the_next_step_runs_while_output_is_written(monkeypatch):
    stepped, append, overlapped = threading.Event(), FieldWriter.append, []

    class Watcher(Observer):
        def stepped(self, state, progress):
            if state.step == 1:
                stepped.set()

    monkeypatch.setattr(
        FieldWriter, "append", lambda *a: (overlapped.append(stepped.wait(30)), append(*a))
    )
    gpugeo.run(
        gpugeo.load("tosi_1", [*small_version("tosi_1"), "output=minimal"]), observer=Watcher()
    )
    assert overlapped == [True, True]


TINY = ["run", "case=solcx", "mesh.cells=[4,4]", "output=minimal", "output.dir=out"]


def test_auto_takes_a_gpu_that_works(any_gpu):
    assert main(TINY) == 0
    assert summary_of("out")["device"] == "cuda"


def test_without_cupy_auto_says_why_and_cuda_says_how(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main([*TINY, "device=cuda"]) == 2
    assert 'pip install ".[cuda12]"' in capsys.readouterr().err
    assert main(TINY) == 0
    assert "no GPU is used: CuPy is not installed" in capsys.readouterr().out


def test_auto_leaves_a_gpu_whose_libraries_are_missing(emulated, capsys):
    def inverse(matrix):
        raise ImportError("libcusolver.so.12: cannot open shared object file")

    sys.modules["cupy"].linalg.inv = inverse
    assert main(TINY) == 0
    assert "no GPU is used: libcusolver" in capsys.readouterr().out


@pytest.mark.parametrize("limit", [10**4, 10**6])
def test_running_out_of_memory_names_a_size_that_fits(emulated, capsys, limit):
    words = ["run", "case=solcx", "output=minimal", "device=cuda"]
    emulated.reset(memory=4 * 10**6)
    assert main([*words, "mesh.cells=[48,48]"]) == 2
    fitting = capsys.readouterr().err.partition("Use about ")[2].partition(" cells")[0]
    assert main([*words, f"mesh.cells={fitting}"]) == 0

    emulated.reset()
    emulated.allocation_limit = limit
    assert main([*words, "mesh.cells=[24,24]"]) == 1
    assert "ran out of memory. Use about mesh.cells=[" in capsys.readouterr().err
