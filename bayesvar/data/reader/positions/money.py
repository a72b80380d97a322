"""The currency of each row's amount, and that of its price."""

import re

import numpy as np

from bayesvar.data.currency_codes import CODES, HUNDREDTHS, SHARED_SIGNS, currency_code, whole_unit
from bayesvar.data.reader.positions.captions import said_above
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.words import COUNT_ROLES, PRICE_ROLES
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import key

# Prices and weights are rounded, and may be of another hour than the values.
ROUGHLY, SMALLEST_WEIGHT = 0.02, 2e-4
DRIFT = 0.3  # how far a price may have moved between the file's date and the last close
FOREIGN = 4  # values this many times the counts at their closes are in a smaller currency


def priced_in(fields: Fields) -> np.ndarray:
    """The currency in which each row's security trades, or ""."""
    for column in fields.having("listing_currency"):
        return fields.codes(column)
    local = [column for column in fields.numeric if fields.meaning(column).basis == "local"]
    for column in fields.having(*PRICE_ROLES) + local:
        if (found := _stated(fields, column)).any() and not {*found} & {*SHARED_SIGNS}:
            return found
    columns = fields.having("currency") + [c for c in fields.columns if _holds_codes(fields, c)]
    if columns:
        return fields.codes(columns[0])
    captioned = said_above(
        fields, lambda caption: min(CODES & {*re.findall(r"\w+", caption)}, default="")
    )
    return captioned if len({*captioned} - {""}) > 1 else _none(fields)


def currency_of(
    fields: Fields, column: Column, values: np.ndarray, closes: np.ndarray
) -> np.ndarray:
    """The currency of each of a column's `values`, or "". `closes` stand in for missing prices."""
    stated, local, own = _stated(fields, column), priced_in(fields), fields.meaning(column)
    generic = [c for c in fields.having("currency") if key(column.name) not in key(c.name)]
    if own.basis != "local" and own.role not in PRICE_ROLES:
        found = fields.codes(generic[0]) if generic else local
        converted = own.basis == "base" or (not generic and _has_local_twin(fields, column))
        found = _checked(fields, found, values, closes, converted)
    else:
        found = fields.codes(generic[0]) if generic and own.basis != "local" else local
    signs = {*stated} & {*SHARED_SIGNS}
    # "$" beside CAD and USD is either of them, but beside yen it is what they were converted to.
    if len(signs) == 1 and {*found} - {""} <= {*SHARED_SIGNS[min(signs)]}:
        return np.where((found != "") & np.isin(stated, ["", *signs]), found, stated)
    return np.where(stated != "", stated, found)


def base_currency(fields: Fields) -> str:
    """The currency into which the file converts, if it names it or gives it a rate of 1."""
    for column in fields.having("base_currency"):
        return max(fields.codes(column))
    at_par = {*priced_in(fields)[fields.evidence("rate_to_base", "rate") == 1]} - {""}
    return at_par.pop() if len(at_par) == 1 else ""


def proportional(values: np.ndarray, weights: np.ndarray) -> bool:
    """Whether two or more values are in the proportions of the weights."""
    both = ~np.isnan(values + weights)
    values, weights = np.abs(values[both]), np.abs(weights[both])
    if np.count_nonzero(weights) < 2 or not values.any():
        return False
    shares = values / values.sum(), weights / weights.sum()
    return bool(np.allclose(*shares, rtol=ROUGHLY, atol=SMALLEST_WEIGHT))


def _none(fields: Fields) -> np.ndarray:
    return np.full(len(fields), "", object)


def _holds_codes(fields: Fields, column: Column) -> bool:
    """Whether a column holds nothing but currencies, whatever its heading."""
    cells = {*fields.text(column)} - {""}
    unknown = fields.meaning(column).role in ("", "rate")
    return unknown and bool(cells) and all(map(currency_code, cells))


def _stated(fields: Fields, column: Column) -> np.ndarray:
    """What the cells, the heading, or a column such as "Market Value Currency" say."""
    found = fields.marks(column)
    partners = [c for c in fields.having("currency") if key(column.name) in key(c.name)]
    partners += _own_of_several(fields, column)
    # Degiro puts the currency under "Local value", and the value under no heading.
    left = fields.table.columns[column.position - 1]
    if column.position and not column.heading.name and _holds_codes(fields, left):
        partners.append(left)
    sources = [fields.codes(partner) for partner in partners[:1]]
    for source in [*sources, np.full(len(fields), fields.meaning(column).currency, object)]:
        vague = np.isin(found, ["", *SHARED_SIGNS]) & (source != "")
        found = np.where(vague, source, found)
    return found


def _own_of_several(fields: Fields, column: Column) -> list[Column]:
    """Where "Currency" comes once for each amount, the one that goes with this column."""
    columns = fields.having("currency")
    alike = [c for c in columns if sum(other.name == c.name for other in columns) > 1]
    counts = fields.having(*COUNT_ROLES)
    amounts = {c.position for c in fields.numeric if c not in counts}
    step = 1 if all(c.position - 1 in amounts for c in alike) else -1
    return [c for c in alike if c.position == column.position + step]


def _has_local_twin(fields: Fields, column: Column) -> bool:
    role = fields.meaning(column).role
    return any(fields.meaning(other).basis == "local" for other in fields.having(role))


def _checked(
    fields: Fields, local: np.ndarray, values: np.ndarray, closes: np.ndarray, converted: bool
) -> np.ndarray:
    """The `local` currencies, unless the file's figures show the values to be converted.

    Funds and brokers often give the currency of the listing, and the value in their own.
    """
    price, multiplier = fields.evidence(*PRICE_ROLES), fields.evidence("multiplier")
    own_prices = not np.isnan(price).all()
    count = fields.evidence(*COUNT_ROLES, "amount", "unclear") * np.nan_to_num(multiplier, nan=1)
    with np.errstate(all="ignore"):
        rates = np.abs(count * (price if own_prices else closes) / values)
    known = np.isfinite(rates) & (rates > 0) & (count != values)
    # For each currency that needs no exchange rate, the unit that its values are in.
    units, codes = {}, {*local[known]} - {""}
    for code in codes:
        rate = np.median(rates[known & (local == code)])
        tolerance = ROUGHLY if own_prices else DRIFT
        if abs(rate - 1) < tolerance:
            units[code] = code
        elif whole_unit(code) in HUNDREDTHS.values() and abs(rate / 100 - 1) < tolerance:
            units[code] = whole_unit(code)
    several = len({*local} - {""}) > 1
    if len(units) < len(codes):
        converted |= (several or known.sum() > 1) if own_prices else bool(several and units)
    if not own_prices and known.sum() > 1:  # no market moves them all so far
        converted |= bool((rates[known] * FOREIGN < 1).all())
    if several or (fields.having("listing_currency") and not fields.having("currency")):
        converted |= proportional(values, fields.evidence("weight"))
    if not converted:
        return np.array([units.get(code, code) for code in local], object)
    base = min(units.values()) if len(units) == 1 < len(codes) else ""
    return np.full(len(local), base_currency(fields) or base, object)
