"""The named inputs that a model may read beside the returns, and how each is matched to them.

To add one: write an `Input`, list it in `INPUTS`, name it in a forecaster's `inputs`, and give the
public functions an argument for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data import other_markets
from bayesvar.data.calendar import DAILY_SPACING, RECENT_DAYS, days_of, spacing_of
from bayesvar.data.ranges import Screened, aligned, appended, as_bars, screened
from bayesvar.data.series import split_markets
from bayesvar.data.units import units_of
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.fitting.exog import exog_series
from bayesvar.forecasters.base import Forecaster
from bayesvar.text import listing

MAX_DAILY_SPACING = 3  # calendar days


class Input(ABC):
    """One kind of input. What a position holds of it is an array or a DataFrame, which is saved.

    Attributes:
        shared: whether one value can serve several markets.
        revised: says that its values for earlier days have changed.
    """

    shared: bool = False
    revised: str

    def checked(self, given: Any) -> Any:
        """What the user gave, with the checks made that do not depend on the returns."""
        return given

    @abstractmethod
    def held(self, given: Any, returns: pd.Series, about: str) -> Any:
        """What to hold for these returns, or None. `about` opens any warning."""

    def screen(self, held: Any, returns: pd.Series, about: str) -> np.ndarray | None:
        """Warn of faulty days. Where that takes the work of `by_day`, return its result."""
        return None

    @abstractmethod
    def extended(self, held: Any, given: Any, returns: pd.Series, days: int) -> Any:
        """What to hold once the returns have grown by `days`, for which `given` was passed."""

    @abstractmethod
    def by_day(self, held: Any, returns: pd.Series) -> np.ndarray:
        """For each return, what may enter the next day's VaR, as (day,) or (day, column)."""

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """`by_day` as a short position sees it."""
        return values

    def unchecked(self, values: Any) -> Any:
        """`by_day` for an array with a row for each return, which JAX may be tracing."""
        return values

    def last(self, held: Any, days: int) -> Any:
        """What serves the last `days` returns alone."""
        return held

    def joined(self, saved: Any, held: Any, days: int) -> Any:
        """`held`, preceded by what was `saved` for the first `days` returns, which it lacks."""
        return held


class Dates(Input):
    """Each day's number since 1970, or zero without dates. It needs no argument."""

    revised = "the dates of days already seen were revised"

    def held(self, given: Any, returns: pd.Series, about: str) -> bool:
        index = returns.index
        spacing = spacing_of(index) if isinstance(index, pd.DatetimeIndex) else 1
        if not DAILY_SPACING <= spacing < MAX_DAILY_SPACING:
            warn(
                f"{about}The returns are about {spacing:.2g} days apart, but har's time scales and "
                "prior were learnt from daily ones. Pass daily returns and use horizon=, or choose "
                "a model such as as.",
                DataWarning,
            )
        return True

    def extended(self, held: bool, given: Any, returns: pd.Series, days: int) -> bool:
        return held

    def by_day(self, held: bool, returns: pd.Series) -> np.ndarray:
        if isinstance(returns.index, pd.DatetimeIndex):
            return days_of(returns.index).astype(float)
        return np.zeros(len(returns))


class Ranges(Input):
    """Each day's high and low, or zeros where they are not sound. Held as `aligned` gives it."""

    revised = "the highs or lows of days already seen were revised"

    def held(self, given: Any, returns: pd.Series, about: str) -> np.ndarray:
        return aligned(given, returns)

    def screen(self, held: np.ndarray, returns: pd.Series, about: str) -> np.ndarray | None:
        if not held.shape[1]:
            return None
        found = self._screened(held, returns)
        found.warn_of_faults(about)
        return found.bars

    def extended(self, held: np.ndarray, given: Any, returns: pd.Series, days: int) -> np.ndarray:
        if given is None and np.isfinite(held[-RECENT_DAYS:]).any():
            warn(
                "The new days have no ranges, so their closes alone are used. Pass ranges=.",
                DataWarning,
            )
        held = appended(held, aligned(given, returns.iloc[-days:]))
        if given is not None and given is not False:
            new = Screened(*(x[-days:] for x in self._screened(held, returns)))
            new.warn_of_faults("Of the new days, ")
        return held

    def by_day(self, held: np.ndarray, returns: pd.Series) -> np.ndarray:
        return self._screened(held, returns).bars if held.shape[1] else np.zeros((len(returns), 2))

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        return -values[:, ::-1]

    def unchecked(self, values: Any) -> Any:
        return as_bars(values)

    def last(self, held: np.ndarray, days: int) -> Any:
        return held[-days:] if held.shape[1] else False

    def joined(self, saved: np.ndarray, held: np.ndarray, days: int) -> np.ndarray:
        comparable = {saved.shape[1], held.shape[1]} != {1, 2}  # variances, and highs and lows
        return appended(saved[:days] if comparable else saved[:days, :0], held)

    @staticmethod
    def _screened(held: np.ndarray, returns: pd.Series) -> Screened:
        values, capital = returns.to_numpy(), units_of(returns).capital
        if capital:
            values = 100 * np.log(np.maximum(1 + values / capital, 1e-9))
        return screened(held, values)


