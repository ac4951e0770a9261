"""The registers and memory that kernels use, from compiling them with NVRTC, which needs no GPU."""

import re
from dataclasses import dataclass

from cuda.bindings import nvrtc

from gpugeo.device.cuda import OPTIONS, cuda_constants
from gpugeo.device.ensemble import member_source
from gpugeo.device.source import Constants, expand, signatures

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
"""The options that CuPy passes to NVRTC beside ours."""
_KERNEL = re.compile(
    r"Compiling entry function '(\w+)'.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*?"
    r"Used (\d+) registers([^\n]*)",
    re.DOTALL,
)
"""One kernel's entry in the verbose log of ptxas."""


@dataclass(frozen=True)
class Usage:
    """What a compiled kernel uses. Shared memory is that of a block, the rest that of a thread."""

    registers: int
    spilled_bytes: int
    stack_bytes: int
    shared_bytes: int


def compile_for(
    architecture: str, file: str, precision: type, constants: Constants, members: bool = False
) -> dict[str, Usage]:
    """Compile `kernels/<file>.cu` for an architecture, and return each kernel's usage by name.

    With `members`, the kernels are compiled as they are for an ensemble.
    """
    source = expand(file, precision, constants | cuda_constants(constants))
    if members:
        source = member_source(source, signatures(source), int(constants.get("DIM", 3)))
    options = [
        *OPTIONS,
        *ADDED_BY_CUPY,
        f"-arch={architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), f"{file}.cu".encode(), 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(program)
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise RuntimeError(f"{file} {constants} for {architecture}:\n{log.decode()}")
    return {
        name.removeprefix("members_"): Usage(
            int(registers), int(spilled), int(stack), _shared_bytes(rest)
        )
        for name, stack, spilled, registers, rest in _KERNEL.findall(log.decode())
    }


def _shared_bytes(line: str) -> int:
    match = re.search(r"(\d+) bytes smem", line)
    return int(match[1]) if match else 0
