"""Choose the column that has the positions' sizes, by its heading and by how it fits the rest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvar.data.currency_codes import whole_unit
from bayesvar.data.reader.positions.checks import MARGIN, check_amounts
from bayesvar.data.reader.positions.money import DRIFT, ROUGHLY, proportional
from bayesvar.data.reader.positions.rows import class_rows
from bayesvar.data.reader.positions.valuation import FAR, Sizes, Valuation
from bayesvar.data.reader.positions.words import (
    COUNT_ROLES,
    MONEY_ROLES,
    PRICE_ROLES,
    Meaning,
    is_cost,
    side_named,
)
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import choices, listing, option, quote

EXACTLY = 1e-3  # but for rounding
CASH_SHARE = 0.1  # by which an account's weights may miss a whole
SERIAL = 1e6  # above which whole numbers may be tickets
MOST_ALLOCATED = 300  # percent; an "Allocation" that adds up to more is money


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
        sizes = _weights_or_money(book, column) if weights else book.as_money(column)
    else:
        sizes = _by_headings(book)
    return book.in_base(sizes)


def _by_headings(book: Valuation) -> Sizes:
    """Money comes first. Weights come before counts, unless those have prices and no capital."""
    weights = [c for c in book.having("weight") if np.nan_to_num(book.numbers(c)).any()]
    weights = [c for c in weights if "target" not in key(c.name)] or weights
    if book.context.weights:
        return _as_weights(book, _first(book, weights) if weights else _only_column(book))
    counts = book.having(*COUNT_ROLES)
    vague = [c for c in book.having("amount", "unclear") if not _has_currency(book, c)]
    counts = counts or [column for column in vague if _is_shown_as_count(book, column)]
    money = book.having(*MONEY_ROLES) + [c for c in book.having("unclear") if c not in vague]
    money = [c for c in money if c not in counts and not (counts and _is_no_value(book, c))]
    if money:
        sizes = _checked(book, _with_notionals(book, _best_money(book, money)))
        doubtful = sizes.column in vague and not counts and _looks_counted(book, sizes.column)
        return sizes.doubted(_other_reading(sizes.column, "money")) if doubtful else sizes
    priced = bool(book.having(*PRICE_ROLES))
    guessed = [c for c in vague if _is_whole(book, c) and (priced or _is_holding(book, c))]
    guessed = [c for c in guessed if not _is_serial(book, c)]
    weights = [c for c in weights if not (counts and _several_wholes(book, c))]
    if weights and not (priced and counts + guessed and book.context.notional is None):
        return _as_weights(book, _first(book, weights))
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


def _is_no_value(book: Valuation, column: Column) -> bool:
    """Whether a vaguely headed column has the price of one share, or what the shares cost."""
    fields, held = book.fields, book.held
    if fields.meaning(column).role not in ("value", "amount") or not held.any():
        return False
    values, counts = np.abs(book.numbers(column)), np.abs(fields.evidence(*COUNT_ROLES))

    def equals(other: np.ndarray, tolerance: float) -> bool:
        return bool(np.isclose(values, np.abs(other), rtol=tolerance, atol=0)[held].all())

    if equals(counts * fields.evidence(*PRICE_ROLES), EXACTLY) or np.isnan(book.closes[held]).any():
        return False
    if equals(book.closes, DRIFT) and not equals(counts * book.closes, DRIFT):
        return not fields.having(*PRICE_ROLES)
    # If a value's heading and its price's are both unknown, the last closes are the safer guide.
    unknown = book.having("") if fields.meaning(column).rank == Meaning().rank else []
    costs = [c for c in book.columns if is_cost(c.name) or (c in unknown and _per_share(book, c))]
    for cost in costs:
        with suppress(InputError):
            if equals(counts * fields.numbers(cost).values, EXACTLY):
                return True
    return False


def _per_share(book: Valuation, column: Column) -> bool:
    """Whether most of a column's numbers are of the size of the last closes."""
    with suppress(InputError):
        ratios = (book.fields.numbers(column).values / book.closes)[book.held]
        return bool(2 * ((ratios < FAR) & (FAR * ratios > 1)).sum() > len(ratios))
    return False


def _several_wholes(book: Valuation, column: Column) -> list[str]:
    """The accounts or funds, if there are several and the weights of each add up to a whole."""
    fields, weights = book.fields, pd.Series(book.numbers(column)).where(book.held)
    owners = [c for c in fields.having("other", "name") if c is not book.names]
    wholes = (
        (100,) if fields.numbers(column).percent or fields.meaning(column).percent else (1, 100)
    )
    for groups in [*map(fields.text, owners), np.array(fields.captions, object)]:
        sums = weights[book.held].groupby(groups[book.held]).sum()
        whole = any(np.allclose(sums, each, rtol=CASH_SHARE) for each in wholes)
        grouped = 1 < len(sums) < book.held.sum() + (wholes == (100,))
        if whole and grouped and not any(map(side_named, sums.index)):
            return list(sums.index)
    return []


def _as_weights(book: Valuation, column: Column) -> Sizes:
    if owners := _several_wholes(book, column):
        raise InputError(
            f"Column {quote(column.name)} adds up to a whole for each of {listing(owners, 3)}, and "
            "shares of different wholes cannot be added. Keep only one of them, or give amounts. "
            f"If they are shares of one capital, give {option('amount_column', column.name)}."
        )
    return _weights_or_money(book, column)


def _weights_or_money(book: Valuation, column: Column) -> Sizes:
    """Weights, unless an "Allocation" is too large for them."""
    vague = "alloc" in key(column.name) and book.fields.meaning(column).scale >= 1
    large = np.nansum(np.abs(book.numbers(column)[book.held])) > MOST_ALLOCATED
    if vague and large and not book.context.weights:
        return book.as_money(column)
    return book.as_weights(column)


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


def _is_serial(book: Valuation, column: Column) -> bool:
    """Whether a column numbers the positions, as a broker's tickets do: long, alike, not round."""
    numbers = book.numbers(column)[book.held]
    return bool(
        (numbers > SERIAL).all() and (numbers % 100).any() and (numbers < 2 * numbers[:1]).all()
    )


def _is_holding(book: Valuation, column: Column) -> bool:
    """Whether a column is a count headed "Holding". Beside a ticker, release 0.1.0 read money."""
    beside_ticker = key(book.names.name) in ("ticker", "symbol", "series", "name")
    return key(column.name) == "holding" and not beside_ticker


def _looks_counted(book: Valuation, column: Column) -> bool:
    """Numbers beside the cost of one share, whole ones beside prices, or a coin's fractions."""
    if any(is_cost(each.name) and _per_share(book, each) for each in book.columns):
        return True
    if _is_whole(book, column) and book.having(*PRICE_ROLES):
        return not book.having("unclear")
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
    return sizes.doubted(*check_amounts(book, sizes))
