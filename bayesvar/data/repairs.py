"""Mend returns by what they show themselves: padded days, and changes of the price's unit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.concerns import Concern, others, summary, when
from bayesvar.data.jumps import jump_at, real_jumps, usual_size, with_splits
from bayesvar.data.padding import find_padding, runs
from bayesvar.data.reader.options import Splits
from bayesvar.data.reader.tables.cells import typical
from bayesvar.data.reader.tables.table import Fact
from bayesvar.data.time_zones import wall_times
from bayesvar.errors import DataWarning, warn
from bayesvar.text import counted, listing, option

TENFOLD = 100 * np.log(10)  # as a percent log return
# What is left of a jump, once the power of ten is taken out, must be an ordinary day's move: under
# this many usual ones, and under this percentage.
_ORDINARY_MOVES, _ORDINARY_PERCENT = 10, 25
_DAYS_AROUND = 3


class Repair(NamedTuple):
    """Mended returns, and what was done."""

    returns: pd.Series
    kept: np.ndarray  # a mask over the returns as they were
    facts: list[Fact]
    concerns: list[Concern]  # of the repairs that rest on a guess


def repair(
    returns: pd.Series, kind: str, untraded: np.ndarray | None = None, splits: Splits = ()
) -> Repair:
    """`kind` is "prices" for their percent log returns, or else "returns" or "levels".

    `untraded` marks the days whose high and low show no trading, if prices were read. `splits` are
    those that the user states.
    """
    values, index = returns.to_numpy(), returns.index
    days = _daily_dates(index)
    padding = find_padding(values, days, kind == "prices" and days is not None, untraded)
    if kind == "levels":  # a policy rate can stand still for years
        padding.before_launch[:] = False
    facts, concerns = [], []
    if shut := int(padding.shut.sum()):
        text = f"dropped {counted(shut, 'day')} on which the market was shut and its price repeated"
        facts.append(Fact("shut", text, True))
    if early := int(padding.before_launch.sum()):
        text = f"dropped {counted(early, 'day')} before the first move {when(index, early)}"
        facts.append(Fact("launch", f"{text}, as no history", True))
    if stale := int(padding.halted.sum()):
        facts.append(Fact("halts", f"dropped {counted(stale, 'day')} with a stale price", True))
        concerns.append(_halt_concern(index[~padding.shut], padding.halted[~padding.shut]))
    kept = ~(padding.shut | padding.before_launch | padding.halted)
    if not kept.all():
        returns = returns[kept]
    if splits and kind == "prices":
        returns, taken = with_splits(returns, splits)
        for at, ratio in taken:
            facts.append(
                Fact(
                    "split", f"took out a split of {ratio:g} for 1 {when(returns.index, at)}", True
                )
            )
    quoted = kind == "prices" and returns.attrs.get("kind") != "returns"
    if quoted and (powers := _unit_changes(returns)).any():
        returns, found = returns - TENFOLD * powers, runs(powers != 0)[0]
        at, factor = found[-1], 10.0 ** powers[found[-1]]
        real = option("splits", f"{jump_at(returns, at).day}=1")
        facts.append(Fact("unit", f"took out {counted(len(found), 'change')} of unit", True))
        text = (
            f"the price jumps by a factor of {factor:g} {when(returns.index, at)}{others(found)} "
            "like a slipped decimal point or pence among pounds, so that factor is taken out. If "
            f"the move was real, give {real} when reading the prices."
        )
        concerns.append(Concern(text, "changes of unit, taken out,", returns.index[at]))
    return Repair(returns, kept, facts, concerns)


def repaired(markets: Mapping[Any, pd.Series]) -> dict[Any, pd.Series]:
    """Percent log returns of prices without padding or changes of unit, with warnings."""
    repairs = {name: repair(returns, "prices") for name, returns in markets.items()}
    mended = {name: each.returns for name, each in repairs.items()}
    for topic in ("shut", "launch"):
        found = {name: f.text for name, r in repairs.items() for f in r.facts if f.topic == topic}
        if found:
            (name, text), *rest = found.items()
            alike = f" Likewise for {listing(dict(rest), 5)}." if rest else ""
            warn(f"{name}: {text}.{alike}", DataWarning)
    for line in summary(mended, {name: each.concerns for name, each in repairs.items()}):
        warn(line, DataWarning)
    return mended


def _daily_dates(index: pd.Index) -> np.ndarray | None:
    """The days of an index that has one row a day, and None for any other."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    days = wall_times(index).astype("datetime64[D]")
    return days if typical(np.diff(days[-1000:].view(np.int64))) == 1 else None


def _halt_concern(index: pd.Index, halted: np.ndarray) -> Concern:
    starts, stops = runs(halted)
    start, stop = starts[-1], stops[-1]
    run = f"a run of {stop - start + 1} equal prices has its first repeat {when(index, start)}"
    effect = "so the series ends before them" if stop == len(index) else "like missing rows"
    return Concern(
        f"{run}{others(starts)}. The repeats are taken as stale and dropped, {effect}.",
        "stale prices, dropped,",
        index[stop] if stop < len(index) else index[start - 1],
    )


def _unit_changes(series: pd.Series) -> np.ndarray:
    """The power of ten by which the price's unit changes on each day; 0 on nearly all.

    A true collapse is not an exact power of ten, and has wild days beside it. A lone factor of ten
    could be a split or a collapse, so it counts only if the next day undoes it.
    """
    returns = series.to_numpy()
    if not len(returns) or np.abs(returns).max() < TENFOLD - _ORDINARY_PERCENT:
        return np.zeros(len(returns))
    powers = np.round(returns / TENFOLD)
    powers[real_jumps(series)] = 0
    rest = returns - TENFOLD * powers
    ordinary = np.abs(rest) <= min(_ORDINARY_MOVES * usual_size(rest), _ORDINARY_PERCENT)
    wild = np.convolve(np.abs(rest) > _ORDINARY_PERCENT, np.ones(2 * _DAYS_AROUND + 1))
    calm = wild[_DAYS_AROUND:-_DAYS_AROUND] == 0
    undone = (powers == -np.append(powers[1:], 0)) | (powers == -np.append(0, powers[:-1]))
    # Both halves of a pair must go, or neither: the way back can fall on a lively day.
    return np.where(calm & (undone | (ordinary & (np.abs(powers) > 1))), powers, 0)
