"""Kernel sources: includes resolved, constants defined and signatures read."""

import re
from dataclasses import dataclass
from functools import cache

from gpugeo.resources import resource_folder

Constants = dict[str, int | str]

_INCLUDE = re.compile(r'^#include (?:"(.+)"|(FORM))$', re.MULTILINE)
_KERNEL = re.compile(
    r"^(POINT|CHUNK|CELL)_KERNEL(?:\((\d+)\))? (\w+)\(RANGE,([^)]*)\)", re.MULTILINE
)


@dataclass(frozen=True)
class Parameter:
    name: str
    type: str
    is_array: bool


@dataclass(frozen=True)
class Signature:
    """A kernel's declaration. `kind` and `grain` are explained in `portable.cuh`."""

    name: str
    kind: str
    grain: int
    parameters: tuple[Parameter, ...]


@cache
def read_kernel_file(name: str) -> str:
    return (resource_folder("kernels") / name).read_text(encoding="utf-8")


def expand(file: str, precision: type, constants: Constants) -> str:
    """One self-contained source, since NVRTC reads no files and a cache key must cover all."""
    constants = constants | {"REAL": {"float32": "float", "float64": "double"}[precision.__name__]}
    included: set[str] = set()

    def include(match: re.Match[str]) -> str:
        name = match[1] or f"{constants['FORM']}_form.cuh"
        if name in included:
            return ""
        included.add(name)
        return _INCLUDE.sub(include, read_kernel_file(name))

    header = "".join(f"#define {name} {value}\n" for name, value in sorted(constants.items()))
    return header + _INCLUDE.sub(include, read_kernel_file(f"{file}.cu"))


def signatures(source: str) -> list[Signature]:
    return [
        Signature(name, kind, int(grain or 0), tuple(map(_parameter, parameters.split(","))))
        for kind, grain, name, parameters in _KERNEL.findall(source)
    ]


def unpacked_arguments(signature: Signature) -> str:
    """C++ that takes a kernel's arguments from `words`, an array of eight bytes for each."""
    return ", ".join(
        f"*({p.type}{'*' if p.is_array else ''} const*)(words + {k})"
        for k, p in enumerate(signature.parameters)
    )


def _parameter(declaration: str) -> Parameter:
    words = [word for word in re.findall(r"\w+", declaration) if word != "const"]
    return Parameter(name=words[-1], type=words[0], is_array="*" in declaration)
