"""Read the markets of a source: from chosen cells to returns, with the story of each."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.reader.formats.files import name_of, stem_of
from bayesvar.data.reader.markets.plausibility import coded_missing, find_concerns, guess_kind
from bayesvar.data.reader.markets.select import Pick, Request, select
from bayesvar.data.reader.open_table import is_file, naming, open_table
from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.cells import missing, typical
from bayesvar.data.reader.tables.table import Fact, Table
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.numbers import read_numbers
from bayesvar.data.reader.values.timestamps import one_row_a_day, sort_rows
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, option, quote


class _TooShortError(InputError):
    """A market has no return. Among all the markets of a file it is only left out."""


@dataclass(frozen=True)
class Market:
    """One market's returns, and how they came about."""

    name: str
    returns: pd.Series  # indexed by date, or by row where there are no dates
    kind: str  # what the source held
    facts: tuple[Fact, ...] = ()
    concerns: tuple[str, ...] = ()  # about the file; those about the returns depend on the range
    eve: np.datetime64 | None = None  # the day of the first price

    @property
    def dated(self) -> bool:
        """Whether the source had dates."""
        return isinstance(self.returns.index, pd.DatetimeIndex)

    def note(self) -> str:
        """One line on what was chosen, guessed and dropped."""
        index = self.returns.index
        span = f", {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if self.dated else ""
        notable = [fact.text for fact in self.facts if fact.notable]
        return "; ".join([f"{self.name}: {counted(len(index), 'return')}{span}", *notable]) + "."

    def warnings(self) -> list[str]:
        """What looks wrong."""
        days = np.array([], "datetime64[D]")
        if self.dated:
            days = self.returns.index.to_numpy().astype("datetime64[D]")
            days = days if self.eve is None else np.append(self.eve, days)
        found = find_concerns(self.returns, self.kind == "prices", days)
        return [f"{self.name}: {concern}" for concern in (*self.concerns, *found)]

    def deliver(self) -> pd.Series:
        """The returns as users get them, after any warnings."""
        for message in self.warnings():
            warn(message, DataWarning)
        returns = self.returns if self.dated else self.returns.reset_index(drop=True)
        returns = returns.rename(self.name)
        returns.attrs.update(note=self.note(), kind=self.kind)
        return returns


def date_index(days: np.ndarray) -> pd.DatetimeIndex:
    """The index of everything that is read with dates."""
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def read_source(source: Any, options: Options, request: Request) -> list[Market]:
    """The wanted markets of a file or frame, each under its own name."""
    with naming(source):
        table = open_table(source, options)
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
                markets.append(_read_market(name, table, calendars, pick))
            except _TooShortError:
                if not request.every or len(short) + 1 == len(picks):
                    raise
                short.append(name)
    if short:
        concern = (
            f"left out {counted(len(short), 'market')} with no return, first {quote(short[0])}"
        )
        markets[0] = replace(markets[0], concerns=(*markets[0].concerns, concern))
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


def _read_market(name: str, table: Table, calendars: Calendars, pick: Pick) -> Market:
    options, column, rows = calendars.options, pick.column, pick.rows
    facts, concerns = [], list(table.concerns)
    if pick.identifier:
        facts.append(Fact("market", f"market named in {quote(pick.identifier.name)}"))
    dates = calendars.column_for(column)
    stamps = None if dates is None else calendars.read(dates)
    if dates is None or stamps is None:
        facts.append(Fact("dates", "no dates, so taken as oldest first", True))
    else:
        # Rows with neither date nor value only pad a market beside a longer one.
        undated = np.isnat(stamps.days[rows])
        if undated.any():
            padding = undated & missing(column.text.take(rows))
            if (lost := int((undated & ~padding).sum())) > 1:
                concerns.append(f"{counted(lost, 'value')} without a date could not be used")
            rows = rows[~padding]
        rows, sorting = sort_rows(rows, stamps)
        facts += [calendars.describe(dates), *sorting]

    numbers = read_numbers(table, column, rows, options.decimal)
    values = numbers.values
    _require(int((~np.isnan(values)).sum()), 1, pick)
    kind, guessed = options.kind, False
    if kind == "auto":
        kind, guessed = guess_kind(column, values, numbers.percent)
    if kind == "returns":
        if numbers.doubt:
            raise InputError(numbers.doubt)
        values = np.where(coded_missing(values), np.nan, values)
    elif (bad := values <= 0).any():
        raise InputError(
            f"{table.cite(column, rows[bad.argmax()])}, and a price must be above zero. Mend or "
            f"empty the cell, or give {option('kind', 'returns')} if the column holds returns."
        )
    present = ~np.isnan(values)
    rows, values = rows[present], values[present]
    if absent := int((~present).sum()):
        facts.append(
            Fact("missing", f"dropped {counted(absent, 'row')} with a missing value", True)
        )
    if stamps is not None:
        kept, repeats = one_row_a_day(
            table, rows, values[:, None], stamps, options.duplicates, kind == "prices"
        )
        rows, values = rows[kept], values[kept]
        facts += repeats + _spacing(stamps.days[rows])

    index = pd.Index(rows) if stamps is None else date_index(stamps.days[rows])
    eve = None
    _require(len(values), 2 if kind == "prices" else 1, pick)
    if kind == "prices":
        eve = None if stamps is None else stamps.days[rows[0]]
        values, index = 100 * np.diff(np.log(values)), index[1:]
    how = "as percent log returns" if kind == "prices" else "in their own units"
    what = f"{kind}{' (by the look of them)' if guessed else ''} in column {quote(column.name)}"
    chosen = Fact("values", f"{what}, {how}", True)
    story = (*table.facts, chosen, *numbers.facts, *facts)
    return Market(name, pd.Series(values, index=index), kind, story, tuple(concerns), eve)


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
