"""What the numbers are: money, weights, counts of shares, or a future's notional."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from bayesvar.data.currency_codes import whole_unit
from bayesvar.data.names import quoted_currencies
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.lots import Context
from bayesvar.data.reader.positions.money import (
    ROUGHLY,
    base_currency,
    currency_of,
    priced_in,
    proportional,
)
from bayesvar.data.reader.positions.rows import class_rows
from bayesvar.data.reader.positions.words import COUNT_ROLES, MONEY_ROLES, PRICE_ROLES
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import choices, listing, option, quote

MARGIN = 0.5  # a value below this share of its notional is a derivative's margin or profit
MOST_LEVERAGE, MOST_PERCENT = 20, 2000  # gross weights above these are percentages, or money
FAR = 5  # a price this many times its last close is of something else
THOUSANDS = (300, 3000)  # a count times its price is this many times a value in thousands


@dataclass(frozen=True)
class Sizes:
    """Each row's size, which is NaN where it has none."""

    column: Column
    values: np.ndarray
    currencies: np.ndarray
    unit: str  # as in `Positions`
    words: str
    doubts: list[str] = field(default_factory=list)


class Sizer:
    """Chooses the column of sizes, by its heading and by how it fits the others.

    Args:
        names: the column of names, which is no candidate.
        series: each row's series, or None.
        held: the rows that must get a sound size. The others may be totals, cash or notes.
    """

    def __init__(
        self, fields: Fields, context: Context, names: Column, series: np.ndarray, held: np.ndarray
    ) -> None:
        self.fields, self.context, self.names = fields, context, names
        self.series, self.held = series, held
        closes = {name: context.last_close(name) for name in {*series} - {None}}
        self.closes = np.array([closes.get(name) for name in series], float)
        self.candidates = [column for column in fields.numeric if column is not names]

    def sizes(self) -> Sizes:
        """The sizes, from the user's column or the best one."""
        fields, choice = self.fields, self.context.choice
        if choice.amount is not None and choice.quantity is not None:
            raise InputError(
                f"Give {option('amount_column')} or {option('quantity_column')}, and not both."
            )
        if choice.quantity is not None:
            return self._counts(fields.chosen(choice.quantity, "quantity_column", self.candidates))
        if choice.amount is not None:
            column = fields.chosen(choice.amount, "amount_column", self.candidates)
            as_weights = self.context.weights or fields.meaning(column).role == "weight"
            return self._weights(column) if as_weights else self._money(column)
        weights = [c for c in self._having("weight") if np.nan_to_num(self._values(c)).any()]
        if self.context.weights:
            return self._weights(self._one(weights) if weights else self._only_column())
        return self._by_headings(weights)

    def _by_headings(self, weights: list[Column]) -> Sizes:
        vague = self._having("amount", "unclear")
        counts = self._having(*COUNT_ROLES)
        shown = [] if counts else [column for column in vague if self._is_shown_as_count(column)]
        money = [column for column in self._having(*MONEY_ROLES) if column not in shown]
        if money:
            return self._checked(self._with_notionals(self._best_money(money)))
        priced = bool(self._having(*PRICE_ROLES))
        counts += shown or [column for column in vague if priced or self._is_holding(column)]
        if weights and not (counts and priced and self.context.notional is None):
            return self._weights(self._one(weights))
        if counts:
            return self._counts(self._one(counts))
        column = self._only_column()
        sizes = self._checked(self._money(column))
        if sizes.unit == "money" and column.heading.name:
            sizes.doubts.append(self._may_be_a_count(column))
        return sizes

    def _having(self, *roles: str) -> list[Column]:
        return [column for column in self.fields.having(*roles) if column in self.candidates]

    def _values(self, column: Column) -> np.ndarray:
        """A column's numbers. Longs and shorts may have one each."""
        own, values = self.fields.meaning(column), self.fields.numbers(column).values
        if not own.side:
            return values * own.scale
        sides = [c for c in self._having(own.role) if self.fields.meaning(c).side]
        parts = {self.fields.meaning(c).side: self.fields.numbers(c).values for c in sides[::-1]}
        both = np.array([part if side == "long" else -np.abs(part) for side, part in parts.items()])
        return np.where(np.isnan(both).all(axis=0), np.nan, np.nansum(both, axis=0)) * own.scale

    def _one(self, columns: list[Column]) -> Column:
        """The first column, unless another with as good a heading has other numbers."""
        first, *others = columns
        rivals = [c for c in others if self.fields.meaning(c) == self.fields.meaning(first)]
        if not all(np.array_equal(self._values(c), self._values(first), True) for c in rivals):
            raise self._unclear([first, *rivals])
        return first

    def _only_column(self) -> Column:
        unknown = self._having("", "unclear", "amount", "cost")
        unknown = [column for column in unknown if not self._is_row_number(column)] or unknown
        unknown = self._having("unclear") or unknown
        if not unknown and len(self.candidates) == 1:
            unknown = self._having("other", *MONEY_ROLES)
        if len(unknown) != 1:
            raise self._unclear(self.candidates)
        return unknown[0]

    def _is_row_number(self, column: Column) -> bool:
        return bool((np.diff(self.fields.numbers(column).values) == 1).all())

    def _unclear(self, columns: list[Column]) -> InputError:
        if not columns:
            names = listing(column.name for column in self.fields.columns)
            return InputError(f"Found the columns {names}. Add one with each position's amount.")
        return InputError(
            f"It is unclear which column has the size of the positions. Give "
            f"{option('amount_column')} for money, or {option('quantity_column')} for a count of "
            f"shares, one of: {choices(column.name for column in columns)}."
        )

    def _may_be_a_count(self, column: Column) -> str:
        return (
            f"Column {quote(column.name)} is read as money. If it is a count of shares, give "
            f"{option('quantity_column', column.name)}; if not, "
            f"{option('amount_column', column.name)}."
        )

    def _is_holding(self, column: Column) -> bool:
        """A "Holding" of whole numbers is a count. Beside a ticker, 0.1.0 read it as money."""
        beside_ticker = key(self.names.name) in ("ticker", "symbol", "series", "name")
        whole = not (np.nan_to_num(self._values(column)) % 1).any()
        return key(column.name) == "holding" and whole and not beside_ticker

    def _is_shown_as_count(self, column: Column) -> bool:
        """Whether a column times a price gives another column, or the weights."""
        fields = self.fields
        if fields.meaning(column).currency or fields.marks(column).any():
            return False
        values, others = np.abs(self._values(column))[self.held], []
        for other in self.candidates:
            with suppress(InputError):
                others += (
                    [] if other is column else [np.abs(fields.numbers(other).values)[self.held]]
                )
        weights = fields.evidence("weight")[self.held]
        for price in [*others, self.closes[self.held]]:
            if not (values * price > 0).any() or (np.nan_to_num(price, nan=1) == 1).all():
                continue
            if proportional(values * price, weights) and not proportional(values, weights):
                return True
            fits = [np.isclose(values * price, other, rtol=ROUGHLY / 2) for other in others]
            is_price = np.nanmedian(price) > 2 or price is not others
            if is_price and any(2 * fit.sum() > len(values) for fit in fits):
                return True
        return False

    def _money(self, column: Column) -> Sizes:
        if self.fields.numbers(column).percent or self.fields.meaning(column).percent:
            return self._weights(column)
        values = self._values(column)
        held = np.where(self.held, values, np.nan)
        currencies = currency_of(self.fields, column, held, self.closes)
        scale = self.fields.meaning(column).scale
        words = f"amounts in {quote(column.name)}" + (f", times {scale:,.0f}" if scale != 1 else "")
        return Sizes(column, values, currencies, "money", words)

    def _best_money(self, columns: list[Column]) -> Sizes:
        """The first column that is in the currency wanted, or else in only one."""

        def faults(sizes: Sizes) -> tuple[bool, ...]:
            codes = {whole_unit(code) for code in sizes.currencies[self.held]} - {""}
            wanted, own = self.context.currency, self.fields.meaning(sizes.column)
            vague = own.role == "amount" and not own.currency
            return vague, bool(wanted and codes - {wanted}), len(codes) > 1, own.basis == "local"

        readings = sorted(map(self._money, columns), key=faults)
        self._one([each.column for each in readings if faults(each) == faults(readings[0])])
        return readings[0]

    def _with_notionals(self, sizes: Sizes) -> Sizes:
        """A future's value is its margin or its profit, and its risk is that of its notional."""
        fields, columns = self.fields, self._having("notional")
        if sizes.unit != "money" or sizes.column in columns:
            return sizes
        futures, value = class_rows(fields, "future"), np.abs(np.nan_to_num(sizes.values))
        if columns:
            notional = self._best_money(columns)
            words = quote(notional.column.name)
        elif self._having("multiplier") and (counts := self._having(*COUNT_ROLES, "unclear")):
            notional = self._priced(counts[0])
            words = "count times price times multiplier"
            futures |= fields.evidence("multiplier") > 1
        else:
            return sizes
        comparable = (notional.currencies == sizes.currencies) & ~class_rows(fields, "bond")
        small = (value < MARGIN * np.abs(notional.values)) & (comparable | (value == 0))
        used = self.held & ((futures | small) if columns else (futures & small))
        used &= np.nan_to_num(notional.values) != 0
        if not used.any():
            return sizes
        return replace(
            sizes,
            values=np.where(used, notional.values, sizes.values),
            currencies=np.where(used, notional.currencies, sizes.currencies),
            words=f"{sizes.words}, and {words} for {listing(fields.text(self.names)[used], 3)}",
        )

    def _checked(self, sizes: Sizes) -> Sizes:
        """Money, if the counts and the capital bear it out, and converted at any rate beside it."""
        fields, column, held = self.fields, sizes.column, self.held
        if sizes.unit != "money" or not held.any():
            return sizes
        count, price = fields.evidence(*COUNT_ROLES, "unclear"), fields.evidence(*PRICE_ROLES)
        value = np.abs(sizes.values)
        if fields.meaning(column).role != "unclear":
            worth = np.abs(count * np.where(np.isnan(price), self.closes, price))
            others = [np.nan_to_num(self._values(c)) for c in self._having("money", "value")]
            elsewhere = (np.nan_to_num(count) != 0) & (price != 0)
            elsewhere |= np.any([np.zeros(len(fields)), *others], axis=0) & (count != 0)
            margin = class_rows(fields, "future") & (value < MARGIN * worth)
            if (wrong := held & (((value == 0) & elsewhere) | margin)).any():
                raise InputError(
                    f"{fields.table.cite(column, int(wrong.argmax()))}, though something is held. "
                    "Give the amount at risk, such as a future's notional, there or in a column "
                    "named Notional; or delete the row."
                )
            with np.errstate(all="ignore"):
                ratios = (worth / value)[held]
            if ((THOUSANDS[0] < ratios) & (ratios < THOUSANDS[1])).all():
                raise InputError(
                    f"Column {quote(column.name)} seems to be in thousands, by the counts and "
                    f"prices. Add '(thousands)' to its heading, or give the counts as "
                    f"{option('quantity_column')}. If it is right as it stands, give "
                    f"{option('amount_column', column.name)}."
                )
        whole = min(
            np.abs(np.nansum([value, sizes.values], axis=1)[:, None] / [1, 100] - 1).ravel()
        )
        notional = self.context.notional or 0
        if whole < ROUGHLY and notional > 100 * np.nansum(value):
            doubt = (
                f"Column {quote(column.name)} adds up to one whole, and is read as weights. If it "
                f"is money, give {option('amount_column', column.name)}."
            )
            return replace(self._weights(column), doubts=[doubt])
        if fields.meaning(column).role == "amount" and self._looks_counted(column):
            sizes.doubts.append(self._may_be_a_count(column))
        return self._in_base(sizes)

    def _looks_counted(self, column: Column) -> bool:
        """Whole numbers beside prices, with no other count."""
        marked = self.fields.meaning(column).currency or self.fields.marks(column).any()
        whole = not (np.nan_to_num(self._values(column)) % 1).any()
        alone = not self._having(*COUNT_ROLES, "unclear")
        return bool(whole and alone and not marked and self._having(*PRICE_ROLES))

    def _in_base(self, sizes: Sizes) -> Sizes:
        rates, base = self.fields.evidence("rate_to_base"), base_currency(self.fields)
        codes, wanted = {*sizes.currencies[self.held]}, self.context.currency
        needed = base == wanted and codes != {base} if wanted else len(codes) > 1
        if not needed or "" in codes or not (rates[self.held] > 0).all():
            return sizes
        return replace(
            sizes,
            values=sizes.values * np.nan_to_num(rates, nan=1),
            currencies=np.where(np.isnan(rates), sizes.currencies, base),
            words=f"{sizes.words}, times {quote(self.fields.having('rate_to_base')[0].name)}",
        )

    def _weights(self, column: Column) -> Sizes:
        values, name = self._values(column), quote(column.name)
        gross = np.nansum(np.abs(values[self.held]))
        signs, heading = self.fields.numbers(column).percent, self.fields.meaning(column).percent
        blank = np.full(len(values), "", object)
        if not signs and gross > MOST_PERCENT:
            raise InputError(
                f"Column {name} adds up to {gross:,.0f}, too much for weights. If it is money, "
                "head it 'Amount' and give it as positions."
            )
        doubts = []
        percent = bool(signs or heading or gross > MOST_LEVERAGE)
        if heading and not signs and abs(gross - 1) <= ROUGHLY:  # a spreadsheet stores 60% as 0.6
            percent = False
            doubts = [f"Column {name} adds up to 1, so 0.5 is read as 50%. Else write 0.5%."]
        elif not percent and gross > MOST_LEVERAGE / 4:
            doubts = [f"Column {name} holds {gross:g} times the capital. For percent, write %."]
        words = f"weights{' in percent' * percent} in {name}"
        return Sizes(column, values / (100 if percent else 1), blank, "weights", words, doubts)

    def _priced(self, column: Column) -> Sizes:
        """Counts times the file's prices, or else the last closes, times any multiplier."""
        fields, prices = self.fields, self._having(*PRICE_ROLES)
        counts = self._values(column)
        for pledged in self._having("pledged"):
            counts = counts + np.nan_to_num(self._values(pledged))
        price, stated = np.full(len(fields), np.nan), priced_in(fields)
        currencies, sources = stated, []
        if prices:
            price = self._values(prices[0]) / (100 if fields.numbers(prices[0]).percent else 1)
            price = np.where(price > 0, price, np.nan)
            own = currency_of(fields, prices[0], price, self.closes)
            currencies, sources = np.where(np.isnan(price), stated, own), [quote(prices[0].name)]
        sources += ["the last closes"] * bool((np.isnan(price) & self.held).any())
        guesses = quoted_currencies({*self.series} - {None})
        guessed = np.array([guesses.get(name, "") for name in self.series], object)
        currencies = np.where(currencies == "", guessed, currencies)
        values = counts * np.where(np.isnan(price), self.closes, price)
        # Cash is counted in its own units.
        values = np.where(~self.held & np.isnan(values), counts, values)
        for multiplier in self._having("multiplier")[:1]:
            values = values * np.nan_to_num(self._values(multiplier), nan=1)
            sources[-1] += f" times {quote(multiplier.name)}"
        words = f"counts in {quote(column.name)} times {' or '.join(sources)}"
        doubts = []
        if (far := self.held & ((price > FAR * self.closes) | (FAR * price < self.closes))).any():
            row = int(far.argmax())
            doubts.append(
                f"{fields.table.cite(prices[0], row)}, but the last close of {self.series[row]} is "
                f"{self.closes[row]:,.6g}. Check its unit, and that the series is the right one."
            )
        if (london := self.held & np.isnan(price) & (guessed == "GBX") & (stated != "GBX")).any():
            unit = "pounds" if currencies[london][0] == "GBP" else "pence"
            doubts.append(
                f"The closes of {listing(self.series[london], 5)} are taken to be in {unit}. Say "
                "which they are in a column named Currency: GBX for pence, and GBP for pounds."
            )
        return Sizes(column, values, currencies, "money", words, doubts)

    def _counts(self, column: Column) -> Sizes:
        fields, sizes = self.fields, self._priced(column)
        counts = self._values(column)
        lots = class_rows(fields, "future") | (fields.meaning(column).role == "contracts")
        if (bad := lots & self.held & np.isnan(fields.evidence("multiplier"))).any():
            raise InputError(
                f"{fields.table.cite(column, int(bad.argmax()))}, which counts contracts of "
                "unknown size. Add a column named Multiplier, or one named Notional."
            )
        if (unpriced := self.held & np.isnan(sizes.values) & ~np.isnan(counts)).any():
            if self.context.series is None:
                words = f"counts in {quote(column.name)}, to be valued at the last closes"
                return replace(sizes, values=counts, unit="shares", words=words)
            raise InputError(
                f"Column {quote(column.name)} counts securities, and the last close of "
                f"{listing(dict.fromkeys(self.series[unpriced]), 5)} is unknown. Give the series "
                "as prices, or add a column named Price."
            )
        return self._in_base(sizes)
