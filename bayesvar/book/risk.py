"""`risk`: from series and positions to a `Book`."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.backtesting.backtest import backtest
from bayesvar.backtesting.result import Backtest
from bayesvar.book import stress
from bayesvar.book.contributions import at_most, marginal_shares
from bayesvar.book.history import history_of
from bayesvar.book.holdings import LOG_PERCENT, PORTFOLIO, Holdings, concerns, holdings_of
from bayesvar.book.result import Book
from bayesvar.checks import check_alpha, check_count
from bayesvar.data.portfolio import held_units
from bayesvar.data.series import split_markets
from bayesvar.data.units import with_units
from bayesvar.engine.devices import find, placed
from bayesvar.errors import InputError, noted
from bayesvar.execution.progress import progress_bar
from bayesvar.fitting.batch import fit_each, wanted_fits
from bayesvar.fitting.fit import FitRequest
from bayesvar.fitting.inputs import inputs_by_market
from bayesvar.fitting.options import MIN_DAYS, check_level
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import FORECAST_COLUMNS
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.text import counted, listing

BENCHMARKS = ("gjr-t", "hs")
MIN_TRAINING_DAYS, MIN_TEST_DAYS = 250, 50
FIGURES = [*FORECAST_COLUMNS, "var_before"]
MAX_STOPPED = 0.5  # of the gross exposure, beyond which the portfolio's forecast is a guess
HEDGED = 1e-9  # a portfolio that moves this share of its holdings' moves is only rounding


class Run(NamedTuple):
    """How to forecast. With a `state`, `start` is the first day wanted and `tell` gets the news."""

    model: Any
    alpha: float
    level: float
    test_days: int
    state: str | os.PathLike[str] | None
    seed: int
    device: str
    start: str | None = None
    tell: Callable[[str], None] = lambda text: None
    progress: bool = False


def risk(
    markets: pd.DataFrame | pd.Series | Mapping[Any, pd.Series],
    weights: Sequence[float] | Mapping[Any, float] | pd.Series | np.ndarray | None = None,
    notional: float | None = None,
    alpha: float = 0.01,
    model: str = "har",
    *,
    positions: str | os.PathLike[str] | Mapping[Any, float] | pd.Series | None = None,
    units: str | None = None,
    ranges: Mapping[Any, pd.DataFrame] | pd.DataFrame | None = None,
    level: float = 0.9,
    test_days: int = 500,
    state: str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str = "auto",
) -> Book:
    """Forecast a book's VaR and ES, split them between its holdings, and backtest them.

    Parameters
    ----------
    markets
        Each series' returns, as `read_markets` gives them, or in a dict. Their holidays, first
        days and last days may differ.
    weights
        Shares of the capital, by name or in order; negative for a short position. By default,
        equal ones.
    notional
        The capital, to have the results in money. With `positions` it is by default their gross
        amount, and sets only the weights.
    alpha
        The tail probability: 0.01 for 99% VaR.
    model
        A name that `bayesvar models` lists.
    positions
        In place of weights, amounts of money by name, or a file with a name and an amount in
        each row. A series without a position is left out.
    units
        How returns that were not read from prices are written: "log-percent" (the default),
        "log", "simple-percent" or "simple".
    ranges
        For `har`, the highs and lows of any of the series, by name, as `read_ranges` gives them.
    level
        The probability of the intervals.
    test_days
        The most days to backtest; 0 for no backtest.
    state
        A file that keeps the fits between runs, so that each takes in only the new days.
    seed, device
        As in `fit`.

    Returns
    -------
    Book
        Forecasts, contributions, the backtest and the worst past days. `.report(path)` writes them
        as a page.

    Raises
    ------
    InputError
        If a position matches no series, or a holding's returns cannot be used.

    Examples
    --------
    >>> import bayesvar as bv
    >>> markets = {name: bv.example(name) for name in ("sp500", "nasdaq")}
    >>> book = bv.risk(markets, [1, -0.3], notional=1e6, model="hs", test_days=0)
    >>> (book.contributions["component_var"] > 0).to_dict()
    {'sp500': True, 'nasdaq': False}
    """
    notes: list[str] = []
    with noted(notes):
        holdings = holdings_of(markets, weights, notional, positions, units)
    given = inputs_by_market(
        {"ranges": ranges}, list(split_markets(markets)), [get_forecaster(model)]
    )
    by_market = {name: own["ranges"] for name, own in given.items() if "ranges" in own}
    run = Run(model, alpha, level, test_days, state, seed, device)
    return assess(holdings, by_market, run, notes)


def assess(holdings: Holdings, ranges: Mapping[Any, Any], run: Run, notes: list[str]) -> Book:
    """`ranges` go by the markets' names, and `notes` are the doubts that came up in reading."""
    ranges = {name: ranges[own] for name, own in holdings.sources.items() if own in ranges}
    run = run._replace(
        model=get_forecaster(run.model),
        alpha=check_alpha(run.alpha),
        level=check_level(run.level),
        test_days=check_count("test_days", run.test_days, 0),
        seed=check_count("seed", run.seed, 0),
    )
    weights, capital = holdings.weights, holdings.notional or 100.0
    history, amounts = history_of(holdings, run.seed), weights * capital
    returns = (history.returns @ amounts).rename(PORTFOLIO)
    with_units(returns, held_units(weights.to_numpy(), holdings.notional))
    if len(returns) < MIN_DAYS:
        raise InputError(
            f"The book has {counted(len(returns), 'day')} of history, and needs {MIN_DAYS}. Give "
            "each series' whole history, even with a state."
        )
    if returns.std() <= HEDGED * (history.returns.std() @ amounts.abs()):
        raise InputError(
            "The positions cancel each other on every day. Check for a repeated series."
        )
    notes = [*holdings.notes, *history.notes, *notes, *concerns(holdings)]

    series = {name: (y, _side(weights[name])) for name, y in holdings.returns.items()}
    if young := [name for name, (y, _) in series.items() if len(y) < MIN_DAYS]:
        notes.append(
            f"With under {MIN_DAYS} returns, {listing(young)} is fitted on estimated days too."
        )
    for name in young:
        logs = pd.Series(100 * np.log1p(history.returns[name]))
        series[name] = with_units(logs, LOG_PERCENT), series[name][1]
    if len(series) > 1:  # a lone holding is the portfolio, and must not get two forecasts
        series[PORTFOLIO] = returns, "long"
    with placed(placement := find(run.device, len(series))):
        fitted, errors = _fit_all(series, ranges, run)
    forecasts = _at_their_sizes(fitted, amounts, capital)
    mostly = weights[history.stopped].abs().sum() > MAX_STOPPED * weights.abs().sum()
    stale = forecasts.index.isin(history.stopped + [PORTFOLIO] * int(mostly))
    stale &= forecasts["status"] == "ok"
    forecasts.loc[stale, ["var_change", "status"]] = np.nan, "stale"
    if np.isnan(forecasts["var"][PORTFOLIO]):
        raise InputError("\n".join(errors) or f"The {run.model.name} fit of the portfolio failed.")

    shares = marginal_shares(history.returns.to_numpy(), weights.to_numpy(), run.alpha)
    settings = {name: getattr(run, name) for name in ("alpha", "level", "test_days", "seed")}
    settings |= {"model": run.model.name, "notional": holdings.notional, "device": placement.name}
    return Book(
        forecasts,
        _contributions(forecasts, weights, shares),
        _backtest(*list(series.items())[-1], ranges, run, notes),
        stress.worst_days(history, amounts),
        stress.worst_year(history, amounts, run.alpha),
        returns,
        list(dict.fromkeys(notes)),
        errors,
        settings,
    )


