"""Dates that a spreadsheet rewrote, years of other eras, and stamps that lost their zone."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv

DAYS = pd.bdate_range("2018-09-10", "2019-06-28")


@pytest.fixture
def read(write):
    """Check that a file with these cells for dates gives the right returns on the right days."""

    def check(cells, days=DAYS, encoding="utf-8", **options):
        closes = (100 + np.random.default_rng(0).normal(0, 0.5, len(cells)).cumsum()).round(2)
        lines = [f"{cell},{close}" for cell, close in zip(cells, closes, strict=True)]
        path = write("\n".join(["日付,close", *lines]), encoding=encoding)
        returns = bv.read_returns(path, **options)
        assert list(returns.index) == list(days[1:])
        np.testing.assert_allclose(returns, 100 * np.diff(np.log(closes)))
        return returns.attrs["note"]

    return check


def rewritten(written, taken, saved):
    """The cells after a spreadsheet took those that it could in another order."""
    texts = DAYS.strftime(written)
    misread = pd.to_datetime(texts, format=taken, errors="coerce")
    return [text if day is pd.NaT else saved(day) for text, day in zip(texts, misread, strict=True)]


@pytest.mark.parametrize(
    ("written", "taken", "saved", "order"),
    [
        ("%m/%d/%y", "%y/%m/%d", lambda d: f"{d.year}/{d.month}/{d.day}", "mdy"),
        ("%d/%m/%y", "%y/%m/%d", lambda d: f"{d:%Y-%m-%d}", "ymd"),
        ("%y/%m/%d", "%d/%m/%y", lambda d: f"{d:%d/%m/%Y}", "dmy"),
        ("%d/%m/%Y", "%m/%d/%Y", lambda d: f"{d:%Y-%m-%d}", "dmy"),
        ("%m/%d/%Y", "%d/%m/%Y", lambda d: str((d - pd.Timestamp("1899-12-30")).days), "mdy"),
    ],
)
def test_rewritten_dates_are_refused_and_then_restored(read, written, taken, saved, order):
    cells = rewritten(written, taken, saved)
    with pytest.raises(bv.InputError, match=f"spreadsheet.*--date-order {order}"):
        read(cells)
    assert "that a spreadsheet rewrote" in read(cells, date_order=order)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "shuffled"])
@pytest.mark.parametrize("years", [1, 3, 33])
def test_rows_that_are_merely_out_of_order_are_sorted(form, years):
    days = pd.bdate_range(end="2023-12-29", periods=260 * years)
    closes = pd.Series(100 + np.arange(len(days)) / 100, days, name="close")
    if form == "shuffled":
        mixed = closes.sample(frac=1, random_state=0)
    else:
        mixed = closes.set_axis(days.strftime(form)).sort_index()
    assert list(bv.read_returns(mixed).index) == list(days[1:])


def japanese(day, reiwa, heisei):
    new = day >= pd.Timestamp("2019-05-01")
    return f"{reiwa}" if new else f"{heisei}{day.year - 1988}"


@pytest.mark.parametrize(
    ("spell", "encoding"),
    [
        (lambda d: f"{d.year - 1911}/{d:%m/%d}", "utf-8"),
        (lambda d: f"{d.year - 1911}{d:%m%d}", "utf-8"),
        (lambda d: f"{d.year - 1911}年{d.month}月{d.day}日", "cp950"),
        (lambda d: f"民國{d.year - 1911}年{d:%m月%d日}", "utf-8"),
        (lambda d: f"{d:%d/%m}/{d.year + 543}", "utf-8"),
        (lambda d: f"{d.year + 543}-{d:%m-%d} 16:30:00", "utf-8"),
        (lambda d: f"{japanese(d, 'R1', 'H')}.{d.month}.{d.day}", "cp932"),
        (lambda d: f"{japanese(d, '令和元', '平成')}年{d.month}月{d.day}日", "cp932"),
    ],
)
def test_years_of_other_eras(read, spell, encoding):
    assert "with years of" in read([spell(day) for day in DAYS], encoding=encoding)


def test_taiwans_hundredth_year_and_a_buddhist_leap_day(read):
    days = pd.bdate_range("2010-12-01", "2011-01-14")
    read([f"{d.year - 1911}/{d:%m/%d}" for d in days], days)
    days = pd.bdate_range("2024-02-20", "2024-03-08")
    read([f"{d:%d/%m}/{d.year + 543}" for d in days], days)
    read([f"{d.day} {'ก.พ.' if d.month == 2 else 'มี.ค.'} 67" for d in days], days)


def test_eras_that_cannot_be_read_are_named(read):
    days = pd.bdate_range("2007-03-05", periods=40)
    with pytest.raises(bv.InputError, match="years of Taiwan's era, from 2007-03-05"):
        read([f"{d.year - 1911}/{d:%m/%d}" for d in days], days)
    with pytest.raises(bv.InputError, match="Persian or the Islamic calendar"):
        read([f"1402/02/{day}" for day in range(10, 20)])
    with pytest.raises(bv.InputError, match="Line 4 has '2518-09-12'"):
        read([*DAYS[:2].strftime("%Y-%m-%d"), "2518-09-12", *DAYS[3:].strftime("%Y-%m-%d")])


def in_utc(zone):
    return DAYS.tz_localize(zone).tz_convert(None).astype(str)


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Europe/Zurich", "Australia/Sydney", "America/Chicago"]
)
def test_summer_time_shows_the_zone_that_was_stripped(read, zone):
    read(in_utc(zone))


def test_a_week_from_sunday_needs_the_zone(read):
    with pytest.raises(bv.InputError, match="--timezone Asia/Shanghai"):
        read(in_utc("Asia/Hong_Kong"))
    read(in_utc("Asia/Hong_Kong"), timezone="Asia/Shanghai")
    read(in_utc("Asia/Hong_Kong"), DAYS - pd.Timedelta(days=1), timezone="UTC")
    read(DAYS.strftime("%Y-%m-%d 16:00"))
