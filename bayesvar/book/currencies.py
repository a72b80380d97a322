"""Exchange rates: amounts in the book's currency, and returns that carry the rate's own risk."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.closes import last_close
from bayesvar.data.currency_codes import CODES, SHARED_SIGNS, currency_code, settle_sign, whole_unit
from bayesvar.data.names import quoted_currencies
from bayesvar.data.portfolio import as_logs
from bayesvar.data.series import as_returns, as_series, split_markets
from bayesvar.data.time_zones import on_trading_days, wall_times
from bayesvar.data.units import UNITS, Units, units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import label, listing, option, quote

LONGEST_WAIT = pd.Timedelta(days=10)  # for which a rate that has ended is carried forward
# The Federal Reserve's series DEXJPUS is yen for a dollar, and DEXUSEU dollars for a euro.
_FRED_COUNTRIES = dict(
    re.findall(
        r"(\w+)=(\w+)",
        "US=USD EU=EUR UK=GBP JP=JPY CA=CAD SZ=CHF AL=AUD NZ=NZD CH=CNY HK=HKD IN=INR KO=KRW "
        "MX=MXN BZ=BRL SD=SEK NO=NOK DN=DKK SI=SGD SF=ZAR TA=TWD TH=THB MA=MYR",
    )
)


class Pair(NamedTuple):
    """A rate is the price of one `base` in `quoted`: USDJPY is yen for a dollar."""

    base: str
    quoted: str


class Rate(NamedTuple):
    """The price of one currency in another, as the user gave it or inverted."""

    name: str
    returns: pd.Series  # percent log returns
    last: float | None  # its level on their last day, if that is known

    def inverted(self) -> "Rate":
        return Rate(self.name, -self.returns, self.last and 1 / self.last)


def pair_in(name: object) -> Pair | None:
    """The pair that a name spells out, such as "USDJPY", "EUR/USD" or "JPY per USD"."""
    text = str(name).upper()[:200]
    if (fred := re.fullmatch("DEX(..)(..)", text)) and {*fred.groups()} <= {*_FRED_COUNTRIES}:
        return Pair(_FRED_COUNTRIES[fred[2]], _FRED_COUNTRIES[fred[1]])
    if (yahoo := re.fullmatch("(...)[=_]X", text)) and yahoo[1] in CODES:
        return Pair("USD", yahoo[1])
    words = re.findall("[A-Z]+", text)
    parts = [part for w in words for part in ((w[:3], w[3:]) if len(w) == 6 else (w,))]
    codes = [part for part in parts if part in CODES]
    if len(codes) != 2 or codes[0] == codes[1]:
        return None
    return Pair(*reversed(codes)) if "PER" in words else Pair(*codes)


class Rates:
    """The user's exchange rates, as prices in the book's `currency`, which may be unknown ("")."""

    def __init__(self, currency: str, fx: Any) -> None:
        self.currency, self.given = currency, fx is not None
        self._rates: dict[Pair, Rate] = {}
        for key, values in split_markets(fx).items() if self.given else ():
            pair = _pair_of(key, getattr(values, "name", None))
            if pair in self._rates:
                raise InputError(f"{option('fx')} has two rates of {' and '.join(pair)}. Give one.")
            self._rates[pair] = rate = _as_rate("".join(pair), values)
            self._rates[Pair(pair.quoted, pair.base)] = rate.inverted()

    def legs(self, foreign: str) -> list[Rate]:
        """The rates whose product is the price of `foreign`: one, two for a cross, or none."""
        if foreign == self.currency:
            return []
        if direct := self._rates.get(Pair(foreign, self.currency)):
            return [direct]
        for (base, middle), first in self._rates.items():
            if base == foreign and (second := self._rates.get(Pair(middle, self.currency))):
                return [first, second]
        return []

    def price(self, foreign: str, day: Any) -> float:
        """What one unit of a currency is worth on the book's last day."""
        if not (legs := self.legs(foreign)):
            raise InputError(
                f"Some amounts are in {foreign}, and the book is in {self.currency}. Give "
                f"{option('fx')} their exchange rate, named as a pair such as "
                f"{self.currency}{foreign}."
            )
        price = 1.0
        for rate in legs:
            if rate.last is None:
                raise InputError(
                    f"Amounts in {foreign} need the level of {rate.name}, which its returns do not "
                    f"show. Give {option('fx')} the rates themselves."
                )
            later = rate.returns[_days(rate.returns) > day] if _dated(rate.returns, day) else []
            price *= rate.last * np.exp(-np.sum(later) / 100)
        return price

    def converted(self, name: Any, returns: pd.Series, foreign: str) -> pd.Series:
        """Percent log returns in a `foreign` currency as returns in the book's, on their days."""
        for rate in self.legs(foreign):
            moves = _moves_over(name, returns, rate)
            returns = (returns + moves)[~np.isnan(moves)]
        return with_units(returns.rename(name), Units("log-percent"))

    def cash_returns(self, name: str, foreign: str, day: Any) -> pd.Series:
        """The percent log returns of cash in a `foreign` currency, up to the book's last day."""
        days = self.legs(foreign)[0].returns
        days = days[_days(days) <= day] if _dated(days, day) else days
        return self.converted(name, pd.Series(0.0, days.index), foreign)


