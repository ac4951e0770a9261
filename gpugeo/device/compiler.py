"""Finding a C++ compiler, and the cache of libraries that it builds."""

import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpugeo.errors import GpugeoError, InputError

INSTALL_LINE = 'pip install ".[compiler]"'
_FLAGS = (
    "-std=c++17",
    "-O2",
    "-ftree-vectorize",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-strict-aliasing",
    "-fno-exceptions",
    "-fno-rtti",
    "-fPIC",
    "-shared",
    "-pthread",
    "-w",
)
_DIGEST_BYTES = hashlib.sha256().digest_size
_CACHE_KEY_DIGITS = 24
"""The hexadecimal digits of the hash in a cached library's name."""
_SHOWN_ERROR_CHARACTERS = 2000
"""How much of the end of a failed compiler's output the user sees."""
_CPUINFO_CHARACTERS = 16384
"""How much of /proc/cpuinfo is read to find the first core's entry."""


@dataclass(frozen=True)
class Compiler:
    """A C++ compiler, which builds kernel sources into shared libraries."""

    command: tuple[str, ...]
    program: Path
    """The compiler's own file. If its size or date changes, cached libraries are not reused."""

    def version(self) -> str:
        """Return the first line of what the compiler prints for --version."""
        result = subprocess.run(
            [*self.command, "--version"], capture_output=True, text=True, check=False
        )
        return result.stdout.partition("\n")[0]

    def load(self, name: str, source: str) -> ctypes.CDLL:
        """Return the library built from `source`, compiling it unless the cache holds it intact."""
        native = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
        command = [*self.command, *_FLAGS, native]
        stamp = self.program.stat()
        identity = repr((source, command, stamp.st_size, stamp.st_mtime_ns, processor()))
        cache_key = hashlib.sha256(identity.encode()).hexdigest()[:_CACHE_KEY_DIGITS]
        library = cache_folder() / f"{name}-{cache_key}.so"
        if not _is_intact(library):
            _compile(command, source, library)
        return ctypes.CDLL(str(library))


def _is_intact(library: Path) -> bool:
    """Return whether `library` exists, and ends with the SHA-256 digest of the rest of it.

    Loading a truncated library would kill the process.
    """
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]


def _compile(command: list[str], source: str, library: Path) -> None:
    """Compile `source` into the file `library`, and append the digest that `_is_intact` checks."""
    # Jobs of a sweep race for one library: each builds its own and renames it into place.
    with tempfile.TemporaryDirectory(dir=library.parent, prefix="building-") as folder:
        source_file = Path(folder, "kernel.cpp")
        built = Path(folder, "kernel.so")
        source_file.write_text(source, encoding="utf-8")
        # A session of its own, so that Ctrl-C stops the run in good order and not the compiler.
        result = subprocess.run(
            [*command, str(source_file), "-o", str(built)],
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
            start_new_session=True,
        )
        if result.returncode or not built.exists():
            output = result.stderr[-_SHOWN_ERROR_CHARACTERS:]
            raise GpugeoError(
                f"{command[0]} could not compile the kernels. Name a C++17 compiler in CXX, or "
                f"add one with {INSTALL_LINE} and set CXX=zig. It said:\n{output}"
            )
        with built.open("r+b") as file:
            file.write(hashlib.sha256(file.read()).digest())
        built.replace(library)


def find_compiler() -> Compiler:
    """Return the compiler named in CXX, else the first on PATH, else the `ziglang` package."""
    named = shlex.split(os.environ.get("CXX", ""))
    if named != ["zig"]:
        candidates = [named] if named else [["c++"], ["g++"], ["clang++"]]
        for command in candidates:
            program = shutil.which(command[0])
            if program:
                return Compiler((program, *command[1:]), Path(program).resolve())
        if named:
            raise InputError(f"'{named[0]}' is not on PATH. Correct CXX or unset it.", key="CXX")
    zig = importlib.util.find_spec("ziglang")
    if zig and zig.origin:
        return Compiler((sys.executable, "-m", "ziglang", "c++", "-nostdlib++"), Path(zig.origin))
    raise InputError(
        "No C++ compiler is on PATH, and the CPU kernels need one. Install g++ or clang++, or add "
        f"the extra gpugeo[compiler]: {INSTALL_LINE} in the checkout, or pip install ziglang."
    )


def cache_folder() -> Path:
    """Return the folder for compiled kernels: GPUGEO_CACHE, or else one in the user's cache.

    If that cannot be written, return a temporary folder that lasts as long as this process.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("GPUGEO_CACHE") or Path(home, "gpugeo")).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(_private_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_folder().name)


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gpugeo-")


@cache
def processor() -> str:
    """Return the CPU's model and instruction sets, one a line.

    They belong in the cache key, since the nodes that share a home folder may differ.
    """
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first_core = file.read(_CPUINFO_CHARACTERS).split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()}"
    wanted = ("model name", "flags", "Features", "CPU part")
    values = [line.partition(":")[2].strip() for line in first_core if line.startswith(wanted)]
    return "\n".join(values)
