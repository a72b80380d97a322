"""How programs are compiled and called, alone or as the rows of a batch."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bayesvar.cpu import on_cpu
from bayesvar.engine.batch import Call, on_a_core, result_of
from bayesvar.engine.cache import compiled
from bayesvar.engine.devices import HOST, Placement, current, placed
from bayesvar.engine.rows import over_rows
from bayesvar.models.base import Day

R = TypeVar("R")

# To use a size that is already compiled, a batch may be padded to this many times its rows, or to
# this many rows, which do not fill a GPU.
MAX_PADDING, FREE_ROWS = 4, 32
# A batch's array of this many equal numbers, such as particles yet to be drawn, is made on the
# device and not sent there.
MADE_ON_DEVICE = 2**14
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


class Execution(NamedTuple):
    """One finished call of a compiled program."""

    program: "Program[Any]"
    signature: Signature
    rows: int  # on each device; 0 for a call that went alone
    arguments: Any
    result: Any
    seconds: float  # without compilation


_observers: list[Callable[[Execution], None]] = []


@contextmanager
def observed(observer: Callable[[Execution], None]) -> Iterator[None]:
    """Tell `observer` of each execution meanwhile, on the thread that made it."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)


@contextmanager
def own_settings(x64: bool) -> Iterator[None]:
    """For this thread, set aside the JAX settings of the user's that would stop a program.

    An operation outside a program, which has its own devices, then runs on the CPU.
    """
    with (
        jax.enable_x64(x64),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        on_cpu(),
    ):
        yield


