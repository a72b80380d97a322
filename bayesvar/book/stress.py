"""What today's holdings would have lost in the past."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesvar.book.history import History
from bayesvar.evaluation.basel import YEAR

WORST_DAYS = 10


def worst_days(history: History, amounts: pd.Series) -> pd.DataFrame:
    """The largest losses, the worst holding with data, and the share of the book without any."""
    losses = -history.expected * amounts
    total = losses.sum(axis=1).nlargest(WORST_DAYS)
    days, exposure = losses.loc[total.index], amounts.abs() / amounts.abs().sum()
    known = days.mask(history.estimated.loc[total.index])
    columns = {
        "loss": total,
        "worst_holding": known.fillna(-np.inf).idxmax(axis=1),
        "worst_holding_loss": known.max(axis=1),
        "estimated": history.estimated.loc[total.index].astype(float) @ exposure,
    }
    return pd.DataFrame(columns)


def worst_year(history: History, amounts: pd.Series, alpha: float) -> pd.Series:
    """The 250 days with the largest historical ES, or the whole history if it is shorter."""
    losses = -(history.expected @ amounts)
    length = min(YEAR, len(losses))
    windows = sliding_window_view(losses.to_numpy(), length)
    # The tail holds alpha of the days, the last of them in part.
    shares = np.diff(np.minimum(np.arange(int(alpha * length) + 2) / (alpha * length), 1))
    worst = -np.sort(-windows, axis=1)[:, : len(shares)]
    es = worst @ shares
    tied = np.flatnonzero(np.isclose(es, es.max(), rtol=1e-12, atol=0))  # by the same worst days
    first = tied[windows[tied].std(axis=1).argmax()]
    start, end = losses.index[[first, first + length - 1]]
    return pd.Series({"start": start, "end": end, "days": length, "es": es[first]}, dtype=object)
