"""Tell what a column holds: prices, returns, or levels such as yields and spreads."""

import re

import numpy as np

from bayesvar.data.reader.tables.cells import typical
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import PRICE_ROLES, entries, mentions
from bayesvar.errors import InputError
from bayesvar.text import option, quote

# From one day to the next the size of a price moves by about 0.01 of itself, and the size of a
# return by about 0.85.
_PRICE_STEP = 0.25
# Enough values for the share of negative ones to overrule a name.
_MIN_TO_OVERRULE = 10
_LARGE_RETURN = 30
# Enough for the autocorrelation of a random walk to stand clear of that of noise.
_MIN_TO_CORRELATE = 30
_WALK_AUTOCORRELATION, _NOISE_AUTOCORRELATION = 0.7, 0.4
# Above these a column is more probably a price, whatever its name: a bond future, or copper for
# delivery in three months.
_HIGH_YIELD_PERCENT, _HIGH_SPREAD_POINTS = 30, 1500

# The median daily move of a yield, as a share of itself, is above this; an exchange rate's is not.
_LIVELY_RATE = 0.007
# What CRSP and Kenneth French write for a missing return.
_MISSING_CODES = (-66, -77, -88, -99, -99.99, -999, -9999)
_MOST_OVER_HOLIDAY = 0.2  # the log return between the prices on both sides of a zero
_LOWEST_BESIDE_CODES = -50

_MATURITY = re.compile(
    rf"\d[-_ ]?(?:{'|'.join(entries('levels', 'maturity'))})(?![a-z])", re.IGNORECASE
)
_RATE_CODE = re.compile(rf"(?<![A-Z0-9])(?:{'|'.join(entries('levels', 'codes'))})(?![A-Z0-9])")
_CURRENCY_PAIR = re.compile("({0})[-/_ ]?({0})".format("|".join(entries("words", "currency"))))
LEVELS_HINT = f"{option('kind', 'levels')} for its changes from day to day"


class UnknownKindError(InputError):
    """Only the user can say what the column holds."""


def level_name(name: str) -> str | None:
    """What a name says that a series is: "a yield", "a spread", "a maturity" or None."""
    if mentions(name, "levels", "price"):
        return None
    if mentions(name, "levels", "spread") or re.search(r"\Wbp\b", name.replace("_", " ")):
        return "a spread"
    in_percent = mentions(name, "levels", "rate") and ("%" in name or "percent" in name.lower())
    if mentions(name, "levels", "yield") or in_percent or _RATE_CODE.search(name.upper()):
        return "a yield"
    forward = _CURRENCY_PAIR.search(name.upper())
    return "a maturity" if _MATURITY.search(name) and not forward else None


def guess_kind(column: Column, values: np.ndarray, percent: bool) -> tuple[str, bool]:
    """'prices' or 'returns', and whether the values and not the name decided.

    `values` are in order of time, with NaN for the missing. Levels are never guessed, since they
    change the units of every result.
    """
    known = values[~np.isnan(values)]
    moving = known[known != 0]
    sizes = np.abs(moving)
    smooth = len(sizes) > 1 and typical(np.abs(np.diff(sizes))) < _PRICE_STEP * typical(sizes)
    negative = float((moving < 0).mean()) if len(moving) else 0.0
    enough = len(moving) >= _MIN_TO_OVERRULE
    small = (sizes < _LARGE_RETURN).all()
    walks = _autocorrelation(known) > _WALK_AUTOCORRELATION

    if not len(moving) and mentions(column.name, "words", "cash"):
        return "returns", False
    if column.role == "returns" or percent:
        positive = smooth and negative == 0 and (enough or sizes.min() > 0.9)
        # Overlapping returns wander too, but less than a yield.
        wanders = walks and (column.role != "returns" or smooth)
        if not (positive or wanders or (smooth and level_name(column.name))):
            return "returns", False
        doubt = "is marked as returns, but its values move like a level"
    elif column.role in PRICE_ROLES:
        # pct_change() and diff() keep the name "Close", and leave the first day empty.
        differenced = not smooth and negative > 0.2 and (enough or (small and np.isnan(values[0])))
        return ("returns", True) if differenced and not walks else ("prices", False)
    elif column.role == "change":
        doubt = "holds changes, which may be in points and not in percent"
        if "%" in column.name:
            return "returns", False
    elif _is_gross(known):
        doubt = "scatters around 1, as gross returns do (subtract 1 from those)"
    elif walks or (smooth and (enough or negative < 0.3)):
        return "prices", True
    elif negative > 0.1 and (enough or small):
        return "returns", True
    else:
        doubt = "moves neither like prices nor like returns"
    prices = f", {option('kind', 'prices')} for prices" if known.min() > 0 else ""
    raise UnknownKindError(
        f"Column {quote(column.name)} {doubt}. Give {option('kind', 'returns')} to use them as "
        f"they are{prices}, or {LEVELS_HINT}."
    )


