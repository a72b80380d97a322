"""How good a book's VaR and its split are, and how fast `risk` is, beside an earlier commit.

    loss       the book test: the check loss of `risk`'s backtest on the books of books.csv
    agreement  components against reruns, on those books just after their largest moves
    split      how well components foretell who loses on the worst days
    speed      200 and 1,000 holdings, a morning with a state, and a what-if

Run: python -m experiments.book PART --data DIR [--commit 3b601f0]
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.markets import panel, parser

ROOT, ALPHAS, YEAR = Path(__file__).parents[1], (0.01, 0.05), 250
LAST_DAY = "2019-06-28"  # which nearly all of the panel reaches


def books(data: Path, end: str | None) -> Iterator[tuple[str, dict[str, float], dict, dict]]:
    """Each book's name, weights, returns and ranges, to the last day that all its series have."""
    returns, ranges = panel(data, end)
    for name, rows in pd.read_csv(data / "books.csv").groupby("book", sort=False):
        weights = dict(zip(rows["series"], rows["weight"], strict=True))
        last = min(returns[series].index[-1] for series in weights)
        own = {series: returns[series].loc[:last] for series in weights}
        yield str(name), weights, own, {key: ranges[key] for key in weights if key in ranges}


def losses(data: Path, start: str, end: str | None) -> list[dict[str, Any]]:
    """Each book's summed check loss and hit ratio at each level, by this process's bayesvar."""
    for module in ("backtest", "risk"):  # wherever this version has them; GARCH would dominate
        if importlib.util.find_spec(f"bayesvar.book.{module}"):
            importlib.import_module(f"bayesvar.book.{module}").BENCHMARKS = ("hs",)
    rows = []
    for name, weights, returns, ranges in books(data, end):
        days = max(len(each.loc[start:]) for each in returns.values()) + 50
        for alpha in ALPHAS:
            run = bv.risk(returns, weights, alpha=alpha, ranges=ranges, test_days=days).backtest
            own = run.forecasts.query("model == 'har' and date >= @start")
            excess = own["return"] + own["var"]
            loss, hits = (excess * (alpha - (excess < 0))).sum(), own["hit"].mean() / alpha
            rows.append({"book": name, "alpha": alpha, "loss": loss, "hit ratio": hits})
    return rows


def book_test(now: Any, then: Any) -> pd.DataFrame:
    """By kind of book: the geometric mean of the ratios of the losses, and the mean hit ratios."""
    table = pd.DataFrame(now).merge(
        pd.DataFrame(then), on=["book", "alpha"], suffixes=("", " then")
    )
    table["loss"] = np.log(table["loss"] / table.pop("loss then"))
    kinds = table.assign(kind=table.pop("book").str.rpartition("-")[0])
    means = pd.concat([kinds, table.assign(kind="all")]).groupby(["alpha", "kind"]).mean()
    return means.assign(loss=np.exp(means["loss"]))


def agreement(data: Path) -> pd.Series:
    """The largest gaps, as shares of VaR, on the day after each book's largest move since 2015."""
    gaps = []
    for _, weights, returns, ranges in books(data, None):
        day = bv.portfolio(returns, weights).loc["2015":].abs().idxmax()
        seen = {name: each.loc[:day] for name, each in returns.items()}
        book = bv.risk(seen, weights, ranges=ranges, test_days=0)
        var = book.forecasts["var"].iloc[-1]
        for name, weight in weights.items():
            trades = ({name: 100 * size} for size in (0.05 * weight, -0.05 * weight, 1e-4))
            more, less, tiny = (book.what_if(each).forecasts["var"].iloc[-1] for each in trades)
            component = book.contributions["component_var"][name]
            gaps.append([(more - less) / 0.1 - component, tiny - var] / var)
    return pd.DataFrame(gaps, columns=["component against reruns", "0.01% more"]).abs().max()


