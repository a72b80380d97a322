"""Choose the columns that hold the series: one for each market that has its own."""

import numpy as np

from bayesvar.data.calendars import Calendars, is_row_number
from bayesvar.data.numbers import read_numbers
from bayesvar.data.table import Column, Table
from bayesvar.data.vocabulary import DATE_ROLES, IDENTIFIER_ROLES, PRICE_ROLES
from bayesvar.data.wording import listing, option, quote
from bayesvar.errors import InputError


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
        f"Several columns could be the series. Give {option('column')} one of: {listing(names)}."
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
