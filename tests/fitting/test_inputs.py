import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.data.series import as_returns

Y = np.random.default_rng(0).normal(size=1000)
DATES = pd.bdate_range("2020", periods=1000)


def with_value(value):
    return np.where(np.arange(1000) == 400, value, Y)


@pytest.mark.parametrize("function", [bv.fit, bv.backtest])
@pytest.mark.parametrize(
    ("y", "words"),
    [
        ([], "empty"),
        (np.zeros(1000), "constant"),
        (np.full(1000, 0.1), "constant"),
        (Y[:20], "too short.*longer history"),
        (with_value(np.nan), "finite.*index 400.*dropna"),
        (with_value(np.inf), "finite.*inf"),
        (100 * np.exp(Y.cumsum() / 100), "look like prices.*read_returns"),
        (1 + Y / 100, "subtract 1"),
        (np.where(np.arange(1000) % 20, 0, Y), "90% of the training returns are zero"),
        (["a", "b"], "must hold numbers"),
        ("prices.csv", "read_returns"),
        (np.zeros((10, 3, 2)), "one series"),
        (pd.Series(Y, DATES.where(DATES[5] != DATES, DATES[4])), "2020-01-07 twice"),
        (pd.Series(Y, DATES.strftime("%d/%m/%Y")), "to_datetime"),
    ],
)
def test_bad_returns_get_an_error_that_names_the_fix(function, y, words):
    with pytest.raises(bv.InputError, match=words):
        function(y)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "tcva"}, "Did you mean 'tcav'"),
        ({"model": "SAV"}, "Did you mean 'sav'"),
        ({"model": "as(1"}, r"as\(option=value"),
        ({"alpha": 0.99}, "use alpha=0.01"),
        ({"alpha": 95}, "use alpha=0.05"),
        ({"alpha": 0}, "tail probability"),
        ({"alpha": [0.01, 0.05]}, "one number"),
        ({"method": "smcc"}, "Did you mean 'smc'"),
        ({"prior": "jeffreys"}, "weak, normal, flat"),
        ({"position": "sell"}, "long, short"),
        ({"calibrate": "no"}, "True or False"),
        ({"seed": -1}, "at least 0"),
        ({"chains": 1}, "at least 2"),
        ({"alpah": 0.05}, "alpah"),
    ],
)
def test_bad_options_get_an_error_that_names_the_fix(options, words):
    with pytest.raises(bv.InputError, match=words):
        bv.fit(Y, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"test_days": 980}, "Lower test_days"),
        ({"test_days": 0}, "at least 1"),
        ({"window": 600}, "or window"),
        ({"refit_every": 2.5}, "whole number"),
        ({"models": []}, "at least one"),
        ({"level": 90}, "level=0.9"),
    ],
)
def test_bad_backtest_options(options, words):
    with pytest.raises(bv.InputError, match=words):
        bv.backtest(Y, **options)


def test_few_expected_hits_give_a_warning_at_the_users_line():
    with pytest.warns(bv.FewHitsWarning, match="at least 500 days") as caught:
        bv.fit(Y[:200])
    assert caught[0].filename == __file__
    with pytest.warns(bv.FewHitsWarning), pytest.raises(bv.InputError, match="proper"):
        bv.fit(Y[:60], prior="flat")


def test_newest_first_and_a_leading_nan_are_put_right():
    y = pd.Series(np.append(np.nan, Y[1:]), DATES)
    pd.testing.assert_series_equal(as_returns(y[::-1]), y[1:], check_freq=False)
    compact = y[::-1].set_axis(DATES[::-1].strftime("%Y%m%d").astype(int))
    assert list(as_returns(compact)) == list(Y[1:])


def test_reading_and_evaluating_import_no_jax():
    code = (
        "import sys, bayesvar as bv; y = bv.example(); bv.evaluate(y, 0 * y + 3, 0.01);"
        "sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_resolves():
    assert all(callable(getattr(bv, name)) for name in bv.__all__)
