import numpy as np
import pandas as pd
import pytest

import bayesvar as bv

DAYS = pd.bdate_range("2024-01-01", periods=6)
PRICES = pd.DataFrame({"a": [100, 110, 99, 104, 98, 101], "b": [50, 48, np.nan, 54, 53, 51]}, DAYS)


def log_returns():
    return pd.DataFrame({name: 100 * np.log(p.dropna()).diff() for name, p in PRICES.items()})


def test_weights_apply_to_simple_returns_between_shared_days():
    expected = PRICES.dropna().pct_change().dropna() @ [0.7, -0.3]
    held = bv.portfolio(log_returns(), {"b": -0.3, "a": 0.7})
    pd.testing.assert_series_equal(held, 100 * expected, check_names=False, check_freq=False)
    np.testing.assert_allclose(bv.portfolio(log_returns(), [0.7, -0.3], 2e6), 2e6 * expected)


@pytest.mark.parametrize(("units", "factor"), [("simple", 1), ("simple-percent", 100)])
def test_simple_returns_stay_simple(units, factor):
    simple = PRICES["a"].pct_change()
    np.testing.assert_allclose(
        bv.portfolio(factor * simple, notional=1e3, units=units), 1e3 * simple[1:]
    )


def test_doubtful_units_and_weights_are_named():
    with pytest.warns(bv.DataWarning, match="set units"):
        bv.portfolio(bv.example() / 100, notional=1e6)
    with pytest.warns(bv.DataWarning, match="divide them by 100"):
        bv.portfolio(log_returns(), [60, 40])
    for weights in (None, [1], {"a": 1, "c": 1}, [1, np.nan]):
        with pytest.raises(bv.InputError, match="one number for each of: a, b"):
            bv.portfolio(log_returns(), weights)
    with pytest.raises(bv.InputError, match="negative weight"):
        bv.portfolio(log_returns(), [1, 1], notional=-5)


def test_a_long_gap_or_unequal_arrays_do_not_pass_silently():
    y = bv.example()
    with pytest.warns(bv.DataWarning, match="spans 31 days of a"):
        bv.portfolio({"a": y, "b": y.drop(y.index[100:130])}, [1, 1])
    with pytest.raises(bv.InputError, match="equally long"):
        bv.portfolio({"a": y.to_numpy(), "b": y.to_numpy()[5:]}, [1, 1])


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York"])
def test_a_stripped_zone_loses_no_days(zone):
    plain, other = bv.example()[-400:], bv.example("nasdaq")[-400:]
    held = bv.portfolio({"a": plain, "b": other.tz_localize(zone).tz_convert(None)}, [0.5, 0.5])
    pd.testing.assert_series_equal(held, bv.portfolio({"a": plain, "b": other}, [0.5, 0.5]))
