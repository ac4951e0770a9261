"""Settings for what glibc's allocator does with freed memory. Other allocators are left alone."""

import ctypes
from contextlib import suppress

# glibc's numbers for these parameters of mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

MAX_HEAP_ARRAY_BYTES = 1 << 29
"""Arrays up to this size come from the heap, which reuses freed pages. Larger ones are mapped."""
_OLD_GLIBC_MAX_BYTES = 1 << 25
"""Older versions of glibc refuse a threshold above this, which is 32 MB."""
_MAX_TRIM_BYTES = 2**31 - 1
"""The largest int. The heap gives free memory back to the system only beyond this."""


def keep_freed_pages() -> None:
    """Make the allocator keep freed pages, for the next array to reuse.

    Fresh pages from the system cost more than several passes over an array.
    """
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        accepted = mallopt(_M_MMAP_THRESHOLD, MAX_HEAP_ARRAY_BYTES)
        if not accepted:
            accepted = mallopt(_M_MMAP_THRESHOLD, _OLD_GLIBC_MAX_BYTES)
        if accepted:
            mallopt(_M_TRIM_THRESHOLD, _MAX_TRIM_BYTES)


def return_freed_pages() -> None:
    """Give the heap's free pages back to the system."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
