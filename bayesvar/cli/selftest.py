"""`bayesvar selftest`: the same jobs on a device and on the CPU, through the public functions."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import bayesvar as bv
from bayesvar.checks import check_count
from bayesvar.cli.estimation_flags import SOME_FAILED
from bayesvar.cpu import gpu_may_exist
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import StoppedError

if TYPE_CHECKING:
    from bayesvar.engine.devices import Placement

DAYS, EXTRA_DAYS, TEST_DAYS, ALPHAS = 1500, 1500, 250, (0.01, 0.05)
METROPOLIS: dict[str, Any] = {"warmup": 3000, "draws": 10_000, "refit_every": 125}


class Check(NamedTuple):
    """A job that gives VaR figures on a device, and the relative gaps that it may show."""

    title: str
    job: Callable[[str], Any]
    median_gap: float
    largest_gap: float


def selftest(*, device: str = "auto", series: int = 32, cache: bool = True) -> int:
    """Check a GPU's results against the CPU's, and measure its speed-up.

    Parameters
    ----------
    device
        gpu for all the GPUs, or one such as gpu:0. auto takes the GPUs if there are any.
    series
        How many simulated series the backtest has. A GPU gains more on more of them.
    cache
        Keep compiled programs on disk for the next run.
    """
    check_count("--series", series, 1)
    use_cache(cache)

    import numpy as np
    import pandas as pd

    from bayesvar.engine import devices, gpus
    from bayesvar.report.terminal import show_table

    if device == "auto":  # a GPU that fails to start is an error here
        device = "gpu" if gpu_may_exist() and any(gpus.local()) else "cpu"
    placement = devices.find(device)
    print(f"Comparing {placement.name} with the CPU. This takes about a minute.", file=sys.stderr)
    rows = []
    for check in _checks(series):
        found, seconds = _timed(partial(check.job, device))
        with _own_plan():
            expected, cpu_seconds = _timed(partial(check.job, "cpu"))
        gaps = np.abs(np.asarray(found) / np.asarray(expected) - 1)
        median, largest = np.median(gaps), np.max(gaps)
        agrees = median <= check.median_gap and largest <= check.largest_gap  # not if NaN
        rows.append(
            {
                "job": check.title,
                "median gap": f"{median:.3%}",
                "largest gap": f"{largest:.3%}",
                "limits": f"{100 * check.median_gap:g}%, {100 * check.largest_gap:g}%",
                "CPU s": cpu_seconds,
                "device s": seconds,
                "speed-up": f"{cpu_seconds / seconds:.2f}x",
                "result": "ok" if agrees else "FAILED",
            }
        )
    show_table(pd.DataFrame(rows))
    passed = all(row["result"] == "ok" for row in rows)
    print(f"\nTimes leave out compilation. {_verdict(placement, passed)}")
    return 0 if passed else SOME_FAILED


def _checks(series: int) -> list[Check]:
    # Their lengths differ, as those of real markets do.
    lengths = [DAYS + EXTRA_DAYS * n // series for n in range(series)]
    markets = {str(n): bv.simulate("gcc", days, seed=n)["return"] for n, days in enumerate(lengths)}

    def path(device: str) -> Any:
        return bv.fix(markets["0"], "as", [0.1, 0.9, 0.05, 0.3], device=device).var

    def backtest(model: str, count: int, device: str, **options: Any) -> Any:
        chosen = dict(list(markets.items())[:count])
        run = bv.backtest(chosen, model, ALPHAS, TEST_DAYS, device=device, **options)
        if run.errors:
            raise StoppedError(f"On {device}: {next(iter(run.errors.values()))}")
        return run.forecasts["var"]

    # A path differs by rounding, an optimum by its tolerance, and a sampler by Monte Carlo error.
    return [
        Check("as, a fixed path", path, 1e-5, 1e-4),
        Check("gjr-t, daily refits", partial(backtest, "gjr-t", 1), 1e-3, 0.01),
        Check(f"as, backtest of {series} series", partial(backtest, "as", series), 0.01, 0.1),
        Check(
            "as, by metropolis",
            partial(backtest, "as", 2, method="metropolis", **METROPOLIS),
            0.01,
            0.1,
        ),
    ]


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the seconds of a second run, when all is compiled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.ConvergenceWarning)  # the gaps judge those days too
        job()
        start = time.perf_counter()
        return job(), time.perf_counter() - start


@contextmanager
def _own_plan() -> Iterator[None]:
    from bayesvar.engine.devices import PLAN_VARIABLE

    forced = os.environ.pop(PLAN_VARIABLE, None)
    try:
        yield
    finally:
        if forced is not None:
            os.environ[PLAN_VARIABLE] = forced


def _verdict(placement: "Placement", passed: bool) -> str:
    outcome = "The results agree." if passed else "The results differ: do not use this device."
    if placement.devices[0].platform != "cpu":
        return outcome
    compared = "the GPU plan with the CPU plan" if placement.plan.batched else "the CPU with itself"
    return (
        f"{outcome}\nNo GPU was used. This compared {compared}, and says nothing of any "
        "GPU's results or speed."
    )
