"""`--workers` and `--cluster`: the executors of `backtest` and `study`."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Annotated, Any

from cyclopts import Group, Parameter

from bayesvar import __version__
from bayesvar.checks import check_count
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import BayesvarWarning, InputError, StoppedError

CONNECT_SECONDS = 10


@Parameter(name="*", group=Group.create_ordered("Workers"))
@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where the work runs. By default, on threads of this process."""

    count: Annotated[int | None, Parameter(name="--workers")] = None
    """Start this many local processes, which share out the cores."""
    cluster: str | None = None
    """The address of a Dask scheduler, such as tcp://host:8786."""

    def executor(self, cached: bool) -> AbstractContextManager[Executor | None]:
        if self.count is not None and self.cluster is not None:
            raise InputError("Give --workers or --cluster, not both.")
        if self.cluster is not None:
            return _cluster(self.cluster, cached)
        if self.count is not None:
            return _processes(check_count("--workers", self.count, 1), cached)
        return nullcontext()


@contextmanager
def _processes(count: int, cached: bool) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    # Only this process holds the writing end, so the pipe closes however this process ends.
    lifeline, held = context.Pipe(duplex=False)
    arguments = (lifeline, context.Value("i", 0), count, cached)
    pool = ProcessPoolExecutor(count, context, _start_worker, arguments)
    try:
        yield pool
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Any, started: Any, count: int, cached: bool) -> None:
    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
    with started.get_lock():
        number, started.value = started.value, started.value + 1
    if sys.platform == "linux":  # before JAX and BLAS load, and size their pools of threads
        os.sched_setaffinity(0, share_of(sorted(os.sched_getaffinity(0)), number, count))
    warnings.simplefilter("ignore", BayesvarWarning)  # the parent gives them
    use_cache(cached)


def share_of(cores: list[int], number: int, count: int) -> list[int]:
    """The cores of one worker among `count`: at least one, and its own if there are enough."""
    start, stop = (len(cores) * n // count for n in (number, number + 1))
    return cores[start : max(stop, start + 1)]


@contextmanager
def _cluster(address: str, cached: bool) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--cluster needs dask.distributed. In bayesvar's folder: pip install '.[cluster]'"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--cluster needs a scheduler's address, such as tcp://host:8786.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        _check_versions(client)
        try:
            yield _Caching(client.get_executor(pure=False), cached)
        except StoppedError:  # Dask would add the traceback of its last try to reconnect
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
            raise


def _check_versions(client: Any) -> None:
    """Of the scheduler, and of the workers there now. Those that join are checked by each task."""
    name = "bayesvar:__version__"
    try:
        scheduler = client.run_on_scheduler(resolve_name, name)
    except Exception as error:
        scheduler = error
    workers = client.run(resolve_name, name, on_error="return")
    found = {"The scheduler": scheduler} | {f"The worker {at}": v for at, v in workers.items()}
    for who, version in found.items():
        if version != __version__:
            has = f"has bayesvar {version}"
            if not isinstance(version, str):
                has = f"cannot load bayesvar ({version})"
            raise InputError(
                f"{who} {has}, and this is {__version__}. Install the same version everywhere, "
                "and restart the cluster."
            )
    if not workers:
        print("The cluster has no workers yet. Waiting for them.", file=sys.stderr)


class _Caching(Executor):
    """Has each task switch on its worker's compilation cache, since workers may join late."""

    def __init__(self, inner: Executor, cached: bool) -> None:
        self._inner, self._cached = inner, cached

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._inner.submit(_bayesvar, self._cached, fn, *args, **kwargs)


def _bayesvar(cached: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    """Dask's dashboard shows tasks under this name."""
    _use_cache_once(cached)
    return function(*arguments)


_use_cache_once = cache(use_cache)
