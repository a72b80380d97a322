"""Read the markets of a source: from chosen cells to returns, with notes on how."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.closes import close_entry
from bayesvar.data.concerns import Concern, find_concerns, summary, when
from bayesvar.data.jumps import NEVER_REAL, Jump, record_jumps, unexplained_jumps
from bayesvar.data.reader.formats.files import name_of, stem_of
from bayesvar.data.reader.markets.kinds import (
    UnknownKindError,
    check_not_a_yield,
    coded_missing,
    guess_kind,
    level_name,
    not_a_price,
    zeros_for_missing,
)
from bayesvar.data.reader.markets.last_bar import has_odd_time, why_idle, why_unfinished
from bayesvar.data.reader.markets.neighbours import numbers_in, repeated_bars
from bayesvar.data.reader.markets.select import Pick, Request, failed_markets, select
from bayesvar.data.reader.markets.splits import Prices, is_wild_day, stray_closes, without_splits
from bayesvar.data.reader.open_table import is_file, naming, open_table
from bayesvar.data.reader.options import Options, Splits
from bayesvar.data.reader.tables.cells import missing, typical
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.numbers import Numbers, read_numbers
from bayesvar.data.reader.values.rows import one_row_a_day, restore_zone, sort_rows
from bayesvar.data.reader.values.timestamps import Stamps
from bayesvar.data.repairs import repair
from bayesvar.data.units import Units, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, label, listing, option, quote

_CONVERSIONS = {
    "prices": "as percent log returns",
    "returns": "in their own units",
    "levels": "as changes in their own units; a long position loses when they fall, and a short "
    "one when they rise, as a bond does when its yield rises",
}
# A spread in basis points can be -99, but hardly -99.99 or -999 amid values above -50.
_HIGHEST_LEVEL_CODE = -99.5
# A difference of decimals is rounded at this many digits of the level, so equal changes are equal.
_DIGITS = 13


class _TooShortError(InputError):
    """A market has no return. Among all the markets of a file it is only left out."""


@dataclass(frozen=True)
class Market:
    """One market's returns, and how they came about."""

    name: str
    returns: pd.Series  # indexed by date, or by row where there are no dates
    kind: str  # what the source held: "prices", "returns" or "levels"
    facts: tuple[Fact, ...] = ()
    concerns: tuple[Concern, ...] = ()  # of the reading; those of the returns depend on the range
    eve: np.datetime64 | None = None  # the day of the first price or level
    origin: tuple[Calendars, Table, Pick] | None = None  # where to find its highs and lows
    prices: Prices | None = None  # one for each return
    unread: tuple[str, ...] = ()  # on a file's first market: its others that have no return

    @property
    def dated(self) -> bool:
        """Whether the source had dates."""
        return isinstance(self.returns.index, pd.DatetimeIndex)

    def note(self) -> str:
        """One line on what was chosen, guessed and dropped."""
        index = self.returns.index
        span = f", {label(index[0])} to {label(index[-1])}" if self.dated else ""
        notable = [fact.text for fact in self.facts if fact.notable]
        count = counted(
            len(index), {"levels": "change", "values": "value"}.get(self.kind, "return")
        )
        return "; ".join([f"{self.name}: {count}{span}", *notable]) + "."

    def doubts(self) -> list[Concern]:
        """What looks wrong on the days of the returns."""
        index, days = self.returns.index, None
        if self.dated:
            days = index.to_numpy().astype("datetime64[D]")
            days = days if self.eve is None else np.append(self.eve, days)
        own = [c for c in self.concerns if c.day is None or index[0] <= c.day <= index[-1]]
        found = find_concerns(self.returns, self.kind, days)
        # The gap that a halt leaves is no news.
        return own + [c for c in found if c.topic != "gaps" or c.day not in {o.day for o in own}]

    def warnings(self) -> list[str]:
        """What looks wrong, with what touches the latest days first."""
        return _warnings([self])

    def jumps(self) -> list[Jump]:
        """Those of the latest days that make a forecast suspect."""
        found = unexplained_jumps(self.returns) if self.kind == "prices" else {}
        return [
            jump
            for at, jump in found.items()
            if abs(jump.percent) > NEVER_REAL or not is_wild_day(self.prices, self.returns, at)
        ]

    def cut(self, kept: np.ndarray) -> "Market":
        """The market on one stretch of its days."""
        prices = self.prices and self.prices.take(kept)
        eve = self.eve if kept[0] else None
        return replace(self, returns=self.returns[kept], eve=eve, prices=prices)

    def last_close(self) -> float | None:
        """The price on the last day, unadjusted if the file has both sorts."""
        if self.prices is None or not self.prices.exact:
            return None
        table, column = self.prices.table, self.prices.column
        quoted = [c for c in table.by_market[column.heading.market] if c.role == "close"]
        # On a download's last row the two are equal.
        if column.role == "adjusted" and quoted and self.origin and self.origin[0].options.end:
            close = numbers_in(table, quoted[0], self.prices.rows, self.prices.decimal)[-1]
            return float(close) if close > 0 else None
        return float(self.prices.values[-1])

    def deliver(self) -> pd.Series:
        """The returns as users get them."""
        returns = self.returns if self.dated else self.returns.reset_index(drop=True)
        returns = returns.rename(self.name)
        returns.attrs.update(note=self.note(), kind=self.kind)
        record_jumps(returns, self.jumps())
        if entry := close_entry(returns, self.last_close()):
            returns.attrs["closes"] = entry
        return with_units(returns, Units("log-percent" if self.kind == "prices" else None))


