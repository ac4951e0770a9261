"""Device arrays that refuse what CuPy refuses, and what it would get silently wrong."""

import operator
import weakref
from types import SimpleNamespace

import numpy as np

from support.emulator.machine import machine

SCALARS = (bool, int, float, np.generic)


def unwrap(value):
    """Operands must be on the device, or scalars."""
    if isinstance(value, ndarray):
        return value.host
    if isinstance(value, SCALARS) or value is None:
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def fresh(result):
    """What an operation returns: on the device, also if it is a single number."""
    if isinstance(result, tuple | list):
        return tuple(map(fresh, result))
    host = np.asarray(result, order="C")
    if host.dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {host.dtype}")
    host = host if host.flags.owndata else host.copy()
    machine.allocate(host.nbytes)
    weakref.finalize(host, machine.release, host.nbytes)
    return ndarray(host)


def elementwise(function, *operands, out=None):
    machine.operate()
    with np.errstate(all="ignore"):
        result = function(*map(unwrap, operands))
        if out is None:
            return fresh(result)
        np.copyto(out.host, result, casting="same_kind")
    return out


def _index(key):
    """The key for NumPy. CuPy wraps an index that is out of range, so NumPy's error stands."""
    parts = key if isinstance(key, tuple) else (key,)
    arrays = [part for part in parts if isinstance(part, ndarray)]
    for part in parts:
        if isinstance(part, np.ndarray | list):
            raise TypeError("an index on the host is copied to the device each time it is used")
    if any(array.dtype == bool for array in arrays):
        machine.synchronise()
    return tuple(part.host if isinstance(part, ndarray) else part for part in parts), bool(arrays)


class ndarray:
    __hash__ = None
    __array_priority__ = 100

    def __init__(self, host, born=None):
        self.host, self.born = host, machine.clock if born is None else born

    def _view(self, host):
        return ndarray(host, self.born)

    shape = property(lambda self: self.host.shape)
    ndim = property(lambda self: self.host.ndim)
    size = property(lambda self: self.host.size)
    dtype = property(lambda self: self.host.dtype)
    nbytes = property(lambda self: self.host.nbytes)
    flags = property(lambda self: self.host.flags)
    data = property(lambda self: SimpleNamespace(ptr=self.host.ctypes.data))
    T = property(lambda self: self._view(self.host.T))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *operands, **options):
        if method != "__call__" or options:
            return NotImplemented
        # NumPy turns a scalar into a 0-d array before it compares.
        scalars = (o[()] if isinstance(o, np.ndarray) and o.ndim == 0 else o for o in operands)
        return elementwise(ufunc, *scalars)

    def __array_function__(self, function, types, arguments, options):
        return NotImplemented

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key):
        key, advanced = _index(key)
        if not advanced:
            return self._view(self.host[key if any(k is ... for k in key) else (*key, ...)])
        machine.operate()
        return fresh(self.host[key])

    def __setitem__(self, key, value):
        key, advanced = _index(key)
        machine.operate()
        if not advanced:
            self.host[key] = unwrap(value)
            return
        # Where an index repeats, any of its values may be the one that stays.
        places = np.arange(self.size).reshape(self.shape)[key]
        order = machine.random.permutation(places.size)
        values = np.broadcast_to(unwrap(value), places.shape)
        self.host.flat[places.ravel()[order]] = values.ravel()[order]

    def get(self, stream=None):
        machine.download(self, stream)
        return self.host.copy()

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())

    def tolist(self):
        return self.get().tolist()

    def reshape(self, *shape):
        result = self.host.reshape(*shape)
        if result.size == 0 or np.may_share_memory(result, self.host):
            return self._view(result)
        machine.operate()
        return fresh(result)

    def ravel(self):
        """Unlike NumPy's, this can be a view with gaps."""
        return self.reshape(-1)

    def __matmul__(self, other):
        return elementwise(np.matmul, self, other)

    def view(self, dtype):
        return self._view(self.host.view(dtype))

    def transpose(self, *axes):
        return self._view(self.host.transpose(*axes))

    def fill(self, value):
        self[...] = value

    def sort(self):
        machine.operate()
        self.host.sort()

    def copy(self):
        return elementwise(np.copy, self)

    def astype(self, dtype):
        """Keeps the order of the axes in memory, as CuPy's does."""
        result = elementwise(lambda host: host.astype(dtype), self)
        return result if self.flags.c_contiguous else result._view(self.host.astype(dtype))


def _reduction(name):
    def reduce(self, axis=None, keepdims=False):
        return elementwise(lambda host: getattr(host, name)(axis=axis, keepdims=keepdims), self)

    return reduce


def _operators(name, function):
    setattr(ndarray, f"__{name}__", lambda *operands: elementwise(function, *operands))
    if hasattr(np.ndarray, f"__i{name}__"):
        setattr(ndarray, f"__r{name}__", lambda self, other: elementwise(function, other, self))
        setattr(ndarray, f"__i{name}__", lambda self, b: elementwise(function, self, b, out=self))


for _name in ("sum", "prod", "mean", "min", "max", "argmin", "argmax", "all", "any"):
    setattr(ndarray, _name, _reduction(_name))
for _name in (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"),
    *("lshift", "rshift", "lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"),
):
    _operators(_name, getattr(operator, f"__{_name}__"))
