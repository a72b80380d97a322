"""Choose the column that has the positions' sizes, by its heading and by how it fits the rest."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesvar.data.currency_codes import whole_unit
from bayesvar.data.reader.positions.money import ROUGHLY, proportional
from bayesvar.data.reader.positions.rows import class_rows
from bayesvar.data.reader.positions.valuation import Sizes, Valuation
from bayesvar.data.reader.positions.words import COUNT_ROLES, MONEY_ROLES, PRICE_ROLES
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import choices, listing, option, quote

MARGIN = 0.5  # a value below this share of its notional is a derivative's margin or profit
THOUSANDS = (300, 3000)  # a count times its price is this many times a value in thousands
MISMATCH = 3  # a factor between a value and its count times its price
_SCALE_IN_TITLE = re.compile(r"(?i)\bin (?:\S{1,3} )?(?:thousands|millions)\b|\(\S{0,4}000s?\)")


def choose_sizes(book: Valuation) -> Sizes:
    """The sizes, from the user's column or else the best one."""
    fields, choice = book.fields, book.context.choice
    if choice.amount is not None and choice.quantity is not None:
        raise InputError(
            f"Give {option('amount_column')} or {option('quantity_column')}, and not both."
        )
    if choice.quantity is not None:
        sizes = book.as_counts(fields.chosen(choice.quantity, "quantity_column", book.columns))
    elif choice.amount is not None:
        column = fields.chosen(choice.amount, "amount_column", book.columns)
        weights = book.context.weights or fields.meaning(column).role == "weight"
        sizes = book.as_weights(column) if weights else book.as_money(column)
    else:
        sizes = _by_headings(book)
    return book.in_base(sizes)


def _by_headings(book: Valuation) -> Sizes:
    """Money comes first. Weights come before counts, unless those have prices and no capital."""
    weights = [c for c in book.having("weight") if np.nan_to_num(book.numbers(c)).any()]
    if book.context.weights:
        return book.as_weights(_first(book, weights) if weights else _only_column(book))
    counts = book.having(*COUNT_ROLES)
    vague = [c for c in book.having("amount", "unclear") if not _has_currency(book, c)]
    counts = counts or [column for column in vague if _is_shown_as_count(book, column)]
    money = book.having(*MONEY_ROLES) + [c for c in book.having("unclear") if c not in vague]
    if money := [column for column in money if column not in counts]:
        sizes = _checked(book, _with_notionals(book, _best_money(book, money)))
        doubtful = sizes.column in vague and not counts and _looks_counted(book, sizes.column)
        return sizes.doubted(_other_reading(sizes.column, "money")) if doubtful else sizes
    priced = bool(book.having(*PRICE_ROLES))
    guessed = [c for c in vague if _is_whole(book, c) and (priced or _is_holding(book, c))]
    if weights and not (priced and counts + guessed and book.context.notional is None):
        return book.as_weights(_first(book, weights))
    if counts:
        return book.as_counts(_first(book, counts))
    if guessed:
        sizes = book.as_counts(_first(book, guessed))
        return sizes.doubted(_other_reading(sizes.column, "a count"))
    if vague and priced:
        raise _unclear(book.columns)
    sizes = _checked(book, book.as_money(column := _only_column(book)))
    doubtful = (
        sizes.unit == "money" and bool(column.heading.name) and not _has_currency(book, column)
    )
    return sizes.doubted(_other_reading(column, "money")) if doubtful else sizes


def _first(book: Valuation, columns: list[Column]) -> Column:
    """The first column, unless another with as good a heading has other numbers."""
    first, *others = columns
    rivals = [c for c in others if book.fields.meaning(c) == book.fields.meaning(first)]
    if not all(np.array_equal(book.numbers(c), book.numbers(first), True) for c in rivals):
        raise _unclear([first, *rivals])
    return first


def _only_column(book: Valuation) -> Column:
    """The one column of numbers that is left, where no heading says what the sizes are."""
    unknown = book.having("", "amount", "cost")
    unknown = [c for c in unknown if not (np.diff(book.numbers(c)) == 1).all()] or unknown
    unknown = book.having("unclear") or unknown
    if not unknown and len(book.columns) == 1:
        unknown = book.having("other", *MONEY_ROLES)
    if len(unknown) != 1:
        raise _unclear(book.columns)
    return unknown[0]


def _unclear(columns: list[Column]) -> InputError:
    if not columns:
        return InputError(
            "Found no column of amounts. Give each position a row with its name and its amount."
        )
    return InputError(
        f"It is unclear which column has the size of the positions. Give "
        f"{option('amount_column')} for money, or {option('quantity_column')} for a count of "
        f"shares, one of: {choices(column.name for column in columns)}."
    )


