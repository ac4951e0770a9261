"""A stand-in for CuPy, under which the product's CUDA code runs unchanged on the host.

`arrays` holds strict arrays, `launching` compiles and runs kernels on the fibres of
`fibres.cpp`, `machine` counts and keeps the rules of streams, and `surface` lists what is offered.
"""

from support.emulator.machine import EmulationError, machine
from support.emulator.surface import modules

__all__ = ["EmulationError", "machine", "modules"]
