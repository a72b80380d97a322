"""`risk`: from series and positions to a `Book`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.book.assessment import assess
from bayesvar.book.holdings import ColumnChoice, concerns, holdings_of
from bayesvar.book.result import Book
from bayesvar.book.run import Run
from bayesvar.errors import noted
from bayesvar.fitting.argument_types import Prior
from bayesvar.fitting.inputs import inputs_by_market

Weights = Sequence[float] | Mapping[Any, float] | pd.Series | pd.DataFrame | np.ndarray
Positions = str | os.PathLike[str] | Mapping[Any, float] | pd.Series | pd.DataFrame


def risk(
    markets: pd.DataFrame | pd.Series | Mapping[Any, pd.Series],
    weights: Weights | None = None,
    notional: float | None = None,
    alpha: float = 0.01,
    model: str = "har",
    *,
    positions: Positions | None = None,
    units: str | None = None,
    ranges: Mapping[Any, pd.DataFrame] | pd.DataFrame | None = None,
    level: float = 0.9,
    test_days: int = 500,
    state: str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str = "auto",
    horizon: int = 1,
    prior: Prior = "weak",
    market: pd.Series | pd.DataFrame | None = None,
    implied: pd.Series | None = None,
    currency: str | None = None,
    fx: Mapping[str, pd.Series] | pd.DataFrame | pd.Series | None = None,
    name_column: str | None = None,
    amount_column: str | None = None,
    quantity_column: str | None = None,
    positions_sheet: str | None = None,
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
        In place of weights: amounts of money by name, or a DataFrame or file of positions, such
        as a broker's export. A series without a position is left out.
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
        A file that keeps the fits between runs, so that each takes in only the new days, and a
        record of what was reported.
    horizon
        The days that the forecasts cover. The backtest is always of one day.
    seed, device, prior, market, implied
        As in `fit`, for every holding.
    currency
        The currency of the results, such as "USD".
    fx
        For each other currency, an exchange rate as `read_returns` gives it, or its levels. The
        key or the Series' name must be the pair, such as "USDJPY", which shows its direction.
    name_column, amount_column, quantity_column
        The columns of `positions` with the names, and with money or a count of shares, where the
        reader's choice is wrong.
    positions_sheet
        The sheet of a workbook of positions, if several have some.

    Returns
    -------
    Book
        Forecasts, contributions, the backtest and the worst past days. Its methods try trades,
        groups and stresses, and `.report(path)` writes a page.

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
    run = Run(model, alpha, level, test_days, state, seed, device, horizon, prior).checked()
    columns = ColumnChoice(name_column, amount_column, quantity_column, positions_sheet)
    notes: list[str] = []
    with noted(notes):
        holdings = holdings_of(
            markets, weights, notional, positions, units, columns=columns, currency=currency, fx=fx
        )
    inputs = {"exog": None, "ranges": ranges, "market": market, "implied": implied}
    by_market = inputs_by_market(inputs, list(holdings.universe.given), [run.model])
    return assess(holdings, by_market, run, notes + concerns(holdings))
