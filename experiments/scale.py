"""Studies, clusters, many series and daily updates, as ratios measured in one run.

Run nothing else beside it.

Run: python -m experiments.scale --data DIR [--only PART]...
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import bayesvar as bv
from bayesvar.engine.program import observed
from bayesvar.engine.threads import on_one_core
from experiments.baselines import peak_gigabytes, seconds
from experiments.markets import parser

LEVELS = [0.01, 0.05]
CLUSTER_REPLICATIONS = 500


def study(_: Path) -> None:
    """On one thread, so that the time in compiled programs and the rest add up."""
    inside: list[float] = []
    bv.study(replications=2, alpha=LEVELS, device="cpu")
    with on_one_core(), observed(lambda call: inside.append(call.seconds)):
        whole = seconds(lambda: bv.study(replications=100, alpha=LEVELS, device="cpu"))
    print(f"study: {1 - sum(inside) / whole:.0%} of {whole:.1f} s is outside compiled programs")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def cluster(_: Path) -> None:
    from distributed import LocalCluster

    command = [
        sys.executable,
        "-m",
        "bayesvar",
        "study",
        "gcc",
        "--alpha",
        "0.01",
        "--alpha",
        "0.05",
    ]

    def run(replications: int, *where: str) -> float:
        whole = [*command, "--replications", str(replications), *where]
        return seconds(lambda: subprocess.run(whole, check=True, capture_output=True))

    run(CLUSTER_REPLICATIONS)  # fills the compilation cache; a few of these fits temper
    local = run(CLUSTER_REPLICATIONS, "--workers", "2")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as workers:
        dask = run(CLUSTER_REPLICATIONS, "--cluster", workers.scheduler_address)
    print(f"two local workers: {local:.1f} s; Dask: {dask:.1f} s, {dask / local - 1:+.0%}")


def many_series(count: int) -> tuple[float, float]:
    series = {i: bv.simulate("gcc", 1500, seed=i)["return"] for i in range(count)}
    bv.backtest(series[0], "tcav")
    taken = seconds(lambda: bv.backtest(series, "tcav").scores)
    return taken, peak_gigabytes()


def many_fits() -> list[float]:
    sizes = []
    for seed in range(110):
        bv.fit(bv.simulate("gcc", 1500 + seed, seed=seed)["return"], "tcav").forecast()
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    return sizes


def series(_: Path) -> None:
    in_new_process(many_series, 20)  # compiles tempering too, so that it sets neither peak
    (few, few_peak), (many, many_peak) = (in_new_process(many_series, n) for n in (20, 200))
    print(
        f"200 series: {many:.1f} s and {many_peak:.2f} GB, {many / few:.1f} and "
        f"{many_peak / few_peak:.2f} times what 20 take"
    )
    sizes = in_new_process(many_fits)
    print(f"memory after 10 fits: {sizes[9]:.0f} MB; after 100 more: {sizes[-1]:.0f} MB")


def update(_: Path) -> None:
    for model in ("tcav", "as"):
        for days in (1000, 2500, 5000):
            y = bv.example("sp500").loc[:"2018-11-07"].iloc[-days:]
            old, new = bv.fit(y[:-1], model), y[-1:]
            old.update(new)
            works = (lambda y=y, m=model: bv.fit(y, m), 3), (lambda o=old, n=new: o.update(n), 99)
            fresh, ours = np.median([[seconds(*work) for work in works] for _ in range(5)], axis=0)
            print(f"update, {model}, {days} days: {ours * 1e3:.2f} ms, {fresh / ours:.0f} times")


def main() -> None:
    parts = {part.__name__: part for part in (update, study, series, cluster)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", action="append", choices=list(parts))
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("BAYESVAR_CACHE", cache)
        for name in options.only or parts:
            parts[name](options.data)


if __name__ == "__main__":
    main()
