"""Unexplained splits, the option that settles them, and other doubts about the latest days."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.data.calendar import align_exog
from bayesvar.data.jumps import jump_doubts, suspect_jumps
from bayesvar.data.series import as_returns

DAYS = pd.bdate_range("2023-01-02", periods=400, name="Date")
MOVES = np.random.default_rng(0).normal(0, 1, 399)
TRUE = pd.Series(100 * np.exp(np.append(0, MOVES.cumsum()) / 100), DAYS, name="Close")
BARS = pd.DataFrame({"High": TRUE * 1.01, "Low": TRUE * 0.99, "Close": TRUE})
DAY = f"{DAYS[-5]:%Y-%m-%d}"


def split(ratio, days=5):
    return TRUE / np.where(np.arange(400) >= 400 - days, ratio, 1)


def quietly(read, source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.DataWarning)
        return read(source, **options)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("ratio", [1.5, 2, 10, 1 / 3, 1 / 20])
def test_the_advice_on_an_unexplained_split_takes_it_out(ratio, dated):
    prices = split(ratio) if dated else split(ratio).reset_index(drop=True)
    with pytest.warns(bv.DataWarning, match="--splits"):
        (doubt,) = jump_doubts(bv.read_returns(prices))
    returns = bv.read_returns(prices, splits=doubt.split('"')[1])
    assert_allclose(returns, MOVES, atol=1e-3)
    assert not jump_doubts(returns)
    assert "took out a split" in returns.attrs["note"]


@pytest.mark.parametrize("ratio", [2, 100])
def test_a_jump_that_is_said_to_be_real_stays(ratio):
    returns = bv.read_returns(split(ratio), splits={DAYS[-5]: 1})
    assert_allclose(returns, 100 * np.diff(np.log(split(ratio))))
    assert not jump_doubts(returns)
    assert bv.portfolio(returns)[DAY] < -45


def test_a_change_of_unit_on_a_wild_day_is_suspect():
    assert jump_doubts(quietly(bv.read_returns, split(120)))


def test_old_jumps_and_crashes_with_a_wide_bar_flag_nothing():
    assert not jump_doubts(quietly(bv.read_returns, split(2, days=100)))
    bars = BARS.mul(split(2) / TRUE, axis=0)
    assert jump_doubts(quietly(bv.read_returns, bars))
    bars.loc[DAY, "High"] *= 1.2
    assert not jump_doubts(quietly(bv.read_returns, bars))


def test_of_many_markets_only_the_one_that_jumped_is_touched():
    prices = pd.DataFrame({"AA": TRUE, "BB": split(4)})
    frame = quietly(bv.read_markets, prices)
    assert not suspect_jumps(frame["AA"])
    assert not suspect_jumps(frame["BB"][:-5])
    assert all(map(suspect_jumps, (frame["BB"], frame["BB"] / 100, bv.weekly(frame["BB"]))))
    assert_allclose(bv.read_markets(prices, splits=f"{DAY}=4:1"), np.c_[MOVES, MOVES], atol=1e-9)


@pytest.mark.parametrize("text", ["2", f"{DAY}=0", f"{DAY}=1:0", "soon=2", f"{DAY}=nan", 3])
def test_bad_splits_are_refused(text):
    with pytest.raises(bv.InputError, match="new shares for each old one"):
        bv.read_returns(TRUE, splits=text)


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (split(3), "looks like a split"),
        (TRUE.mask(DAYS[-5] < DAYS).ffill(), "last 4 are zero"),
        (TRUE.asfreq("D").interpolate(), "interpolated"),
        (TRUE.asfreq("D").ffill().reset_index(drop=True), "two returns in every seven"),
    ],
)
def test_returns_made_in_python_are_warned_of(prices, words, scale):
    with pytest.warns(bv.DataWarning, match=words):
        as_returns(scale * prices.pct_change())


def test_two_last_repeats_of_a_liquid_price_are_warned_of():
    with pytest.warns(bv.DataWarning, match="a run of 3 equal prices"):
        bv.read_returns(TRUE.mask(DAYS[-3] < DAYS).ffill())


def test_a_close_outside_its_bar_is_warned_of():
    with pytest.warns(bv.DataWarning, match=f"close on {DAY} lies far outside"):
        bv.read_returns(BARS.assign(Close=TRUE.mask(DAYS == DAY, 1.2 * TRUE)))


@pytest.mark.parametrize(
    ("bars", "words"),
    [
        (BARS.assign(Volume=["9,000,000"] * 399 + ["300,000"]), "very little volume"),
        (BARS.assign(Volume=["9.1M"] * 399 + ["301.5K"]), "very little volume"),
        (BARS.iloc[[*range(399), 398]].set_axis(DAYS), "repeats the day before"),
        (BARS.rename({DAYS[-1]: DAYS[-1] + pd.Timedelta("17:41:07")}), "has a time of day"),
    ],
)
def test_a_last_bar_that_may_be_unfinished_is_warned_of(bars, words):
    with pytest.warns(bv.DataWarning, match=words):
        bv.read_returns(io.StringIO(bars.to_csv()))


def test_a_monthly_regressor_leaks_though_it_is_filled_forward():
    months = pd.Series(MOVES[:24], pd.date_range("2022-12", periods=24, freq="MS"))
    with pytest.warns(bv.DataWarning, match="leaks the month"):
        align_exog(months.reindex(DAYS, method="ffill"), DAYS)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("// saved today\n[{}]", "with a comment"),
        ("/* saved\ntoday */ [{}]", "with a comment"),
        ("[{}\n# the end\n]", "with a comment"),
        ("Here it is:\n```json\n[{}]\n```", "Markdown fence"),
        ("callback([{}]);", "inside a script"),
    ],
)
def test_wrapped_json_is_refused_with_its_cause(form, words):
    records = BARS.reset_index().to_json(orient="records", date_format="iso")[1:-1]
    with pytest.raises(bv.InputError, match=words):
        bv.read_returns(io.StringIO(form.format(records)))