def split(data: Path, start: str, end: str | None, count: int = 10) -> pd.Series:
    """Each method's error in splitting each book's worst days, from estimates of earlier days.

    An error is the sum over holdings of the absolute gap between their loss and their share of the
    book's. It is given over that of betas from the last year's covariance.
    """
    errors = []
    for _, weights, returns, ranges in books(data, end):
        levels = pd.DataFrame({name: each.cumsum() for name, each in returns.items()}).dropna()
        profits, rows = np.expm1(levels.diff().dropna() / 100) * pd.Series(weights), []
        total = profits.sum(axis=1)
        for day in total.loc[start:].nsmallest(count).index:
            past = profits.iloc[: profits.index.get_loc(day)]
            seen = {name: each.loc[: past.index[-1]] for name, each in returns.items()}
            parts = bv.risk(seen, weights, ranges=ranges, test_days=0).contributions
            shares = {
                "component VaR": parts["component_var"],
                "covariance, last year": past.tail(YEAR).sum(axis=1) @ past.tail(YEAR),
                "worst past days": past.loc[
                    past.sum(axis=1).nsmallest(len(past) // 100).index
                ].sum(),
            }
            gaps = {key: profits.loc[day] - total[day] * s / s.sum() for key, s in shares.items()}
            rows.append({key: gap.abs().sum() for key, gap in gaps.items()})
        errors.append(pd.DataFrame(rows).sum())
    table = pd.DataFrame(errors)
    return np.exp(np.log(table.div(table["covariance, last year"], axis=0)).mean())


def many(data: Path, count: int) -> tuple[dict[str, pd.Series], dict[str, pd.DataFrame]]:
    """Ten years of so many series, each a panel series at a scale and with noise of its own."""
    returns, ranges = panel(data, LAST_DAY, 2600)
    names = [name for name in ranges if returns[name].index[-1] == pd.Timestamp(LAST_DAY)]
    rng, markets, bars = np.random.default_rng(0), {}, {}
    for number in range(count):
        name, factor = names[number % len(names)], rng.uniform(0.7, 1.3)
        y, extremes = returns[name].iloc[-2500:], ranges[name].iloc[-2500:]
        noise = rng.normal(0, 0.1 * y.std(), len(y))
        markets[f"s{number}"] = pd.Series(factor * y.to_numpy() + noise, y.index)
        bars[f"s{number}"] = factor * extremes + np.sort(np.c_[noise, 0 * noise])[:, ::-1]
    return markets, bars


def speed(data: Path, count: int) -> dict[str, float]:
    """Seconds, once compiled, by this process's bayesvar."""
    markets, ranges = many(data, count)
    earlier = {name: each.iloc[:-1] for name, each in markets.items()}
    run, figures, results = partial(bv.risk, ranges=ranges), {}, []

    def timed(name: str, work: Any) -> None:
        begun = time.perf_counter()
        results[:] = [work()]
        figures[name] = time.perf_counter() - begun

    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "state.nc")
        timed("first day with a state", lambda: run(earlier, state=state) and None)
        timed("a morning with it", lambda: run(markets, state=state) and None)
        figures["the state, MB"] = state.stat().st_size / 1e6
    timed("without a state", lambda: run(markets))
    if hasattr(book := results[0], "what_if"):
        timed("what if", lambda: book.what_if({"s0": 1}).forecasts)
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return figures | {"peak GB": int(status.split("VmHWM:")[1].split()[0]) / 2**20}


def in_both(commit: str, arguments: list[str]) -> list[Any]:
    """What `--here` gives in a new process: by this checkout, and then by the commit."""
    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        line = [sys.executable, "-P", "-m", "experiments.book", *arguments, "--here"]
        paths = (os.pathsep.join(map(str, [at, ROOT])) for at in (ROOT, Path(old, "src")))
        runs = (subprocess.check_output(line, env=os.environ | {"PYTHONPATH": p}) for p in paths)
        return list(map(json.loads, runs))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=["loss", "agreement", "split", "speed"])
    arguments.add_argument("--start", default="2015-01-01")
    arguments.add_argument("--end")
    arguments.add_argument("--holdings", type=int, default=200)
    arguments.add_argument("--commit", default="3b601f0")
    arguments.add_argument("--here", action="store_true", help="this process's figures, as JSON")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)
    data, days = options.data, (options.start, options.end)
    if options.part == "agreement":
        print(agreement(data).round(5))
    elif options.part == "split":
        print(split(data, *days).round(3))
    elif options.here:
        is_loss = options.part == "loss"
        print(json.dumps(losses(data, *days) if is_loss else speed(data, options.holdings)))
    elif options.part == "loss":
        print(book_test(*in_both(options.commit, sys.argv[1:])).round(4))
    else:
        both = in_both(options.commit, sys.argv[1:])
        print(pd.DataFrame(both, ["now", options.commit]).T.round(3))


if __name__ == "__main__":
    main()
