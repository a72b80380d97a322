"""The return, or the profit and loss in money, of a weighted holding."""

import sys
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayesvar.checks import check_choice
from bayesvar.data.alignment import side_by_side
from bayesvar.data.jumps import record_members
from bayesvar.data.names import SeriesNames
from bayesvar.data.reader.tables.vocabulary import mentions
from bayesvar.data.repairs import repaired
from bayesvar.data.series import (
    Markets,
    as_returns,
    as_series,
    check_all_read,
    number_for_each,
    split_markets,
)
from bayesvar.data.units import UNITS, Units, units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import label, listing, option, quote

# Daily returns of nearly all traded assets lie between these in mean size, as fractions.
PLAUSIBLE_SIZES = (7e-4, 0.15)
LONGEST_CLOSURE = 10  # trading days; Asian markets shut for about a week at the new year
# More than any book is worth in any currency, and its square still fits in single precision.
LARGEST_AMOUNT = 1e18


def portfolio(
    returns: Markets,
    weights: Mapping[Any, float] | pd.Series | npt.ArrayLike | None = None,
    notional: float | None = None,
    units: str = "log-percent",
) -> pd.Series:
    """The weighted sum of markets' simple returns, in percent or, with a `notional`, in money.

    Parameters
    ----------
    returns
        One series, or a DataFrame or dict of markets.
    weights
        Shares of the capital, by name or in order, restored every day. A negative one is a short
        position. They are used as given, and need not sum to 1.
    notional
        The capital. A forecast for the result is then in its currency.
    units
        How `returns` are written: "log-percent", as `read_returns` makes of prices, or "log",
        "simple-percent" or "simple".

    Returns
    -------
    Series
        On the days on which every market traded. A return on another day is compounded into the
        next such day. Markets are matched by their own trading days, whatever their time zones.

    Examples
    --------
    >>> import bayesvar as bv
    >>> markets = {name: bv.example(name) for name in ("sp500", "nasdaq")}
    >>> round(float(bv.portfolio(markets, [0.6, 0.4], notional=1_000_000).iloc[-1]))
    8179
    """
    check_all_read(returns)
    given = split_markets(returns)
    cash = [name for name, values in given.items() if is_riskless(name, values)]
    cash = cash if len(cash) < len(given) else []
    markets = {
        k: as_returns(v, f"The returns of {k}", keep_padding=True)
        for k, v in given.items()
        if k not in cash
    }
    shares, notional = check_weights(weights, list(given)), check_notional(notional)
    shares = shares[[name in markets for name in given]]
    if cash:
        cash_note(cash)
    percent = repaired({name: 100 * as_logs(name, y, units) for name, y in markets.items()})
    together = _on_common_days({name: y / 100 for name, y in percent.items()})
    name = next(iter(markets)) if len(given) == 1 else "portfolio"
    result = pd.Series(
        np.expm1(together.to_numpy()) @ shares * (notional or 100), together.index, name=name
    )
    result.attrs["kind"] = "prices" if notional is None else "money"
    record_members(result, {k: y for (k, y), w in zip(percent.items(), shares, strict=True) if w})
    return with_units(result, held_units(shares, notional))


def is_riskless(name: Any, values: Any) -> bool:
    """Whether returns are all zero, or are named as cash and never fall."""
    if isinstance(values, pd.Series) and values.dtype.kind == "f" and (values.to_numpy() < 0).any():
        return False  # without the checks below, which a thousand holdings would wait for
    returns = as_series(values, f"The returns of {name}").to_numpy()
    accrues = _is_named_cash(name) and (returns >= 0).all()
    return len(returns) > 1 and bool(accrues or not returns.any())


def cash_note(names: list[Any]) -> str:
    """Say that these series are taken as cash, with a warning for any that is not named so."""
    if unnamed := [name for name in names if not _is_named_cash(name)]:
        warn(
            f"The price of {listing(unnamed)} never moves, so it is taken as cash. If it is not, "
            "its data have stopped.",
            DataWarning,
        )
    return f"Taken as cash, which has no risk: {listing(names)}."


def _is_named_cash(name: Any) -> bool:
    return mentions(str(name), "words", "cash")


def held_units(shares: np.ndarray, notional: float | None) -> Units:
    """The units of the returns of a portfolio with these weights."""
    levered = bool(shares.min() < 0 or shares.sum() > 1 + 1e-9)
    return Units("simple-percent" if notional is None else "money", notional, levered)


def check_notional(notional: object) -> float | None:
    if notional is None:
        return None
    if not (isinstance(notional, Real) and notional <= sys.float_info.max and float(notional) > 0):
        raise InputError(
            f"notional is the capital, a positive amount; got {notional!r:.40}. For a short "
            "position use a negative weight."
        )
    check_sizes([float(notional)], ["notional"])
    return float(notional)


