"""Running the independent tasks of a backtest or a study, here or on an executor."""

import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from typing import Any, Protocol

from bayesvar.engine.devices import find, placed, wants_gpu
from bayesvar.errors import InputError
from bayesvar.execution import remote
from bayesvar.execution.checkpoints import NoCheckpoint
from bayesvar.execution.progress import progress_bar
from bayesvar.execution.remote import Finish
from bayesvar.failures import Failure, Outcome, Result

# A worker with a GPU runs its tasks as one batch, so it is given fewer and larger lots.
GPU_BATCHES, LARGEST_GPU_BATCH = 16, 256


class Work(Protocol):
    """What all the tasks of a run share. A task's result depends on this and the task alone."""

    async def run(self, task: Any, tick: Callable[[float], None]) -> Result:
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

    if device.startswith("gpu") or (device == "auto" and wants_gpu(len(left))):
        batch = max(batch, min(len(left) // GPU_BATCHES, LARGEST_GPU_BATCH))
    with progress_bar(description, sum(map(work.size, left.values())), progress) as tick:
        if executor is None:
            _run_here(work, device, len(left), left, finish, tick)
        else:

            def arrived(name: str, outcome: Outcome) -> None:
                finish(name, outcome)
                tick(work.size(tasks[name]))

            runner = partial(_run_batch, work, device, len(left))
            remote.run_on(executor, runner, left, batch, arrived, store.flush)
    store.flush()
    return {name: outcomes[name] for name in tasks}


def devices_used(outcomes: Mapping[str, Outcome]) -> str:
    results = [each for each in outcomes.values() if not isinstance(each, Failure)]
    return "; ".join(sorted({str(each["device"]) for each in results if "device" in each}))


def _run_here(
    work: Work,
    device: str,
    problems: int,
    tasks: Mapping[str, Any],
    finish: Finish,
    tick: Callable[[float], None],
) -> None:
    """The one place where tasks run, in the user's process and in a worker alike.

    `problems` counts the tasks of the whole run, by which "auto" chooses, and of which a worker
    sees only some. `finish` is given each task's outcome, and `tick` its progress.
    """
    from bayesvar.engine.batch import run_each
    from bayesvar.engine.threads import on_one_core

    placement, over = find(device, problems), threading.Event()

    def watchful_tick(done: float) -> None:
        if over.is_set():
            raise _Abandoned
        tick(done)

    async def one(name: str) -> None:
        watchful_tick(0)
        try:
            result = await work.run(tasks[name], watchful_tick)
        except Exception as error:
            finish(name, Failure.of(error))
        else:
            finish(name, result | {"device": placement.name})

    try:
        with placed(placement), on_one_core() if remote.worker_threads() else nullcontext():
            run_each(one, list(tasks), placement.plan.tasks)
    finally:
        over.set()


def _run_batch(
    work: Work, device: str, problems: int, tasks: Mapping[str, Any]
) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    _run_here(work, device, problems, tasks, outcomes.__setitem__, lambda _: None)
    return outcomes
