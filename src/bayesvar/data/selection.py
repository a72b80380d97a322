"""Match the columns and markets that the user asked for to those that the table has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.data.calendars import Calendars
from bayesvar.data.columns import best_of_each_market, choose_columns, market_of, several
from bayesvar.data.identifiers import find_identifier, find_market, group_rows
from bayesvar.data.table import Column, Table
from bayesvar.data.wording import listing, option, quote
from bayesvar.errors import InputError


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
            choices = (
                f"Give {option('series')} one of: {listing(known)}."
                if known
                else (f"If a column names the markets, give it as {option('series_column')}.")
            )
            raise InputError(f"No market is named {quote(wanted)}. {choices}")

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
        columns = choose_columns(table, calendars, [identifier] if identifier else [])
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
            f"Give {option('series')} one of: {listing(map(market_of, best))}."
        )
    return best


def _which_market(identifier: Column, names: list[str]) -> InputError:
    return InputError(
        f"Column {quote(identifier.name)} names several markets. "
        f"Give {option('series')} one of: {listing(names)}."
    )
