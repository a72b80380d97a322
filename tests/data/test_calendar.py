"""The day that a forecast is for, and daily stamps that lost their time zone."""

import numpy as np
import pandas as pd
import pytest

from bayesvar.data.calendar import align_exog, describe_day, describe_horizon, following
from bayesvar.data.time_zones import on_trading_days
from bayesvar.errors import DataWarning, InputError

DAYS = pd.bdate_range("2018-01-02", "2018-12-31")
PLAIN = pd.Series(np.arange(len(DAYS), dtype=float), DAYS)


def stripped(zone, hour=0):
    return PLAIN.set_axis(DAYS + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert(None)


def test_without_a_calendar_no_holiday_is_named_as_a_trading_day():
    assert describe_horizon(DAYS) == "the next trading day after 2018-12-31"
    assert describe_horizon(DAYS, 10) == "the next 10 trading days after 2018-12-31"
    assert describe_day(DAYS) == "after 2018-12-31"
    assert describe_horizon(DAYS[3::5]) == "the next week (to 2019-01-04)"
    assert describe_horizon(pd.RangeIndex(9), 2) == "the next 2 periods"


def test_a_calendar_gives_the_true_date():
    pytest.importorskip("exchange_calendars")
    assert describe_horizon(DAYS, 1, "xnys") == "the next trading day (2019-01-02)"
    assert following(DAYS, 14, "NYSE")[-1] == pd.Timestamp("2019-01-22")  # past King's birthday
    assert following(DAYS[:-1], 1, "XTKS")[0] == pd.Timestamp("2019-01-04")
    with pytest.warns(DataWarning, match="when XTKS was shut"):
        following(DAYS, 1, "XTKS")
    with pytest.raises(InputError, match=r"Unknown calendar 'XNYSS'.* XNYS,"):
        following(DAYS, 1, "XNYSS")
    with pytest.raises(InputError, match="daily returns"):
        following(DAYS[::5], 1, "XNYS")


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        *((zone, 0) for zone in ("Europe/London", "Europe/Paris", "America/New_York")),
        *(("Australia/Sydney", 0), ("America/New_York", 17), ("Asia/Tokyo", 15), ("UTC", 15)),
    ],
)
def test_stamps_in_utc_come_back_to_their_trading_days(zone, hour):
    both = on_trading_days({"plain": PLAIN, "other": stripped(zone, hour)})
    assert list(both["other"].index) == list(DAYS)
    np.testing.assert_array_equal(align_exog(stripped(zone, hour), DAYS), PLAIN)


@pytest.mark.parametrize(("zone", "time"), [("Asia/Tokyo", "15:00"), ("Asia/Kolkata", "18:30")])
def test_a_week_from_sunday_to_thursday_is_refused_with_a_fix_that_works(zone, time):
    series = stripped(zone)
    with pytest.raises(InputError, match=f"other are stamped like .* {time}") as caught:
        on_trading_days({"plain": PLAIN, "other": series})
    mended = eval(str(caught.value).split("pass ")[1].split(". If")[0])
    assert list(on_trading_days({"plain": PLAIN, "other": mended})["other"].index) == list(DAYS)


@pytest.mark.parametrize("name", ["us_futures", "US_FUTURES", "xnys"])
def test_a_calendar_is_found_in_any_case(name):
    pytest.importorskip("exchange_calendars")
    days = pd.bdate_range(end="2023-12-22", periods=30)
    assert following(days, calendar=name)[0] == pd.Timestamp("2023-12-26")


@pytest.mark.parametrize("dating", ["MS", "BMS", "QS"])
def test_a_regressor_dated_by_the_start_of_its_period_is_warned_of(dating):
    days = pd.bdate_range("2020-02-03", "2023-12-20")
    exog = pd.Series(1.0, pd.date_range("2019-01-01", "2023-12-20", freq=dating))
    with pytest.warns(DataWarning, match="1st of the month"):
        align_exog(exog, days)
    align_exog(exog.set_axis(exog.index + pd.offsets.MonthEnd()), days)


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("week", ["1111100", "1111001", "1111111"])
def test_the_next_days_are_those_of_pandas_business_days(week, zone):
    step = pd.offsets.CustomBusinessDay(weekmask=week)
    days = pd.date_range("2024-02-01 16:00", periods=45, freq=step, tz=zone, name="date")
    for known in range(20, 30):
        assert following(days[:known], 15).tolist() == days[known : known + 15].tolist()
