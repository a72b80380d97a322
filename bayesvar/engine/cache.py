"""Compiling programs, and keeping them on disk. Every compiler hint lives here.

An executable is stored under a digest of its lowered text, which is right for any function. The
package's own programs also get a shortcut to it, stored under the fingerprint of their function
and arguments, so that the next process neither traces nor lowers them. JAX's own persistent cache
does both on every hit, and is a global setting.
"""

import multiprocessing
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered

from bayesvar.engine import cache_folder
from bayesvar.engine.fingerprint import digest, environment, fingerprint, source_digest
from bayesvar.text import say

CPU_HINTS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Left alone, XLA splits each two-microsecond loop body over threads, which triples its
    # cost; cores are better spent on independent problems. It also cuts a sum into windows, which
    # is twelve times slower than one vectorised pass.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# For a program of many small kernels that runs once or twice, and would compile for far longer.
BRIEF_HINTS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 0,
}
# The search for tilings of each normalisation takes two thirds of the time to compile a sampler.
GPU_HINTS: dict[str, Any] = {"xla_disable_hlo_passes": "triton-softmax-rewriter"}

NOTICE_SECONDS = 0.5  # of compiling, after which the user is told

_SOURCE = source_digest()
_first_notice = threading.Lock()  # taken by the first, and never given back


def compiled(
    key: object, lower: Callable[[], Lowered], devices: Sequence[Any], brief: bool = False
) -> Compiled:
    """`lower().compile()` with the compiler hints, from disk if it is there.

    Call it under the JAX settings that the program is traced with, such as `enable_x64`.

    Args:
        key: all that `lower` depends on beside those settings and the package's source: the plain
            function, its static arguments, the plan, and the other arguments' structure and shapes.
        lower: traces and lowers the program.
        devices: those that it runs on.
        brief: whether it runs so briefly that compiling quickly matters more.
    """
    place = cache_folder.folder()
    if place is None:
        with _announced("Compiling. With the cache off, every run does so."):
            return lower().compile(compiler_options(devices[0], brief))
    setting = digest(environment(devices), CPU_HINTS, GPU_HINTS, brief and BRIEF_HINTS)
    own = fingerprint(key)
    shortcut = own and digest(setting, _SOURCE, own)
    if shortcut and (found := _by_shortcut(place, shortcut, devices)):
        return found
    lowered = lower()
    text, trees = lowered.as_text(), (lowered.in_tree, lowered.out_tree)
    name = _name(lowered, text, setting)
    executable = _load(place, name, trees, devices) if name else None
    if executable is None:
        with _announced("Compiling for the first use of these settings. Later runs skip this."):
            executable = lowered.compile(compiler_options(devices[0], brief))
        if name and not _jax_keeps_programs():
            _store(place, name, executable, "@lapack_" in text)
    # If the files have changed since they were imported, nobody knows which code was traced.
    with suppress(OSError, pickle.PicklingError, AttributeError):  # a local class in the trees
        if name and shortcut and source_digest() == _SOURCE:
            cache_folder.write(place, shortcut, pickle.dumps((name, trees)))
    return executable


@cache
def compiler_options(device: Any, brief: bool) -> dict[str, Any] | None:
    """The device's hints, or none if this version of XLA refuses them."""
    hints = CPU_HINTS | (BRIEF_HINTS if brief else {}) if device.platform == "cpu" else GPU_HINTS
    try:
        with jax.default_device(device):
            jax.jit(lambda: 0).lower().compile(hints)
    except jax.errors.JaxRuntimeError:
        return compiler_options(device, False) if brief else None
    return hints


@contextmanager
def _announced(message: str) -> Iterator[None]:
    """Tell a person at a terminal or a notebook, once, if the work inside keeps them waiting."""

    def announce() -> None:
        if _first_notice.acquire(blocking=False):
            say(message)

    timer = threading.Timer(NOTICE_SECONDS, announce)
    if _is_watched() and not _first_notice.locked():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _is_watched() -> bool:
    if multiprocessing.parent_process():  # a worker's parent shows the progress
        return False
    # A progress bar stands in for sys.stderr while it is shown.
    return "ipykernel" in sys.modules or bool(sys.__stderr__ and sys.__stderr__.isatty())


def _name(lowered: Lowered, text: str, setting: str) -> str | None:
    """None for a program that calls back into this process, and so cannot outlive it."""
    # The text leaves out the arguments that are not used, and does not say which those are.
    used = getattr(lowered._lowering, "compile_args", {}).get("kept_var_idx")
    if used is None or re.search(r"custom_call @\w*callback", text):
        return None
    arguments = [(x.shape, str(x.dtype), x.donated) for x in jax.tree.leaves(lowered.args_info)]
    return digest(setting, text, sorted(used), arguments)


def _by_shortcut(place: Path, shortcut: str, devices: Sequence[Any]) -> Compiled | None:
    content = cache_folder.read(place, shortcut)
    if content is None:
        return None
    name, trees = pickle.loads(content)
    return _load(place, name, trees, devices)


def _load(place: Path, name: str, trees: Any, devices: Sequence[Any]) -> Compiled | None:
    content = cache_folder.read(place, name)
    if content is None:
        return None
    try:
        payload, calls_lapack = pickle.loads(content)
        if calls_lapack:
            _register_lapack(devices[0])
        where = {"backend": devices[0].client, "execution_devices": list(devices)}
        return deserialize_and_load(payload, *trees, **where)
    except Exception:  # whatever the cause, compiling mends it
        return None


def _jax_keeps_programs() -> bool:
    """An executable that came from JAX's own cache loses its machine code if it is stored again."""
    in_use = getattr(sys.modules.get("jax._src.compilation_cache"), "_cache", None) is not None
    settings = jax.config.values
    wanted = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    return in_use or bool(wanted)


def _store(place: Path, name: str, executable: Compiled, calls_lapack: bool) -> None:
    with suppress(
        ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError
    ):
        cache_folder.write(place, name, pickle.dumps((serialize(executable)[0], calls_lapack)))


@cache
def _register_lapack(device: Any) -> None:
    """JAX finds LAPACK's routines when it first lowers one. Without them a program crashes."""
    with jax.default_device(device):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
