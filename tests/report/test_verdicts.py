import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayesvar as bv
from bayesvar.report.league import leagues
from bayesvar.report.verdicts import alerts, miss_rate, paragraphs
from tests.report.synthetic import fail, forecasts, run_of


def verdict(*tables, **settings):
    (league,) = leagues(run_of(*tables, **settings))
    return " ".join(" ".join(paragraph) for paragraph in paragraphs(league))


@pytest.mark.parametrize("side", ["long", "short"])
def test_the_true_model_passes_and_clearly_beats_a_bad_one(side):
    text = verdict(forecasts({"low": 0.4, "true": 1}, side=side), position=side)
    assert text.startswith("`true` passes the backtests.")
    assert "fails the Kupiec, Christoffersen and DQ tests" in text
    assert "`true` has the lowest check loss" in text
    assert "lead is significant" in text
    assert "level for `low`." in text  # its ES
    assert "weak evidence" not in text


def test_a_lead_over_an_equally_good_model_is_not_significant():
    wobble = 0.01 * (-1) ** np.arange(1000)
    assert "lead is not significant" in verdict(forecasts({"a": 1 + wobble, "b": 1 - wobble}))


def test_the_best_of_bad_models_is_said_to_fail():
    text = verdict(forecasts({"low": 0.6, "lower": 0.4}))
    assert text.startswith("No model passes")
    assert "But `low` fails the backtests." in text


def test_few_expected_hits_give_a_weak_pass_and_no_significance():
    text = verdict(forecasts({"true": 1, "high": 3}, days=200, alpha=0.01))
    assert "weak evidence" in text
    assert "cannot be tested" in text
    assert "significant" not in text


def test_a_few_days_pass_nothing():
    assert verdict(forecasts({"true": 1}, days=5)).startswith("There are too few days")


def test_the_miss_rate_is_that_of_the_counts_that_kupiecs_test_accepts():
    hits = np.arange(501)
    ratio = binom.logpmf(hits, 500, hits / 500) - binom.logpmf(hits, 500, 0.01)
    p_values = np.array([binom.pmf(hits[ratio >= own], 500, 0.01).sum() for own in ratio])
    expected = binom.pmf(hits[p_values >= 0.05], 500, 0.02).sum()
    assert miss_rate(500, 0.01) == pytest.approx(expected, abs=1e-5)


def test_flagged_days_qualify_a_pass_and_raise_an_alert():
    table = fail(forecasts({"true": 1, "dead": 1}), [*range(5), *range(1000, 2000)])
    table.loc[5:7, "status"] = "unconverged"
    text = verdict(table)
    assert text.startswith("`true` (with flagged days) passes")
    assert "`dead` has no forecasts" in text
    assert "cannot be ranked" in text
    failed, unconverged, absent = alerts(run_of(table, errors={"dax": "Too short."}))
    assert "failed: 1,005 of 2,000 forecasts (5 by `true`, 1,000 by `dead`)" in failed
    assert "unconverged: 3 of" in unconverged
    assert absent == "Left out: dax. Too short."


def test_markets_with_different_calendars_are_pooled_as_compare_pools_them():
    models = {"true": 1, "low": 0.5}
    daily = pd.date_range("2005-01-01", periods=400)
    run = run_of(forecasts(models, 400, "a"), forecasts(models, 400, "b", seed=1, dates=daily))
    table, expected = leagues(run)[0].overall.table, bv.compare(run.forecasts, pooled=True)
    for figure in ("model", "loss_ratio", "dm_p", "mcs_p"):
        np.testing.assert_array_equal(table[figure], expected[figure])
    assert table["failed"].tolist()[1] == 2


def test_markets_in_different_time_zones_are_matched_by_local_date():
    days, models = pd.bdate_range("2005-01-03", periods=300), {"true": 1, "low": 0.5}
    zones = ("Asia/Tokyo", "UTC")
    text = verdict(*(forecasts(models, 300, z, dates=days.tz_localize(z)) for z in zones))
    assert "on the 300 days that the models share" in text


@pytest.mark.parametrize("dates", [None, range(900, 1200)])
def test_markets_whose_days_cannot_be_matched_are_not_pooled(dates):
    models = {"true": 1, "low": 0.5}
    undated = forecasts(models, 300, "a", dates=range(300))
    text = verdict(undated, forecasts(models, 300, "b", dates=dates))
    assert "cannot be matched by date" in text
    assert "significant" not in text


def test_a_model_left_out_of_a_market_passes_in_fewer_and_is_not_ranked():
    both = {"true": 1, "low": 0.5}
    text = verdict(forecasts(both | {"part": 1.01}, series="a"), forecasts(both, series="b"))
    assert text.startswith("`true` passes the backtests in both markets")
    assert "1 for `part`; 0 for `low`" in text
    assert "for want of forecasts: `part`" in text
