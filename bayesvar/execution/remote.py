"""Sending tasks to an executor's workers, and collecting their outcomes."""

import os
import pickle
import queue
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

from bayesvar import __version__
from bayesvar.cpu import jax_has_started
from bayesvar.engine import cache_folder
from bayesvar.errors import InputError, StoppedError
from bayesvar.failures import Failure, Outcome

# Enough to keep a large cluster busy, without a copy of every task's data waiting in a queue.
MAX_SUBMITTED = 1000
# After so long with no new result, those that are waiting for company are saved without it.
IDLE_SECONDS = 1.0
# So many tasks in a row that fail alone point at the workers, and the rest are not tried again.
MAX_FATAL = 8

Finish = Callable[[str, Outcome], None]
# Runs a batch of tasks by name, in whatever process it is sent to.
Runner = Callable[[Mapping[str, Any]], dict[str, Outcome]]
Submit = Callable[[Sequence[str]], Future[dict[str, Outcome]]]


def run_on(
    executor: Executor,
    runner: Runner,
    tasks: Mapping[str, Any],
    batch: int,
    finish: Finish,
    idle: Callable[[], None],
) -> None:
    """Have `executor` run the tasks, `batch` at a time. One that ends its worker fails alone.

    Dask blames every task that was waiting on a worker when it died. So the members of lost
    batches go again singly, and if several are lost again, with nothing else on the workers.
    """
    submit, names = _submitter(executor, runner, tasks), list(tasks)
    batches = (names[start : start + batch] for start in range(0, len(names), batch))
    lost = _gather(submit, batches, finish, idle)
    if len(lost) > 1:
        lost = _gather(submit, ([name] for name in lost), finish, idle)
    in_a_row = 0
    for name, failure in lost.items():
        if len(lost) == 1 or in_a_row >= MAX_FATAL:
            finish(name, failure)
        elif again := _gather(submit, [[name]], finish, idle):
            finish(name, again[name])
            in_a_row += 1
        else:
            in_a_row = 0


def _gather(
    submit: Submit, batches: Iterable[Sequence[str]], finish: Finish, idle: Callable[[], None]
) -> dict[str, Failure]:
    """Finish each task whose batch comes back, and return the others."""
    lost: dict[str, Failure] = {}
    pending: dict[Future[Any], Sequence[str]] = {}
    completed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def collect() -> None:
        while True:
            try:
                future = completed.get(timeout=IDLE_SECONDS)
                break
            except queue.Empty:
                idle()
        names = pending.pop(future)
        try:
            outcomes = future.result()
        except (BrokenExecutor, CancelledError, InputError):
            raise
        except Exception as error:  # such as Dask's KilledWorker
            lost.update(dict.fromkeys(names, Failure.of(error)))
            return
        for name, outcome in outcomes.items():
            finish(name, outcome)

    try:
        for chosen in batches:
            future = submit(chosen)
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
    return lost


def _submitter(executor: Executor, runner: Runner, tasks: Mapping[str, Any]) -> Submit:
    if isinstance(executor, ThreadPoolExecutor):
        return lambda names: executor.submit(runner, {name: tasks[name] for name in names})
    _refuse_fork(executor)
    # As bytes, so that a scheduler need not load JAX, and a worker's version is checked first.
    packed, cached = _packed(runner), cache_folder.is_wanted()

    def submit(names: Sequence[str]) -> Future[Any]:
        batch = pickle.dumps({name: tasks[name] for name in names})
        # Dask answers a call that it has seen before from memory, even with an error.
        return executor.submit(bayesvar_tasks, __version__, packed, batch, cached, uuid.uuid4().hex)

    return submit


def bayesvar_tasks(
    version: str, runner: bytes, tasks: bytes, cached: bool, _: str
) -> dict[str, Outcome]:
    """What a worker is sent. Dask's dashboard shows tasks under this name."""
    if version != __version__:
        raise InputError(
            f"A worker has bayesvar {__version__}, and this run has {version}. Install the same "
            "version everywhere, and restart the workers."
        )
    cache_folder.use_cache(cached)
    if threads := worker_threads():  # or XLA would start one for each of the machine's cores
        os.environ.setdefault("PJRT_NPROC", str(threads))
    return _unpacked(runner)(pickle.loads(tasks))


def worker_threads() -> int:
    """How many tasks this Dask worker runs at once, each counted as a core; 0 outside one."""
    try:
        return int(sys.modules["distributed"].get_worker().state.nthreads)
    except (KeyError, ValueError):
        return 0


def _refuse_fork(executor: Executor) -> None:
    """A forked copy of a process that has run JAX lacks its threads, and hangs without a word."""
    context = getattr(executor, "_mp_context", None)
    forks = context is not None and context.get_start_method() == "fork"
    if forks and jax_has_started() and not getattr(executor, "_processes", None):
        raise InputError(
            "This executor forks its workers, which JAX does not survive. Make it with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )


def _packed(runner: object) -> bytes:
    try:
        import cloudpickle as pickler  # type: ignore[import-untyped]
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(runner))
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
def _unpacked(runner: bytes) -> Runner:
    """Once for each run, since programs are kept by the identity of a user's model."""
    try:
        unpacked: Runner = pickle.loads(runner)
    except Exception as error:
        raise InputError(
            f"A worker cannot load your model or prior ({error}). Give the workers the same "
            "Python, packages and modules as this process."
        ) from error
    return unpacked
