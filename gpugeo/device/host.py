"""What this machine offers a process: cores and memory, within any container's limits."""

import math
import os
import resource
import sys
from pathlib import Path


def _read_cgroup(name: str) -> list[str]:
    """Return the words in the cgroup file `name`, or none if it cannot be read."""
    try:
        return Path("/sys/fs/cgroup", name).read_text(encoding="ascii").split()
    except OSError:
        return []


def usable_cores() -> int:
    """Return how many cores this process may use, within its affinity and any CPU quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # The file holds the CPU time allowed in a period, or "max", and then the period.
    words = _read_cgroup("cpu.max")
    if words and words[0].isdigit():
        quota = int(words[0])
        period = int(words[1])
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    """Return the bytes that this process may use: the machine's memory, or any lower limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    # These are the limit's names in versions 2 and 1 of cgroups.
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        limits += [int(word) for word in _read_cgroup(name) if word.isdigit()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def peak_memory() -> int:
    """Return the largest resident memory that this process has had, in bytes."""
    if sys.platform == "linux":
        # getrusage would include the peak of whichever process started this one.
        for line in Path("/proc/self/status").read_text(encoding="utf-8").splitlines():
            if line.startswith("VmHWM"):
                kilobytes = int(line.split()[1])
                return kilobytes * 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # macOS counts in bytes, and other systems in kilobytes.
    return peak if sys.platform == "darwin" else peak * 1024