def _side(weight: float) -> str:
    return "long" if weight > 0 else "short"


def _fit_all(
    series: dict[Any, tuple[pd.Series, str]], ranges: Mapping[Any, Any], run: Run
) -> tuple[pd.DataFrame, list[str]]:
    """Each series' forecast in its own units, as one batch."""
    wanted: list[FitRequest] = []
    errors: list[str] = []
    for side in ("long", "short"):
        markets = {str(name): y for name, (y, own) in series.items() if own == side}
        own_ranges = {str(name): own for name, own in ranges.items() if str(name) in markets}
        inputs = {"ranges": own_ranges or None}
        requests, failures = wanted_fits(
            markets, [run.model], [run.alpha], side, inputs, seed=run.seed
        )
        wanted, errors = wanted + requests, errors + failures

    def figures(name: str, fit: Fit) -> tuple[str, dict[str, Any]]:
        forecast = fit.forecast(run.level)
        before = fit._estimate.path_at_params()[-1]
        return name, {**forecast, "var_before": before, "status": forecast.attrs["status"]}

    state = None if run.state is None else Path(run.state)
    with progress_bar("Fitting", len(wanted), run.progress) as tick:
        results, failures = fit_each(wanted, figures, state, run.start, run.tell, tick)
    found = dict(results)
    rows = [
        {"last_date": y.index[-1]} | found.get(str(name), {"status": "failed"})
        for name, (y, _) in series.items()
    ]
    index = pd.Index(list(series), name="series", tupleize_cols=False)
    return pd.DataFrame(rows, index, [*FIGURES, "last_date", "status"]), errors + failures


