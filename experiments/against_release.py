"""Whole jobs, by this checkout and by an earlier commit in turn. Run nothing else beside it.

Each job runs in a new process for each version. One that is timed "once compiled" is first run at a
small size there.

Run: python -m experiments.against_release --data DIR [--commit 2aca69f] [--only JOB]...
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.baselines import peak_gigabytes, seconds
from experiments.markets import LAST_PAPER_DAY, market, parser

ROOT, LEVELS = Path(__file__).parents[1], [0.01, 0.05]
Figures = dict[str, Any]


def backtest(data: Path, calibrate: bool = True) -> Figures:
    y = market(data, "sp500", LAST_PAPER_DAY)

    def run(seed: int) -> float:
        return seconds(lambda: bv.backtest(y, "tcav", calibrate=calibrate, seed=seed).scores)

    return {"seconds": np.median([run(seed) for seed in range(8)][1:])}


def uncalibrated(data: Path) -> Figures:
    return backtest(data, calibrate=False)


def series(data: Path) -> Figures:
    """`as` on the first 27 series of the panel that have 1,500 days before the last 2,500."""
    closes = (
        pd.read_csv(path, index_col=0, parse_dates=True)["close"].rename(path.stem)
        for path in sorted(data.glob("panel/*/*.csv"))
    )
    long = [each for each in closes if len(each) > 4001][:27]
    markets = {each.name: bv.read_returns(each).iloc[-4000:] for each in long}
    bv.backtest(bv.example("sp500").loc[:"2001"], test_days=9, calibrate=False)  # the fallback
    bv.backtest(bv.example("sp500"), alpha=LEVELS)
    taken = seconds(lambda: bv.backtest(markets, "as", LEVELS, 2500))
    return {"seconds": taken, "GB": peak_gigabytes()}


def study(_: Path) -> Figures:
    bv.study(replications=1, days=300, alpha=0.05, calibrate=False)  # the fallback
    bv.study(replications=2, alpha=LEVELS)
    return {"seconds": seconds(lambda: bv.study(replications=400, alpha=LEVELS))}


def garch(data: Path) -> Figures:
    y, runs = market(data, "sp500").iloc[:3500], []
    bv.backtest(y, "gjr-t", test_days=200)
    taken = seconds(lambda: runs.append(bv.backtest(y, "gjr-t", test_days=2000)))
    return {"seconds": taken, "var": runs[0].forecasts["var"].tolist()}


def command(data: Path) -> Figures:
    """Four models on two markets with the report, in a new process with a warm cache."""
    line = [sys.executable, "-m", "bayesvar", "backtest", "--start", "2001-01-01"]
    line += [str(data / "indices" / f"{name}.csv") for name in ("sp500", "dax")]
    line += [f"--model={name}" for name in ("as", "ensemble", "gjr-t", "hs")]

    def run() -> None:
        with tempfile.TemporaryDirectory() as out:
            rest = ["--end", "2014-12-31", "--test-days", "2000", "--out", out]
            subprocess.run(line + rest, check=True, capture_output=True)

    run()
    return {"seconds": seconds(run)}


JOBS: dict[str, Callable[[Path], Figures]] = {
    job.__name__: job for job in (backtest, uncalibrated, series, study, garch, command)
}


def timed(source: Path, job: str, data: Path, cores: int | None = None) -> Figures:
    line = [sys.executable, "-m", __spec__.name, "--data", str(data), "--here", job]
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    done = subprocess.run(
        line,
        env=os.environ | {"PYTHONPATH": str(source)},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        check=True,
        stdout=subprocess.PIPE,
    )
    return dict(json.loads(done.stdout))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--commit", default="3b601f0")
    arguments.add_argument("--only", action="append", choices=list(JOBS))
    arguments.add_argument("--here", choices=list(JOBS), help="time one job in this process")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)
    if options.here:
        print(json.dumps(JOBS[options.here](options.data)))
        return
    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", old], check=True)
        released = Path(old, "src") if Path(old, "src").is_dir() else Path(old)
        for job in options.only or JOBS:
            # This checkout runs on both sides, since the machine's speed drifts.
            now, then, again = (timed(at, job, options.data) for at in (ROOT, released, ROOT))
            before, after = then["seconds"], (now["seconds"] + again["seconds"]) / 2
            print(f"{job}: {after:.3g} s against {before:.3g}, {before / after:.2f} times as fast")
            if "var" in now:
                gaps = np.abs(np.divide(now["var"], then["var"]) - 1)
                print(f"  largest gap in VaR: {gaps.max():.4%}")
            if "GB" in now:
                alone = timed(ROOT, job, options.data, cores=1)["seconds"]
                print(f"  peak {now['GB']:.2f} GB; all cores are {alone / after:.2f} times one")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
