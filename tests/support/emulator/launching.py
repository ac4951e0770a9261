"""`RawModule`: the CUDA branch of a source, compiled for the host and run on fibres."""

import ctypes
import hashlib
import itertools
import re
import struct
import subprocess
import tempfile
import weakref
from functools import cache
from pathlib import Path

import numpy as np

from gpugeo.device.compiler import cache_folder
from support.emulator.arrays import ndarray
from support.emulator.machine import EmulationError, machine

HERE = Path(__file__).parent
COMPILE = [
    "g++",
    "-std=c++17",
    "-fPIC",
    "-w",
    "-fno-strict-aliasing",
    "-fno-gnu-unique",
    "-x",
    "c++",
]
SHARED = re.compile(r"__shared__ (\w+) (\w+)((?:\[[^\]]*\])+);")
KERNEL = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\([^)]*\))?\s*(\w+)\(')
TYPES = {4: np.int32, 8: np.int64, 68: np.float32, 72: np.float64}


def _build(key, make_source, flags):
    digest = hashlib.sha256(repr((key, flags, Path(__file__).read_text())).encode()).hexdigest()
    library = cache_folder() / f"emulated-{digest[:24]}.so"
    if not library.exists():
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            _run([*COMPILE, *flags, "-c", "-", "-o", f"{folder}/k.o"], make_source())
            _run(["g++", "-shared", f"{folder}/k.o", "-o", f"{folder}/k.so"], "")
            Path(folder, "k.so").replace(library)
    return str(library)


def _run(command, text):
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    if result.returncode:
        raise EmulationError(result.stderr[-3000:])
    return result.stdout


@cache
def _fibres():
    source = (HERE / "fibres.cpp").read_text()
    library = ctypes.CDLL(_build(source, lambda: source, ["-O2"]), ctypes.RTLD_GLOBAL)
    library.run_grid.restype = ctypes.c_char_p
    return library


@cache
def _load(code, sanitise):
    prelude = (HERE / "cuda.h").read_text()

    def source():
        if "#include" in code:
            raise EmulationError("NVRTC has no headers to include")
        text = _run([*COMPILE, "-E", "-P", "-D__CUDACC__", "-"], code)
        entries = "".join(
            f'extern "C" void run_{name}(const long long* words) {{ call({name}, words); }}\n'
            f'extern "C" const int* types_{name}() {{ return type_codes({name}); }}\n'
            for name in KERNEL.findall(text)
        )
        text = SHARED.sub(r"static \1 \2\3; emulated_shared(\2, sizeof \2);", text)
        return prelude + text.replace("__syncthreads();", "\n__syncthreads();") + entries

    _fibres()
    return ctypes.CDLL(_build((prelude, code), source, ["-O1"] + ["-fsanitize=thread"] * sanitise))


class RawModule:
    def __init__(self, code=None, *, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code = code

    def get_function(self, name):
        machine.forbid_in_capture("loading a module")
        return RawKernel(_load(self._code, machine.sanitise), name)


class RawKernel:
    def __init__(self, library, name):
        self._name, self._entry = name, library[f"run_{name}"]
        codes = library[f"types_{name}"]
        codes.restype = ctypes.POINTER(ctypes.c_int)
        self._codes = list(itertools.takewhile(bool, codes()))

    def __call__(self, grid, block, args):
        grid, block = (*grid, 1)[:2], (*block, 1)[:2]
        if not (0 < grid[0] < 2**31 and 0 < grid[1] < 2**16 and 0 < block[0] * block[1] <= 1024):
            raise EmulationError(f"{self._name}: invalid launch of {grid} blocks of {block}")
        words = b"".join(map(self._word, self._codes, args)).ljust(256, b"\0")
        if len(args) != len(self._codes):
            raise EmulationError(f"{self._name}: {len(args)} arguments for {len(self._codes)}")
        hosts = [a.host for a in args if isinstance(a, ndarray)]
        ends = [end for h in hosts for end in (h.ctypes.data, h.ctypes.data + h.nbytes)]
        ranges = struct.pack(f"{len(ends)}Q", *ends)
        owners = [weakref.ref(host if host.base is None else host.base) for host in hosts]
        count = len(hosts)

        def launch():
            if any(owner() is None for owner in owners):
                raise EmulationError(f"{self._name}: a graph uses an array that has been freed")
            seed = int(machine.random.integers(1, 2**31 - 1))
            if fault := _fibres().run_grid(self._entry, words, ranges, count, *grid, *block, seed):
                raise EmulationError(f"{self._name}: {fault.decode()}")

        if (captured := machine.streams[-1].captured) is not None:
            captured.append(launch)
        else:
            machine.launch()
            machine.counts["kernels"] += 1
            launch()

    def _word(self, code, value):
        """The real RawKernel checks none of this, and would pass garbage."""
        dtype = TYPES[code % 256]
        if code < 256 and type(value) is dtype:
            return value.tobytes().ljust(8, b"\0")
        if code > 256 and isinstance(value, ndarray) and value.dtype == dtype:
            if not value.flags.c_contiguous:
                raise EmulationError(f"{self._name}: an array with gaps")
            return struct.pack("Q", value.host.ctypes.data)
        wanted = f"{'an array of ' * (code > 256)}{dtype.__name__}"
        raise EmulationError(f"{self._name}: wrong type: wanted {wanted}, got {value!r:.60}")