def _other_reading(column: Column, unit: str) -> str:
    return (
        f"Column {quote(column.name)} is read as {unit}, which is a guess. Give "
        f"{option('quantity_column', column.name)} for a count of shares, or "
        f"{option('amount_column', column.name)} for money."
    )


def _has_currency(book: Valuation, column: Column) -> bool:
    return bool(book.fields.meaning(column).currency or book.fields.marks(column).any())


def _is_whole(book: Valuation, column: Column) -> bool:
    return not (np.nan_to_num(book.numbers(column)[book.held]) % 1).any()


def _is_holding(book: Valuation, column: Column) -> bool:
    """Whether a column is a count headed "Holding". Beside a ticker, release 0.1.0 read money."""
    beside_ticker = key(book.names.name) in ("ticker", "symbol", "series", "name")
    return key(column.name) == "holding" and not beside_ticker


def _looks_counted(book: Valuation, column: Column) -> bool:
    """Whole numbers beside prices, or fractions far below the price, as of a coin."""
    if _is_whole(book, column):
        return bool(book.having(*PRICE_ROLES)) and not book.having("unclear")
    return bool((100 * np.abs(book.numbers(column)) < book.closes).any())


def _is_shown_as_count(book: Valuation, column: Column) -> bool:
    """Whether a column times some price gives another column, or the weights."""
    counts, others = np.abs(book.numbers(column))[book.held], []
    for other in (each for each in book.columns if each is not column):
        with suppress(InputError):
            others.append(np.abs(book.fields.numbers(other).values)[book.held])
    weights = book.fields.evidence("weight")[book.held]
    for price in [*others, book.closes[book.held]]:
        worth = np.where(np.abs(price - 1) > ROUGHLY, counts * price, np.nan)
        fits = (np.isclose(worth, other, rtol=ROUGHLY / 2) & (worth > 0) for other in others)
        if any(2 * fit.sum() > len(counts) for fit in fits):
            return True
        if proportional(worth, weights) and not proportional(counts, weights):
            return True
    return False


def _best_money(book: Valuation, columns: list[Column]) -> Sizes:
    """The first column that is in the currency wanted, or else in only one."""

    def faults(sizes: Sizes) -> tuple[bool, ...]:
        codes = {whole_unit(code) for code in sizes.currencies[book.held]} - {""}
        wanted, own = book.context.currency, book.fields.meaning(sizes.column)
        return (
            own.role in ("amount", "unclear") and not own.currency,
            bool(wanted and codes - {wanted}),
            len(codes) > 1,
            own.role == "notional",
            not codes,
            not own.currency and own.basis != "base",
            own.basis == "local",
        )

    readings = sorted(map(book.as_money, columns), key=faults)
    _first(book, [each.column for each in readings if faults(each) == faults(readings[0])])
    return readings[0]


def _with_notionals(book: Valuation, sizes: Sizes) -> Sizes:
    """A future's value is its margin or its profit, and its risk is that of its notional."""
    fields, columns = book.fields, book.having("notional")
    if sizes.unit != "money" or sizes.column in columns:
        return sizes
    futures, value = class_rows(fields, "future"), np.abs(np.nan_to_num(sizes.values))
    if columns:
        notional = _best_money(book, columns)
        words = quote(notional.column.name)
    elif book.having("multiplier") and (counts := book.having(*COUNT_ROLES, "unclear")):
        notional, words = book.priced(counts[0]), "count times price times multiplier"
        futures |= fields.evidence("multiplier") > 1
    else:
        return sizes
    comparable = (notional.currencies == sizes.currencies) & ~class_rows(fields, "bond")
    small = (value < MARGIN * np.abs(notional.values)) & ((comparable & book.held) | (value == 0))
    used = (futures | small) if columns else (futures & small)
    used &= (np.nan_to_num(notional.values) != 0) & (book.held | ~np.isnan(sizes.values))
    if not used.any():
        return sizes
    return replace(
        sizes,
        values=np.where(used, notional.values, sizes.values),
        currencies=np.where(used, notional.currencies, sizes.currencies),
        words=f"{sizes.words}, and {words} for {listing(fields.labels(book.names)[used], 3)}",
    )


def _checked(book: Valuation, sizes: Sizes) -> Sizes:
    """Money, so far as the counts and the capital bear it out."""
    if sizes.unit != "money" or not book.held.any():
        return sizes
    gross, net = np.nansum(np.abs(sizes.values)), np.nansum(sizes.values)
    one_whole = any(np.isclose([gross, net], whole, rtol=ROUGHLY).any() for whole in (1, 100))
    if one_whole and (book.context.notional or 0) > 100 * gross:
        return book.as_weights(sizes.column).doubted(_other_reading(sizes.column, "weights"))
    _check_title(book, sizes.column)
    return sizes.doubted(*_check_against_counts(book, sizes))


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
