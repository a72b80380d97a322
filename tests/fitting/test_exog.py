import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.data.calendar import align_exog, following


def dated(values, *days):
    return pd.Series(values, pd.to_datetime([f"2024-01-{day:02}" for day in days]), float)


def test_each_day_sees_the_last_value_dated_strictly_before_it():
    tokyo = dated(0, 9, 10, 12, 16).index
    new_york = dated([9, 10, 11, 12, 16, 17, 18], 9, 10, 11, 12, 16, 17, 18)
    # For the 10th, 12th and 16th, and the forecast for the 17th.
    assert list(align_exog(new_york, tokyo)) == [9, 11, 12, 16]
    zoned = new_york.tz_localize("America/New_York"), tokyo.tz_localize("Asia/Tokyo")
    assert list(align_exog(*zoned)) == [9, 11, 12, 16]


@pytest.mark.parametrize(
    ("frequency", "end", "expected"),
    [
        ("B", "2024-03-01", "2024-03-04"),
        ("D", "2024-03-01", "2024-03-02"),
        ("W-FRI", "2024-03-01", "2024-03-08"),
        ("ME", "2024-01-31", "2024-02-29"),
    ],
)
def test_the_next_day_keeps_the_series_pace(frequency, end, expected):
    assert following(pd.date_range(end=end, periods=60, freq=frequency))[0] == pd.Timestamp(
        expected
    )


def test_exog_that_cannot_serve_is_refused(returns):
    for exog, words in [
        (None, "needs an exogenous series"),
        (returns[200:], "covers them"),
        (returns[:800], "Extend the exogenous series"),
        (returns.to_numpy()[1:], "one value for each return"),
        (returns + 100, "rather than prices"),
    ]:
        with pytest.raises(bv.InputError, match=words):
            bv.fit(returns, "tcavx", exog=exog)
    with pytest.raises(bv.InputError, match="would ignore it"):
        bv.fit(returns, "as", exog=returns)


def test_exog_of_a_forecasts_own_day_or_later_is_not_seen(returns):
    exog = bv.example("nasdaq")
    changed = exog.where(exog.index < returns.index[-10], -exog)
    before, after = (
        bv.backtest(returns, "tcavx", test_days=20, exog=x).forecasts["var"]
        for x in (exog, changed)
    )
    assert before[:11].equals(after[:11])
    assert before[11] != after[11]


def test_an_update_uses_exog_that_arrived_over_a_holiday(returns):
    y, exog = returns.drop(returns.index[-3]), bv.example("nasdaq").loc[: returns.index[-1]].copy()
    exog.iloc[-4:-2] = [1.0, -1.0]  # the switch turns while the market is shut
    updated = bv.fit(y[:-2], "tcavx", exog=exog[:-3]).update(y[-2:-1], exog[-3:-1])
    draws = updated.posterior.to_dataarray().to_numpy().reshape(6, -1).T[::64]
    forecasts = [bv.fix(y[:-1], "tcavx", b, exog=exog).forecast()["var"] for b in draws]
    error = np.std(forecasts) / np.sqrt(len(draws))
    assert updated.forecast()["var"] == pytest.approx(np.mean(forecasts), abs=4 * error)
    whole = bv.backtest(y, "tcavx", test_days=2, exog=exog).forecasts["var"].iloc[-1]
    assert updated.forecast()["var"] == pytest.approx(whole, abs=4 * error)


def test_a_week_sees_no_daily_value_from_within_itself():
    fridays = dated(0, 5, 12, 19).index
    daily = dated(range(1, 26), *range(1, 26))
    assert list(align_exog(daily, fridays)) == [5, 12, 19]


def test_undated_exog_is_never_lined_up_by_guess(returns):
    x, params = returns.abs().to_numpy(), [0.1, 0.8, 0.2, 0.1]
    with pytest.raises(bv.InputError, match="not oldest first"):
        bv.fix(returns[::-1], "sav", params, regressors=1, exog=x[::-1])
    with pytest.raises(bv.InputError, match="one value for each return"):
        bv.fix(returns.to_numpy()[-500:], "sav", params, regressors=1, exog=x)
    late = pd.Series(x).rolling(3).mean()
    np.testing.assert_array_equal(align_exog(late.dropna(), late.index), late.fillna(0))


def test_an_update_matches_exog_by_name_and_calendar_date(returns):
    exog = pd.DataFrame({"a": returns.abs(), "b": returns**2})
    params = [0.1, 0.7, 0.1, 0.3, 0.01]
    early = bv.fix(returns[:900], "sav", params, regressors=2, exog=exog[:900])
    later = early.update(returns[900:], exog[["b", "a"]][900:].tz_localize("Asia/Tokyo"))
    assert later.var.equals(bv.fix(returns, "sav", params, regressors=2, exog=exog).var)


def test_exog_may_differ_by_market_and_reaches_an_ensembles_member(returns):
    markets, own = {"a": returns, "b": -returns}, {"a": returns.shift().bfill(), "b": returns}
    run = bv.backtest(markets, "tcavx", 0.05, 3, exog=own).forecasts
    for name, y in markets.items():
        alone = bv.backtest({name: y}, "tcavx", 0.05, 3, exog=own[name]).forecasts
        assert run.query("series == @name")["var"].tolist() == alone["var"].tolist()
    with pytest.raises(bv.InputError, match="b: tcavx needs an exogenous series"):
        bv.backtest(markets | {"c": returns}, "tcavx", 0.05, 3, exog={"a": returns, "c": returns})
    both = bv.fit(returns, "ensemble", 0.05, exog=own["a"], members=("tcavx", "hs"))
    alone = bv.fit(returns, "tcavx", 0.05, exog=own["a"])
    assert both.diagnostics["tcavx"] == alone.forecast()["var"]