def _at_their_sizes(fitted: pd.DataFrame, amounts: pd.Series, capital: float) -> pd.DataFrame:
    """Turn the holdings' log returns into losses of the positions."""
    held = len(amounts)
    table = fitted.iloc[[*range(held), -1]].astype(dict.fromkeys(FIGURES, float))
    table.index = amounts.index.append(pd.Index([PORTFOLIO])).rename("series")
    values = table[FIGURES].to_numpy(copy=True)
    for row, amount in zip(values, amounts, strict=False):
        row[:] = LOG_PERCENT.loss(row, np.sign(amount)) / 100 * abs(amount)
    if held == 1:
        values[1] = values[0]
    table[FIGURES] = values
    table["var_change"] = table["var"] - table["var_before"]
    table["var_percent"] = 100 * table["var"] / [*amounts.abs(), capital]
    return table[[*FORECAST_COLUMNS, "var_change", "var_percent", "last_date", "status"]]


def _contributions(
    forecasts: pd.DataFrame, weights: pd.Series, shares: tuple[np.ndarray, np.ndarray]
) -> pd.DataFrame:
    table = pd.DataFrame({"weight": weights})
    sound = forecasts["status"].iloc[:-1] == "ok"
    for measure, share in zip(("var", "es"), shares, strict=True):
        *alone, total = forecasts[measure]
        table[f"standalone_{measure}"] = alone
        components = at_most(weights.to_numpy() * share * total, np.where(sound, alone, np.nan))
        table[f"marginal_{measure}"] = components / weights
        table[f"component_{measure}"] = components
    return table


def _backtest(
    name: Hashable,
    series: tuple[pd.Series, str],
    ranges: Mapping[Any, Any],
    run: Run,
    notes: list[str],
) -> Backtest | None:
    returns, side = series
    days = min(run.test_days, len(returns) - MIN_TRAINING_DAYS)
    if days < min(MIN_TEST_DAYS, run.test_days):
        needed = MIN_TRAINING_DAYS + MIN_TEST_DAYS
        notes.append(f"There is no backtest: it needs {needed} days, and there are {len(returns)}.")
    if days < min(MIN_TEST_DAYS, run.test_days) or not run.test_days:
        return None
    options = {key: getattr(run, key) for key in ("level", "seed", "device", "progress")}
    options["ranges"] = ranges.get(name)
    models = [run.model, *BENCHMARKS]
    try:
        return backtest({name: returns}, models, run.alpha, days, position=side, **options)
    except InputError as error:
        notes.append(f"There is no backtest. {error}")
        return None