class Program(Generic[R]):
    """A function, compiled once for each value of its first argument and shape of the rest.

    Unlike a bare `jax.jit`, it returns NumPy arrays, and threads that arrive together wait for
    one compilation instead of each starting their own.
    """

    def __init__(self, function: Callable[..., R], brief: bool = False) -> None:
        self._function, self.__doc__, self._brief = function, function.__doc__, brief
        self._executables: dict[tuple[Signature, int], Any] = {}
        self._locks: dict[tuple[Signature, int], threading.Lock] = {}
        self._max_rows: dict[Signature, int] = {}  # on a device, where memory has set a limit
        self._lengths: dict[Signature, set[int]] = {}  # that batches' series have been padded to

    @property
    def name(self) -> str:
        return f"{self._function.__module__}.{self._function.__name__}"

    def __call__(self, static: Any, *args: Any) -> R:
        return self._execute(_signature(static, args), args)

    async def row(self, static: Any, *args: Any, without: str = "") -> R:
        """The same result, computed as one row of a batch with the calls of other problems.

        One row's draws already fill a CPU's vector units and its cache, so there each core takes
        a row at a time. Under the GPU plan the rows are an axis of arrays, split over the devices.
        A `Day` of series is then padded to the batch's longest, so a result by day can be longer.

        `without` names a field of the result that is not fetched from the device, and is None.
        """
        if current().plan.batched:
            kind = _signature(static, _with_days(args, 0))
            call = Call((self, kind, without), partial(self._together, kind, without), args)
        else:
            alone = partial(self._execute, _signature(static, args), rows=0, without=without)
            call = Call(None, lambda calls: [alone(calls[0])], args)
        result: R = await result_of(call)
        return result

    async def on_host(self, static: Any, *args: Any) -> R:
        """The same result from the CPU, whatever the device: for a loop too narrow for a GPU."""
        signature = _signature(static, args)._replace(placement=HOST)
        return await on_a_core(partial(self._execute, signature, args))

    def traced(self, signature: Signature, rows: int = 0) -> tuple[Any, Any]:
        """The jitted function and its arguments' shapes: for one call, or `rows` on each device."""
        devices = signature.placement.devices
        function: Any = partial(self._function, signature.static)
        sharding: Any = _on_one(devices[0])
        if rows:
            sharding = _by_rows(devices)
            # Mapped by hand, a device's loops never wait for those of another.
            specs = {"in_specs": sharding.spec, "out_specs": sharding.spec, "check_vma": False}
            function = jax.shard_map(over_rows(function), mesh=sharding.mesh, **specs)
        lead = (rows * len(devices),) if rows else ()
        shapes = [
            jax.ShapeDtypeStruct((*lead, *shape), dtype, sharding=sharding)
            for shape, dtype in signature.arrays
        ]
        return jax.jit(function), jax.tree.unflatten(signature.structure, shapes)

    def _lowered(self, signature: Signature, rows: int) -> Any:
        function, shapes = self.traced(signature, rows)
        return function.lower(*shapes)

    def _execute(self, signature: Signature, args: Any, rows: int = 0, without: str = "") -> R:
        with own_settings(signature.x64):
            executable, begun = self._executable(signature, rows), time.perf_counter()
            on_device = executable(*args)
            wanted = on_device._replace(**{without: None}) if without else on_device
            result: R = jax.tree.map(np.asarray, wanted)
        for observer in _observers:
            observer(Execution(self, signature, rows, args, result, time.perf_counter() - begun))
        return result

    def _together(self, kind: Signature, without: str, calls: list[Any]) -> list[R]:
        """The results of calls whose signatures would be `kind` if their series had no days."""
        longest = max((len(day.ret) for call in calls for day in _days_in(call)), default=0)
        lengths = self._lengths.setdefault(kind, set())
        # Series that have outgrown one length, as a backtest's do, get room to go on growing.
        new = max(longest, 2 * max(lengths.copy(), default=0))
        lengths.add(length := min((x for x in lengths.copy() if x >= longest), default=new))
        calls = [_with_days(call, length) for call in calls]
        with placed(kind.placement):
            signature = _signature(kind.static, calls[0])
        if len(calls) == 1 and not self._compiled_rows(signature, 1):
            return [self._execute(signature, calls[0], 0, without)]
        devices = signature.placement.devices
        rows = self._rows(signature, -(-len(calls) // len(devices)))
        width = rows * len(devices)
        results: list[R] = []
        for at in range(0, len(calls), width):
            batch = calls[at : at + width]
            filled = batch + batch[-1:] * (width - len(batch))
            with own_settings(signature.x64):
                stacked = jax.tree.map(partial(_stacked, devices), *filled)
            leaves, structure = jax.tree.flatten(self._execute(signature, stacked, rows, without))
            # Copies, so that a row that is kept does not keep its whole batch.
            results += [
                jax.tree.unflatten(structure, [np.array(leaf[row]) for leaf in leaves])
                for row in range(len(batch))
            ]
        return results

    def _rows(self, signature: Signature, wanted: int) -> int:
        """Rows on each device: about as many as are wanted, or as the memory budget holds."""
        wanted = min(wanted, self._max_rows.get(signature, wanted))
        fitting = self._compiled_rows(signature, wanted)
        rows = min([*fitting, self._max_rows.get(signature, np.inf)]) if fitting else wanted
        while True:
            with own_settings(signature.x64):
                use = self._executable(signature, int(rows)).memory_analysis()
            needed = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
            if needed <= signature.placement.budget or rows == 1:
                return int(rows)
            rows = self._max_rows[signature] = max(rows * signature.placement.budget // needed, 1)

    def _compiled_rows(self, signature: Signature, wanted: int) -> list[int]:
        """The sizes of batch that are compiled, and that so many rows may be padded to."""
        known = [rows for own, rows in list(self._executables) if own == signature]
        return [rows for rows in known if wanted <= rows <= max(MAX_PADDING * wanted, FREE_ROWS)]

    def _executable(self, signature: Signature, rows: int) -> Any:
        key = (signature, rows)
        if (executable := self._executables.get(key)) is not None:
            return executable
        with self._locks.setdefault(key, threading.Lock()), placed(signature.placement):
            if (executable := self._executables.get(key)) is None:
                devices = signature.placement.devices[: None if rows else 1]
                lower = partial(self._lowered, signature, rows)
                executable = compiled(
                    (self._function, signature, rows), lower, devices, self._brief
                )
                self._executables[key] = executable
        for oldest in list(self._executables)[:-MAX_KEPT]:
            self._executables.pop(oldest, None)
            self._locks.pop(oldest, None)
        return executable


def program(function: Callable[..., R]) -> Program[R]:
    return Program(function)


def brief_program(function: Callable[..., R]) -> Program[R]:
    """One that runs for milliseconds, and is compiled with as little effort as possible."""
    return Program(function, brief=True)


def _signature(static: Any, args: Any) -> Signature:
    leaves, structure = jax.tree.flatten(args)
    return Signature(static, current(), structure, tuple([(x.shape, x.dtype) for x in leaves]))


def _days_in(args: Any) -> list[Day]:
    return [x for x in jax.tree.leaves(args, lambda x: isinstance(x, Day)) if isinstance(x, Day)]


def _with_days(args: Any, length: int) -> Any:
    """The arguments with each `Day` of series cut or padded to `length`."""

    def resized(series: np.ndarray) -> np.ndarray:
        more = length - len(series)
        return np.pad(series, (0, more)) if more > 0 else series[:length]

    def each(x: Any) -> Any:
        return jax.tree.map(resized, x) if isinstance(x, Day) else x

    return jax.tree.map(each, args, is_leaf=lambda x: isinstance(x, Day))


def _stacked(devices: Sequence[Any], *rows: Any) -> Any:
    values = np.stack(rows)
    if values.size >= MADE_ON_DEVICE and (values == values.flat[0]).all():
        return jax.numpy.full(values.shape, values.flat[0], device=_by_rows(devices))
    return values


def _by_rows(devices: Sequence[Any]) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("device",)), PartitionSpec("device"))


def _on_one(device: Any) -> Any:
    old, new = "SingleDeviceSharding", "make_single_device_sharding"  # since jax 0.12
    return getattr(jax.sharding, new if hasattr(jax.sharding, new) else old)(device)
