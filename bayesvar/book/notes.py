"""A note on each thing that was done about ragged data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesvar.book.grid import Grid
from bayesvar.book.history import QUORUM, History
from bayesvar.book.lags import out_of_step
from bayesvar.errors import DataWarning, warn
from bayesvar.text import counted, label, listing

OFTEN_SHUT = 0.25  # a share of the days that holidays cannot explain
MAX_DESCRIBED = 3  # holdings of one kind with a note each
MAX_NAMED = 5
LONG_WEEKEND = 3  # days by which two downloads of one period can start apart


def calendar_notes(grid: Grid, history: History, horizon: int, with_lags: bool) -> list[str]:
    """`with_lags` says whether the model allows for markets that close at different hours."""
    return [
        *_late(grid),
        *_days_covered(grid, history, horizon),
        *_closing_hours(grid, with_lags),
        *_estimated(grid, history),
        *_holidays(grid, history),
    ]


def _late(grid: Grid) -> Iterator[str]:
    proxies, days = grid.filled.proxies, grid.awaited.sum(axis=0)
    stopped = np.flatnonzero(grid.stopped & (days > 0))
    for column in stopped[:MAX_DESCRIBED]:
        name = grid.names[column]
        yield _warned(
            f"{name} has stopped: its last price is of {label(grid.days[grid.last_rows[column]])}. "
            f"It is taken as still held, and its later days come from {proxies[name]}, with noise "
            "for the rest. Update its data, or close the position."
        )
    if len(more := grid.names[stopped[MAX_DESCRIBED:]]):
        yield _warned(f"These have stopped too, and are treated alike: {listing(more)}.")
    if (late := (days > 0) & ~grid.stopped).any():
        yield (
            f"There is no price yet for {label(grid.days[-1])} of "
            f"{listing(grid.names[late], MAX_NAMED)} ({'up to ' * (len(set(days[late])) > 1)}"
            f"{counted(days[late].max(), 'day')} late). The move since the last one is estimated "
            "from the other holdings, and the status is stale."
        )


def _days_covered(grid: Grid, history: History, horizon: int) -> Iterator[str]:
    last = history.edges[-1] - 1
    if (extra := grid.weeks[~grid.week].any(axis=0)).any():
        end = grid.following(horizon, last)[-1]
        yield (
            f"Days on which only {listing(grid.names[extra], MAX_NAMED)} can trade, such as "
            f"weekends, count with the next day. The forecast runs from the close of "
            f"{grid.days[last]:%A %Y-%m-%d} to that of {end:%A %Y-%m-%d}, holidays aside."
        )
    if len(early := grid.names[grid.last_rows > last]):
        yield (
            f"Most of the book has no price after {label(grid.days[last])}, so the portfolio's "
            f"forecast leaves out the later days of {listing(early, MAX_NAMED)}."
        )


def _closing_hours(grid: Grid, with_lags: bool) -> Iterator[str]:
    if len(names := grid.names[out_of_step(grid)]):
        effect = (
            "The forecast and its split count the news that has yet to reach the earlier markets, "
            "and a longer horizon and a shock count the link from one day to the next."
            if with_lags
            else "This model's split understates their link. The model har allows for it."
        )
        yield (
            f"Some markets seem to close at different hours: {listing(names, MAX_NAMED)} moved a "
            f"day before or after the rest. {effect}"
        )


def _estimated(grid: Grid, history: History) -> Iterator[str]:
    first, stop = history.edges[[0, -1]]
    if grid.traded[:first].any():
        yield (
            f"The history starts on {label(history.returns.index[0])}: before, most of the book "
            "has no data."
        )
    inner, starts = (grid.missing & ~grid.awaited)[first:stop], grid.traded.argmax(axis=0)
    before = np.arange(first, stop)[:, None] < starts
    leading, gaps = (inner & before).sum(axis=0), (inner & ~before).sum(axis=0)
    young = np.argsort(-leading, kind="stable")[: (leading > LONG_WEEKEND).sum()]
    for column in young[:MAX_DESCRIBED]:
        name = grid.names[column]
        yield (
            f"{name} starts on {label(grid.days[starts[column]])}. The "
            f"{counted(leading[column], 'day')} before that come from {grid.filled.proxies[name]}, "
            "with noise for the rest."
        )
    if len(rest := grid.names[young[MAX_DESCRIBED:]]):
        yield f"These also start late, and have their earlier days estimated: {listing(rest)}."
    if len(broken := grid.names[gaps > 0]):
        subject = f"{broken[0]} has" if len(broken) == 1 else f"{listing(broken, MAX_NAMED)} have"
        yield f"{subject} gaps, of {counted(gaps.sum(), 'day')} in all, which are estimated."


def _holidays(grid: Grid, history: History) -> Iterator[str]:
    edges = history.edges
    if joined := grid.traded[edges[0] : edges[-1]].any(axis=1).sum() - (len(edges) - 1):
        yield (
            f"Holidays differ. The returns of {counted(joined, 'day')} on which under "
            f"{QUORUM:.0%} of the book traded are compounded into the next day."
        )
    shut = pd.DataFrame(np.diff(grid.seen[edges], axis=0) == 0) & ~history.estimated.to_numpy()
    if days := int(shut.any(axis=1).sum()):
        yield (
            f"On {counted(days, 'day')} a small part of the book was shut, and kept its last "
            f"price until it opened: {listing(grid.names[shut.any()], MAX_NAMED)}."
        )
    if len(rare := grid.names[shut.mean() > OFTEN_SHUT]):
        yield _warned(
            f"Prices are missing on over {OFTEN_SHUT:.0%} of the days for "
            f"{listing(rare, MAX_NAMED)}, which hides how they move with the others. Give every "
            "series at the same frequency."
        )


def _warned(note: str) -> str:
    warn(note, DataWarning)
    return note
