"""Sharing out the cores. Compiled programs release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# Python answers a Ctrl-C that reached another thread only once the main one wakes.
WAKE_SECONDS = 1.0

_share: ContextVar[int] = ContextVar("share", default=0)


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def room() -> int:
    """How many threads may run side by side from here."""
    # XLA runs programs on threads of its own. With two of ours to a core, one has its next call
    # waiting there while the other is busy in Python.
    return _share.get() or (2 * cores() if cores() > 1 else 1)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Start no threads, because whoever runs this one fills the cores."""
    token = _share.set(1)
    try:
        yield
    finally:
        _share.reset(token)


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map over a few threads. Nested calls share out the room."""
    workers = min(room(), len(items)) if len(items) > 1 else 1
    if workers == 1:
        return [function(item) for item in items]
    share, todo, results = room() // workers, deque(enumerate(items)), {}

    def work() -> None:
        _share.set(share)
        try:
            while (numbered := _next(todo)) is not None:
                results[numbered[0]] = function(numbered[1])
        except BaseException:
            todo.clear()
            raise

    pool = ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(copy_context().run, work) for _ in range(workers)}
        while running:
            done, running = wait(running, WAKE_SECONDS, FIRST_EXCEPTION)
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
