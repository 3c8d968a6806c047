"""Keeping the arrays of one batch for the next, instead of returning them to the system."""

import ctypes
import platform
from functools import cache

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_MEGABYTE = 2**20


@cache
def keep_freed_memory() -> None:
    """Tell glibc to reuse freed blocks of up to 32 MB. Other allocators are left alone.

    By default it unmaps them, and each batch then faults in every page of its arrays again.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * _MEGABYTE)
        mallopt(_M_TRIM_THRESHOLD, 128 * _MEGABYTE)
        mallopt(_M_TOP_PAD, 64 * _MEGABYTE)  # a thread's heap is 64 MB, and is unmapped unless the pad covers it