def check_sizes(amounts: npt.ArrayLike, names: Sequence[Any]) -> None:
    """Refuse an amount so large that figures made from it could overflow."""
    values = np.asarray(amounts, float)
    if (huge := ~(np.abs(values) <= LARGEST_AMOUNT)).any():
        at = int(huge.argmax())
        raise InputError(
            f"The size of {quote(names[at])} is {values[at]:g}, and the most that can be used is "
            f"{LARGEST_AMOUNT:g}. Check it, or give all amounts in a larger unit."
        )


def named_numbers(text: str, flag: str) -> dict[str, float]:
    """Read a flag's value such as "A=3e6,B=-10%". The numbers of a repeated name are added."""
    numbers: dict[str, float] = {}
    for pair in text.split(","):
        name, _, number = (part.strip() for part in pair.rpartition("="))
        try:
            value = float(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
        except ValueError:
            value = np.nan
        if not name or not np.isfinite(value):
            raise InputError(
                f"{option(flag)} wants NAME=NUMBER, with commas between several and none in a "
                f"number; got {quote(pair)}."
            )
        numbers[name] = numbers.get(name, 0.0) + value
    return numbers


def split_weights(weights: Any) -> Any:
    """The text of --weights as numbers in order or by name. Other weights stay as they are."""
    if isinstance(weights, list) and any(isinstance(each, str) and "=" in each for each in weights):
        weights = ",".join(map(str, weights))
    if not isinstance(weights, str):
        return weights
    return named_numbers(weights, "weights") if "=" in weights else weights.split(",")


def check_weights(weights: Any, names: list[Any]) -> np.ndarray:
    if weights is None and len(names) == 1:
        return np.ones(1)
    wanted = f"weights must give one number for each of: {', '.join(map(str, names))}."
    weights = split_weights(weights)
    if isinstance(weights, Mapping | pd.Series):
        series = SeriesNames(names)
        fits = [series.fitting(label) for label in weights.keys()]  # noqa: SIM118
        if all(len(fit) == 1 for fit in fits) and len({fit[0] for fit in fits}) == len(fits):
            weights = {fit[0]: value for fit, (_, value) in zip(fits, weights.items(), strict=True)}
    shares = number_for_each(names, weights, wanted)
    check_sizes(shares, names)
    if not shares.any():
        raise InputError(f"{wanted} Got {weights!r}.")
    if np.abs(shares).sum() > 20:
        warn(
            f"The weights add up to {np.abs(shares).sum():g} times the capital. If they are "
            "percentages, divide them by 100.",
            DataWarning,
        )
    return shares


def as_logs(name: Any, returns: pd.Series, units: str) -> pd.Series:
    """Returns that are written in `units`, as decimal log returns."""
    whole, logarithmic = UNITS[check_choice("units", units, UNITS)]
    recorded = units_of(returns)
    if recorded.name in ("levels", "money"):
        raise InputError(
            f"{name} is in {recorded.words}, and a holding's value follows from its price. Give "
            "prices or their returns, or forecast this series by itself."
        )
    fractions = returns / whole
    size = np.abs(fractions.to_numpy()).mean()
    if recorded.name != units and not PLAUSIBLE_SIZES[0] < size < PLAUSIBLE_SIZES[1]:
        warn(
            f"Read as {units}, {name} moves {100 * size:.2g}% on an average day. If that is "
            f"wrong, set units to one of: {', '.join(UNITS)}.",
            DataWarning,
        )
    if not logarithmic and fractions.min() <= -1:
        raise InputError(f"Read as {units}, {name} loses 100% or more in a day. Check units.")
    return fractions if logarithmic else fractions.apply(np.log1p)


def _on_common_days(logs: dict[Any, pd.Series]) -> pd.DataFrame:
    """The first shared day counts only if every market's history starts on it."""
    every = side_by_side(logs, keep_stamps=True)
    levels, logs = every.cumsum().dropna(), {name: y.dropna() for name, y in every.items()}
    if len(levels) < 2:
        raise InputError("The markets share no days. Give series over the same dates.")
    for name, y in logs.items():
        absorbed = np.diff(y.index.get_indexer(levels.index))
        if absorbed.max() > LONGEST_CLOSURE:
            warn(
                f"The portfolio's return on {label(levels.index[int(absorbed.argmax()) + 1])} "
                f"spans {absorbed.max()} days of {name}, on which another market has no data. "
                "Fill that gap, or start after it.",
                DataWarning,
            )
    together = all(y.index[0] == levels.index[0] for y in logs.values())
    return levels.diff().fillna(levels).iloc[0 if together else 1 :]
