"""Choose the sheet and the tables that list positions, and the column that names them."""

import re
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bayesvar.data.reader.positions.across import upright
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.lots import Context
from bayesvar.data.reader.positions.sections import find_tables
from bayesvar.data.reader.positions.sheets import sheets_of
from bayesvar.data.reader.positions.words import NAME_ROLES, PRICE_ROLES, SIZE_ROLES, is_word
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import choices, option, quote

_DATE_WITHIN = re.compile(
    r"\b(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|[A-Z][a-z]+ \d\d?, \d{4}|\d\d?[- ][A-Z][a-z]+[- ]\d{4})\b"
)


class Merit(NamedTuple):
    """How surely a table lists positions. Of two, the greater is surer."""

    not_trades: bool
    has_series: bool
    headings: int  # 1 for those of a name and a size, and 2 if that size is a value


class Named(NamedTuple):
    """A table with each row's name, and the series that it matches or None."""

    fields: Fields
    column: Column
    labels: np.ndarray
    series: np.ndarray

    @property
    def held(self) -> set[Any]:
        """The series that the table names."""
        return {*self.series} - {None}

    @property
    def matched(self) -> np.ndarray:
        """Whether each row has a series."""
        return np.array([name is not None for name in self.series])

    def closes(self, context: Context) -> np.ndarray:
        """The last close of each row's series, or NaN."""
        found = [None if name is None else context.last_close(name) for name in self.series]
        return np.array(found, float)

    @property
    def lists_trades(self) -> bool:
        """Whether it has a trade's columns and no values. Trades that have ids may be quoted."""
        having = self.fields.having
        numbered = any(key(column.name).endswith("id") for column in having("trade"))
        valued = having("money", "open_result") or (having("quote") and not numbered)
        return bool(having("trade")) and not valued

    @property
    def is_captioned_not_held(self) -> bool:
        """Whether all its series stand under a caption such as "Open orders"."""
        pairs = zip(self.fields.captions, self.series, strict=True)
        captions = {caption for caption, name in pairs if name is not None} or {self.fields.title}
        return all(is_word(caption, "not_held") for caption in captions)

    @property
    def merit(self) -> Merit:
        """How surely it lists positions."""
        having = self.fields.having
        headings = bool(having(*SIZE_ROLES)) + bool(having("money", "value", "notional"))
        return Merit(not self.lists_trades, bool(self.held), headings if having(*NAME_ROLES) else 0)


def choose_tables(source: Any, context: Context) -> list[Named]:
    """The tables of positions, all from one sheet."""
    found: list[list[Named]] = []
    for sheet in sheets_of(source, context.choice.sheet):
        tables = [
            name_rows(fields, context, strict=False)
            for fields in find_tables(upright(sheet, context), context.series)
            if len(fields.columns) > 1
        ]
        found += [tables] if tables else []
        if not sheet.name and any(table.held and table.fields.numeric for table in tables):
            break
    if not found:
        raise InputError(
            "Found no positions. Give each a row with its name and its amount of money, which is "
            "negative for a short position."
        )
    chosen = _of_one_sheet(_best_sheet(found))
    if chosen[0].lists_trades:
        raise InputError(
            f"Column {quote(chosen[0].fields.having('trade')[0].name)} shows this to be a list of "
            "trades or payments. Export the open positions instead, or delete that column if the "
            "rows add up to them."
        )
    for table in chosen:
        _check_one_date(table.fields)
        _check_one_block(table.fields)
    return [name_rows(table.fields, context) for table in chosen]


def lists_positions(source: Any) -> bool:
    """Whether a file whose kind is unknown has positions, and not the history of markets."""
    try:
        table = choose_tables(source, Context())[0]
    except InputError:
        return False
    fields, names = table.fields, table.labels
    named = bool(fields.having(*NAME_ROLES)) or (
        table.column.holds == "text" and len({*names}) == len(names)
    )
    priced = bool(fields.having(*PRICE_ROLES))
    if any(c.holds == "dates" and len({*fields.text(c)}) > 2 for c in fields.having("date", "")):
        return named and not priced and bool(fields.having("money", "notional", "count", "weight"))
    return named and (bool(fields.having(*SIZE_ROLES)) or (len(fields.columns) == 2 and not priced))


