"""How programs are compiled and called."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bayesvar.engine.cache import compiled
from bayesvar.engine.devices import Placement, current, placed
from bayesvar.engine.threads import gate

R = TypeVar("R")

# A batch has a power of this many rows on each device, so that few sizes are compiled.
GROWTH = 4
# Stragglers go in the size that the run has compiled already, down to one row in this many.
EMPTIEST = 16
# Executables kept of one program, so that a loop over new models or priors cannot fill memory.
MAX_KEPT = 64
FLOAT64 = np.dtype(np.float64)


class Signature(NamedTuple):
    """What calls must share to use one executable."""

    static: Any
    placement: Placement
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], Any], ...]  # shapes and types

    @property
    def x64(self) -> bool:
        """The arguments set the precision, whatever the user's JAX settings are."""
        return FLOAT64 in [dtype for _, dtype in self.arrays]


class Program(Generic[R]):
    """A function, compiled once for each value of its first argument and shape of the rest.

    Unlike a bare `jax.jit`, it returns NumPy arrays, and threads that arrive together wait for
    one compilation instead of each starting their own. Under the GPU plan their calls become
    the rows of one batch, which is split over the devices.
    """

    def __init__(self, function: Callable[..., R]) -> None:
        self._function, self.__doc__ = function, function.__doc__
        self._executables: dict[tuple[Signature, int], Any] = {}
        self._locks: dict[tuple[Signature, int], threading.Lock] = {}
        self._most_rows: dict[Signature, int] = {}  # on a device, where memory has set a limit

    def __call__(self, static: Any, *args: Any) -> R:
        leaves, structure = jax.tree.flatten(args)
        arrays = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
        signature = Signature(static, current(), structure, arrays)
        if (waiting := gate.get()) is None:
            return self._execute(signature, args)
        result: R = waiting.call((self, signature), partial(self._together, signature), args)
        return result

    def traced(self, signature: Signature, rows: int = 0) -> tuple[Any, Any]:
        """The jitted function and its arguments' shapes: for one call, or `rows` on each device."""
        devices, function = signature.placement.devices, partial(self._function, signature.static)
        sharding: Any = _on_one(devices[0])
        if rows:
            mesh, split = Mesh(np.array(devices), ("row",)), PartitionSpec("row")
            sharding = NamedSharding(mesh, split)
            # Mapped by hand, a device's loops never wait for those of another.
            function = jax.shard_map(
                jax.vmap(function), mesh=mesh, in_specs=split, out_specs=split, check_vma=False
            )
        lead = (rows * len(devices),) if rows else ()
        shapes = [
            jax.ShapeDtypeStruct((*lead, *shape), dtype, sharding=sharding)
            for shape, dtype in signature.arrays
        ]
        return jax.jit(function), jax.tree.unflatten(signature.structure, shapes)

    def _lowered(self, signature: Signature, rows: int) -> Any:
        function, shapes = self.traced(signature, rows)
        return function.lower(*shapes)

    def _execute(self, signature: Signature, args: Any, rows: int = 0) -> R:
        with jax.enable_x64(signature.x64):
            result: R = jax.tree.map(np.asarray, self._executable(signature, rows)(*args))
        return result

    def _together(self, signature: Signature, calls: list[Any], most: int) -> list[R]:
        wanted = most if len(calls) * EMPTIEST >= most else len(calls)
        if wanted == 1:
            return [self._execute(signature, calls[0])]
        rows = self._rows(signature, wanted)
        width = rows * len(signature.placement.devices)
        results: list[R] = []
        for at in range(0, len(calls), width):
            batch = calls[at : at + width]
            filled = batch + batch[-1:] * (width - len(batch))
            stacked = jax.tree.map(lambda *xs: np.stack(xs), *filled)
            leaves, structure = jax.tree.flatten(self._execute(signature, stacked, rows))
            # Copies, so that a row that is kept does not keep its whole batch.
            results += [
                jax.tree.unflatten(structure, [np.array(leaf[row]) for leaf in leaves])
                for row in range(len(batch))
            ]
        return results

    def _rows(self, signature: Signature, calls: int) -> int:
        """Rows on each device: enough for the calls, or as many as the memory budget holds."""
        rows, (_, placement, *_) = 1, signature
        while rows * len(placement.devices) < calls and rows != self._most_rows.get(signature):
            rows *= GROWTH
        while rows > 1:
            with jax.enable_x64(signature.x64):
                use = self._executable(signature, rows).memory_analysis()
            needed = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
            if needed <= placement.budget:
                break
            while rows > 1 and needed > placement.budget:
                rows, needed = rows // GROWTH, needed / GROWTH
            self._most_rows[signature] = rows
        return rows

    def _executable(self, signature: Signature, rows: int) -> Any:
        key = (signature, rows)
        if (executable := self._executables.get(key)) is not None:
            return executable
        with self._locks.setdefault(key, threading.Lock()), placed(signature.placement):
            if (executable := self._executables.get(key)) is None:
                devices = signature.placement.devices[: None if rows else 1]
                lower = partial(self._lowered, signature, rows)
                executable = compiled((self._function, signature, rows), lower, devices)
                self._executables[key] = executable
        for oldest in list(self._executables)[:-MAX_KEPT]:
            self._executables.pop(oldest, None)
            self._locks.pop(oldest, None)
        return executable


def program(function: Callable[..., R]) -> Program[R]:
    return Program(function)


def _on_one(device: Any) -> Any:
    old, new = "SingleDeviceSharding", "make_single_device_sharding"  # since jax 0.12
    return getattr(jax.sharding, new if hasattr(jax.sharding, new) else old)(device)
