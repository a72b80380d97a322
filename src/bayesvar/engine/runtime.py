"""How programs are compiled and spread over cores. Every compiler hint lives here."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial, wraps
from typing import Any, TypeVar

import jax
import numpy as np

T = TypeVar("T")
R = TypeVar("R")

CPU_HINTS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Left alone, XLA splits each two-microsecond loop body over threads, which triples its
    # cost. Cores are better spent on independent populations; see `in_parallel`.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}

_locks: dict[Any, threading.Lock] = {}
_thread = threading.local()


@cache
def _compiler_options() -> dict[str, Any]:
    """The hints, or none if the device is no CPU or this version of XLA refuses them."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=CPU_HINTS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return CPU_HINTS


def program(function: Callable[..., R]) -> Callable[..., R]:
    """Compile `function` once for each value of its first argument and shape of the rest.

    Unlike a bare `jax.jit`, the result returns NumPy arrays, and threads that arrive together
    wait for one compilation instead of each starting their own.
    """
    executables: dict[Any, Any] = {}

    def compile_once(signature: Any, static: Any, args: tuple[Any, ...]) -> None:
        with _locks.setdefault((function, signature), threading.Lock()):
            if signature not in executables:
                staged = jax.jit(partial(function, static), compiler_options=_compiler_options())
                executables[signature] = staged.lower(*args).compile()

    @wraps(function)
    def run(static: Any, *args: Any) -> R:
        leaves, structure = jax.tree.flatten(args)
        signature = (static, structure, *((leaf.shape, leaf.dtype) for leaf in leaves))
        # The arguments set the precision, whatever the user's JAX settings are.
        with jax.enable_x64(any(leaf.dtype == np.float64 for leaf in leaves)):
            if signature not in executables:
                compile_once(signature, static, args)
            result: R = jax.tree.map(np.asarray, executables[signature](*args))
        return result

    return run


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map over threads; compiled programs release the GIL. Nested calls share out the cores."""
    available = getattr(_thread, "cores", None) or cores()
    workers = min(available, len(items))
    if workers <= 1:
        return [function(item) for item in items]
    share = partial(setattr, _thread, "cores", available // workers)
    pool = ThreadPoolExecutor(workers, initializer=share)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
