"""For a process of our own: Python and the C library tidy their memory less often."""

from __future__ import annotations

import atexit
import ctypes
import gc
import platform

# The names and numbers are malloc.h's. The size is the most that its threshold can be.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_KEPT_BYTES = 1 << 25
# New objects between two searches for cycles. A round figure, where Python's own is under 3,000.
_OBJECTS_TO_COLLECT = 100_000


def tidy_less_often() -> None:
    """Python's searches for cycles, the last one at exit too, would take a seventh of a small job.

    And glibc would give each large array's memory back, and fault the next one's in page by page.
    """
    gc.set_threshold(_OBJECTS_TO_COLLECT)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 4 * _KEPT_BYTES)
