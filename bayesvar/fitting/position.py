"""The series that a fit holds, and appending new days to it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.calendar import (
    DAILY_SPACING,
    RECENT_DAYS,
    WEEKLY_SPACING,
    align_exog,
    days_of,
    following,
    spacing_of,
)
from bayesvar.data.ranges import Screened, aligned, appended, screened
from bayesvar.data.series import ENOUGH_TO_JUDGE, as_series, check_varied, split_markets
from bayesvar.data.units import Units, units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.forecasters.base import Forecaster, Sample
from bayesvar.text import label

# Percent and decimal returns differ by 100; calm and crisis by about 10.
SUSPECT_RATIO = 30
MIN_TO_LOOK_SMALL = 3
MAX_DAILY_SPACING = 3  # calendar days
HOLIDAYS = 2  # trading days in a row that may be skipped without a warning


@dataclass(frozen=True)
class Position:
    """Returns as the user gave them, the side held, and any exogenous series.

    `ranges` is None unless the model reads them and the dates. It is then as `aligned` gives it.
    """

    returns: pd.Series
    side: str
    exog: tuple[pd.Series, ...] = ()
    ranges: np.ndarray | None = None

    @property
    def gains(self) -> np.ndarray:
        """The position's own returns. Forecasters see these, and so know only long positions."""
        return self.returns.to_numpy() * position_sign(self.side)

    @property
    def units(self) -> Units:
        return units_of(self.returns)

    def for_model(
        self, forecaster: Forecaster, ranges: Any = None, name: object = None
    ) -> "Position":
        """With just the exogenous series and ranges that this model takes."""
        held = replace(self, exog=self.exog[: forecaster.exog_columns])
        if not forecaster.has_learnt_prior:
            return held
        about, index = "" if name is None else f"{name}: ", self.returns.index
        spacing = spacing_of(pd.DatetimeIndex(index)) if _dated(self.returns) else 1
        if not DAILY_SPACING <= spacing < MAX_DAILY_SPACING:
            warn(
                f"{about}The returns are about {spacing:.2g} days apart, but har's time scales and "
                "prior were learnt from daily ones. Pass daily returns and use horizon=, or choose "
                "a model such as as.",
                DataWarning,
            )
        taken = ranges if forecaster.takes_ranges else None
        held = replace(held, ranges=aligned(taken, self.returns))
        if held.ranges is not None and held.ranges.shape[1]:
            held.screened_ranges().warn_of_faults(about)
        return held

    def screened_ranges(self) -> Screened:
        assert self.ranges is not None
        returns, capital = self.returns.to_numpy(), self.units.capital
        if capital:
            returns = 100 * np.log(np.maximum(1 + returns / capital, 1e-9))
        return screened(self.ranges, returns)

    def sample(self) -> Sample:
        """The arrays that a forecaster takes."""
        if self.ranges is not None:
            index = self.returns.index
            days = days_of(index).astype(float) if _dated(self.returns) else np.zeros(len(index))
            return Sample(self.gains, np.column_stack([self.screened_ranges().sizes, days]))
        undated = any(not isinstance(x.index, pd.DatetimeIndex) for x in self.exog)
        if undated and self.returns.attrs.get("reordered"):
            raise InputError(
                "The returns were not oldest first, and exog has no dates to follow them by. "
                "Give exog a DatetimeIndex, or put both in order of time."
            )
        exog = [align_exog(series, self.returns.index) for series in self.exog]
        if len(exog) > 1:
            return Sample(self.gains, np.column_stack(exog))
        return Sample(self.gains, exog[0] if exog else np.zeros(len(self.returns)))


def exog_series(exog: Any) -> tuple[pd.Series, ...]:
    """Each column of `exog`. As with markets, NaN in a table of several is a day without one."""
    if exog is None:
        return ()
    table = pd.DataFrame(exog) if np.ndim(exog) == 2 else exog
    columns = split_markets(table)
    series = tuple(as_series(x, "The values of exog") for x in columns.values())
    return series if len(series) == 1 else tuple(map(pd.Series.rename, series, columns))


def extended(position: Position, new_returns: Any, new_exog: Any, new_ranges: Any) -> Position:
    longer = _with_later_days(position, new_returns, new_exog)
    if position.ranges is None or longer is position:
        return longer
    days = len(position.returns)
    new = longer.returns.iloc[days:]
    if new_ranges is None and np.isfinite(position.ranges[-RECENT_DAYS:]).any():
        warn(
            "The new days have no ranges, so their closes alone are used. Pass ranges=.",
            DataWarning,
        )
    longer = replace(longer, ranges=appended(position.ranges, aligned(new_ranges, new)))
    if new_ranges is not None and new_ranges is not False:
        Screened(*(x[days:] for x in longer.screened_ranges())).warn_of_faults("Of the new days, ")
    return longer


def _with_later_days(position: Position, new_returns: Any, new_exog: Any) -> Position:
    old = position.returns
    if new_exog is None and _plainly_next(old, new_returns):
        return _joined(position, new_returns, position.exog)
    new = as_series(new_returns, "The new returns")
    if new.empty and np.size(new_returns):
        raise InputError("The new returns are NaN. Pass the days that have a return.")
    if new.empty:
        return position
    new = _continuing(old, new)
    return _joined(position, new, _with_later_exog(position, new_exog, new.index))


