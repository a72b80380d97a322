"""What the benchmarks compare with: a scalar numba loop, arch, and a stopwatch."""

import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
from arch import arch_model

PAPER_EVALUATIONS = 40_000


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_gigabytes() -> float:
    """Of this process, on Linux. `ru_maxrss` would start from the peak of its parent."""
    return (
        int(Path("/proc/self/status").read_text(encoding="utf-8").split("VmHWM:")[1].split()[0])
        / 2**20
    )


@numba.njit(fastmath=True)
def threshold_loss(b: np.ndarray, returns: np.ndarray, var: float, alpha: float) -> float:
    total = 0.0
    for y in returns:
        total += max(alpha * (y + var), (alpha - 1) * (y + var))
        k = 0 if y <= 0 else 3
        var = b[k] + b[k + 2] * abs(y) + b[k + 1] * var
    return total


@numba.njit
def paper_scheme(returns: np.ndarray, test_days: int, evaluations: int) -> float:
    """The likelihood evaluations of one Metropolis run for each test day, and nothing else."""
    b, total = np.array([0.1, 0.93, 0.2, 0.05, 0.9, 0.05]), 0.0
    for stop in range(len(returns) - test_days, len(returns)):
        for _ in range(evaluations):
            b[0] += 1e-12  # keeps the compiler from evaluating only once
            total += threshold_loss(b, returns[:stop], 2.5, 0.01)
    return total


def arch_loop(returns: np.ndarray, test_days: int) -> None:
    """GJR-GARCH-t refitted each day, starting from the day before's estimate."""
    start = None
    for stop in range(len(returns) - test_days, len(returns)):
        model = arch_model(returns[:stop], p=1, o=1, q=1, dist="t")
        result = model.fit(disp="off", starting_values=start, show_warning=False)
        result.forecast()
        start = result.params.to_numpy()
