"""Which rows are positions: not earlier dates, footers, empty rows or cash."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.currency_codes import CODES, currency_code
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.money import DRIFT
from bayesvar.data.reader.positions.words import (
    COUNT_ROLES,
    MONEY_ROLES,
    NAME_ROLES,
    PRICE_ROLES,
    SIZE_ROLES,
    has_word,
    is_word,
    looks_like_ticker,
    names_cash,
)
from bayesvar.data.reader.tables.cells import CLOCK
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.values.dates import read_days
from bayesvar.errors import InputError
from bayesvar.text import counted, listing, quote

MIN_OVERLAP = 0.5  # of the names on two dates in a row, if each date lists the whole book
_LONGEST_ROW = 6  # words; a row with more, and no figure, may be a sentence with commas
_EXPIRY = re.compile(
    r"\d\d?[-/.]\d\d?[-/.]\d\d|\d ?[A-Z][A-Za-z]{2} ?'?\d\d|[A-Z][A-Za-z]{2} \d\d?,? '?\d\d"
)


def last_snapshot(fields: Fields, labels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The rows of the last date, where the book is listed once for each, and words on that."""
    unnamed = [c for c in fields.columns if c.holds == "dates" and not fields.meaning(c).role]
    for column in fields.having("date") + unnamed:
        stamps = fields.text(column)
        dated = (stamps != "") & (labels != "")
        pairs = pd.DataFrame({"stamp": stamps[dated], "label": labels[dated]}).drop_duplicates()
        if not pairs["label"].duplicated().any():
            continue
        names = {str(stamp): set(own) for stamp, own in pairs.groupby("stamp", sort=False)["label"]}
        order = _in_order(list(names), fields, column)
        books = [names[stamp] for stamp in order]
        overlaps = [len(a & b) / max(len(a), len(b)) for a, b in pairwise(books)]
        whole = len(books[-1]) > 1 or len(set(pairs["label"])) == 1 or len(books[0]) > 1
        sides = {cell for side in fields.having("side", "class") for cell in fields.text(side)}
        traded = any(is_word(c, "short") and not has_word(c, "short_caption") for c in sides)
        if traded or not whole or min(overlaps[-1], np.median(overlaps)) < MIN_OVERLAP:
            raise InputError(
                f"Some names come on several dates of column {quote(column.name)}, and those are "
                "not the whole book on each date. Keep only today's positions; or if the rows are "
                "lots to add up, head that column 'Purchase date'."
            )
        if gone := sorted(books[-2] - books[-1]):
            fields.notes.append(f"Held on {order[-2]}, but not on the last date: {listing(gone)}.")
        words = f"{order[-1]}, the last of {counted(len(order), 'date')}"
        return (stamps == order[-1]) | (stamps == ""), [words]
    return np.ones(len(fields), bool), []


def _in_order(stamps: list[str], fields: Fields, column: Column) -> list[str]:
    """Dates as written, oldest first. Day and month may be unclear, if the last date is not."""
    if all(re.fullmatch(r"\d+|\d{4}\W?Q?\d\d?", s) and len(s) == len(stamps[0]) for s in stamps):
        return sorted(stamps)
    parts = [re.fullmatch(rf"(.*?)(?:[Tt ,;]+({CLOCK}))?", stamp) for stamp in stamps]
    days = pa.array([part[1] if part else "" for part in parts])
    clocks = [((part and part[2]) or "").zfill(5) for part in parts]
    orders = []
    for order in ("dmy", "mdy"):
        try:
            read = read_days(days, order, lambda row: "")[0]
        except InputError:
            continue
        orders.append([stamps[at] for at in np.lexsort((np.array(clocks), read))])
    if not orders or orders[0][-1] != orders[-1][-1]:
        raise InputError(
            f"Column {quote(column.name)} has several dates, such as {quote(stamps[-1])}, and "
            "it is unclear which is the last. Write them like 2024-01-31, or keep only one."
        )
    return orders[0]


def rows_below_names(fields: Fields, held: np.ndarray, closes: np.ndarray) -> np.ndarray:
    """Rows that have the count of the bare ticker above them, as their price bears out."""
    count, price = fields.evidence(*COUNT_ROLES), fields.evidence(*PRICE_ROLES)
    bare = held & np.isnan(count) & np.isnan(price)
    priced = np.isclose(price[1:], closes[:-1], rtol=DRIFT)
    below = np.append(False, bare[:-1] & priced) & ~held & ~np.isnan(count)
    return below & bare[held].all()


