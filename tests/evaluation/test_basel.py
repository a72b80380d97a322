import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesvar.errors import DataWarning, InputError
from bayesvar.evaluation import evaluate, score, traffic_light
from bayesvar.evaluation.basel import zone

ADD_ONS = {5: 0.40, 6: 0.50, 7: 0.65, 8: 0.75, 9: 0.85}


@pytest.mark.parametrize(
    ("hits", "colour", "multiplier", "frtb"),
    [
        (0, "green", 3, 1.5),
        (4, "green", 3, 1.5),
        (5, "yellow", 3.4, 1.7),
        (6, "yellow", 3.5, 1.76),
        (7, "yellow", 3.65, 1.83),
        (8, "yellow", 3.75, 1.88),
        (9, "yellow", 3.85, 1.92),
        (10, "red", 4, 2),
        (40, "red", 4, 2),
    ],
)
def test_the_supervisors_table(with_hits, hits, colour, multiplier, frtb):
    figures = score(*with_hits(250, range(hits)), 1 - 0.99)
    assert figures["zone"] == figures["zone_all"] == colour
    assert (figures["multiplier"], figures["frtb_multiplier"]) == (multiplier, frtb)
    assert np.isnan(figures["mean_capital"])


@pytest.mark.parametrize(("alpha", "limit"), [(0.01, 12), (0.025, 30)])
def test_a_desk_fails_above_its_limit(with_hits, alpha, limit):
    assert score(*with_hits(250, range(limit)), alpha)["frtb_desk"] == "pass"
    assert score(*with_hits(250, range(limit + 1)), alpha)["frtb_desk"] == "fail"


@pytest.mark.parametrize(("days", "alpha"), [(100, 0.01), (250, 0.05), (2500, 0.025)])
def test_zones_follow_the_binomial_law(days, alpha):
    hits = np.arange(days + 1)
    yellow, red = stats.binom.ppf([0.95, 0.9999], days, alpha)
    expected = ["red" if k >= red else "yellow" if k >= yellow else "green" for k in hits]
    assert zone(hits, days, alpha).tolist() == expected


def test_no_hits_is_always_green(with_hits):
    assert score(*with_hits(30, []), 0.001)["zone"] == "green"


def test_the_zone_is_the_latest_years(with_hits):
    figures = score(*with_hits(500, range(221, 251)), 0.01)
    assert (figures["zone"], figures["zone_hits"], figures["zone_all"]) == ("green", 1, "red")


@pytest.mark.parametrize(("days", "alpha"), [(500, 0.05), (249, 0.01)])
def test_rules_that_do_not_apply_are_nan_without_a_warning(with_hits, days, alpha):
    figures = evaluate(*with_hits(days, [10, 50, 200]), alpha)
    assert figures[["multiplier", "frtb_multiplier", "frtb_desk", "mean_capital"]].isna().all()
    assert figures["notes"] == ""


def test_daily_capital_agrees_with_a_loop(garch):
    returns, var, _ = garch(900, 0.025).dated()
    var.iloc[600] *= 20  # so that yesterday's VaR binds once
    y, v = returns.to_numpy(), var.to_numpy()
    counts = [sum(y[day - 250 : day] < -v[day - 250 : day]) for day in range(250, 901)]
    factors = [3 + (1 if k >= 10 else ADD_ONS.get(k, 0)) for k in counts]
    capital = [max(v[t - 1], factors[t - 250] * v[t - 60 : t].mean()) for t in range(250, 900)]
    assert len(set(factors)) > 2
    assert v[600] in capital

    daily = traffic_light(returns, var, 0.01)
    assert daily.index.equals(returns.index[249:])
    assert daily["zone_hits"].tolist() == counts
    np.testing.assert_allclose(daily["multiplier"], factors)
    np.testing.assert_allclose(daily["capital"], [np.nan, *capital])
    assert evaluate(returns, var, 0.01)["mean_capital"] == pytest.approx(np.mean(capital))
    assert traffic_light(-returns, var, 0.01, position="short").equals(daily)


def test_a_day_without_a_var_is_an_exception(with_hits):
    hits = np.arange(100, 340, 30)
    returns, var = with_hits(340, hits)
    whole, daily = evaluate(returns, var, 0.01), traffic_light(returns, var, 0.01)
    var[hits[2:]] = np.nan
    with pytest.warns(DataWarning, match="count each as an exception"):
        blanked, blanked_daily = evaluate(returns, var, 0.01), traffic_light(returns, var, 0.01)
    rules = ["zone", "zone_hits", "zone_all", "multiplier", "frtb_multiplier", "mean_capital"]
    assert blanked[rules].equals(whole[rules])
    assert blanked[["hits", "missing", "zone", "multiplier"]].tolist() == [2, 6, "yellow", 3.75]
    assert blanked_daily.equals(daily)


def test_blanks_on_calm_days_can_fail_a_desk(with_hits):
    returns, var = with_hits(250, [])
    var[-13:] = np.nan
    scores = score(returns, var, 0.01)
    assert (scores["zone"], scores["frtb_desk"], scores["hits"]) == ("red", "fail", 0)


def test_days_before_the_first_var_are_no_exceptions(with_hits):
    returns, var = with_hits(400, [5, 200, 300])
    var[:100] = np.nan
    with pytest.warns(DataWarning, match="starts at the first VaR"):
        scores, daily = evaluate(returns, var, 0.01), traffic_light(returns, var, 0.01)
    assert scores.drop("missing").equals(evaluate(returns[100:], var[100:], 0.01).drop("missing"))
    assert daily.index[0] == 349


def test_the_daily_light_needs_a_year(with_hits):
    with pytest.raises(InputError, match="at least 250 days from the first VaR on; got 249"):
        traffic_light(*with_hits(249, [3]), 0.01)


@pytest.mark.filterwarnings("ignore::bayesvar.UndefinedTestWarning", "ignore:.*seem to overlap")
@pytest.mark.parametrize("form", ["blank", "no row", "blank at the end"])
def test_a_day_without_a_profit_and_loss_is_an_exception(with_hits, form):
    dates = pd.bdate_range("2020-01-01", periods=340)
    lost = np.arange(334, 340) if form == "blank at the end" else np.arange(130, 310, 30)
    returns, var = (pd.Series(x, dates) for x in with_hits(340, [20, *lost]))
    whole, daily = evaluate(returns, var, 0.01), traffic_light(returns, var, 0.01)
    returns = (
        returns.drop(dates[lost]) if form == "no row" else returns.mask(dates.isin(dates[lost]))
    )
    with pytest.warns(DataWarning, match="return is missing on 6 days.*as an exception"):
        gapped, gapped_daily = evaluate(returns, var, 0.01), traffic_light(returns, var, 0.01)
    rules = ["zone", "zone_hits", "zone_all", "multiplier", "frtb_multiplier", "mean_capital"]
    assert gapped[rules].equals(whole[rules])
    assert gapped[["days", "hits", "missing", "zone"]].tolist() == [334, 1, 6, "yellow"]
    assert gapped_daily.equals(daily)


def test_tomorrow_and_weekends_are_no_exceptions(with_hits):
    dates = pd.bdate_range("2020-01-01", periods=300)
    returns, var = (pd.Series(x, dates) for x in with_hits(300, [100, 200]))
    returns.iloc[-1] = np.nan
    assert evaluate(returns, var, 0.01)[["zone_hits", "missing"]].tolist() == [2, 0]
    with pytest.warns(DataWarning, match="left out"):
        every_day = evaluate(returns, var.asfreq("D", method="ffill"), 0.01)
    assert every_day[["zone_hits", "missing"]].tolist() == [2, 0]
