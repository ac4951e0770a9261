"""What glibc's allocator does with freed memory. Other allocators are left as they are."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""glibc's numbers for these settings"""
LARGEST_KEPT = 1 << 29
"""Bytes of an array"""


def keep_freed_pages() -> None:
    """Let the next array reuse them: fresh pages cost more than several passes over an array."""
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        # Older versions refuse a threshold over 32 MB.
        if mallopt(_MMAP_THRESHOLD, LARGEST_KEPT) or mallopt(_MMAP_THRESHOLD, 1 << 25):
            mallopt(_TRIM_THRESHOLD, 2**31 - 1)


def return_freed_pages() -> None:
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
