"""Read one column of positions as money, as weights, or as counts of shares."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bayesvar.data.names import quoted_currencies
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.lots import Context
from bayesvar.data.reader.positions.money import (
    DRIFT,
    ROUGHLY,
    base_currency,
    currency_of,
    priced_in,
)
from bayesvar.data.reader.positions.rows import class_rows
from bayesvar.data.reader.positions.words import COUNT_ROLES, NAME_ROLES, PRICE_ROLES, Meaning
from bayesvar.data.reader.tables.cells import is_date
from bayesvar.data.reader.tables.table import Column
from bayesvar.errors import InputError
from bayesvar.text import listing, quote

# Weights whose gross sum is above these are doubtful, percentages, and money.
MUCH_LEVERAGE, MOST_LEVERAGE, MOST_PERCENT = 5, 20, 2000
FAR = 5  # a price this many times its last close is of something else
FAR_IF_UNSURE = 1.05
# An amount in these is hard to tell from one in dollars, unless the prices agree closely.
NEAR_PARITY = ("EUR", "CHF", "CAD", "AUD", "NZD", "SGD")
_FUTURE = re.compile(r"^/|(?:=F|\d!| Comdty)$")  # /ES, ES=F, ES1! and CL1 Comdty
_FACE_VALUE = re.compile(r"(?i)(?:face|par|principal)(?:[ _]?(?:value|amount))?(?: \(.*\))?")
_COUPON = re.compile(r"\d ?%")


@dataclass(frozen=True)
class Sizes:
    """Each row's size, which is NaN where it has none."""

    column: Column
    values: np.ndarray
    currencies: np.ndarray
    unit: str  # as in `Positions`
    words: str  # how they were read
    doubts: tuple[str, ...] = ()

    def doubted(self, *doubts: str) -> "Sizes":
        """The same, with more to warn of."""
        return replace(self, doubts=(*self.doubts, *doubts))


