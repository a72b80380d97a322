"""The executors that the command line starts: local processes, and a Dask cluster's client."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

from bayesvar import __version__
from bayesvar.engine import gpus
from bayesvar.engine.devices import check_name
from bayesvar.errors import BayesvarWarning, InputError, StoppedError, warn

CONNECT_SECONDS = 10


@contextmanager
def processes(count: int, device: str) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    # Only this process holds the writing end, so the pipe closes however this process ends.
    lifeline, held = context.Pipe(duplex=False)
    arguments = (lifeline, context.Value("i", 0), variables_of_workers(count, device))
    pool = ProcessPoolExecutor(count, context, _start_worker, arguments)
    try:
        yield pool
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def variables_of_workers(count: int, device: str) -> list[dict[str, str]]:
    """What each worker's environment needs. JAX claims most of every GPU that it can see."""
    device, on_cpu = check_name(device), [{"JAX_PLATFORMS": "cpu"}] * count
    if device.startswith("cpu"):
        return on_cpu
    found = gpus.visible()
    if device == "auto" and len(found.devices) < count:
        if found.devices or found.failure:
            why = f"CUDA failed to start: {found.failure}"
            if found.devices:
                why = f"There are {count} workers for {len(found.devices)} GPUs"
            warn(f"{why}. The workers use the CPU.", BayesvarWarning)
        return on_cpu
    if not found.devices:
        raise InputError(f"device is {device!r}, but {gpus.why_none(found)}, or use --device cpu.")
    room = 1 if ":" in device else len(found.devices)
    if count > room:
        raise InputError(
            f"Each worker needs a GPU of its own, and --device {device} gives {room}. Use "
            f"--workers {room}, or --device cpu."
        )
    return [{}] if ":" in device else [{gpus.VISIBLE: name} for name in found.devices[:count]]


def _start_worker(lifeline: Any, started: Any, variables: list[dict[str, str]]) -> None:
    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
    with started.get_lock():
        number, started.value = started.value, started.value + 1
    if sys.platform == "linux":  # before JAX and BLAS load, and size their pools of threads
        os.sched_setaffinity(0, share_of(sorted(os.sched_getaffinity(0)), number, len(variables)))
    warnings.simplefilter("ignore", BayesvarWarning)  # the parent gives them
    os.environ.update(variables[number])


def share_of(cores: list[int], number: int, count: int) -> list[int]:
    """The cores of one worker among `count`: at least one, and its own if there are enough."""
    start, stop = (len(cores) * n // count for n in (number, number + 1))
    return cores[start : max(stop, start + 1)]


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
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
            yield client.get_executor()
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
