"""Choose the columns and markets of a table, and match them to those that the user asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.data.reader.markets.identifiers import (
    find_identifier,
    find_market,
    group_rows,
    other_names,
)
from bayesvar.data.reader.markets.kinds import level_name
from bayesvar.data.reader.tables.cells import NUMBER, matches
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import (
    DATE_ROLES,
    IDENTIFIER_ROLES,
    PRICE_ROLES,
)
from bayesvar.data.reader.values.date_columns import Calendars, is_row_number
from bayesvar.data.reader.values.numbers import read_numbers
from bayesvar.errors import InputError
from bayesvar.text import choices, listing, option, quote

# A spreadsheet's or Datastream's error, or a price among words such as "suspended".
_FAILED_CELL = rf"#.*|\$\$ER.*|(?i:.*error.*|no data.*)|{NUMBER}"


@dataclass(frozen=True)
class Request:
    """What to read. A file's other markets are read only if `every` is set."""

    columns: Sequence[str] = ()
    series: Sequence[str] = ()
    every: bool = False


@dataclass(frozen=True)
class Pick:
    """The cells of one market."""

    name: str | None
    column: Column
    rows: np.ndarray
    identifier: Column | None


def select(table: Table, calendars: Calendars, request: Request) -> list[Pick]:
    """The markets to read. `column` and `series` each find a market of either layout."""
    kind = calendars.options.kind
    identifier = find_identifier(table, calendars)
    groups = group_rows(table, identifier) if identifier else {"": np.arange(len(table))}
    fields: list[Column] = []  # asked for by column
    markets: list[Column] = []  # asked for by series, in a wide file
    names: list[str] = []
    for wanted in request.columns:
        if found := table.find(wanted):
            fields += _one_or_every(found, kind, request.every or bool(request.series))
        elif identifier and not request.series and (named := find_market(table, groups, wanted)):
            names += named
        else:
            raise table.no_column(wanted, "column")
    for wanted in request.series:
        if identifier and (named := find_market(table, groups, wanted)):
            if len(named) > 1:
                raise _which_market(identifier, named)
            names += named
        elif len(groups) == 1 and (found := [c for c in table.find(wanted) if market_of(c)]):
            markets += found
        else:
            known = (
                groups if identifier else dict.fromkeys(filter(None, map(market_of, table.columns)))
            )
            fix = (
                f"Give {option('series')} one of: {choices(known)}."
                if known
                else (f"If a column names the markets, give it as {option('series_column')}.")
            )
            raise InputError(f"No market is named {quote(wanted)}. {fix}")

    if fields and markets:
        columns = [column for column in markets if column in fields]
        if not columns:
            raise InputError(f"{listing(request.series)} has no column {listing(request.columns)}.")
    elif markets:
        columns = [c for m in _by_market(markets) for c in best_of_each_market(m, kind)]
    else:
        columns = fields
    if identifier and len(groups) > 1 and not names and not request.every:
        raise _which_market(identifier, list(groups))
    if not columns:
        columns = choose_columns(
            table, calendars, [identifier, *other_names(table, groups)] if identifier else []
        )
        # Fields of one market, such as open and high, are not the markets of a wide file.
        of_markets = len(groups) == 1 and 2 * sum(
            bool(market_of(c)) or c.role is None for c in columns
        ) >= len(columns)
        if len(columns) > 1 and not (request.every and of_markets):
            raise several(columns)
    if dates := [column for column in columns if column in calendars.columns]:
        raise InputError(
            f"Column {quote(dates[0].name)} holds the dates. "
            f"Give {option('column')} a column of prices or returns."
        )
    return [
        Pick(name or market_of(column), column, groups[name], identifier)
        for name in dict.fromkeys(names or groups)
        for column in dict.fromkeys(columns)
    ]


def failed_markets(table: Table, picks: list[Pick]) -> list[str]:
    """The markets of a wide file that were passed over, as they hold blanks or error messages."""
    read = {market_of(pick.column) for pick in picks}
    if None in read:
        return []
    roles = {pick.column.role for pick in picks}
    failed = [
        market_of(column)
        for column in table.columns
        if column.role in roles or column.heading.market
        if column.holds == "nothing"
        or (column.holds == "text" and matches(column.sample, _FAILED_CELL).any())
    ]
    return [name for name in dict.fromkeys(failed) if name and name not in read]


def _by_market(columns: list[Column]) -> list[list[Column]]:
    markets: dict[str | None, list[Column]] = {}
    for column in dict.fromkeys(columns):
        markets.setdefault(market_of(column), []).append(column)
    return list(markets.values())


def _one_or_every(found: list[Column], kind: str, every: bool) -> list[Column]:
    """One name can mean a field of many markets, or a market with many fields."""
    best = best_of_each_market(found, kind)
    if len(best) > 1 and not every:
        raise InputError(
            f"Several markets have that column. "
            f"Give {option('series')} one of: {choices(map(market_of, best))}."
        )
    return best


