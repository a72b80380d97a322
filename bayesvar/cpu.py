"""JAX's CPU devices, found without starting a GPU.

Asked for any device, JAX starts every back end. That claims a GPU, and raises if CUDA is broken.
Telling JAX to use the CPU alone would take the GPU from the user's own code. So where a GPU may be
and JAX has not started, the package runs on a CPU client of its own.
"""

import os
import sys
import threading
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib.util import find_spec
from typing import Any

_lock = threading.Lock()


def gpu_may_exist() -> bool:
    """Whether JAX has a plug-in for an accelerator. Asking does not import JAX."""
    return find_spec("jax_plugins") is not None and os.environ.get("JAX_PLATFORMS") != "cpu"


def cpu_devices() -> tuple[Any, ...]:
    with _lock:  # a second client's devices would not be equal to the first's
        return _devices()


def on_cpu() -> AbstractContextManager[Any]:
    """Run this thread's JAX operations outside the package's programs on the CPU."""
    import jax

    return jax.default_device(cpu_devices()[0])


def jax_has_started() -> bool:
    """Whether this process has a JAX client, and so threads that a fork would lose."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    started = bridge is not None and getattr(bridge, "backends_are_initialized", lambda: True)()
    return started or bool(_devices.cache_info().currsize)


@cache
def _devices() -> tuple[Any, ...]:
    import jax
    from jax._src import xla_bridge

    if jax_has_started() or not gpu_may_exist():
        with suppress(RuntimeError):  # JAX_PLATFORMS leaves the CPU out
            return tuple(jax.local_devices(backend="cpu"))
    return tuple(xla_bridge.make_cpu_client().local_devices())