class OtherMarket(Input):
    """A series on a calendar of its own, held as a DataFrame. See `data.other_markets`."""

    shared = True

    def __init__(self, feed: other_markets.Feed) -> None:
        self._feed, self.revised = feed, f"{feed.name} now gives other values for days already seen"

    def checked(self, given: Any) -> pd.DataFrame:
        return self._feed.table(given)

    def held(self, given: pd.DataFrame | None, returns: pd.Series, about: str) -> Any:
        return None if given is None else self._feed.matched(given, returns, about)

    def extended(self, held: pd.DataFrame, given: Any, returns: pd.Series, days: int) -> Any:
        return self._feed.matched(self._feed.appended(held, given, days), returns, "")

    def by_day(self, held: pd.DataFrame, returns: pd.Series) -> np.ndarray:
        return self._feed.by_day(held, returns.index)

    def unchecked(self, values: Any) -> Any:
        return self._feed.unchecked(values)

    def last(self, held: pd.DataFrame, days: int) -> pd.DataFrame:
        return held if isinstance(held.index, pd.DatetimeIndex) else held.iloc[-days:]

    def joined(self, saved: pd.DataFrame, held: pd.DataFrame, days: int) -> pd.DataFrame:
        return other_markets.preceded(saved, held)


INPUTS: dict[str, Input] = {
    "dates": Dates(),
    "ranges": Ranges(),
    "market": OtherMarket(other_markets.MARKET),
    "implied": OtherMarket(other_markets.IMPLIED),
}


def check_inputs(given: Mapping[str, Any], forecasters: Sequence[Forecaster]) -> dict[str, Any]:
    """One market's arguments, by name. One that no model would read is refused."""
    return {
        name: check_exog(value, forecasters) if name == "exog" else INPUTS[name].checked(value)
        for name, value in _accepted(given, forecasters).items()
    }


def inputs_by_market(
    given: Mapping[str, Any], markets: Sequence[Any], forecasters: Sequence[Forecaster]
) -> dict[Any, dict[str, Any]]:
    """`check_inputs` for each market, from arguments that are shared or are dicts by market."""
    each: dict[Any, dict[str, Any]] = {market: {} for market in markets}
    for name, value in _accepted(given, forecasters).items():
        if _is_by_market(name, value, markets, forecasters):
            if strange := [market for market in value if market not in each]:
                raise InputError(
                    f"{name} names {listing(strange)}, but the markets are {listing(markets)}. "
                    f"Give a dict from each market's name to its {name}."
                )
            for market in markets:
                try:
                    each[market] |= check_inputs({name: value.get(market)}, forecasters)
                except InputError as error:
                    raise InputError(f"{market}: {error}") from None
            continue
        if len(markets) > 1 and name != "exog" and not INPUTS[name].shared:
            raise InputError(
                f"For several markets, {name} is a dict from each one's name to its {name}."
            )
        shared = check_inputs({name: value}, forecasters)
        for own in each.values():
            own |= shared
    return each


def _accepted(given: Mapping[str, Any], forecasters: Sequence[Forecaster]) -> dict[str, Any]:
    """The arguments that a model reads. `exog` is kept even if None, since a model may need it."""
    kept = {}
    for name, value in given.items():
        if name == "exog" or (value is not None and any(name in f.inputs for f in forecasters)):
            kept[name] = value
        elif value is not None and not any(name in f.inputs_off for f in forecasters):
            raise InputError(
                f"{forecasters[0].name} would ignore the {name}. Leave {name}= out, or choose har."
            )
    return kept


def _is_by_market(
    name: str, value: Any, markets: Sequence[Any], forecasters: Sequence[Forecaster]
) -> bool:
    if name != "exog" or not isinstance(value, Mapping):
        return isinstance(value, Mapping)
    # A dict that holds just the series that the models take names them, and serves every market.
    wanted = max(forecaster.exog_columns for forecaster in forecasters)
    flat = all(not isinstance(x, Mapping) and len(split_markets(x)) == 1 for x in value.values())
    return not (flat and len(value) == wanted) and any(key in markets for key in value)


def check_exog(exog: Any, forecasters: Sequence[Forecaster]) -> tuple[pd.Series, ...]:
    series = exog_series(exog)
    neediest = max(forecasters, key=lambda forecaster: forecaster.exog_columns)
    wanted = neediest.exog_columns
    if len(series) < wanted:
        what = "an exogenous series" if wanted == 1 else f"{wanted} exogenous series"
        raise InputError(
            f"{neediest.name} needs {what}, such as another market's returns, and got "
            f"{len(series)}. Give exog= (--exog on the command line)."
        )
    if len(series) > wanted:
        raise InputError(
            f"exog has {len(series)} series, but {neediest.name} takes {wanted} and would ignore "
            f"it. Leave it out, or choose a model that takes it, such as tcavx or "
            f"'as(regressors={len(series)})'."
        )
    return series