def check_currency(currency: object, fx: object) -> str:
    """The code of the currency that the user asks for, or ""."""
    if currency is None and fx is not None:
        raise InputError(
            f"{option('fx')} needs the book's own currency, as in {option('currency', 'USD')}."
        )
    code = "" if currency is None else currency_code(str(currency))
    if currency is not None and code not in CODES:
        raise InputError(f"{option('currency')} wants a code such as USD; got {quote(currency)}.")
    return code


def in_whole_units(lots: pd.DataFrame, wanted: str) -> pd.DataFrame:
    """Lots with pence as pounds, and with signs such as $ as codes where anything shows which."""
    lots = lots.copy()
    for column in ("currency", "priced_in"):
        codes = [
            settle_sign(code, own, wanted)
            for code, own in zip(lots[column], lots["priced_in"], strict=True)
        ]
        if wanted or len({*codes} - {""}) > 1:
            codes = [SHARED_SIGNS.get(code, [code])[0] for code in codes]
        lots[column] = [whole_unit(code) for code in codes]
        if column == "currency":
            lots.loc[lots[column].to_numpy() != np.array(codes, object), "size"] /= 100
    return lots


def common_currency(lots: pd.DataFrame) -> str:
    """The one currency of the positions' amounts, or "" if they state none."""
    risky = lots[lots["series"].notna() & (lots["size"] != 0) & (lots["currency"] != "")]
    first = risky.drop_duplicates("currency")
    if len(first) > 1:
        one, other = first["currency"].iloc[:2]
        examples = " and ".join(
            f"{code} ({listing([name])})"
            for code, name in zip(first["currency"], first["name"], strict=True)
        )
        raise InputError(
            f"The amounts are in {examples}, and cannot be added. Give {option('currency', one)} "
            f"and {option('fx')} with rates such as {one}{other}, or add a column of amounts "
            f"in one currency, headed like 'Value ({one})'."
        )
    return str(first["currency"].iloc[0]) if len(first) else ""


def converted_sizes(lots: pd.DataFrame, rates: Rates, day: Any) -> pd.Series:
    """The sizes in the book's currency. Foreign cash that cannot be converted counts as none."""
    foreign = ~lots["currency"].isin(["", rates.currency]) & (lots["size"] != 0)
    prices = {}
    for code, own in lots[foreign].groupby("currency"):
        unvalued = not rates.given and own["series"].isna().all()
        prices[code] = 0.0 if unvalued else rates.price(str(code), day)
    return lots["size"] * lots["currency"].map(prices).astype(float).fillna(1.0)


def foreign_series(
    lots: pd.DataFrame, names: list[Any], rates: Rates, notes: list[str]
) -> dict[Any, str]:
    """The currency of each series whose returns the rates convert.

    Where the positions do not state it, the series' name may. The user is told of any exchange
    rate whose risk is left out.
    """
    held = lots[lots["size"] != 0]
    known = held[held["series"].notna() & (held["priced_in"] != "")]
    known = known.drop_duplicates(["series", "priced_in"])
    if rates.given and (twice := known["series"].duplicated()).any():
        raise InputError(
            f"The positions have {quote(known['series'][twice].iloc[0])} in two currencies, and a "
            "series is priced in one. Give each listing its own name and series."
        )
    stated = dict(zip(known["series"], known["priced_in"], strict=True))
    guessed = {name: whole_unit(code) for name, code in quoted_currencies(names).items() if code}
    counted_in = held[held["series"].notna() & ~held["currency"].isin(["", rates.currency])]
    priced_in = dict(zip(counted_in["series"], counted_in["currency"], strict=True))
    priced_in |= guessed | stated
    foreign = {name: code for name, code in priced_in.items() if rates.legs(code)}

    series = dict.fromkeys(held["series"].dropna())
    if by_name := [f"{n} in {foreign[n]}" for n in series if n in foreign and n not in stated]:
        notes.append(
            f"By their names or amounts, these are taken to be priced abroad: "
            f"{listing(by_name, 8)}. Amounts with no stated currency are in {rates.currency}."
        )
    if rates.given and priced_in and (unknown := [n for n in series if n not in priced_in]):
        notes.append(f"Taken to be priced in {rates.currency}: {listing(unknown)}.")
    certain = {*stated.values(), *held["priced_in"][held["series"].isna()]} - {""}
    every = certain | {priced_in[name] for name in series if name in priced_in}
    home = {rates.currency, *SHARED_SIGNS.get(rates.currency, ())[:1]}
    missing = sorted(code for code in every - home if not rates.legs(code))
    if missing and (rates.currency or len(every) > 1):
        text = (
            f"Some positions are priced in {', '.join(missing)}, and the risk of those exchange "
            f"rates is left out. To add it, give {option('currency')} and {option('fx')}."
        )
        if rates.given or certain.intersection(missing):
            warn(text, DataWarning)
        else:
            notes.append(text)
    elif rates.given and not every - home:
        warn(
            f"{option('fx')} is not used, since nothing shows a position to be in another currency "
            f"than {rates.currency}. Give the positions a column named Currency.",
            DataWarning,
        )
    return foreign