def _which_market(identifier: Column, names: list[str]) -> InputError:
    return InputError(
        f"Column {quote(identifier.name)} names {len(names):,} markets. "
        f"Give {option('series')} one of: {choices(names)}."
    )


def market_of(column: Column) -> str | None:
    """The market that a column is named after, if it is not named after a field."""
    unknown = column.role in (None, "name") and column.heading.name
    return column.heading.market or (column.name if unknown else None)


def several(columns: list[Column]) -> InputError:
    """The error for a choice that only the user can make."""
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        places = ", ".join(f"{c.position + 1} for {quote(c.name)}" for c in columns[:12])
        return InputError(
            f"Several columns could be the series. Give {option('column')} a position: {places}."
        )
    return InputError(
        f"Several columns could be the series. Give {option('column')} one of: {choices(names)}."
    )


def best_of_each_market(columns: list[Column], kind: str) -> list[Column]:
    """For each market the column whose name fits best: adjusted close before close."""
    markets: dict[str | None, list[Column]] = {}
    for column in columns:
        markets.setdefault(column.heading.market, []).append(column)
    chosen = []
    for group in markets.values():
        best = _best(group, kind) or group
        if len(best) > 1:
            raise several(best)
        chosen += best
    return chosen


def _best(columns: list[Column], kind: str) -> list[Column]:
    roles = ("returns", *PRICE_ROLES) if kind == "returns" else (*PRICE_ROLES, "returns")
    for role in roles:
        if found := [column for column in columns if column.role == role]:
            rivals = [column for column in columns if column.role == "value"]
            return found + rivals if role == "returns" and kind != "returns" else found
    return []


def choose_columns(table: Table, calendars: Calendars, taken: list[Column]) -> list[Column]:
    """The columns to read when the user names none. More than one means a wide file."""
    kind = calendars.options.kind
    free = [c for c in table.columns if c not in calendars.columns and c not in taken]
    # A close full of text is still the close: reading it gives the right complaint.
    named = [
        column
        for column in free
        if column.role in (*PRICE_ROLES, "returns", "value") and column.holds != "nothing"
        if column.holds == "numbers" or column.heading.market is None
    ]
    numeric = [c for c in free if c.holds == "numbers" and c.role not in DATE_ROLES]
    plain = _best([column for column in named if column.heading.market is None], kind)
    if plain and kind == "levels" and (rates := [c for c in numeric if level_name(c.name)]):
        return list(dict.fromkeys(plain + rates))  # a bond's price beside its yield
    if plain:
        # "Close" beside "Close.1" or "close_spx" is one market of several.
        alike = {"adjusted", plain[0].role} - {"price"}
        peers = [column for column in named if column.heading.market and column.role in alike]
        return best_of_each_market(plain + peers, kind)

    fields = [column for column in named if column.heading.market and column.role != "value"]
    if len(numeric) > 1:
        numeric = [column for column in numeric if not is_row_number(column)]
    loose = [column for column in numeric if column.role not in ("ancillary", IDENTIFIER_ROLES[0])]
    covered = {column.heading.market for column in fields}
    loose = [column for column in loose if column.heading.market not in covered]
    if any(column.heading.name for column in loose):
        loose = [column for column in loose if column.heading.name]
    elif len(loose) >= 4 and (close := _close_of_bars(table, loose, calendars)):
        return [close]
    chosen = sorted(best_of_each_market(fields, kind) + loose, key=lambda column: column.position)
    if not chosen:
        chosen = [column for column in free if column.holds == "text" and column.role is None][:1]
        if len(free) != 1 or not chosen:
            raise InputError(
                "Found no column of prices or returns among "
                f"{listing(column.name for column in table.columns)}. "
                f"Name one with {option('column')}, or check the {option('separator')}."
            )
    return chosen


def _close_of_bars(table: Table, columns: list[Column], calendars: Calendars) -> Column | None:
    """The close of a table without names, if its numbers behave as open, high, low and close."""
    if calendars.main is None:
        return None
    rows = np.argsort(calendars.read(calendars.main).days, kind="stable")
    try:
        read = [read_numbers(table, c, rows, calendars.options.decimal).values for c in columns[:5]]
    except InputError:
        return None
    bars = np.array(read)
    bars = bars[:, (bars[:4] > 0).all(axis=0)]
    if bars.shape[1] < 2:
        return None
    opens, highs, lows, closes = bars[:4]
    inside = (highs >= np.maximum(opens, closes)) & (lows <= np.minimum(opens, closes))
    # Some vendors put the close first. A day opens near the close before it.
    follows = np.abs(opens[1:] - closes[:-1]).sum() < np.abs(closes[1:] - opens[:-1]).sum()
    # A fifth column that moves with the close may be the adjusted close.
    ratios = bars[4:] / closes
    tracks = ((np.abs(np.diff(ratios)) < 1e-3 * ratios[:, 1:]).sum(axis=1) > len(closes) / 2).any()
    return columns[3] if inside.mean() > 0.95 and follows and not tracks else None
