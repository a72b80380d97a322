"""What a task must know of the Dask worker that runs it."""

import ctypes
import os
import platform
import sys
from functools import cache

DASKS_DEFAULT = "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
LARGEST_REUSED = 32 << 20  # bytes; what glibc's own threshold grows to when it is left alone


def on_dask_worker() -> bool:
    """Dask counts a task as one core, and runs as many at once as it has cores."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


@cache
def keep_freed_memory() -> None:
    """Under Dask's default each freed buffer goes back to the system, and is faulted in again.

    That is thousands of page faults a fit, and several percent of its time.
    """
    if os.getenv("MALLOC_TRIM_THRESHOLD_") == DASKS_DEFAULT and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
        libc.mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_REUSED)
