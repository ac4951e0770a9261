"""The emulator bites: each planted fault is caught."""

import sys

import numpy as np
import pytest
from support.emulator import EmulationError
from support.meshes import box_mesh
from support.runs import run_case

import gpugeo
from gpugeo.device import open_device, source
from gpugeo.device.base import Kernel
from gpugeo.fem.space import Space
from gpugeo.mesh.lattice import Box
from gpugeo.solvers.null_space import NullSpace
from gpugeo.solvers.vectors import dot, pseudo_random_vector


def plant(monkeypatch, file, old, new):
    text, read = source.read_kernel_file(file), source.read_kernel_file
    assert old in text
    root_forest = text.replace(old, new, 1)
    monkeypatch.setattr(
        source, "read_kernel_file", lambda name: root_forest if name == file else read(name)
    )


def round_trip(device="cuda"):
    """A gather, sum factorisation both ways, and a scatter."""
    device = open_device(device)
    space = Space(box_mesh(device, [np.linspace(0, 1, 13)] * 2))
    return device.to_host(
        space.integrate(space.values(pseudo_random_vector(device, space.nodes))[None])
    )


def test_sound_code_passes(emulated):
    emulated.reset(sanitise=True)
    assert np.allclose(round_trip(), round_trip("cpu"), atol=1e-17)


def test_a_missing_barrier(emulated, monkeypatch):
    plant(
        monkeypatch,
        "cell.cuh",
        "interpolate(&VALUES(work)[c][i], stride);\n    SYNC;",
        "interpolate(&VALUES(work)[c][i], stride);",
    )
    assert not np.allclose(round_trip(), round_trip("cpu"))
    emulated.reset(sanitise=True)
    with pytest.raises(EmulationError, match="barrier is missing"):
        round_trip()


def test_a_barrier_that_some_threads_skip(emulated, monkeypatch):
    plant(monkeypatch, "reduce.cuh", "= share;\n  SYNC;", "= share;\n  if (threadIdx.x < 32) SYNC;")
    device = open_device("cuda")
    with pytest.raises(EmulationError, match="same barrier"):
        dot(device, device.zeros(9), device.zeros(9))


def test_a_scatter_race(emulated, monkeypatch):
    patches = Box.patches
    monkeypatch.setattr(Box, "patches", lambda *a: (patches(*a)[0], 0 * patches(*a)[1]))
    assert not np.array_equal(round_trip(), round_trip())
    emulated.reset(sanitise=True)
    with pytest.raises(EmulationError, match="race in global memory"):
        round_trip()


def test_a_kernel_that_runs_past_its_array(emulated):
    emulated.reset(sanitise=True)
    device = open_device("cuda")
    with pytest.raises(EmulationError, match="outside its arrays"):
        device.kernels("smoother").convert_precision(9, device.zeros(9), device.zeros(8))


def test_a_wrong_dtype_or_stride(emulated, monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", lambda self, extent, *a: self.launch(extent, a))
    device = open_device("cuda")
    narrow = device.kernels("smoother", np.float32).convert_precision
    with pytest.raises(EmulationError, match="wanted an array of float32"):
        narrow(4, device.zeros(4), device.zeros(4))
    with pytest.raises(EmulationError, match="gaps"):
        narrow(4, device.zeros((4, 2))[:, 0].ravel(), device.zeros(4, np.float32))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda xp, array: np.asarray(array), "Implicit conversion"),
        (lambda xp, array: array + np.ones(array.shape), "Unsupported type"),
        (lambda xp, array: np.ones(array.shape) * array, "Unsupported type"),
        (lambda xp, array: xp.insert(array, 0, 1), "no attribute 'insert'"),
        (lambda xp, array: xp.unique(array, axis=0), "unexpected keyword"),
        (lambda xp, array: array[xp.arange(1000)], "out of bounds"),
    ],
)
def test_faults_in_array_code(emulated, monkeypatch, fault, message):
    remove = NullSpace.remove
    monkeypatch.setattr(NullSpace, "remove", lambda s, x: (fault(s.device.xp, x), remove(s, x)))
    with pytest.raises(gpugeo.SolveError, match=message):
        run_case("solcx", "mesh.cells=[3,3]", "device=cuda")


def test_an_explicit_copy_is_counted(emulated):
    device = open_device("cuda")
    emulated.counts.clear()
    device.to_host(device.asarray(np.ones(100)) + 1)
    assert emulated.counts == {
        "bytes_up": 800,
        "launches": 1,
        "bytes_down": 800,
        "synchronisations": 1,
    }


@pytest.mark.parametrize("forbidden", [float, lambda array: array + 1])
def test_the_rules_of_capture(emulated, forbidden):
    cupy = sys.modules["cupy"]
    array = cupy.zeros(())
    with pytest.raises(EmulationError, match="stream of its own"):
        cupy.cuda.get_current_stream().begin_capture()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        with pytest.raises(EmulationError, match="being captured"):
            forbidden(array)


def test_a_copy_that_overtakes_its_kernel(emulated):
    device = open_device("cuda")
    fetch = device.fetcher()
    with pytest.raises(EmulationError, match="does not wait"):
        fetch(device.xp.ones(3))
