"""Independent tasks on threads. Under the GPU plan their calls are gathered into batches.

A task is ordinary host code, such as one market's backtest at one level, that calls compiled
programs. Under the GPU plan each call waits at a gate until every task is waiting, and calls of
the same program then run as one. So no method needs a second, batched version of its logic.
"""

import os
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from bayesvar.engine.devices import current

T = TypeVar("T")
R = TypeVar("R")

# Seconds without a new call after which a batch leaves without the tasks that are busy on the
# host, or are waiting for a lock that a task at the gate holds.
PATIENCE = 1.0

# Takes the arguments of several calls and the most that have come at once, and gives the results.
Together = Callable[[list[Any], int], list[Any]]


class Gate:
    """Holds calls until no task is running, and then makes them in groups."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running, self._last_arrival = 1, 0.0
        self._waiting: dict[Hashable, list[tuple[Together, Any, Future[Any]]]] = defaultdict(list)
        self._most: dict[Hashable, int] = defaultdict(int)

    def call(self, group: Hashable, together: Together, arguments: Any) -> Any:
        result: Future[Any] = Future()
        with self._lock:
            self._waiting[group].append((together, arguments, result))
            self._most[group] = max(self._most[group], len(self._waiting[group]))
            self._last_arrival = time.monotonic()
        self.count(-1)
        while not wait([result], PATIENCE).done:
            self.count(0)
        return result.result()

    def count(self, change: int) -> None:
        """Note that more or fewer tasks are running. Whoever stops last makes the calls."""
        with self._lock:
            self._running += change
            if self._running and (change or time.monotonic() < self._last_arrival + PATIENCE):
                return
            groups, self._waiting = self._waiting, defaultdict(list)
            self._running += sum(map(len, groups.values()))
        for group, calls in groups.items():
            functions, arguments, results = zip(*calls, strict=True)
            try:
                values = functions[0](list(arguments), self._most[group])
            except BaseException as error:  # the others would wait for ever
                for result in results:
                    result.set_exception(error)
            else:
                for result, value in zip(results, values, strict=True):
                    result.set_result(value)


gate: ContextVar[Gate | None] = ContextVar("gate", default=None)
_share: ContextVar[int] = ContextVar("share", default=0)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def room() -> int:
    """How many tasks may run side by side from here."""
    # XLA runs programs on threads of its own. With two tasks to a core, one has its next call
    # waiting there while the other is busy in Python.
    return _share.get() or current().plan.tasks or (2 * cores() if cores() > 1 else 1)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Start no threads under the CPU plan, because whoever runs this thread fills the cores."""
    token = _share.set(0 if current().plan.batched else 1)
    try:
        yield
    finally:
        _share.reset(token)


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map over threads; compiled programs release the GIL. Nested calls share out the room."""
    available = room()
    workers = min(available, len(items))
    if workers <= 1:
        return [function(item) for item in items]
    own_gate = gate.get() or (Gate() if current().plan.batched else None)
    todo, results = deque(enumerate(items)), {}
    # The last worker to finish hands its place at the gate back to the caller.
    leavers = deque([False] + [True] * (workers - 1))

    def work() -> None:
        _share.set(available // workers)
        gate.set(own_gate)
        try:
            while (numbered := _next(todo)) is not None:
                results[numbered[0]] = function(numbered[1])
        except BaseException:
            todo.clear()
            raise
        finally:
            if leavers.pop() and own_gate:
                own_gate.count(-1)

    if own_gate:
        own_gate.count(workers - 1)
    pool = ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(copy_context().run, work) for _ in range(workers)}
        while running:
            # Python answers a Ctrl-C that reached another thread only once this one wakes.
            done, running = wait(running, PATIENCE, FIRST_EXCEPTION)
            for worker in done:
                worker.result()
    finally:
        todo.clear()
        pool.shutdown(wait=False)
    return [results[number] for number in range(len(items))]


def _next(todo: deque[T]) -> T | None:
    try:
        return todo.popleft()
    except IndexError:
        return None
