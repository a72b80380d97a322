"""What an earlier report's amounts would be today, had nothing been traded."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvar.book.currencies import returns_after
from bayesvar.book.holdings import Holdings
from bayesvar.book.standalone import Fits

TOLERANCE = 1e-4  # an amount that followed its price or currency so closely was not traded
MAX_LATE = 10  # returns that a holding may have lacked when the earlier report valued it


def carried(
    before: pd.Series, now: pd.Series, holdings: Holdings, fits: Fits, day: Any, last: Any
) -> pd.Series:
    """The amounts of `day`, carried forward to `last`. `now` has today's for the same holdings.

    A book's amounts follow their prices, or only their currencies, or stand still. One that did
    any of these is today's. One that was traded is carried as most of the others were.
    """
    ways, kept = np.zeros((len(before), 3)), np.zeros((len(before), 3), bool)
    for row, name in enumerate(before.index):
        prices, rate = _moves(holdings, name, fits.returns(name), day, last)
        amounts = before.iloc[row] * np.exp(np.r_[prices + rate, rate, 0] / 100)
        close = np.isclose(now.iloc[row], amounts, rtol=TOLERANCE, atol=0)
        ways[row], kept[row] = amounts[[0, -2, -1]], [close[:-2].any(), *close[-2:]]
    usual = ways[:, kept.sum(axis=0).argmax()]
    return now.where(np.asarray(kept.any(axis=1)), usual)


def _moves(
    holdings: Holdings, name: Any, returns: pd.Series, day: Any, last: Any
) -> tuple[np.ndarray, float]:
    """In percent logs since `day`: the price's move in its own currency, and that currency's.

    The price's is given from its close of that day, and then from each of the closes before.
    """
    universe, rate = holdings.universe, 0.0
    if (currency := universe.priced_in.get(name)) is not None:
        returns = returns - universe.rates.converted(name, 0 * returns, currency)
        for leg in universe.rates.legs(currency):
            rate += returns_after(leg.returns, day).sum() - returns_after(leg.returns, last).sum()
    sums = np.r_[0, returns.to_numpy()[::-1].cumsum()]
    return sums[len(returns_after(returns, day)) :][: MAX_LATE + 1], rate
