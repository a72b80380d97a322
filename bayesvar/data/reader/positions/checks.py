"""Refuse amounts that the rest of the file shows not to be the amounts at risk."""

import re

import numpy as np

from bayesvar.data.reader.positions.money import ROUGHLY
from bayesvar.data.reader.positions.rows import class_rows
from bayesvar.data.reader.positions.valuation import Sizes, Valuation
from bayesvar.data.reader.positions.words import (
    COUNT_ROLES,
    PRICE_ROLES,
)
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import option, quote

MARGIN = 0.5  # a value below this share of its notional is a derivative's margin or profit
THOUSANDS = (300, 3000)  # a count times its price is this many times a value in thousands
MISMATCH = 3  # a factor between a value and its count times its price
_SCALE_IN_TITLE = re.compile(
    r"(?i)\bin (?:\S{1,3} )?(?:thousands|millions|lakhs|crores?)\b|\(\S{0,4}000s?\)"
)


def check_amounts(book: Valuation, sizes: Sizes) -> list[str]:
    """Raise an error for what cannot be right, and give any lesser doubt."""
    _check_title(book, sizes.column)
    _check_leverage(book, sizes.column)
    return _check_against_counts(book, sizes)


def _check_title(book: Valuation, column: Column) -> None:
    """Refuse amounts whose scale only a title or a footnote gives."""
    fields = book.fields
    others = np.delete(fields.sheet.cells, fields.rows, axis=0)
    found = _SCALE_IN_TITLE.search(" ".join({*others.ravel()} - {*fields.header}))
    if found and fields.meaning(column).scale == 1:
        raise InputError(
            f"The file says {quote(found[0])}. If that holds for column {quote(column.name)}, add "
            f"'(thousands)' or '(millions)' to its heading. If not, give "
            f"{option('amount_column', column.name)}."
        )


def _check_leverage(book: Valuation, column: Column) -> None:
    """Beside a leverage, an "Amount" is what was put up, and not what is at risk."""
    fields = book.fields
    for other in fields.columns if fields.meaning(column).role == "amount" else ():
        if key(other.name) == "leverage":
            geared = book.held & [bool(re.search(r"[2-9]|10", c)) for c in fields.text(other)]
            if geared.any():
                raise InputError(
                    f"{fields.table.cite(other, int(geared.argmax()))}, so {quote(column.name)} "
                    f"may be only a margin. Give {option('quantity_column')} a column of counts, "
                    f"or {option('amount_column')} one with the whole exposure."
                )


def _check_against_counts(book: Valuation, sizes: Sizes) -> list[str]:
    """Refuse values that cannot be the amounts at risk, and give any lesser doubt."""
    fields, column, held = book.fields, sizes.column, book.held
    counts = [c for c in book.having(*COUNT_ROLES, "unclear") if c is not column]
    count = fields.evidence(*COUNT_ROLES, "unclear") if counts else np.full(len(fields), np.nan)
    price, value = fields.evidence(*PRICE_ROLES), np.abs(sizes.values)
    with np.errstate(all="ignore"):
        ratio = np.abs(count * np.where(np.isnan(price), book.closes, price)) / value

    something = (np.nan_to_num(count) != 0) & (price != 0)
    for other in book.having("money", "value"):
        something |= (np.nan_to_num(book.numbers(other)) != 0) & (count != 0)
    margin = class_rows(fields, "future") & (ratio > 1 / MARGIN)
    if (wrong := held & (((value == 0) & something) | margin)).any():
        raise InputError(
            f"{fields.table.cite(column, int(wrong.argmax()))}, though more is held. Give the "
            "amount at risk, such as a future's notional, there or in a column named Notional; "
            "or delete the row."
        )
    if ((THOUSANDS[0] < ratio) & (ratio < THOUSANDS[1]))[held].all():
        raise InputError(
            f"Column {quote(column.name)} seems to be in thousands, by the counts and prices. Add "
            f"'(thousands)' to its heading, or give {option('quantity_column', counts[0].name)}. "
            f"If it is right as it stands, give {option('amount_column', column.name)}."
        )
    # Pence, a bond's percent of par, and other currencies explain a value below the product.
    explained = np.isclose(ratio, 100, rtol=ROUGHLY) | ~np.isin(book.listed_in, ["", "USD"])
    explained |= bool(fields.having("currency", "listing_currency")) | np.isnan(price)
    if not (odd := held & (ratio > MISMATCH) & ~explained).any():
        return []
    return [
        f"{fields.table.cite(column, int(odd.argmax()))}, far less than its count times its price. "
        f"If that is only a margin, add a column named Notional."
    ]