def _plainly_next(old: pd.Series, new: Any) -> bool:
    """Whether `new` is one finite return, dated like the others and a day or a weekend later.

    That is the morning's usual case, for which pandas' checks would take most of the time.
    """
    if not (isinstance(new, pd.Series) and len(new) == 1 and new.dtype == float):
        return False
    before, index = old.index, new.index
    if not (before.dtype.kind == "M" and isinstance(before.dtype, np.dtype)):
        return False
    if not (index.dtype == before.dtype and index.name == before.name):
        return False
    stamps = np.append(before.values[-RECENT_DAYS:], index.values)
    gaps = (stamps[1:] - stamps[:-1]) / np.timedelta64(1, "D")
    daily = (gaps == gaps.round()).all() and 2 * (gaps < WEEKLY_SPACING).sum() > len(gaps) + 1
    return bool(daily and 1 <= gaps[-1] <= HOLIDAYS + 1 and np.isfinite(new.values[0]))


def _joined(position: Position, new: pd.Series, exog: tuple[pd.Series, ...]) -> Position:
    old = position.returns
    values, added = old.to_numpy(), new.to_numpy()
    _check_units(values, added)
    index = old.index.append(new.index)
    returns = pd.Series(np.concatenate([values, added]), index, name=old.name, copy=False)
    return Position(with_units(returns, position.units), position.side, exog)


def _dated(series: pd.Series) -> bool:
    return isinstance(series.index, pd.DatetimeIndex)


def _in_zone_of(old: pd.Index, new: pd.Index) -> pd.DatetimeIndex:
    """Daily stamps keep their own calendar date, and times of day their instant."""
    zone, index = pd.DatetimeIndex(old).tz, pd.DatetimeIndex(new)
    if zone and index.tz and not index.is_normalized:
        return index.tz_convert(zone)
    return index.tz_localize(None).tz_localize(zone)


def _continuing(old: pd.Series, new: pd.Series) -> pd.Series:
    if not (_dated(old) and _dated(new)):
        seen: Any = (
            new.index.intersection(old.index) if old.index.is_unique and new.index.is_unique else []
        )
        if len(seen) and new[seen].any() and new[seen].equals(old[seen]):
            raise InputError(
                f"The fit has already seen {len(seen)} of these returns. Pass only the later days."
            )
        return new.set_axis(following(old.index, len(new)))
    before = pd.DatetimeIndex(old.index)
    index = _in_zone_of(before, new.index)
    same_day = spacing_of(before) >= DAILY_SPACING and days_of(index)[0] == days_of(before)[-1]
    if index[0] <= before[-1] or same_day:
        raise InputError(
            f"The new returns start on {label(index[0])}, but the fit already reaches "
            f"{label(old.index[-1])}. Pass only the later days, or fit again."
        )
    if days_of(index)[0] > days_of(following(before, HOLIDAYS + 1))[-1]:
        warn(
            f"The fit ends on {label(old.index[-1])} and the new returns start on "
            f"{label(index[0])}. If the market traded in between, pass those days too.",
            DataWarning,
        )
    usual, pace = spacing_of(before), spacing_of(pd.DatetimeIndex(before[-1:].append(index)))
    if usual >= WEEKLY_SPACING and pace < usual / 2:
        warn(
            f"The fit's returns are {usual:g} days apart, and the new ones {pace:g}. Pass returns "
            "over the same period, such as those of bayesvar.weekly.",
            DataWarning,
        )
    return new.set_axis(index.rename(old.index.name))


def _check_units(old: np.ndarray, new: np.ndarray) -> None:
    if len(new) >= ENOUGH_TO_JUDGE and new.any():
        check_varied(new, "The new returns")
    before, now = np.abs(old).mean(), np.abs(new).mean()
    # A daily job passes one return at a time, so the latest few are judged together.
    latest = np.abs(np.append(old, new)[-max(len(new), MIN_TO_LOOK_SMALL) :]).mean()
    small = now > 0 and latest < before / SUSPECT_RATIO
    if small or now > SUSPECT_RATIO * before:
        warn(
            f"The new returns average {now:.3g} in size, against {before:.3g} before. Check "
            "that they are returns, in the same units.",
            DataWarning,
        )


def _with_later_exog(position: Position, values: Any, days: pd.Index) -> tuple[pd.Series, ...]:
    later = exog_series(values)
    if not later:
        return position.exog
    if len(later) != len(position.exog):
        raise InputError(f"exog has {len(later)} series, but this fit has {len(position.exog)}.")
    by_name = {series.name: series for series in later}
    if len(by_name) == len(later) and set(by_name) == {series.name for series in position.exog}:
        later = tuple(by_name[series.name] for series in position.exog)
    pairs = zip(position.exog, later, strict=True)
    return tuple(
        _appended(old, new, position.returns.index, days).rename(cast(Any, old.name))
        for old, new in pairs
    )


def _appended(old: pd.Series, new: pd.Series, seen: pd.Index, days: pd.Index) -> pd.Series:
    if _dated(old) and _dated(new):
        new = new.set_axis(_in_zone_of(old.index, new.index))
        shared = old.index.intersection(new.index)
        revised = shared[~np.isclose(old[shared], new[shared], rtol=1e-9, atol=0)]
        if len(revised):
            raise InputError(
                f"exog for {label(revised[0])} differs from the value that the fit used. "
                "Pass only later values, or fit again."
            )
        return pd.concat([old, new[new.index > old.index[-1]]])
    if len(new) != len(days):
        raise InputError(
            f"Without dates, exog must have one value for each new return; got {len(new)} for "
            f"{len(days)}."
        )
    if _dated(old) and isinstance(days, pd.DatetimeIndex):
        return pd.concat([old[old.index < days[0]], new.set_axis(days)])
    return pd.Series(np.append(align_exog(old, seen), new), seen.append(days))