class Valuation:
    """A table of positions beside the prices of its series.

    Args:
        names: the column of names.
        series: each row's series, or None.
        held: the rows that must get a sound size. The others may be totals, cash or notes.
    """

    def __init__(
        self, fields: Fields, context: Context, names: Column, series: np.ndarray, held: np.ndarray
    ) -> None:
        self.fields, self.context, self.names = fields, context, names
        self.series, self.held = series, held
        self.columns = [column for column in fields.numeric if column is not names]
        closes = {name: context.last_close(name) for name in {*series} - {None}}
        self.closes = np.array([closes.get(name) for name in series], float)
        guesses = quoted_currencies(closes)
        self.listed_in = np.array([guesses.get(name, "") for name in series], object)

    def having(self, *roles: str) -> list[Column]:
        """The columns of numbers with these roles, the best first."""
        return [column for column in self.fields.having(*roles) if column in self.columns]

    def numbers(self, column: Column) -> np.ndarray:
        """A column's numbers, in the scale of its heading. Longs and shorts may have one each."""
        fields, own = self.fields, self.fields.meaning(column)
        if not own.side:
            return fields.numbers(column).values * own.scale
        columns = {fields.meaning(c).side: c for c in self.having(own.role)[::-1]}
        long, short = (
            fields.numbers(columns[side]).values
            if side in columns
            else np.full(len(fields), np.nan)
            for side in ("long", "short")
        )
        net = np.nan_to_num(long) - np.abs(np.nan_to_num(short))
        return np.where(np.isnan(long) & np.isnan(short), np.nan, net * own.scale)

    def as_money(self, column: Column) -> Sizes:
        """Amounts, unless percent signs show them to be weights."""
        fields, own = self.fields, self.fields.meaning(column)
        if own.percent or fields.numbers(column).percent:
            return self.as_weights(column)
        values = self.numbers(column)
        currencies = currency_of(fields, column, np.where(self.held, values, np.nan), self.closes)
        if not currencies.any() and own.basis != "base" and self._is_unconverted(values):
            currencies = self.listed_in
        scale = f", times {own.scale:,.0f}" if own.scale != 1 else ""
        return Sizes(column, values, currencies, "money", f"amounts in {quote(column.name)}{scale}")

    def _is_unconverted(self, values: np.ndarray) -> bool:
        """Whether the amounts of foreign listings are their counts times their own closes."""
        abroad = self.held & ~np.isin(self.listed_in, ["", "USD"])
        worth = self.fields.evidence(*COUNT_ROLES, "unclear") * self.closes
        tolerance = np.where(np.isin(self.listed_in, NEAR_PARITY), ROUGHLY, DRIFT)
        close = np.abs(np.abs(values) - np.abs(worth)) <= tolerance * np.abs(worth)
        return bool(abroad.any() and close[abroad].all())

    def as_weights(self, column: Column) -> Sizes:
        """Shares of the capital, written as fractions or in percent."""
        values, name = self.numbers(column), quote(column.name)
        gross = float(np.nansum(np.abs(values[self.held])))
        in_cells = self.fields.numbers(column).percent
        in_heading = self.fields.meaning(column).percent
        if not in_cells and gross > MOST_PERCENT:
            raise InputError(
                f"Column {name} adds up to {gross:,.0f}, too much for weights. If it is money, "
                "head it 'Amount' and give it as positions."
            )
        percent, doubts = in_cells or in_heading or gross > MOST_LEVERAGE, []
        wholes = gross, np.nansum(values), np.nansum(values[self.held])
        if self.fields.meaning(column).scale < 1:  # basis points
            percent = False
        elif (
            in_heading
            and not in_cells
            and np.isclose(wholes, 1, atol=ROUGHLY).any()
            and gross < MUCH_LEVERAGE
        ):
            percent = False  # a spreadsheet stores 60% as 0.6
            doubts = [f"Column {name} adds up to 1, so 0.5 is read as 50%. If not, write 0.5%."]
        elif not percent and gross > MUCH_LEVERAGE:
            doubts = [f"Column {name} holds {gross:g} times the capital. For percent, write %."]
        words = f"weights{' in percent' if percent else ''} in {name}"
        nothing = np.full(len(values), "", object)
        fractions = values / (100 if percent else 1)
        return Sizes(column, fractions, nothing, "weights", words).doubted(*doubts)

    def as_counts(self, column: Column) -> Sizes:
        """Counts at their prices. Each must have one, and a contract its multiplier too."""
        fields, sizes, counts = self.fields, self.priced(column), self.numbers(column)
        contracts = class_rows(fields, "future") | (fields.meaning(column).role == "contracts")
        for labels in (self.series, fields.labels(self.names)):
            contracts |= [bool(_FUTURE.search(str(label))) for label in labels]
        for expiry in fields.having("expiry"):
            contracts |= [is_date(cell) for cell in fields.text(expiry)]
        contracts &= ~self._priced_in_percent(column)
        if (bad := contracts & self.held & np.isnan(fields.evidence("multiplier"))).any():
            raise InputError(
                f"{fields.table.cite(column, int(bad.argmax()))}, which counts contracts of "
                "unknown size. Add a column named Multiplier, or one named Notional."
            )
        if not (unpriced := self.held & np.isnan(sizes.values) & ~np.isnan(counts)).any():
            return sizes
        if names := [name for name in dict.fromkeys(self.series[unpriced]) if name is not None]:
            raise InputError(
                f"Column {quote(column.name)} counts securities, and the last close of "
                f"{listing(names, 5)} is unknown. Give the series as prices, or add a column "
                "named Price."
            )
        words = f"counts in {quote(column.name)}, to be valued at the last closes"
        return replace(sizes, values=counts, unit="shares", words=words)

    def priced(self, column: Column) -> Sizes:
        """Counts times the file's prices, or else the last closes, times any multiplier."""
        fields, counts = self.fields, self.numbers(column)
        for pledged in self.having("pledged") if "avail" in column.name.lower() else ():
            counts = counts + np.nan_to_num(self.numbers(pledged))
        price, currencies, sources = np.full(len(fields), np.nan), priced_in(fields), []
        for prices in self.having(*PRICE_ROLES)[:1]:
            price = np.where(self.numbers(prices) > 0, self.numbers(prices), np.nan)
            own = currency_of(fields, prices, price, self.closes)
            currencies, sources = np.where(np.isnan(price), currencies, own), [quote(prices.name)]
        in_percent = self._priced_in_percent(column)
        doubts = self._doubts_of_prices(price, currencies, in_percent)
        if not sources or (np.isnan(price) & self.held).any():
            sources.append("the last closes")
        values = counts * np.where(np.isnan(price), self.closes, price)
        values = np.where(in_percent, values / 100, values)
        values = np.where(~self.held & np.isnan(values), counts, values)  # cash counts itself
        words = f"counts in {quote(column.name)} times {' or '.join(sources)}"
        if (bonds := in_percent & self.held).any():
            words += (
                f" (in percent of face value for {listing(fields.labels(self.names)[bonds], 3)})"
            )
        for multiplier in self.having("multiplier")[:1]:
            values = values * np.nan_to_num(self.numbers(multiplier), nan=1)
            words += f" times {quote(multiplier.name)}"
        currencies = np.where(currencies == "", self.listed_in, currencies)
        return Sizes(column, values, currencies, "money", words).doubted(*doubts)

    def _priced_in_percent(self, counts: Column) -> np.ndarray:
        """Bonds: prices with %, or near 100 for a face value or for thousands of a coupon."""
        fields, price = self.fields, self.fields.evidence(*PRICE_ROLES)
        if any(fields.numbers(column).percent for column in self.having(*PRICE_ROLES)[:1]):
            return price > 0
        bonds = np.full(len(fields), _FACE_VALUE.fullmatch(counts.name) is not None)
        for column in fields.having(*NAME_ROLES):
            coupons = np.array([bool(_COUPON.search(name)) for name in fields.text(column)])
            bonds |= coupons & (self.numbers(counts) % 1000 == 0)
        quoted = np.where(np.isnan(price), self.closes, price)
        return bonds & (np.abs(quoted / 100 - 1) < 0.5) & np.isnan(fields.evidence("multiplier"))

    def _doubts_of_prices(
        self, price: np.ndarray, stated: np.ndarray, in_percent: np.ndarray
    ) -> list[str]:
        doubts, closes = [], self.closes
        # Under a heading that is only partly known, it may be the price that was paid.
        ranks = [self.fields.meaning(column).rank for column in self.having(*PRICE_ROLES)[:1]]
        most = FAR_IF_UNSURE if ranks == [Meaning().rank] else FAR
        far = self.held & ((price > most * closes) | (most * price < closes))
        if (far := far & ~((self.listed_in == "GBX") & (stated == "GBP") & (price < closes))).any():
            row = int(far.argmax())
            doubts.append(
                f"{self.fields.table.cite(self.having(*PRICE_ROLES)[0], row)}, but the last close "
                f"of {self.series[row]} is {closes[row]:,.6g}. Check that it is today's price, in "
                "the same unit, and that the series is the right one."
            )
        bonds = self.held & class_rows(self.fields, "bond") & (np.abs(price / 100 - 1) < DRIFT)
        if (bonds := bonds & ~in_percent & (self.fields.evidence(*COUNT_ROLES) % 1000 == 0)).any():
            doubts.append(
                f"The prices of {listing(self.series[bonds], 5)} are taken to be for one unit. If "
                "they are in percent of a bond's face value, write them with %."
            )
        # London quotes most shares in pence, and a file may call that GBP.
        london = self.held & (self.listed_in == "GBX") & np.isin(stated, ["", "GBP"])
        if (london := london & ~(FAR * price < closes)).any():
            unit = "pounds" if stated[london][0] == "GBP" else "pence"
            doubts.append(
                f"The prices of {listing(self.series[london], 5)} are taken to be in {unit}. Say "
                "which they are in a column named Currency: GBX for pence, and GBP for pounds."
            )
        return doubts

    def in_base(self, sizes: Sizes) -> Sizes:
        """Amounts in several currencies, converted at the file's own rates if it has them."""
        rates, base = self.fields.evidence("rate_to_base"), base_currency(self.fields)
        codes, wanted = {*sizes.currencies[self.held]}, self.context.currency
        needed = (base == wanted and codes != {base}) if wanted else len(codes) > 1
        if sizes.unit != "money" or not needed or "" in codes or not (rates[self.held] > 0).all():
            return sizes
        return replace(
            sizes,
            values=sizes.values * np.nan_to_num(rates, nan=1),
            currencies=np.where(np.isnan(rates), sizes.currencies, base),
            words=f"{sizes.words}, times {quote(self.fields.having('rate_to_base')[0].name)}",
        )
