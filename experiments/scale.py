"""Studies, cores, clusters, many series and daily updates, as ratios measured in one run.

Run nothing else beside it. With a GPU it also times the study there; without one it says so.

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
from bayesvar.cli.worker_flags import Workers
from experiments.baselines import PAPER_EVALUATIONS, paper_scheme, peak_gigabytes, seconds
from experiments.markets import LAST_PAPER_DAY, TEN, market, parser

REPLICATIONS, DAYS, LEVELS = 400, 2000, [0.01, 0.05]
# The loop's fits all cost the same, so this many are timed, half before the study and half after.
LOOP_FITS = 80
ROUNDS = 7
CLUSTER_REPLICATIONS = 550  # a job of about a minute


def study_seconds(device: str) -> float:
    # A GPU compiles for the width of the batch, so there the whole study is the warm-up.
    bv.study(replications=2 if device == "cpu" else REPLICATIONS, alpha=LEVELS, device=device)
    return seconds(lambda: bv.study(replications=REPLICATIONS, alpha=LEVELS, device=device))


def study(_: Path) -> None:
    returns = bv.simulate("gcc", DAYS + 1)["return"].to_numpy()
    paper_scheme(returns, 1, 1)

    def loop() -> float:
        return seconds(lambda: paper_scheme(returns, 1, PAPER_EVALUATIONS), LOOP_FITS // 2)

    before, ours, after = loop(), study_seconds("cpu"), loop()
    theirs = (before + after) / 2 * REPLICATIONS * len(LEVELS)
    print(f"study: {ours:.1f} s, {ours / theirs:.2f} of the loop's {theirs:.0f} s")
    try:
        bv.fix(returns, "sav", [0.1, 0.9, 0.1], device="gpu")
    except bv.InputError:
        print("study on a GPU: skipped, since JAX finds none")
    else:
        gpu = study_seconds("gpu")
        print(f"study on a GPU: {gpu:.1f} s, {ours / gpu:.1f} times the CPU's speed")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def pin(cores: list[int]) -> None:
    os.sched_setaffinity(0, cores)  # before JAX starts its threads


def ten_markets(data: Path) -> dict[str, Any]:
    return {name: market(data, name, LAST_PAPER_DAY) for name in TEN}


def on_threads(markets: dict[str, Any]) -> float:
    return seconds(lambda: bv.backtest(markets, "tcav", device="cpu"))


def cores(data: Path) -> None:
    """One core; two by threads; and two by the processes of `--workers 2`, once they are warm."""
    two, markets = sorted(os.sched_getaffinity(0))[:2], ten_markets(data)
    spawn = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, pin, (two[:1],)) as one,
        ProcessPoolExecutor(1, spawn, pin, (two,)) as both,
        Workers(count=2).executor("cpu") as workers,
    ):
        rounds = [
            [
                *(pool.submit(on_threads, markets).result() for pool in (one, both)),
                seconds(lambda: bv.backtest(markets, "tcav", executor=workers, device="cpu")),
            ]
            for _ in range(1 + ROUNDS)
        ]
    alone, threads, processes = np.median(rounds[1:], axis=0)
    print(
        f"ten markets: {alone:.2f} s on one core; on two, {alone / threads:.2f} times as fast by "
        f"threads and {alone / processes:.2f} by processes"
    )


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

    run(1)  # fills the compilation cache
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
    in_new_process(many_series, 1)  # so that compiling sets neither peak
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
    parts = {part.__name__: part for part in (update, study, cores, series, cluster)}
    arguments = parser(__doc__)
    arguments.add_argument("--only", action="append", choices=list(parts))
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("BAYESVAR_CACHE", cache)
        for name in options.only or parts:
            parts[name](options.data)


if __name__ == "__main__":
    main()