def warn_about(markets: Sequence[Market]) -> None:
    """Give the warnings of markets that are used together."""
    for line in _warnings(markets):
        warn(line, DataWarning)


def _warnings(markets: Sequence[Market]) -> list[str]:
    lines = summary({m.name: m.returns for m in markets}, {m.name: m.doubts() for m in markets})
    if unread := [name for market in markets for name in market.unread]:
        count = counted(len(unread), "market")
        lines.insert(0, f"The reader left out {count} with no return: {listing(unread)}.")
    return lines


def date_index(days: np.ndarray) -> pd.DatetimeIndex:
    """The index of everything that is read with dates."""
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def read_source(source: Any, options: Options, request: Request) -> list[Market]:
    """The wanted markets of a file or frame, each under its own name."""
    with naming(source):
        table = open_table(source, options, bool(request.columns))
        calendars = Calendars(table, options)
        picks = select(table, calendars, request)
        stem = stem_of(name_of(source)) if is_file(source) else name_of(source)
        shared = Counter(pick.name for pick in picks)
        markets: list[Market] = []
        short: list[str] = []
        for pick in picks:
            name = pick.name or stem
            if shared[pick.name] > 1:
                name = f"{name} {pick.column.name}"
            try:
                markets.append(_read_wanted_days(name, stem, calendars, pick))
            except _TooShortError:
                if not request.every or len(short) + 1 == len(picks):
                    raise
                short.append(name)
    if request.every and not request.series:
        short += [] if request.columns else failed_markets(table, picks)
    markets[0] = replace(markets[0], unread=tuple(short))
    return with_unique_names(markets)


def with_unique_names(markets: list[Market]) -> list[Market]:
    """Number the markets whose names are taken: 'spx', 'spx_2'."""
    named: dict[str, Market] = {}
    seen: Counter[str] = Counter()
    for market in markets:
        name = market.name
        while name in named:
            seen[market.name] += 1
            name = f"{market.name}_{seen[market.name] + 1}"
        named[name] = replace(market, name=name)
    return list(named.values())


