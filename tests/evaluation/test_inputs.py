import numpy as np
import pandas as pd
import pytest

from bayesvar.errors import DataWarning, InputError
from bayesvar.evaluation import evaluate
from bayesvar.evaluation.inputs import align_forecasts


@pytest.fixture
def market(garch):
    return garch(400, 0.05).dated()


def as_text(series):
    return series.set_axis(series.index.strftime("%Y-%m-%d"))


SAME_FORECASTS = {
    "arrays": lambda y, v, e: (y.to_numpy(), v.to_numpy(), e.to_numpy()),
    "lists": lambda y, v, e: (list(y), list(v), list(e)),
    "frames": lambda y, v, e: (y.to_frame(), v.to_frame(), e.to_frame()),
    "nullable": lambda y, v, e: (y.astype("Float64"), v.astype(object), e),
    "newest first": lambda y, v, e: (y[::-1], v[::-1], e[::-1].to_numpy()),
    "dated returns only": lambda y, v, e: (y[::-1], v[::-1].to_numpy(), e),
    "dated var only": lambda y, v, e: (y[::-1].to_numpy(), v[::-1], e),
    "dated es only": lambda y, v, e: (y.to_numpy(), v.to_numpy(), e),
    "shuffled": lambda y, v, e: tuple(
        x.sample(frac=1, random_state=i) for i, x in enumerate((y, v, e))
    ),
    "dates as text": lambda y, v, e: (y, as_text(v)[::-1], e.set_axis(e.index.date)),
    "periods": lambda y, v, e: tuple(x.to_period("D")[::-1] for x in (y, v, e)),
    "two zones": lambda y, v, e: (
        y.tz_localize("UTC"),
        v.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        list(e),
    ),
    "longer returns": lambda y, v, e: (pd.concat([y.shift(-400, "B"), y]), v, e),
    "tomorrow's var": lambda y, v, e: (y, pd.concat([v, v[-1:].shift(1, "B")]), e),
}


@pytest.mark.parametrize("form", SAME_FORECASTS)
def test_every_form_of_input_gives_the_same_days(market, form):
    days = align_forecasts(*SAME_FORECASTS[form](*market), 0.05, "long").days
    np.testing.assert_array_equal(days[["return", "var", "es"]], np.column_stack(market))


def test_one_number_is_a_constant_var(market):
    assert evaluate(market[0], 1.2, 0.05).equals(evaluate(market[0], np.full(400, 1.2), 0.05))


def test_inputs_are_not_changed(market):
    copies = [x.copy() for x in market]
    evaluate(market[0], market[1], 0.05, market[2], position="short")
    assert all(x.equals(copy) for x, copy in zip(market, copies, strict=True))


def test_masked_and_null_forecasts_are_missing(market):
    returns, var, _ = market
    gap = np.arange(400) == 9
    for given in (np.ma.array(var, mask=gap), var.astype("Float64").mask(gap), var[~gap]):
        with pytest.warns(DataWarning, match=r"missing on 1 day \(2010-01-15\)"):
            assert evaluate(returns, given, 0.05)["missing"] == 1


REFUSED = {
    "got no values": lambda y, v, e: ([], [], 0.05),
    "alpha=0.01": lambda y, v, e: (y, v, 0.99),
    r"as long as returns \(400\); got 399": lambda y, v, e: (y, list(v)[1:], 0.05),
    "Without dates": lambda y, v, e: (pd.Series(list(y)), pd.Series(list(v)[100:]), 0.05),
    "es must be as long as var": lambda y, v, e: (y, v, 0.05, list(e)[1:]),
    r"shape \(400, 2\)": lambda y, v, e: (y, pd.concat([v, e], axis=1), 0.05),
    "must hold numbers": lambda y, v, e: (y, ["n/a"] * 400, 0.05),
    "of type bool": lambda y, v, e: (y < -v, v, 0.05),
    r"write frame\['var'\]": lambda y, v, e: (y, v.to_frame("var").var, 0.05),
    "NaN on every day": lambda y, v, e: (y, v * np.nan, 0.05),
    "returns must be finite": lambda y, v, e: (y.mask(y > 1, np.inf), v, 0.05),
    "returns must hold numbers, but is NaN": lambda y, v, e: (y * np.nan, v, 0.05),
    "var must be finite": lambda y, v, e: (y, v.mask(y > 1, np.inf), 0.05),
    "es must be finite": lambda y, v, e: (y, v, 0.05, e.mask(y > 1, np.inf)),
    "look like prices": lambda y, v, e: (100 * np.exp(y.cumsum() / 100), v, 0.05),
    "negative quantile.*Pass -var": lambda y, v, e: (y, -v, 0.05),
    "Pass -es": lambda y, v, e: (y, v, 0.05, -e),
    "repeated or absent on 3 days": lambda y, v, e: (y, pd.concat([v, v[:3]]), 0.05),
    "16:00:00.*do not line up": lambda y, v, e: (y, v.shift(16, "h"), 0.05),
    "time zone": lambda y, v, e: (y, v.tz_localize("UTC"), 0.05),
    r"var \(0 to 399\) do not line up": lambda y, v, e: (y, v.reset_index(drop=True), 0.05),
    "dates of es": lambda y, v, e: (y, v, 0.05, e.shift(400, "B")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_unusable_input_names_the_fix(market, message):
    with pytest.raises(InputError, match=message):
        evaluate(*REFUSED[message](*market))


@pytest.mark.parametrize(
    ("options", "message"), [({"position": "shrot"}, "mean 'short'"), ({"seed": 0.5}, "whole")]
)
def test_bad_options_name_the_fix(market, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(*market[:2], 0.05, **options)


DOUBTED = {
    "other units than the returns": lambda y, v, e: (y / 100, v, None),
    "in other units than the returns": lambda y, v, e: (y, v / 100, None),
    "other units than var": lambda y, v, e: (y, v, 100 * e),
    "es is below var on 400 days": lambda y, v, e: (y, e, v),
    "es is missing on 10 days": lambda y, v, e: (y, v, e[10:]),
    "var is negative on 1 day": lambda y, v, e: (y, v.mask(v == v.max(), -1), None),
    "var has no return on 20 days": lambda y, v, e: (y[:-20], v, None),
    r"pass var.shift\(1\)": lambda y, v, e: (y, v.shift(-1).dropna(), None),
}


@pytest.mark.parametrize("message", DOUBTED)
def test_unlikely_input_is_pointed_out(market, message):
    with pytest.warns(DataWarning, match=message):
        align_forecasts(*DOUBTED[message](*market), 0.05, "long")


@pytest.mark.parametrize("days", [25, 60, 500])
def test_honest_forecasts_raise_no_alarm(garch, days):
    paths = garch(days, 0.01, paths=15)
    for returns, var in zip(paths.returns, paths.var, strict=True):
        for forecast in (var, var / 3, 3 * var, np.roll(var, 1), np.full(days, 2.5)):
            assert len(align_forecasts(returns, forecast, None, 0.01, "long").days) == days


def test_a_var_that_is_rightly_negative_is_scored():
    returns = np.random.default_rng(0).normal(3, 1, 500)
    with pytest.warns(DataWarning, match="negative on 500 days"):
        assert evaluate(returns, 1.645 - 3, 0.05)["hits"] == np.sum(returns < 3 - 1.645)
