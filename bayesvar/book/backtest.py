"""The backtest of today's positions, in which nothing is known before its day."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.backtesting.backtest import backtest
from bayesvar.backtesting.result import Backtest, last_fit
from bayesvar.book.function import MEMORY
from bayesvar.book.history import compounded
from bayesvar.book.holdings import PORTFOLIO
from bayesvar.book.portfolio import Portfolio
from bayesvar.errors import InputError
from bayesvar.forecasters.base import FORECAST_COLUMNS

BENCHMARKS = ("gjr-t", "hs")
MIN_TRAINING_DAYS, MIN_TEST_DAYS = 250, 50
BLOCK = 64  # rows of the grid, after which proxies are fitted again and young holdings may join
ESTIMATED = "estimated"
MAX_ESTIMATED = 0.25  # of a day's risk, beyond which that is its status


def _tested_days(portfolio: Portfolio, notes: list[str]) -> int:
    """How many days to backtest, with a note if the history allows none."""
    wanted, days = portfolio.fits.run.test_days, len(portfolio.returns)
    if days - MIN_TRAINING_DAYS >= min(MIN_TEST_DAYS, wanted) or not wanted:
        return max(min(wanted, days - MIN_TRAINING_DAYS), 0)
    needed = MIN_TRAINING_DAYS + MIN_TEST_DAYS
    notes.append(f"There is no backtest: it needs {needed} days, and there are {days}.")
    return 0


def backtest_of(portfolio: Portfolio, notes: list[str]) -> Backtest | None:
    """Of the next day's VaR, whatever the horizon, by the book's model and the benchmarks."""
    if not (days := _tested_days(portfolio, notes)):
        return None
    try:
        return _of_lone(portfolio, days) if len(portfolio.amounts) == 1 else _of(portfolio, days)
    except InputError as error:
        notes.append(f"There is no backtest. {error}")
        return None


def _of_lone(portfolio: Portfolio, days: int) -> Backtest:
    held = portfolio.held[0].position
    inputs = {
        key: own for key, own in held.last_inputs(len(held.returns)).items() if key != "dates"
    }
    series = {portfolio.amounts.index[0]: held.returns}
    return _run(portfolio, series, days, True, position=held.side, **inputs)


def _of(portfolio: Portfolio, days: int) -> Backtest:
    edges = portfolio.history.edges
    training, tested = edges[:-days], edges[-days - 1 :]
    first = portfolio.as_known(0, training[-1], training[-1])
    profits = [compounded(first.grid.filled.returns, training) @ first.amounts.to_numpy()]
    estimated, figures = [], []
    risks = portfolio.amounts.abs() * np.sqrt(
        (portfolio.grid.filled.returns[-MEMORY:] ** 2).mean(0)
    )
    for part, own in _blocks(portfolio, tested):
        profits.append(compounded(part.grid.filled.returns, own) @ part.amounts.to_numpy())
        missing = np.logical_or.reduceat(part.grid.missing, own[:-1])
        estimated.append(1 - ~missing @ risks[part.grid.names].to_numpy() / risks.sum())
        if part.bottom_up is not None:
            spans = np.maximum(np.diff(part.grid.seen[own], axis=0), 1)
            figures.append(part.bottom_up.past(own[:-1] - 1, spans))
        elif portfolio.bottom_up is not None:
            figures.append(np.full((len(FORECAST_COLUMNS), len(own) - 1), np.nan))
    returns = portfolio.as_returns(pd.Series(np.concatenate(profits), portfolio.returns.index))
    inputs = {} if figures else portfolio.fits.shared_inputs
    run = _run(portfolio, {PORTFOLIO: returns}, days, not figures, **inputs)
    table = run.forecasts
    if figures:
        own_rows = _rows(table.iloc[:days], portfolio.fits.run.model.name, np.hstack(figures))
        table = pd.concat([own_rows, table], ignore_index=True)
    doubtful = table["date"].isin(returns.index[-days:][np.concatenate(estimated) > MAX_ESTIMATED])
    table["status"] = table["status"].mask(doubtful & (table["status"] == "ok"), ESTIMATED)
    return Backtest(table, run.settings, run.errors, partial(_last_fit, run), {PORTFOLIO: returns})


def _blocks(portfolio: Portfolio, edges: np.ndarray) -> Iterator[tuple[Portfolio, np.ndarray]]:
    """The portfolio as it was known before each run of test days, and their edges in its grid."""
    known = np.maximum(edges[:-1] // BLOCK * BLOCK, 1)
    for row in np.unique(known):
        days, first = np.flatnonzero(known == row), max(row - MEMORY, 0)
        own = edges[days[0] : days[-1] + 2]
        yield portfolio.as_known(first, row, own[-1]), own - first


def _run(portfolio: Portfolio, series: Any, days: int, with_own: bool, **options: Any) -> Backtest:
    run = portfolio.fits.run
    options |= {key: getattr(run, key) for key in ("level", "seed", "device", "progress")}
    if with_own:
        return backtest(
            series, [run.model, *BENCHMARKS], run.alpha, days, prior=run.prior, **options
        )
    return backtest(series, BENCHMARKS, run.alpha, days, **options)


def _rows(benchmark: pd.DataFrame, model: str, figures: np.ndarray) -> pd.DataFrame:
    """A benchmark's rows, with the model's own (figure, day) forecasts in place of its."""
    var = figures[0]
    return benchmark.assign(
        model=model,
        **dict(zip(FORECAST_COLUMNS, figures, strict=True)),
        hit=(benchmark["return"] < -var).astype(int),
        status=np.select([var > 0, var <= 0], ["ok", "nonpositive"], "failed"),
    )


def _last_fit(run: Backtest, key: tuple[Any, str, float]) -> Any:
    if key[1] not in set(run.forecasts["model"]):
        raise InputError(
            "The book's forecast comes from its holdings' fits. See the book's report."
        )
    return last_fit(run, *key)
