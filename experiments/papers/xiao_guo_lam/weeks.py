"""The five markets' weekly returns, and what the parts of the reproduction share."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam.published import MARKETS, ORDERS, coefficients

ALPHA = 0.05
WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday"]
# Of a week's VaR: a quantile regression passes through some weeks, and those are not hits.
ROUNDING = 1e-9


def markets(run: Run) -> list[str]:
    return MARKETS[:1] if run.quick else MARKETS


def each_market(run: Run, name: str, compute: Callable[[Run, str], pd.DataFrame]) -> pd.DataFrame:
    """One table of all markets' results, each of which is computed once."""
    tables = {m: run.once(f"{name}-{m}", partial(compute, run, m)) for m in markets(run)}
    return pd.concat(tables, names=["market"]).reset_index("market").reset_index(drop=True)


def weeks(run: Run, market: str, weekday: str = "Friday") -> pd.Series:
    """Log returns as fractions, for weeks that end on this day."""
    daily, to_friday = _daily(run.data, market), pd.Timedelta(days=4 - WEEKDAYS.index(weekday))
    weekly = bv.weekly(daily.shift(freq=to_friday)).shift(freq=-to_friday)
    return weekly.loc["1976-09":].rename(market) / 100


def at_paper_estimates(returns: pd.Series, market: str) -> bv.Fit:
    return bv.fix(returns, paper_model(market), coefficients(market)["paper"].to_dict(), ALPHA)


def paper_model(market: str) -> str:
    return "arch-qr(mean_lags={mean_lags}, lags={lags})".format(**ORDERS[market])


def mean_path(fit: bv.Fit) -> pd.Series:
    """The conditional mean (41.28) of an `arch-qr` fit."""
    slopes = fit.params.filter(regex="^ar_")
    lagged = (slope * fit.returns.shift(lag) for lag, slope in enumerate(slopes, 1))
    return sum(lagged, pd.Series(fit.params["mean"], fit.returns.index))


def hit_percent(returns: pd.Series, var: pd.Series) -> float:
    return 100 * (returns < -var * (1 + ROUNDING))[var.notna()].mean()


@cache
def _daily(data: Path | None, market: str) -> pd.Series:
    if data is None:
        return bv.example(market)
    closes = pd.read_csv(data / "indices" / f"{market}.csv", index_col=0, parse_dates=True)
    with warnings.catch_warnings():
        # The Hang Seng did lose a third that day.
        warnings.filterwarnings("ignore", ".*jumps .* on 1987-10-26", bv.DataWarning)
        return bv.read_returns(closes.loc["1976-08":"2008-06"])
