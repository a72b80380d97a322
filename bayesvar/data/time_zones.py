"""Recover the trading days of daily stamps that were converted to UTC and lost their zone.

Midnight in Tokyo is 15:00 of the day before in UTC, so its week seems to run from Sunday to
Thursday. London's midnight is 23:00 of the day before in summer only.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesvar.errors import InputError

Name = TypeVar("Name")

# One market for each rule of summer time east of Greenwich. To the west the date does not change.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Africa/Johannesburg", "Europe/Athens", "Asia/Jerusalem"),
    *("Asia/Riyadh", "Europe/Moscow", "Europe/Istanbul", "Asia/Dubai", "Asia/Karachi"),
    *("Asia/Kolkata", "Asia/Dhaka", "Asia/Bangkok", "Asia/Shanghai", "Asia/Tokyo"),
    *("Australia/Sydney", "Australia/Brisbane", "Pacific/Auckland"),
)
_HOUR = 3600
_EARLIEST_MIDNIGHT = 10 * _HOUR  # in UTC, of the easternmost zone
_LATEST_CLOSE = 20 * _HOUR  # of any market that trades from Sunday to Thursday
_AGREEMENT = 0.95  # a download's last row can carry the time at which it was made
_MIN_DAYS = 5


class LostZone(NamedTuple):
    """A zone in which stamps that are taken as UTC fall at the start of the day."""

    name: str
    # Whether the stamps also follow its summer time. Otherwise they may be the local closing times
    # of a market that trades from Sunday to Thursday.
    certain: bool


def find_lost_zone(stamps: pd.DatetimeIndex) -> LostZone | None:
    """The zone whose midnights these naive stamps seem to be, if that changes their dates."""
    times = _seconds(stamps)
    if len(stamps) < _MIN_DAYS or not (times >= _EARLIEST_MIDNIGHT).any():
        return None
    usual = np.sort(np.unique(times, return_counts=True)[1])[-3:].sum()
    if usual < _AGREEMENT * len(times):
        return None
    local = {zone: in_zone(stamps, zone) for zone in _ZONES}
    at_midnight = {zone: np.mean(_seconds(each) == 0) for zone, each in local.items()}
    zone = max(at_midnight, key=at_midnight.__getitem__)
    exact = at_midnight[zone] >= _AGREEMENT
    if not exact:  # currency bars open at 17:00 in New York, on the eve of their day
        if times.min() < _LATEST_CLOSE:
            return None
        zone = "Asia/Dubai" if times.min() < 21 * _HOUR else "Asia/Riyadh"
    before, after = (np.sum(each.day_of_week >= 5) for each in (stamps, local[zone]))
    changes_clock = exact and len(np.unique(times[_seconds(local[zone]) == 0])) > 1
    if changes_clock and after <= 1.2 * before:  # a market that never shuts has as many weekends
        return LostZone(zone, True)
    no_saturdays = not (local[zone].day_of_week == 5).any()
    return LostZone(zone, False) if no_saturdays and after < before else None


def in_zone(stamps: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Naive stamps in UTC as naive stamps in a zone."""
    return stamps.tz_localize("UTC").tz_convert(zone).tz_localize(None)


def on_trading_days(markets: Mapping[Name, pd.Series]) -> dict[Name, pd.Series]:
    """Index daily series by their own trading days, so that they can be matched by date.

    Series that are stamped alike already match, and are returned as they are.
    """
    days = on_one_clock({name: y.index for name, y in markets.items()})
    return {n: y if days[n] is y.index else y.set_axis(days[n]) for n, y in markets.items()}


def on_one_clock(indexes: Mapping[Name, pd.Index]) -> Mapping[Name, pd.Index]:
    """`on_trading_days` for the indexes alone."""
    dated = {name: x for name, x in indexes.items() if isinstance(x, pd.DatetimeIndex)}
    if len(dated) < len(indexes) or len(set(map(_clock, dated.values()))) == 1:
        return indexes
    days = {name: _trading_days(name, index) for name, index in dated.items()}
    # Intraday rows match by their times.
    return days if all(each.is_unique for each in days.values()) else indexes


def wall_times(index: pd.Index) -> np.ndarray:
    """The stamps as the market's own clock shows them."""
    index = index if isinstance(index, pd.DatetimeIndex) else pd.DatetimeIndex(index)
    return (index if index.tz is None else index.tz_localize(None)).values


def _clock(index: pd.DatetimeIndex) -> tuple[object, ...]:
    """The zone, and the times of day that occur."""
    # An index remembers whether it is normalised, so one that many series share is read once.
    times = [0] if index.is_normalized else np.unique(_seconds(index.tz_localize(None)))
    return str(index.tz), *times


def _trading_days(name: object, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    stamps = index.tz_localize(None)
    zone = find_lost_zone(stamps) if str(index.tz) in ("None", "UTC") else None
    if zone is None:
        return stamps.normalize()
    if not zone.certain:
        to_utc = '.tz_localize("UTC")' if index.tz is None else ""
        raise InputError(
            f"The days of {name} are stamped like {stamps[-1]:%Y-%m-%d %H:%M}, which may be the "
            f"next day's start in {zone.name}, written in UTC. If so, pass "
            f'series{to_utc}.tz_convert("{zone.name}"). If the dates are right, pass '
            "series.set_axis(series.index.normalize())."
        )
    return in_zone(stamps, zone.name).normalize()


def _seconds(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Since midnight."""
    return stamps.to_numpy().astype("datetime64[s]").astype(np.int64) % (24 * _HOUR)