def unconverted(names: Iterable[Any], every: Iterable[Any], rates: Rates) -> list[str]:
    """A doubt, if these of `every` series seem by their names to lack an exchange rate."""
    guessed = {name: whole_unit(code) for name, code in quoted_currencies(every).items()}
    home = {"", rates.currency, *SHARED_SIGNS.get(rates.currency, ())[:1]}
    abroad = [name for name in names if guessed.get(name, "") not in home]
    lacking = [f"{name} in {guessed[name]}" for name in abroad if not rates.legs(guessed[name])]
    if not (lacking and rates.currency):
        return []
    return [
        f"The risk of the exchange rate is left out for {listing(lacking)}. To add it, give "
        f"{option('fx')} that rate."
    ]


def last_day(returns: Iterable[pd.Series]) -> pd.Timestamp | None:
    """The latest date of any series, or None if they have no dates."""
    dated = [y for y in returns if isinstance(y.index, pd.DatetimeIndex)]
    return max((_days(y)[-1] for y in dated), default=None)


def returns_after(returns: pd.Series, day: Any) -> pd.Series:
    """Those of the trading days after a date, or after a number if they have no dates."""
    if not _dated(returns, day):
        return returns[returns.index > day] if returns.index.dtype.kind in "iuf" else returns[:0]
    timed = day != day.normalize()
    return returns[(wall_times(returns.index) if timed else _days(returns)) > day]


def _pair_of(key: object, name: object) -> Pair:
    by_key, by_name = pair_in(key), pair_in(name)
    pair, foreign = by_key or by_name, currency_code(str(key))
    if pair is None:
        raise InputError(
            f"The name of the exchange rate {quote(key)} does not show its direction. Name its "
            "file, column or Series as a pair: USDJPY for the yen that one dollar buys."
        )
    if by_name not in (None, pair) or foreign not in ("", *pair):
        raise InputError(f"{option('fx')} has the rate {quote(name)} under {quote(key)}. Mend one.")
    return pair


def _as_rate(name: str, values: Any) -> Rate:
    series = as_series(values, f"The rates of {name}")
    if len(series) > 1 and (series > 0).all():
        return Rate(name, 100 * series.apply(np.log).diff().iloc[1:], float(series.iloc[-1]))
    returns = as_returns(series, f"The returns of {name}") if series.any() else series
    units = units_of(returns).name
    if returns.empty or (units is None and returns.attrs.get("kind") == "returns"):
        raise InputError(f"{option('fx')} wants the history of {name} as rates, not as returns.")
    units = units if units is not None and units in UNITS else "log-percent"
    # Marked as known, since a pegged rate moves too little to pass for percent otherwise.
    logs = as_logs(name, with_units(returns.copy(), Units(units)), units)
    return Rate(name, pd.Series(100 * logs.to_numpy(), logs.index), last_close(values))


def _dated(returns: pd.Series, day: Any) -> bool:
    return day is not None and isinstance(returns.index, pd.DatetimeIndex)


def _days(returns: pd.Series) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(on_trading_days({"": returns})[""].index)
    return index.tz_localize(None).normalize().as_unit("us")


def _moves_over(name: Any, returns: pd.Series, rate: Rate) -> np.ndarray:
    """The rate's move between each two closes of a holding; NaN before the rate's history."""
    dated = [isinstance(each.index, pd.DatetimeIndex) for each in (returns, rate.returns)]
    if not any(dated) and len(returns) == len(rate.returns):
        return rate.returns.to_numpy()
    if not all(dated):
        raise InputError(f"{quote(name)} and {rate.name} cannot be lined up. Give both dates.")
    days, rate_days = _days(returns), _days(rate.returns)
    if days[-1] - rate_days[-1] > LONGEST_WAIT or days[-1] < rate_days[0]:
        raise InputError(
            f"{rate.name} runs from {label(rate_days[0])} to {label(rate_days[-1])}, and "
            f"{quote(name)} ends on {label(days[-1])}. Give {option('fx')} rates up to that day."
        )
    if days[-1] > rate_days[-1]:
        warn(f"{rate.name} ends on {label(rate_days[-1])}, and is held at that level.", DataWarning)
    if days[0] < rate_days[0] - LONGEST_WAIT:
        warn(
            f"{rate.name} starts on {label(rate_days[0])}, so earlier days of the holdings that "
            "it converts are left out.",
            DataWarning,
        )
    levels = np.append(0.0, rate.returns.cumsum())
    eve = levels[rate_days.searchsorted(days[:1], "left")]
    moves = np.diff(levels[rate_days.searchsorted(days, "right")], prepend=eve)
    return np.where(days < rate_days[0], np.nan, moves)
