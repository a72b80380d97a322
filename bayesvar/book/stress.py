"""What today's holdings would have lost in the past, or would lose in a shock."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesvar.book.function import MEMORY, SLOW_DECAY
from bayesvar.book.grid import Grid
from bayesvar.book.history import History
from bayesvar.book.holdings import MIN_RETURNS
from bayesvar.book.lags import MAX_MOVE, leads_or_lags, standardised
from bayesvar.errors import InputError
from bayesvar.evaluation.basel import YEAR
from bayesvar.text import label, quote

WORST_DAYS = 10
MAX_RISE = 10  # of a shock, as a simple return
COLLINEAR = 1e-6  # shocked series that differ by less are one
LONG_WEEKEND = 4  # days by which a replay may reach beyond the data
YEAR_OR_MONTH = re.compile(r"\d{4}([-/]\d\d?)?|[A-Za-z]+[ -]\d{4}")
YEAR_LAST = re.compile(r"(\d\d?)[-/. ](\d\d?)[-/. ]\d\d(\d\d)?")
MONTHS = 12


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


def shocked(grid: Grid, shocks: pd.Series) -> pd.DataFrame:
    """Each holding's `move`: its shock, or else what a regression on the shocked ones expects.

    One that closes at other hours than they do is given its move of the days either side too.
    """
    if (wild := shocks[(shocks < -1) | (shocks > MAX_RISE)]).size:
        raise InputError(
            f"A shock is a simple return from -1 to {MAX_RISE}, such as -0.1 or -10% for a fall of "
            f"a tenth; got {wild.iloc[0]:g} for {quote(wild.index[0])}."
        )
    given, rows = grid.names.get_indexer(shocks.index), slice(-MEMORY, None)
    returns, ages = grid.filled.expected[rows], np.arange(len(grid.days))[rows][::-1]
    cap = MAX_MOVE * np.abs(returns).mean(axis=0)
    # A whole day is scaled down for a wild cause, so that exact relations stay exact.
    excess = np.abs(returns[:, given]) / np.maximum(cap[given], 1e-300)
    returns = np.clip(returns / np.maximum(excess.max(axis=1), 1)[:, None], -2 * cap, 2 * cap)
    known = np.asarray(~grid.missing[rows][:, given].any(axis=1))
    if known.sum() < max(MIN_RETURNS, 2 * len(given)):
        known[:] = True
    roots = np.sqrt(SLOW_DECAY ** (ages - ages[-1]) * known)[:, None]
    solution = np.linalg.pinv(roots * returns[:, given], rcond=COLLINEAR)
    slopes = solution @ (roots * returns)

    moves = standardised(returns)
    apart = np.any([leads_or_lags(moves, moves[:, [column]]) for column in given], axis=0)
    if apart.any():
        padded = np.pad(returns, ((1, 1), (0, 0)))
        sums = solution @ (roots * (padded[:-2] + returns + padded[2:]))
        slopes[:, apart] = np.linalg.lstsq(sums[:, given], sums[:, apart], rcond=COLLINEAR)[0]
    move = np.maximum(shocks.to_numpy() @ slopes, -1)
    move[given] = shocks.to_numpy()
    return pd.DataFrame({"move": move, "estimated": ~grid.names.isin(shocks.index)}, grid.names)


def replayed(grid: Grid, returns: Sequence[pd.Series], start: Any, end: Any) -> pd.DataFrame:
    """Each holding's `move` over these days, from its own `returns` if they cover them."""
    first, last = _day(grid.days, start, False), _day(grid.days, end, True)
    if first > last:
        raise InputError(f"The replay would end on {label(last)}, before it starts. Swap the days.")
    rows = np.flatnonzero((grid.days >= first) & (grid.days <= last) & grid.traded.any(axis=1))
    slack = pd.Timedelta(days=LONG_WEEKEND) if isinstance(first, pd.Timestamp) else 0
    if first < grid.days[0] - slack or last > grid.days[-1] + slack or not len(rows):
        raise InputError(
            f"The book has no returns for {'all of ' * bool(len(rows))}{label(first)} to "
            f"{label(last)}. Its data run from {label(grid.days[0])} to {label(grid.days[-1])}."
        )
    logs, estimated = np.log1p(grid.filled.expected[rows]).sum(axis=0), grid.missing[rows[[0, -1]]]
    for column in np.flatnonzero(grid.missing[rows].any(axis=0) & ~estimated.any(axis=0)):
        own = slice(*grid.seen[[rows[0], rows[-1] + 1], column])
        logs[column] = returns[int(column)].iloc[own].sum() / 100  # a gap inside hides nothing
    return pd.DataFrame({"move": np.expm1(logs), "estimated": estimated.any(axis=0)}, grid.names)


def with_losses(moves: pd.DataFrame, amounts: pd.Series) -> pd.DataFrame:
    """The rows of the holdings, with the `loss` that each position makes."""
    held = moves.reindex(amounts.index)
    return held.assign(loss=0.0 - held["move"] * amounts)[["move", "loss", "estimated"]]


def _day(days: pd.Index, day: Any, is_last: bool) -> Any:
    """A year or a month is taken whole."""
    text = day.strip() if isinstance(day, str) else ""
    if (found := YEAR_LAST.fullmatch(text)) and max(int(found[1]), int(found[2])) <= MONTHS:
        raise InputError(
            f"{quote(day)} may have its day or its month first. Give a replay's days with the "
            f"year first, such as {label(days[-1], '')}."
        )
    try:
        if not isinstance(days, pd.DatetimeIndex):
            return int(day)
        if YEAR_OR_MONTH.fullmatch(text):
            period = pd.Period(text)
            return period.end_time.normalize() if is_last else period.start_time
        if found:
            return pd.to_datetime(text, dayfirst=int(found[1]) > MONTHS)
        if not isinstance(day, Real) and pd.notna(stamp := pd.Timestamp(day)):
            return stamp.tz_localize(None)
    except (ValueError, TypeError):
        pass
    raise InputError(f"A replay takes days such as {label(days[-1], '')}; got {quote(day)}.")
