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
    *("-std=c++17", "-O2", "-ftree-vectorize", "-ffp-contract=fast", "-fno-math-errno"),
    *("-fno-strict-aliasing", "-fno-exceptions", "-fno-rtti", "-fPIC", "-shared", "-pthread", "-w"),
)
_DIGEST_BYTES = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    program: Path
    """The file whose change means another compiler."""

    def version(self) -> str:
        said = subprocess.run(
            [*self.command, "--version"], capture_output=True, text=True, check=False
        )
        return said.stdout.partition("\n")[0]

    def load(self, name: str, source: str) -> ctypes.CDLL:
        """The library built from `source`, compiled now if the cache lacks a sound copy."""
        native = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
        command = [*self.command, *_FLAGS, native]
        stamp = self.program.stat()
        identity = repr((source, command, stamp.st_size, stamp.st_mtime_ns, processor()))
        library = cache_folder() / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.so"
        if not _is_sound(library):
            _compile(command, source, library)
        return ctypes.CDLL(str(library))


def _is_sound(library: Path) -> bool:
    """Loading a cut-off library kills the process, so each ends with the digest of the rest."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]


def _compile(command: list[str], source: str, library: Path) -> None:
    # Jobs of a sweep race for one library: each builds its own and renames it into place.
    with tempfile.TemporaryDirectory(dir=library.parent, prefix="building-") as folder:
        text, built = Path(folder, "kernel.cpp"), Path(folder, "kernel.so")
        text.write_text(source, encoding="utf-8")
        # A session of its own, so that Ctrl-C stops the run in good order and not the compiler.
        result = subprocess.run(
            [*command, str(text), "-o", str(built)],
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
            start_new_session=True,
        )
        if result.returncode or not built.exists():
            raise GpugeoError(
                f"{command[0]} could not compile the kernels. Name a C++17 compiler in CXX, or "
                f"add one with {INSTALL_LINE} and set CXX=zig. It said:\n{result.stderr[-2000:]}"
            )
        with built.open("r+b") as file:
            file.write(hashlib.sha256(file.read()).digest())
        built.replace(library)


def find_compiler() -> Compiler:
    """The one named in CXX, else the first on PATH, else the `ziglang` package."""
    named = shlex.split(os.environ.get("CXX", ""))
    if named != ["zig"]:
        for command in [named] if named else [["c++"], ["g++"], ["clang++"]]:
            if program := shutil.which(command[0]):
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
    """GPUGEO_CACHE, else the user's cache; a private folder for this process if that is locked."""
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
    """The CPU's model and instruction sets: nodes that share a home folder may differ."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as file:
            first = file.read(16384).split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()}"
    wanted = ("model name", "flags", "Features", "CPU part")
    return "\n".join(line.partition(":")[2].strip() for line in first if line.startswith(wanted))
