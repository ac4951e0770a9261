"""Kernel sources: includes resolved, constants defined and signatures read."""

import re
from dataclasses import dataclass
from functools import cache

from gpugeo.resources import resource_folder

Constants = dict[str, int | str]
"""The macros that specialise a kernel file, such as DIM, by name."""

_CPP_TYPES = {"float32": "float", "float64": "double"}
_INCLUDE = re.compile(r'^#include (?:"(.+)"|(FORM))$', re.MULTILINE)
_KERNEL = re.compile(
    r"^(POINT|CHUNK|CELL)_KERNEL(?:\((\d+)\))? (\w+)\(RANGE,([^)]*)\)", re.MULTILINE
)


@dataclass(frozen=True)
class Parameter:
    """One parameter of a kernel."""

    name: str
    type: str
    """The C++ type of the value, or of an array's entries: real, double, int or Index."""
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
    """Return `kernels/<file>.cu` with `constants` defined and each include pasted in once.

    The source must be self-contained, since NVRTC reads no files and a cache key must cover all of
    it. `#include FORM` takes the form's file that the constant FORM names.
    """
    constants = constants | {"REAL": _CPP_TYPES[precision.__name__]}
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
    """Return the signature of each kernel that `source` declares, without its leading RANGE."""
    found = []
    for kind, grain, name, declarations in _KERNEL.findall(source):
        parameters = tuple(_parse_parameter(text) for text in declarations.split(","))
        found.append(Signature(name, kind, int(grain or 0), parameters))
    return found


def unpacked_arguments(signature: Signature) -> str:
    """Return C++ that takes a kernel's arguments from `words`, which has eight bytes for each."""
    arguments = []
    for index, parameter in enumerate(signature.parameters):
        cpp_type = f"{parameter.type}*" if parameter.is_array else parameter.type
        arguments.append(f"*({cpp_type} const*)(words + {index})")
    return ", ".join(arguments)


def _parse_parameter(declaration: str) -> Parameter:
    words = [word for word in re.findall(r"\w+", declaration) if word != "const"]
    return Parameter(name=words[-1], type=words[0], is_array="*" in declaration)