def footer_rows(fields: Fields, labels: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Figures such as the buying power, set apart below the table and not in its columns."""
    apart = np.append(False, np.diff(fields.sheet.lines[fields.rows]) > 1)
    after = np.cumsum(held) == held.sum()
    below = np.logical_or.accumulate(apart & after & ~held) & held.any()
    footer = np.zeros(len(fields), bool)
    for row in np.flatnonzero(below):
        cells, label = fields.cells[row], labels[row]
        narrow = not cells[(len(fields.header) + 1) // 2 :].any() and len(fields.header) > 4
        figure = has_word(label, "account_figure") and np.count_nonzero(cells) == 2
        footer[row] = figure or (narrow and not (looks_like_ticker(label) or names_cash(label)))
    # Whatever has a size in its place may be held. Money is no count.
    sized = fields.has_number(fields.having(*MONEY_ROLES, "unclear", "weight"))
    for column in fields.having(*COUNT_ROLES) or fields.having(""):
        sized |= (
            fields.has_number([column]) & (column in fields.numeric) & (fields.marks(column) == "")
        )
    return footer & (~sized | [has_word(label, "account_figure") for label in labels])


def empty_rows(fields: Fields, sizes: np.ndarray, cash: np.ndarray) -> np.ndarray:
    """Rows that hold nothing. A future whose value is zero is not one of them."""
    count, price = fields.evidence(*COUNT_ROLES, "unclear"), fields.evidence(*PRICE_ROLES)
    open_contract = (count != 0) & (class_rows(fields, "future") | (np.abs(count) * price > 1))
    return ((sizes == 0) & (cash | ~open_contract)) | (np.isnan(sizes) & cash)


def benchmark_rows(fields: Fields) -> np.ndarray:
    """Members of a benchmark that are not held, which a comparison with it lists too."""
    columns = [c for c in fields.numeric if re.search(r"(?i:bench|bmrk)|\(B\)", c.name)]
    return fields.has_number(columns) & ~fields.has_number(fields.having(*SIZE_ROLES))


def remark_rows(fields: Fields, labels: np.ndarray, sizes: Column) -> np.ndarray:
    """Rows that may be notes, rather than positions whose size is missing."""
    figures = fields.has_number(fields.having(*SIZE_ROLES, *PRICE_ROLES))
    ticker = np.array([looks_like_ticker(label) for label in labels])
    lengths = np.array([len(" ".join(row).split()) for row in fields.cells])
    prose = (lengths > _LONGEST_ROW) | (labels == "")
    sparse = (fields.cells[:, sizes.position] == "") & ((fields.cells != "").sum(axis=1) < 3)
    return ~figures & ~ticker & (prose | sparse)


def cash_rows(fields: Fields, labels: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Cash and money-market lines. Those in `held` have a series, and so are not among them."""
    count, price = fields.evidence(*COUNT_ROLES), fields.evidence(*PRICE_ROLES)
    value = fields.evidence("money", "value")
    at_par = (price == 1) | np.isclose(count, value, rtol=1e-4)
    unpriced = np.isnan(count) & np.isnan(price)
    has_counts = not (np.isnan(count[held]).all() and np.isnan(price[held]).all())
    names = [labels, *(fields.text(column) for column in fields.having(*NAME_ROLES))]
    classes = [fields.text(column) for column in fields.having("class")]
    # Fidelity's "Type" is Cash for any share that was not bought on margin.
    shared = {cell for cells in classes for cell in cells[held]}
    cash = np.zeros(len(fields), bool)
    for row in np.flatnonzero(~held):
        own = [cells[row] for cells in names if cells[row]]
        kinds = [cells[row] for cells in classes if cells[row] not in shared]
        classed = any(map(names_cash, kinds)) or any(has_word(kind, "cash") for kind in kinds)
        hinted = any(has_word(name, "cash") for name in own)
        # NOK and PEN are tickers too.
        traded = not (at_par[row] or np.isnan(price[row]) or kinds or hinted)
        if (
            traded
            and labels[row] in CODES
            and not any(currency_code(n) for n in {*own} - {labels[row]})
        ):
            continue
        cash[row] = (
            any(map(names_cash, own))
            or (classed and (at_par[row] or unpriced[row]))
            or (at_par[row] and not price[row] > 1 and any(has_word(n, "at_par") for n in own))
            or (hinted and (at_par[row] or (unpriced[row] and has_counts)))
        )
    return cash & ~np.array([has_word(label, "total") for label in labels])


def cash_namesakes(
    fields: Fields, labels: np.ndarray, held: np.ndarray, closes: np.ndarray
) -> np.ndarray:
    """Cash lines that only share a series' name: CASH is a bank, and USD a fund of chip makers."""
    named = held & np.array([names_cash(label) for label in labels])
    others = held & ~named
    count, price = fields.evidence(*COUNT_ROLES), fields.evidence(*PRICE_ROLES)
    value = fields.evidence("money", "value")
    shown = (price == 1) | np.isclose(count, value, rtol=1e-4)
    shown |= np.isnan(count) & np.isnan(price) & (not np.isnan(count[others]).all())
    for column in fields.having("class", *NAME_ROLES):
        cells = fields.text(column)
        own = (cells != labels) & ~np.isin(cells, cells[others])
        shown |= own & np.array([has_word(cell, "cash") for cell in cells])
    at_close = np.isclose(price, closes, rtol=DRIFT) | np.isclose(count * closes, value, rtol=DRIFT)
    return named & shown & ~at_close


def option_rows(fields: Fields) -> Iterator[tuple[Column, np.ndarray]]:
    """The columns that call some rows options, with those rows."""
    for column in fields.having("right", "class"):
        cells = fields.text(column)
        single = fields.meaning(column).role == "right"  # where P and C are a put and a call
        kinds = [c for c in set(cells) if is_word(c, "option") and (single or len(c) > 1)]
        yield column, np.isin(cells, kinds)
    for column in fields.having("strike")[:1]:
        yield column, fields.evidence("strike") > 0
    for column in fields.having(*NAME_ROLES):
        yield column, np.array([_describes_option(cell) for cell in fields.text(column)])


def _describes_option(name: str) -> bool:
    """A put or a call with its expiry. A fund of covered calls has none."""
    return bool(re.search(r"(?i)\b(?:call|put)\b", name) and _EXPIRY.search(name[:200]))


def class_rows(fields: Fields, name: str) -> np.ndarray:
    """The rows whose asset class is in a list of words, such as "future"."""
    found = np.zeros(len(fields), bool)
    for column in fields.having("class"):
        cells = fields.text(column)
        found |= np.isin(cells, [cell for cell in set(cells) if has_word(cell, name)])
    return found
