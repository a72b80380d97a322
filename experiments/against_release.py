"""Whole jobs, by this checkout and by an earlier commit in turn. Run nothing else beside it.

Each job runs in a new process for each version. One that is timed "once compiled" is first run at a
small size there. Without --only it runs the jobs of `MAIN`, in about ten minutes. `startup` times
whole commands.

Run: python -m experiments.against_release --data DIR [--commit 3b601f0] [--only JOB]...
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
from unittest.mock import patch

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.baselines import PAPER_EVALUATIONS, paper_scheme, peak_gigabytes, seconds
from experiments.markets import LAST_PAPER_DAY, market, panel, parser

ROOT, LEVELS = Path(__file__).parents[1], [0.01, 0.05]
WINDOWS, CHAINS, NUTS_WINDOWS, HELD_DAYS = 64, 4, 16, 2500
Figures = dict[str, Any]


def backtest(data: Path, calibrate: bool = True) -> Figures:
    y = market(data, "sp500", LAST_PAPER_DAY)

    def run(seed: int) -> float:
        return seconds(lambda: bv.backtest(y, "tcav", calibrate=calibrate, seed=seed).scores)

    return {"seconds": np.median([run(seed) for seed in range(8)][1:])}


def uncalibrated(data: Path) -> Figures:
    return backtest(data, calibrate=False)


def metropolis(data: Path) -> Figures:
    """The paper's backtest by its own sampler, and as many evaluations in a scalar loop."""
    y = market(data, "sp500", LAST_PAPER_DAY)
    options = {"models": "tcav", "test_days": WINDOWS, "method": "metropolis"}
    bv.backtest(y.iloc[: 250 + WINDOWS], alpha=0.05, **options)
    taken = seconds(lambda: bv.backtest(y, **options))
    values, share = y.to_numpy(), 16  # the loop is timed on a sixteenth of its evaluations
    paper_scheme(values, 1, 1)
    loop = seconds(lambda: paper_scheme(values, WINDOWS, CHAINS * PAPER_EVALUATIONS // share))
    return {"seconds": taken, "times the numba loop": share * loop / taken}


def nuts(data: Path) -> Figures:
    """`as` on 1,500 days. A window's effective draws are those of its worst coefficient."""
    from bayesvar.inference.mcmc.base import _arviz_checks
    from bayesvar.inference.mcmc.nuts import Nuts

    y, solve, fits = market(data, "sp500", LAST_PAPER_DAY), Nuts.solve, []

    async def recorded(*arguments: Any) -> Any:
        solutions = await solve(*arguments)
        fits.extend(solutions.params)
        return solutions

    options = {"models": "as", "test_days": NUTS_WINDOWS, "method": "nuts"}
    bv.backtest(y.iloc[: 150 + NUTS_WINDOWS], alpha=0.1, **options)
    with patch.object(Nuts, "solve", recorded):
        taken = seconds(lambda: bv.backtest(y, **options))
    effective = np.median([_arviz_checks(params)[1].min() for params in fits])
    return {"seconds": taken, "median effective draws": effective}


def har_window(data: Path) -> Figures:
    y = market(data, "sp500").iloc[:2500]
    bv.backtest(y, "har", test_days=20, window=1000)
    return {"seconds": seconds(lambda: bv.backtest(y, "har", test_days=250, window=1000), 3)}


def holdings(data: Path, count: int) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Returns and ranges on one calendar: stretches of the panel's series, a week apart."""
    returns, ranges = panel(data, fewest=2 * HELD_DAYS)
    names, dates = list(ranges), pd.bdate_range(end="2019-06-28", periods=HELD_DAYS)
    columns, bars = {}, {}
    for number in range(count):
        name, back = names[number % len(names)], 5 * (number // len(names)) + 1
        own = returns[name].iloc[-HELD_DAYS - back : -back]
        columns[f"holding{number}"] = own.set_axis(dates)
        bars[f"holding{number}"] = ranges[name].reindex(own.index).set_axis(dates)
    return pd.DataFrame(columns), bars


def risk(data: Path) -> Figures:
    """A book of 200 holdings."""
    returns, ranges = holdings(data, 200)
    bv.risk(returns, ranges=ranges)
    return {"seconds": seconds(lambda: bv.risk(returns, ranges=ranges))}


def morning(data: Path) -> Figures:
    """A book of 1,000 holdings from yesterday's state, and without one."""
    returns, ranges = holdings(data, 1000)
    with tempfile.TemporaryDirectory() as folder:
        state, earlier = Path(folder, "state"), {name: x[:-1] for name, x in ranges.items()}
        bv.risk(returns[:-1], ranges=earlier, state=state)
        taken = seconds(lambda: bv.risk(returns, ranges=ranges, state=state))
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    afresh = seconds(lambda: bv.risk(returns, ranges=ranges))
    figures = {"seconds": taken, "share of the time without a state": taken / afresh}
    return figures | {"MB of state": size / 1e6, "peak GB": peak_gigabytes()}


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
    return {"seconds": taken, "peak GB": peak_gigabytes()}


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


MAIN = (metropolis, nuts, har_window, risk, morning, study, series, backtest)
JOBS: dict[str, Callable[[Path], Figures]] = {
    job.__name__: job for job in (*MAIN, uncalibrated, garch, command)
}
ALONE = {"morning"}  # its figures are not ratios to another version


def timed(source: Path, job: str, data: Path) -> Figures:
    line = [sys.executable, "-m", __spec__.name, "--data", str(data), "--here", job]
    # A safe path leaves out the current folder, whose package would hide that of `source`.
    paths = {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"}
    done = subprocess.run(line, env=os.environ | paths, check=True, stdout=subprocess.PIPE)
    figures = dict(json.loads(done.stdout))
    assert Path(figures.pop("package")).is_relative_to(source)
    return figures


def compare(job: str, released: Path, data: Path) -> None:
    now = timed(ROOT, job, data)
    then: Figures = {}
    if job not in ALONE:
        # This checkout runs on both sides, since the machine's speed drifts.
        then, again = (timed(source, job, data) for source in (released, ROOT))
        now |= {name: (now[name] + again[name]) / 2 for name in now if name != "var"}
    print(f"{job}: {then['seconds'] / now['seconds']:.2f} times as fast" if then else f"{job}:")
    if "var" in now:
        gaps = np.abs(np.divide(now.pop("var"), then["var"]) - 1)
        print(f"  largest gap in VaR: {gaps.max():.4%}")
    for name, value in now.items():
        print(f"  {name}: {value:.3g}" + (f" against {then[name]:.3g}" if then else ""), flush=True)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--commit", default="3b601f0")
    arguments.add_argument("--only", action="append", choices=list(JOBS))
    arguments.add_argument("--here", choices=list(JOBS), help="time one job in this process")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)
    if options.here:
        print(json.dumps(JOBS[options.here](options.data) | {"package": bv.__file__}))
        return
    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", old], check=True)
        released = Path(old, "src") if Path(old, "src").is_dir() else Path(old)
        for job in options.only or [job.__name__ for job in MAIN]:
            compare(job, released, options.data)


if __name__ == "__main__":
    main()