def _read_wanted_days(name: str, source: str, calendars: Calendars, pick: Pick) -> Market:
    """A market in full if it can be read so, and otherwise only on the days that are wanted."""
    try:
        return _read_market(name, source, calendars, pick)
    except InputError as error:
        if not calendars.options.has_range or isinstance(error, UnknownKindError):
            raise
        if (dates := calendars.column_for(pick.column)) is None:
            raise
        failure = error
    stamps = calendars.read(dates)
    side = calendars.options.side(stamps.days[pick.rows])
    earlier = pick.rows[(side < 0) & ~missing(pick.column.text.take(pick.rows))]
    eve = sort_rows(earlier, stamps)[0][-1:]
    # The first return needs the close before it, unless that is the bad row.
    for rows in (np.union1d(eve, pick.rows[side == 0]), pick.rows[side == 0]):
        try:
            market = _read_market(name, source, calendars, replace(pick, rows=rows))
        except _TooShortError:
            break
        except InputError as error:
            failure = error
            continue
        fact = Fact("range", "read only the days asked for, as a row outside them is bad", True)
        return replace(market, facts=(*market.facts, fact))
    raise failure


def _read_market(name: str, source: str, calendars: Calendars, pick: Pick) -> Market:
    table, options, column = calendars.table, calendars.options, pick.column
    dates = calendars.column_for(column)
    stamps = None if dates is None else calendars.read(dates)
    rows, facts, doubts = _rows_in_order(calendars, pick, dates)

    numbers = read_numbers(table, column, rows, options.decimal)
    _require(int((~np.isnan(numbers.values)).sum()), 1, pick)
    kind, guessed = options.kind, False
    if kind == "auto":
        kind, guessed = guess_kind(column, numbers.values, numbers.percent)
        if kind == "prices":
            names = [column.name, pick.name or "", *column.heading.labels]
            doubts += check_not_a_yield(names, [source, *table.title.splitlines()], numbers.values)
    values = _checked(kind, numbers, table, pick, rows)
    present = ~np.isnan(values)
    rows, values = rows[present], values[present]
    if absent := int((~present).sum()):
        facts.append(
            Fact("missing", f"dropped {counted(absent, 'row')} with a missing value", True)
        )
    if dates is not None and stamps is not None:
        stamps, zone = restore_zone(table, dates, rows, stamps, options)
        finished, ending = _finished_days(calendars, pick, rows, values, stamps, kind)
        if not ending and has_odd_time(rows, stamps):
            doubts.append(
                "only the last row has a time of day. If the market was still open, delete the row."
            )
        rows, values = rows[finished], values[finished]
        kept, repeats = one_row_a_day(
            table, rows, values[:, None], stamps, options.duplicates, kind != "returns"
        )
        rows, values = rows[kept], values[kept]
        facts += zone + ending + repeats + _spacing(stamps.days[rows])

    _require(len(values), 1 if kind == "returns" else 2, pick)
    what = f"{kind}{' (by the look of them)' if guessed else ''} in column {quote(column.name)}"
    chosen = Fact("values", f"{what}, {_CONVERSIONS[kind]}", True)
    prices = Prices(table, column, rows, values, options.decimal, exact=not numbers.doubt)
    market = _as_returns(name, kind, prices, stamps, options.splits)
    return replace(
        market,
        facts=(*table.facts, chosen, *numbers.facts, *facts, *market.facts),
        concerns=(*map(Concern, table.concerns + doubts), *market.concerns),
        origin=(calendars, table, pick),
    )


def _rows_in_order(
    calendars: Calendars, pick: Pick, dates: Column | None
) -> tuple[np.ndarray, list[Fact], list[str]]:
    """A market's rows from the oldest on, what was done to get them, and any doubt about it."""
    rows, facts, doubts = pick.rows, [], []
    if pick.identifier:
        facts.append(Fact("market", f"market named in {quote(pick.identifier.name)}"))
    if dates is None:
        return rows, [*facts, Fact("dates", "no dates, so taken as oldest first", True)], []
    stamps = calendars.read(dates)
    # Rows with neither date nor value only pad a market beside a longer one.
    if (undated := np.isnat(stamps.days[rows])).any():
        padding = undated & missing(pick.column.text.take(rows))
        if (lost := int((undated & ~padding).sum())) > 1:
            doubts.append(f"{counted(lost, 'value')} without a date could not be used")
        rows = rows[~padding]
    rows, sorting = sort_rows(rows, stamps)
    return rows, [*facts, calendars.describe(dates), *sorting], doubts


