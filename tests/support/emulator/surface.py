"""What the emulator offers under the names `cupy` and `cupyx`.

Each function spells out its parameters, and a test holds them against the real CuPy.
"""

from types import ModuleType

import numpy as np
import scipy.special

from support.emulator.arrays import elementwise, fresh, ndarray, unwrap
from support.emulator.launching import RawModule
from support.emulator.machine import Device, Event, Stream, machine

UFUNCS = (
    *("sqrt", "abs", "exp", "log", "log10", "sign", "floor", "ceil", "isfinite", "hypot"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "sinh", "cosh", "tanh"),
    *("minimum", "maximum"),
)


def _ufunc(function):
    return lambda *operands, out=None: elementwise(function, *operands, out=out)


def _on_arrays(function, *arrays):
    """Most of CuPy's functions, unlike its ufuncs, take no scalars."""
    if not all(isinstance(array, ndarray) for array in arrays):
        raise TypeError("only cupy arrays are accepted here")
    return elementwise(function, *arrays)


def _sized_by_data(function, *arrays):
    machine.synchronise()
    return _on_arrays(function, *arrays)


def _upload(a, dtype):
    host = np.array(a, dtype)
    machine.forbid_in_capture("a copy from the host")
    machine.counts["bytes_up"] += host.nbytes
    return fresh(host)


class _Functions:
    def empty(shape, dtype=float):
        """Filled with what no result could be mistaken for."""
        machine.forbid_in_capture("an allocation")
        kind = np.dtype(dtype).kind
        return fresh(np.full(shape, {"f": np.nan, "b": True}.get(kind, 2**30), dtype))

    def zeros(shape, dtype=float):
        return elementwise(lambda: np.zeros(shape, dtype))

    def ones(shape, dtype=float):
        return elementwise(lambda: np.ones(shape, dtype))

    def full(shape, fill_value, dtype=None):
        return elementwise(lambda: np.full(shape, unwrap(fill_value), dtype))

    def zeros_like(a):
        return _on_arrays(np.zeros_like, a)

    def arange(start, stop=None, step=1, dtype=None):
        return elementwise(lambda: np.arange(start, stop, step, dtype))

    def asarray(a, dtype=None, order=None):
        if not isinstance(a, ndarray):
            return _upload(a, dtype)
        a = a if dtype is None or a.dtype == dtype else a.astype(dtype)
        return a.copy() if order == "C" and not a.flags.c_contiguous else a

    def ascontiguousarray(a):
        return a if a.flags.c_contiguous else a.copy()

    def where(condition, x, y):
        if not isinstance(condition, ndarray):
            raise AttributeError("'bool' object has no attribute 'astype'")
        return elementwise(np.where, condition, x, y)

    def stack(tup, axis=0):
        return _on_arrays(lambda *arrays: np.stack(arrays, axis), *tup)

    def concatenate(tup, axis=0):
        return _on_arrays(lambda *arrays: np.concatenate(arrays, axis), *tup)

    def broadcast_to(array, shape):
        return ndarray(np.broadcast_to(array.host, shape), array.born)

    def meshgrid(*xi):
        return _on_arrays(np.meshgrid, *xi)

    def diag(v):
        return _on_arrays(np.diag, v)

    def cumsum(a):
        return _on_arrays(np.cumsum, a)

    def argsort(a, kind=None):
        if kind not in (None, "stable"):
            raise ValueError("kind can only be None or 'stable'")
        return _on_arrays(lambda host: np.argsort(host, kind="stable"), a)

    def searchsorted(a, v, side="left"):
        return _on_arrays(lambda *hosts: np.searchsorted(*hosts, side), a, v)

    def flatnonzero(a):
        return _sized_by_data(np.flatnonzero, a)

    def unique(ar, return_index=False, return_inverse=False, return_counts=False):
        return _sized_by_data(
            lambda a: np.unique(a, return_index, return_inverse, return_counts), ar
        )


def _inverse(a):
    """cuSOLVER gives no error for a singular matrix."""
    try:
        return _sized_by_data(np.linalg.inv, a)
    except np.linalg.LinAlgError:
        return a * np.nan


def _eigh(a):
    return _sized_by_data(np.linalg.eigh, a)


class MemoryPool:
    def total_bytes(self):
        return machine.allocated


def _module(name, **contents):
    module = ModuleType(name)
    vars(module).update(contents)
    return module


def modules():
    """Entries for `sys.modules`."""
    properties = {"name": b"emulated GPU", "major": 0, "minor": 0}
    runtime = _module(
        "cupy.cuda.runtime",
        getDevice=lambda: 0,
        setDevice=lambda device: Device(device),
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda device: properties | {"totalGlobalMem": machine.memory},
        memGetInfo=lambda: (machine.memory - machine.allocated, machine.memory),
    )
    cuda = _module(
        "cupy.cuda",
        runtime=runtime,
        Device=Device,
        Event=Event,
        Stream=Stream,
        get_current_stream=lambda: machine.streams[-1],
    )
    cupy = _module(
        "cupy",
        **{name: f for name, f in vars(_Functions).items() if not name.startswith("_")},
        **{name: _ufunc(getattr(np, name)) for name in UFUNCS},
        ndarray=ndarray,
        RawModule=RawModule,
        cuda=cuda,
        linalg=_module("cupy.linalg", inv=_inverse, eigh=_eigh),
        get_default_memory_pool=lambda: MemoryPool(),
    )
    special = _module("cupyx.scipy.special", erf=_ufunc(scipy.special.erf))
    return {"cupy": cupy, "cupyx.scipy.special": special}
