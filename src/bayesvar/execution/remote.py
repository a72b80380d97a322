"""What a task must know of the Dask worker that runs it."""

import ctypes
import os
import platform
import sys
from functools import cache

DASKS_DEFAULT = "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
LARGEST_REUSED = 32 << 20  # bytes; what glibc's own threshold grows to when it is left alone


def worker_threads() -> int:
    """How many tasks this Dask worker runs at once, each counted as a core; 0 outside one."""
    try:
        return int(sys.modules["distributed"].get_worker().state.nthreads)
    except (KeyError, ValueError):
        return 0


def prepare() -> None:
    """Before JAX starts, give XLA the worker's threads rather than one for each of the cores."""
    if threads := worker_threads():
        os.environ.setdefault("PJRT_NPROC", str(threads))
        _keep_freed_memory()


@cache
def _keep_freed_memory() -> None:
    """Under Dask's default each freed buffer goes back to the system, and is faulted in again.

    That is thousands of page faults a fit, and several percent of its time.
    """
    if os.getenv("MALLOC_TRIM_THRESHOLD_") == DASKS_DEFAULT and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
        libc.mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_REUSED)
