"""Running the independent tasks of a backtest or a study, here or on an executor."""

import pickle
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from typing import Any, Protocol

from bayesvar import __version__
from bayesvar.errors import Failure, InputError, Outcome, Result, StoppedError, attempt
from bayesvar.execution import remote
from bayesvar.execution.checkpoints import NoCheckpoint
from bayesvar.forecasters.base import Tick

# Enough to keep a large cluster busy, without a copy of every task's data waiting in a queue.
MAX_SUBMITTED = 1000
# A worker with a GPU runs its tasks as one batch, so it is given fewer and larger lots.
GPU_BATCHES, LARGEST_GPU_BATCH = 16, 256
# After so long with no new result, those that are waiting for company are saved without it.
IDLE_SECONDS = 1.0

Finish = Callable[[str, Outcome], None]


class Work(Protocol):
    """What all the tasks of a run share. A task's result depends on this and the task alone."""

    def run(self, task: Any, tick: Callable[[float], None]) -> Result:
        """Do the task, with ticks that add up to its size."""

    def size(self, task: Any) -> int: ...


class _Abandoned(BaseException):
    """Ends a thread whose run is over, so that Ctrl-C need not wait for its task."""


def run_tasks(
    work: Work,
    tasks: Mapping[str, Any],
    store: NoCheckpoint,
    description: str,
    *,
    executor: Executor | None,
    device: str,
    progress: bool,
    batch: int = 1,
) -> dict[str, Outcome]:
    """Each task's outcome by name. An executor is given `batch` tasks at a time.

    Results that `store` holds are not computed again. Failures are never stored, so a resumed
    run tries them once more. Each result names its "device".
    """
    pass

    if not (executor is None or callable(getattr(executor, "submit", None))):
        raise InputError(f"executor must be a concurrent.futures.Executor; got {executor!r}.")
    if executor is not None and hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    outcomes: dict[str, Outcome] = dict(store.finished())
    left = {name: task for name, task in tasks.items() if name not in outcomes}
    if progress and outcomes:
        done = len(tasks) - len(left)
        print(f"Resuming: {done:,} of {len(tasks):,} tasks are finished.", file=sys.stderr)

    def finish(name: str, outcome: Outcome) -> None:
        outcomes[name] = outcome
        if not isinstance(outcome, Failure):
            store.add(name, outcome)

    if device.startswith("gpu"):
        batch = max(batch, min(len(left) // GPU_BATCHES, LARGEST_GPU_BATCH))
    with progress_bar(description, sum(map(work.size, left.values())), progress) as tick:
        if executor is None:
            _run_here(work, device, left, finish, tick)
        else:
            _run_on(executor, work, device, left, finish, tick, batch, store.flush)
    store.flush()
    return {name: outcomes[name] for name in tasks}


def devices_used(outcomes: Mapping[str, Outcome]) -> str:
    results = [each for each in outcomes.values() if not isinstance(each, Failure)]
    return "; ".join(sorted({str(each["device"]) for each in results if "device" in each}))


def _run_here(
    work: Work, device: str, tasks: Mapping[str, Any], finish: Finish, tick: Callable[[float], None]
) -> None:
    """The one place where tasks run, in the user's process and in a worker alike."""
    from bayesvar.engine.devices import find, placed
    from bayesvar.engine.threads import in_parallel, on_one_core

    placement, over = find(device), threading.Event()

    def watchful_tick(done: float) -> None:
        if over.is_set():
            raise _Abandoned
        tick(done)

    def one(name: str) -> None:
        watchful_tick(0)
        finish(
            name, attempt(lambda: work.run(tasks[name], watchful_tick) | {"device": placement.name})
        )

    try:
        with placed(placement), on_one_core() if remote.worker_threads() else nullcontext():
            in_parallel(one, list(tasks))
    finally:
        over.set()


def _run_on(
    executor: Executor,
    work: Work,
    device: str,
    tasks: Mapping[str, Any],
    finish: Finish,
    tick: Callable[[float], None],
    batch: int,
    idle: Callable[[], None],
) -> None:
    submit = _submitter(executor, work, device)
    names = list(tasks)
    batches = (names[start : start + batch] for start in range(0, len(names), batch))
    pending: dict[Future[Any], Sequence[str]] = {}
    completed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def collect() -> None:
        while True:
            try:
                future = completed.get(timeout=IDLE_SECONDS)
                break
            except queue.Empty:
                idle()
        for name, outcome in _collected(future, pending.pop(future)).items():
            finish(name, outcome)
            tick(work.size(tasks[name]))

    try:
        for chosen in batches:
            future = submit({name: tasks[name] for name in chosen})
            pending[future] = chosen
            future.add_done_callback(completed.put)
            # An executor may work, or wait for room, within `submit`.
            while len(pending) >= MAX_SUBMITTED or not completed.empty():
                collect()
        while pending:
            collect()
    except (BrokenExecutor, CancelledError) as error:
        raise StoppedError(
            f"The workers were lost ({type(error).__name__}): one ran out of memory or was "
            "killed, or their scheduler is gone. Run again; with out= (--out) a run goes on from "
            "its finished work."
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _collected(future: Future[dict[str, Outcome]], names: Sequence[str]) -> dict[str, Outcome]:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError, InputError):
        raise
    except Exception as error:  # such as Dask's, for a task that ended each worker that took it
        return dict.fromkeys(names, Failure.of(error))


def _run_batch(work: Work, device: str, tasks: Mapping[str, Any]) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    _run_here(work, device, tasks, outcomes.__setitem__, lambda _: None)
    return outcomes


def _submitter(
    executor: Executor, work: Work, device: str
) -> Callable[[Mapping[str, Any]], Future[Any]]:
    if isinstance(executor, ThreadPoolExecutor):
        return lambda tasks: executor.submit(_run_batch, work, device, tasks)
    _refuse_fork(executor)
    # As bytes, so that a scheduler need not load JAX, and a worker's version is checked first.
    packed = _packed(work)
    return lambda tasks: executor.submit(_receive, __version__, packed, device, pickle.dumps(tasks))


def _refuse_fork(executor: Executor) -> None:
    """A forked copy of a process that has run JAX lacks its threads, and hangs without a word."""
    context = getattr(executor, "_mp_context", None)
    forks = context is not None and context.get_start_method() == "fork"
    bridge = sys.modules.get("jax._src.xla_bridge")
    has_run = getattr(bridge, "backends_are_initialized", lambda: True)()
    if forks and has_run and not getattr(executor, "_processes", None):
        raise InputError(
            "This executor forks its workers, which JAX does not survive. Make it with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )


def _receive(version: str, work: bytes, device: str, tasks: bytes) -> dict[str, Outcome]:
    if version != __version__:
        raise InputError(
            f"A worker has bayesvar {__version__}, and this run has {version}. Install the same "
            "version everywhere, and restart the workers."
        )
    remote.prepare()
    return _run_batch(_unpacked(work), device, pickle.loads(tasks))


def _packed(work: Work) -> bytes:
    try:
        import cloudpickle as pickler  # type: ignore[import-untyped]
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(work))
    except Exception as error:
        fix = (
            "Install bayesvar[cluster], which can send functions"
            if pickler is pickle
            else "Let its functions refer to numbers and arrays alone"
        )
        raise InputError(
            f"Your model or prior cannot be sent to other processes ({error}). {fix}, or run "
            "without workers."
        ) from error


@lru_cache(maxsize=8)
def _unpacked(work: bytes) -> Work:
    """Once for each run, since programs are kept by the identity of a user's model."""
    try:
        unpacked: Work = pickle.loads(work)
    except Exception as error:
        raise InputError(
            f"A worker cannot load your model or prior ({error}). Give the workers the same "
            "Python, packages and modules as this process."
        ) from error
    return unpacked


def ignore(_: float) -> None:
    """The tick of a run that shows no progress."""


@contextmanager
def progress_bar(description: str, total: int | None, shown: bool = True) -> Iterator[Tick]:
    """Show a bar that vanishes when the work ends. Logs and pipes get none."""
    if not shown:
        yield ignore
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
    hidden = not (console.is_terminal or console.is_jupyter)
    with progress.Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.advance(task, done)