def _best_sheet(found: list[list[Named]]) -> list[Named]:
    """The tables of the best sheet, or of the best way to split a text."""
    merits = [max(table.merit for table in tables) for tables in found]
    best = max(merits)
    enough = best._replace(headings=min(best.headings, 1))
    sheets = {
        own[0].fields.sheet.name: 0 for own, m in zip(found, merits, strict=True) if m >= enough
    }
    if len(sheets) > 1:
        raise InputError(
            f"Several sheets list positions. Give {option('positions_sheet')} one of: "
            f"{choices(sheets)}."
        )
    return found[merits.index(best)]


def _of_one_sheet(tables: list[Named]) -> list[Named]:
    """The best table, with any like it that list other holdings, such as funds after shares."""
    titled = [t for t in tables if t.fields.header and is_word(t.fields.title, "section")]
    # Interactive Brokers says which sections have the positions.
    if any("Header" in t.fields.header[:2] or t.fields.title == "POST" for t in titled):
        return titled
    tables = [table for table in tables if not table.is_captioned_not_held] or tables
    best = max(tables, key=lambda table: table.merit)
    chosen, held = [best], best.held
    for table in (each for each in tables if each is not best and not each.lists_trades):
        as_good = table.merit.headings >= best.merit.headings
        if not table.held:  # a summary by sector, or positions whose series are missing
            detailed = table.fields.having("symbol", "count", "unclear", *PRICE_ROLES)
            listed = bool(detailed) or is_word(table.column.name, "security")
            chosen += [table] if as_good and table.merit.headings and listed else []
        elif as_good and not table.held & held:
            chosen, held = [*chosen, table], held | table.held
        elif as_good or table.held - held:  # any other has dividends or the like on what is held
            raise InputError(
                f"The tables at {best.fields.table.place(0)} and {table.fields.table.place(0)} "
                "may both list positions, under other headings. Delete one, or give both the same "
                "headings to add them up."
            )
    return chosen


def _check_one_date(fields: Fields) -> None:
    """Tables under equal headings are added, which is wrong if their titles have other dates."""
    found = (_DATE_WITHIN.search(caption[:200]) for caption in set(fields.captions))
    dates = {date[0] for date in found if date}
    if len(dates) > 1:
        raise InputError(
            f"The titles date the positions to {choices(sorted(dates), 3)}. Keep only one date."
        )


def _check_one_block(fields: Fields) -> None:
    """Of two lists side by side, one would be lost, or its amounts given to the other's names."""
    for first, second in combinations(fields.having("symbol"), 2):
        if first.name == second.name and (fields.labels(first) != fields.labels(second)).any():
            raise InputError(
                f"Two columns are named {quote(first.name)}, as if two lists stood side by side. "
                "Put one below the other."
            )


def name_rows(fields: Fields, context: Context, strict: bool = True) -> Named:
    """Name the rows by the user's column, or else by the one that matches the most series.

    Unless `strict`, a table that lacks the user's column is named as if none had been chosen.
    """
    names, wanted = context.series, context.choice.name
    texts = [c for c in fields.columns if c not in fields.numeric and c.holds != "dates"]
    headed = fields.having(*NAME_ROLES)
    others = [column for column in fields.having("") if column in texts or not column.position]
    columns = headed + others or texts or fields.columns
    if wanted is not None and (strict or fields.table.find(str(wanted))):
        columns = [fields.chosen(wanted, "name_column", texts)]
    if names is None:
        labels = fields.labels(columns[0])
        for other in (column for column in columns[1:] if column in headed):
            labels = np.where(labels == "", fields.labels(other), labels)
        return Named(fields, columns[0], labels, np.full(len(fields), None, object))

    distinct = {column: {*fields.labels(column)} - {""} for column in columns}
    columns = [c for c in columns if _tells_apart(fields, c, headed)] or columns
    column = max(columns, key=lambda c: sum(bool(names.fitting(each)) for each in distinct[c]))
    labels = fields.labels(column)
    for other in (each for each in columns if each in headed and each is not column):
        for row, label in enumerate(fields.labels(other)):
            if not labels[row] or (not names.fitting(labels[row]) and names.is_named(label)):
                labels[row] = label
    series = np.empty(len(labels), object)
    series[:] = [next(iter(names.fitting(label)), None) for label in labels]
    return Named(fields, column, labels, series)


def _tells_apart(fields: Fields, column: Column, headed: list[Column]) -> bool:
    """Whether a column has about as many names as the others. A fund's own ticker has one."""
    own = fields.labels(column)
    most = max((len({*fields.labels(other)[own != ""]}) for other in headed), default=0)
    return 2 * len({*own} - {""}) > most
