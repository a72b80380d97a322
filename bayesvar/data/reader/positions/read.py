"""Read positions from a file or frame: choose its tables, and turn their rows into lots."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.currency_codes import currency_code, currency_within
from bayesvar.data.names import SeriesNames, respelling_notes
from bayesvar.data.reader.open_table import naming
from bayesvar.data.reader.positions.choose import Named, choose_tables, name_rows
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.lots import Context, Positions, make_lots
from bayesvar.data.reader.positions.money import priced_in
from bayesvar.data.reader.positions.repeats import repeated_rows
from bayesvar.data.reader.positions.rows import (
    benchmark_rows,
    cash_namesakes,
    cash_rows,
    empty_rows,
    footer_rows,
    last_snapshot,
    option_rows,
    remark_rows,
    rows_below_names,
)
from bayesvar.data.reader.positions.sides import signed
from bayesvar.data.reader.positions.sizes import choose_sizes
from bayesvar.data.reader.positions.totals import total_rows
from bayesvar.data.reader.positions.valuation import Sizes, Valuation
from bayesvar.data.reader.positions.words import has_word, is_word, looks_like_ticker, names_cash
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, listing, option, quote


class _Part(NamedTuple):
    """The positions of one table, and how many of its rows were read as anything at all."""

    positions: Positions
    rows: int


def read_positions(source: Any, context: Context) -> Positions:
    """The positions of a file or frame, each with its series.

    Every row that has a size is a position, cash or a total, or else an error: a book without one
    of its positions would give a wrong VaR.
    """
    with naming(source):
        try:
            tables = choose_tables(source, context)
            parts = [_read_table(table, context) for table in tables]
        except InputError as error:
            raise InputError(_without_flags_of_prices(str(error))) from None
        first, *others = (part.positions for part in parts)
        if any(other.unit != first.unit for other in others):
            raise InputError("One table has weights and another amounts. Give all in one way.")
    sheet, every = tables[0].fields.sheet, [first, *others]
    origin = [f"sheet {quote(sheet.name)}"] if sheet.name else []
    origin += dict.fromkeys(each.origin for each in every)
    headers = sum(bool(table.fields.header) for table in tables)
    if (skipped := len(sheet.cells) - headers - sum(part.rows for part in parts)) > 0:
        origin.append(f"skipped {counted(skipped, sheet.unit)} of titles, notes or other tables")
    return Positions(
        pd.concat([each.lots for each in every], ignore_index=True),
        first.unit,
        pd.concat([each.details for each in every], ignore_index=True),
        f"Positions: {'; '.join(origin)}",
        [note for each in every for note in each.notes],
    )


def _without_flags_of_prices(message: str) -> str:
    """The shared readers suggest options that reach only the files of prices."""
    message = message.replace(option("sheet"), option("positions_sheet"))
    return re.sub(r",? or check (?:the )?\w+= \(--(?:decimal|separator|encoding)\)", "", message)


def _read_table(table: Named, context: Context) -> _Part:
    table = _without_footer(table, context)
    rows = len(table.fields)
    table, left_out = _current_rows(table, context)
    fields, labels, series = table.fields, table.labels, table.series
    held = np.array([name is not None for name in series])
    cash = cash_rows(fields, labels, held)
    likely = held if held.any() else _likely_positions(table) & ~cash
    fields.check_lined_up(likely)
    sizes = choose_sizes(Valuation(fields, context, table.column, series, likely))
    values = signed(fields, table.column, sizes.values, likely & (np.nan_to_num(sizes.values) != 0))

    held = likely if context.series is None else held
    totals = total_rows(fields, labels, held, cash, sizes, values * sizes.values < 0)
    empty = empty_rows(fields, values, cash) & ~held & ~totals
    empty |= benchmark_rows(fields)
    remarks = (
        remark_rows(fields, labels, sizes.column) & np.isnan(values) & ~held & ~totals & ~empty
    )
    used = ~totals & ~remarks & ~empty
    _check_rows(fields, labels, sizes, used, cash)

    risky, notes = used & ~cash, [*dict.fromkeys(fields.notes)]
    if context.series is None:
        series = np.where(risky, labels, np.full(len(labels), None))
    else:
        advice = _better_column(table, risky & ~held, context.series)
        matched = context.series.find_all(labels[risky], advice=advice)
        notes += respelling_notes(dict(zip(labels[risky], matched, strict=True)))
    for doubt in sizes.doubts:
        warn(doubt, DataWarning)
    words = [f"names in {quote(table.column.name)}, {sizes.words}", *left_out]
    for kind, own in {"cash": cash & used, "totals": totals, "empty": empty}.items():
        names = [labels[row] or fields.table.place(row) for row in np.flatnonzero(own).tolist()]
        words += [f"{kind}: {listing(dict.fromkeys(names), 3)}"] if names else []
    trades_in = np.where(cash, _cash_currencies(table, sizes), priced_in(fields))
    lots = make_lots(list(labels), list(series), values, sizes.currencies, trades_in)
    found = Positions(lots[used], sizes.unit, _details(fields)[used], "; ".join(words), notes)
    return _Part(found, rows - int(remarks.sum()))


def _current_rows(table: Named, context: Context) -> tuple[Named, list[str]]:
    """A table without earlier dates or closed and summed lots, and words on what went."""
    kept, words = last_snapshot(table.fields, table.labels)
    if not kept.all():
        table = name_rows(table.fields.only(kept), context)
    repeated = repeated_rows(table.fields, table.labels)
    if repeated.all():
        raise InputError("Every position is closed. Give at least one amount at risk.")
    if repeated.any():
        words.append(f"left out {counted(int(repeated.sum()), 'summed or closed lot')}")
        table = name_rows(table.fields.only(~repeated), context)
    return _cash_unmatched(_joined_to_names(table, context), context), words


def _without_footer(table: Named, context: Context) -> Named:
    held = table.matched
    if context.series is None:
        held = np.array([looks_like_ticker(label) for label in table.labels])
    footer = footer_rows(table.fields, table.labels, held)
    return name_rows(table.fields.only(~footer), context) if footer.any() else table


def _joined_to_names(table: Named, context: Context) -> Named:
    """One row for each position that has its ticker on one line, and its size on the next."""
    held = table.matched
    below = rows_below_names(table.fields, held, table.closes(context))
    if not below.any():
        return table
    kept, named_by = ~np.roll(below, -1), np.arange(len(below)) - below
    fields = table.fields.only(kept)
    column = fields.table.columns[table.column.position]
    return Named(fields, column, table.labels[named_by][kept], table.series[named_by][kept])


def _cash_unmatched(table: Named, context: Context) -> Named:
    """The table in which no line of cash has a series."""
    held = table.matched
    if not any(map(names_cash, table.labels[held])):
        return table
    cash = cash_namesakes(table.fields, table.labels, held, table.closes(context))
    for row in np.flatnonzero(cash).tolist():
        warn(
            f"{table.fields.table.place(row).capitalize()} is taken as cash, and not as the series "
            f"{quote(table.series[row])}. To hold that series, give it and the row another name.",
            DataWarning,
        )
    return table._replace(series=np.where(cash, np.full(len(cash), None), table.series))


def _likely_positions(table: Named) -> np.ndarray:
    """Where no row has a series, those with a name and a number show what the columns hold."""
    names = table.fields.labels(table.column)
    named = [n and not has_word(n, "total") and not is_word(n, "group") for n in names]
    return np.array(named, bool) & table.fields.has_number(table.fields.numeric)


def _cash_currencies(table: Named, sizes: Sizes) -> np.ndarray:
    """The currency that each row holds if it is cash: "EUR CASH" may be valued in dollars."""
    named = (currency_code(label) or currency_within(label) for label in table.labels)
    choices = zip(named, priced_in(table.fields), sizes.currencies, strict=True)
    return np.array([next(filter(None, codes), "") for codes in choices], object)


def _check_rows(
    fields: Fields, labels: np.ndarray, sizes: Sizes, used: np.ndarray, cash: np.ndarray
) -> None:
    if (blank := used & (np.isnan(sizes.values) | ((labels == "") & ~cash))).any():
        row = int(blank.argmax())
        if fields.text(sizes.column)[row] and labels[row]:
            raise InputError(
                f"{fields.table.cite(sizes.column, row)}, where a number is wanted. Mend it."
            )
        place = fields.table.place(row).capitalize()
        raise InputError(f"{place} lacks a name or an amount. Fill it in, or delete it.")
    for column, options in option_rows(fields):
        if (options := options & used & (sizes.values != 0)).any():
            if "delta" in sizes.words.lower():
                continue
            raise InputError(
                f"{fields.table.cite(column, int(options.argmax()))}, and an option does not move "
                "in proportion to a series. Delete the row, or replace it by its delta as an "
                "amount of the underlying."
            )


def _better_column(table: Named, unmatched: np.ndarray, series: SeriesNames) -> str:
    """Advice on another column in which every row that lacks a series has one."""
    for column in table.fields.columns if unmatched.any() else ():
        if all(map(series.fitting, table.fields.labels(column)[unmatched])):
            return f" Or name the positions with {option('name_column', column.name)}."
    return ""


def _details(fields: Fields) -> pd.DataFrame:
    columns = {column.name: fields.text(column) for column in fields.columns}
    details = pd.DataFrame(columns, dtype=object)
    if len(set(fields.captions)) > 1 and "section" not in details:
        details["section"] = list(fields.captions)
    return details