def check_not_a_yield(names: list[str], titles: list[str], values: np.ndarray) -> list[str]:
    """Refuse supposed prices that are named as levels, or give a concern if that is doubtful.

    `names` are those of the column and its market, and `titles` those of the whole file.
    """
    size = typical(np.abs(values[~np.isnan(values)]))
    prices = f", or {option('kind', 'prices')} if it is a price" if np.nanmin(values) > 0 else ""
    fix = f"Give {LEVELS_HINT}{prices}"
    for name in names:
        what = level_name(name)
        if what is None or (size > _HIGH_SPREAD_POINTS and what != "a spread"):
            continue
        if what == "a spread" or size < _HIGH_YIELD_PERCENT:
            raise InputError(
                f"{quote(name)} is named as {what}, and the percent changes of a yield or a "
                f"spread are nobody's returns. {fix}."
            )
        if name != "3M":  # the company
            return [f"{quote(name)} is named as {what}, but was read as a price. {fix}."]
    # In a file's name, "10y" is as often the length of the history.
    for title in titles:
        what = level_name(title)
        if what == "a spread" or (what == "a yield" and size < _HIGH_YIELD_PERCENT):
            return [f"the file is named as {what} ({quote(title)}), but was read as prices. {fix}."]
    rate = next((name for name in names if mentions(name, "levels", "rate")), None)
    if rate is None or size >= _HIGH_YIELD_PERCENT or any(map(_names_a_price, names + titles)):
        return []
    signs = _signs_of_a_yield(values[~np.isnan(values)])
    if signs > 1:
        raise InputError(
            f"{quote(rate)} is written and moves like a yield, and the percent changes of a yield "
            f"are nobody's returns. {fix}."
        )
    return [f"{quote(rate)} could be a yield, but was read as an exchange rate. {fix}."] * signs


def _names_a_price(name: str) -> bool:
    return mentions(name, "levels", "price") or bool(_CURRENCY_PAIR.search(name.upper()))


def _signs_of_a_yield(rates: np.ndarray) -> int:
    """How many there are. An exchange rate is quoted to five digits, and moves less."""
    if len(rates) < _MIN_TO_OVERRULE:
        return 0
    size = typical(np.abs(rates))
    decimals = (2, 3) if size < 10 else (2,)
    coarse = sum(np.allclose(rates, rates.round(digits), rtol=0, atol=1e-9) for digits in decimals)
    return coarse + (typical(np.abs(np.diff(rates))) > _LIVELY_RATE * size)


def coded_missing(returns: np.ndarray) -> np.ndarray:
    """Which returns are codes for "missing": those far below every other value."""
    coded = np.isin(returns, _MISSING_CODES)
    return coded & ~(returns[~coded] < _LOWEST_BESIDE_CODES).any()


def zeros_for_missing(prices: np.ndarray) -> np.ndarray:
    """The zeros that stand for no price: those before a launch, and those of holidays.

    A lone zero may be a slip, a last one a failure, and a rate can sink to zero step by step.
    """
    zero, priced = prices == 0, prices > 0
    if zero.sum() < 2:
        return np.zeros(len(prices), bool)
    begun = np.logical_or.accumulate(priced)
    early, amid = zero & ~begun, zero & begun & np.logical_or.accumulate(priced[::-1])[::-1]
    steps = np.abs(np.diff(np.log(prices[priced])))
    spanning = steps[np.cumsum(priced)[amid] - 1]
    holidays = amid.sum() > 1 and (spanning < _MOST_OVER_HOLIDAY).all() and not (prices < 0).any()
    holidays = holidays and amid.sum() < priced.sum() and 2 * np.count_nonzero(steps) > len(steps)
    return (early & (early.sum() > 1) & priced.any()) | (amid & holidays)


def not_a_price(citation: str, values: np.ndarray) -> InputError:
    """The error for a price of zero or less, with the kind that fits the other values."""
    known = values[~np.isnan(values)]
    noisy = (known < 0).mean() > 0.2 and _autocorrelation(known) < _NOISE_AUTOCORRELATION
    riskless = known.min() == 0 and typical(known) < 1  # the daily return of cash
    returns = f", or {option('kind', 'returns')} for returns" if noisy or riskless else ""
    return InputError(
        f"{citation}, and a price must be above zero. Mend or empty the cell. If the series can "
        f"cross zero, give {LEVELS_HINT}{returns}."
    )


def _autocorrelation(values: np.ndarray) -> float:
    """At the first lag, or 0 if there are too few values to tell."""
    if len(values) < _MIN_TO_CORRELATE or not np.ptp(values):
        return 0.0
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def _is_gross(values: np.ndarray) -> bool:
    if len(values) < _MIN_TO_CORRELATE or abs(typical(values) - 1) > 0.01 or not np.ptp(values):
        return False
    return _autocorrelation(values) < _NOISE_AUTOCORRELATION
