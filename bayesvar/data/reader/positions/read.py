"""Read positions from a file or frame: choose its tables, and turn their rows into lots."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.currency_codes import currency_code, currency_within
from bayesvar.data.names import respelling_notes
from bayesvar.data.reader.open_table import naming
from bayesvar.data.reader.positions.choose import Named, choose_tables, name_rows
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.lots import Context, Positions, make_lots
from bayesvar.data.reader.positions.money import priced_in
from bayesvar.data.reader.positions.rows import cash_rows, last_snapshot, option_rows, repeated_rows
from bayesvar.data.reader.positions.sides import signed
from bayesvar.data.reader.positions.sizes import Sizer, Sizes
from bayesvar.data.reader.positions.totals import total_rows
from bayesvar.data.reader.positions.words import has_word, is_word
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
    fields, read_rows, words = table.fields, len(table.fields), []
    current, dates = last_snapshot(fields, table.labels)
    repeated = repeated_rows(fields, table.labels) & current
    words += [dates] if dates else []
    words += [f"left out {counted(int(repeated.sum()), 'lot')} that are summed or closed"] * int(
        repeated.any()
    )
    if not (kept := current & ~repeated).any():
        raise InputError("Every position is closed. Give at least one amount at risk.")
    if not kept.all():
        table = name_rows(fields := fields.only(kept), context)
    labels, series = table.labels, table.series
    held = np.array([name is not None for name in series])
    cash = cash_rows(fields, labels, held)
    # Without a series, any row with a name of its own tells what the columns hold.
    likely = held if held.any() else ~cash & ~_called_totals(labels) & _has_number(fields)
    fields.check_lined_up(likely)
    sizes = Sizer(fields, context, table.column, series, likely).sizes()
    values = signed(fields, sizes.values, likely & ~np.isnan(sizes.values))
    if context.series is None:
        totalled = np.array([has_word(label, "total") for label in labels])
        held = likely & ~totalled & (fields.labels(table.column) != "")
    totals = total_rows(fields, labels, held, cash, sizes, values)
    remarks = np.isnan(values) & ~held & _is_remark(fields, labels, sizes)
    empty = (~held & (values == 0) | cash & np.isnan(values)) & ~totals
    used = ~totals & ~remarks & ~empty
    _check_rows(fields, labels, sizes, used, cash)

    risky, notes = used & ~cash, [*dict.fromkeys(fields.notes)]
    if context.series is None:
        series = np.where(risky, labels, None)
    else:
        matched = context.series.find_all(labels[risky], advice=_other_names(table))
        notes += respelling_notes(dict(zip(labels[risky], matched, strict=True)))
    for doubt in sizes.doubts:
        warn(doubt, DataWarning)
    for name, rows in (("cash", cash & used), ("totals", totals), ("empty", empty)):
        if rows.any():
            names = dict.fromkeys(
                labels[row] or fields.table.place(row) for row in np.flatnonzero(rows)
            )
            words.append(f"{name}: {listing(names, 3)}")
    own = np.array([currency_code(name) or currency_within(name) for name in labels], object)
    trades_in = np.where(cash & (own != ""), own, priced_in(fields))
    trades_in = np.where(cash & (trades_in == ""), sizes.currencies, trades_in)
    lots = make_lots(
        list(labels[used]),
        list(series[used]),
        values[used],
        sizes.currencies[used],
        trades_in[used],
    )
    origin = "; ".join([f"names in {quote(table.column.name)}, {sizes.words}", *words])
    found = Positions(lots, sizes.unit, _details(fields)[used], origin, notes)
    return _Part(found, read_rows - int((remarks & ~empty & ~totals).sum()))


def _called_totals(labels: np.ndarray) -> np.ndarray:
    return np.array([not label or is_word(label, "total", "whole") for label in labels])


def _has_number(fields: Fields) -> np.ndarray:
    return np.any([np.zeros(len(fields)), *(fields.is_number(c) for c in fields.numeric)], axis=0)


def _is_remark(fields: Fields, labels: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Of rows with neither a series nor a size, those that are no position with a missing cell."""
    ticker = np.array([label.isupper() and " " not in label for label in labels])
    figures = [fields.is_number(c) for c in fields.having(*_FIGURES)]
    blank = fields.cells[:, sizes.column.position] == ""
    prose = np.array([len(label.split()) > 4 or not label for label in labels])
    return ~ticker & ~np.any([np.zeros(len(fields)), *figures], axis=0) & (blank | prose)


_FIGURES = ("count", "contracts", "quote", "price", "money", "value", "notional", "weight")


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


def _other_names(table: Named) -> str:
    others = [c.name for c in table.fields.having("symbol", "name") if c is not table.column]
    if not others or any(name is not None for name in table.series):
        return ""
    return f" Names were sought in {listing([table.column.name, *others])}."


def _details(fields: Fields) -> pd.DataFrame:
    columns = {column.name: fields.text(column) for column in fields.columns[::-1]}
    details = pd.DataFrame(dict(reversed(columns.items())), dtype=object)
    if len(set(fields.captions)) > 1 and "section" not in details:
        details["section"] = list(fields.captions)
    return details