def _finished_days(
    calendars: Calendars,
    pick: Pick,
    rows: np.ndarray,
    values: np.ndarray,
    stamps: Stamps,
    kind: str,
) -> tuple[slice, list[Fact]]:
    """The rows without a last bar that is unfinished, and a note if there was one."""
    if not (reason := why_unfinished(calendars.table, pick.column, rows, stamps)):
        return slice(None), []
    day = stamps.days[rows[-1]]
    # Of intraday rows the whole day goes. A daily file's extra row can follow the day's own.
    intraday = calendars.options.duplicates != "error"
    stop = int(np.searchsorted(stamps.days[rows], day)) if intraday else len(rows) - 1
    text = f"left out the unfinished bar of {day}: {reason}"
    if kind == "prices":
        text += f" (the price had moved by {values[-1] / values[stop - 1] - 1:+.2%})"
    return slice(stop), [Fact("unfinished", text, True)]


def _as_returns(
    name: str, kind: str, prices: Prices, stamps: Stamps | None, splits: Splits
) -> Market:
    """Returns or changes on the trading days, with the facts and doubts of their repair."""
    rows, values, facts = prices.rows, prices.values, list[Fact]()
    index = pd.Index(rows) if stamps is None else date_index(stamps.days[rows])
    if kind != "returns":
        values = 100 * np.diff(np.log(values)) if kind == "prices" else _changes(values)
        index = index[1:]
    returns, untraded = pd.Series(values, index=index), None
    if kind == "prices":
        returns, facts = without_splits(returns, prices)
        untraded = repeated_bars(prices.table, prices.column, rows, values == 0)
    returns, kept, repairs, concerns = repair(returns, kind, untraded, splits)
    if kind == "prices" and kept[-1] and (sign := why_idle(prices.table, prices.column, rows)):
        text = f"the last row {sign}. If the day is unfinished, delete the row."
        concerns.append(Concern(text, day=index[-1]))
    if kind == "prices" and len(stray := stray_closes(prices, values)):
        at = stray[-1]
        text = f"the close {when(index, at)} lies far outside that day's high and low: is it wrong?"
        concerns.append(Concern(text, day=index[at]))
    eve = None if stamps is None or kind == "returns" else stamps.days[rows[kept.argmax()]]
    closes = prices.take(np.append(False, kept)) if kind == "prices" else None
    return Market(name, returns, kind, (*facts, *repairs), tuple(concerns), eve, prices=closes)


def _checked(kind: str, numbers: Numbers, table: Table, pick: Pick, rows: np.ndarray) -> np.ndarray:
    """The values, if they can be of this kind, with NaN for vendors' codes for a missing one."""
    values = numbers.values
    if kind == "prices":
        values = np.where(zeros_for_missing(values), np.nan, values)
        if (bad := values <= 0).any():
            raise not_a_price(table.cite(pick.column, rows[bad.argmax()]), values)
        return values
    # A yield of 4.360 is never 4,360.
    in_percent = level_name(pick.name or pick.column.name) in ("a yield", "a maturity")
    if numbers.doubt and not (kind == "levels" and in_percent and np.nanmax(values) < 100):
        raise InputError(numbers.doubt)
    coded = coded_missing(values) & ((kind == "returns") | (values < _HIGHEST_LEVEL_CODE))
    return np.where(coded, np.nan, values)


def _changes(levels: np.ndarray) -> np.ndarray:
    size = np.abs(levels).max()
    return np.diff(levels).round(_DIGITS - int(np.log10(size)) if size > 1e-100 else 0) + 0.0


def _spacing(days: np.ndarray) -> list[Fact]:
    step = typical(np.diff(days).astype(np.int64)) if len(days) > 3 else 1
    text = f"not daily: rows are about {step:.0f} days apart"
    return [Fact("spacing", text, True)] if step >= 7 else []


def _require(found: int, needed: int, pick: Pick) -> None:
    if found < needed:
        market = f" for {quote(pick.name)}" if pick.identifier else ""
        raise _TooShortError(
            f"Column {quote(pick.column.name)} has {counted(found, 'usable value')}{market}, "
            f"too few for a return. Check {option('column')}."
        )
