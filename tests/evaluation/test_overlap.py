from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesvar.cli import main
from bayesvar.errors import DataWarning, InputError, UndefinedTestWarning
from bayesvar.evaluation import compare, evaluate, score
from bayesvar.evaluation.inputs import align_forecasts
from bayesvar.evaluation.loss_tests import diebold_mariano
from bayesvar.evaluation.losses import check_loss

ALPHA, HORIZON, PATHS = 0.025, 10, 300


@pytest.fixture(scope="module")
def paths(garch):
    return garch(750, ALPHA, paths=PATHS, horizon=HORIZON)


def p_values(paths, horizon, factor=1.0, count=PATHS):
    days = zip(paths.returns[:count], factor * paths.var, factor * paths.es, strict=False)
    scores = pd.DataFrame(score(y, var, ALPHA, es, 0, horizon) for y, var, es in days)
    return scores.filter(like="_p")


def test_true_forecasts_are_rejected_at_the_stated_rate(paths):
    for name, p in p_values(paths, HORIZON).items():
        for size in (0.05, 0.2):
            rejected = int((p <= size).sum())
            assert stats.binomtest(rejected, p.count(), size).pvalue > 1e-4, (name, size)
    assert (p_values(paths, 1, count=40)["cc_p_exact"] <= 0.05).mean() > 0.8


def test_forecasts_that_are_too_small_are_rejected(paths):
    p = p_values(paths, HORIZON, factor=0.6, count=40)
    assert (p[["uc_p_exact", "cc_p_exact", "dq_p_mc", "z2_p", "nz_p"]] <= 0.05).mean().min() > 0.5


def test_independence_is_tested_a_horizon_apart(paths):
    hit = paths.returns[0] < -paths.var[0] / 2
    table = pd.crosstab(hit[:-HORIZON], hit[HORIZON:])
    g_test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    scores = score(paths.returns[0], paths.var[0] / 2, ALPHA, horizon=HORIZON)
    assert scores["ind"] == pytest.approx(g_test.statistic)
    assert scores["cc"] == pytest.approx(scores["uc"] + scores["ind"])


def test_the_supervisors_one_day_rules_do_not_apply(paths):
    scores = evaluate(paths.returns[0], paths.var[0], ALPHA, horizon=HORIZON)
    assert scores[["zone", "zone_hits", "zone_all", "frtb_desk"]].isna().all()
    assert scores["notes"] == ""


@pytest.mark.parametrize(("summed", "stated"), [(2, 1), (5, 1), (10, 1), (21, 1), (10, 5)])
def test_overlap_is_noticed_and_the_hint_works(garch, summed, stated):
    returns = garch(600, ALPHA).dated()[0].rolling(summed).sum().dropna()
    var = 2 * summed**0.5
    with pytest.warns(DataWarning, match=rf"overlap.*horizon={summed} \(--horizon {summed}\)"):
        align_forecasts(returns, var, None, ALPHA, "long", stated)
    align_forecasts(returns, var, None, ALPHA, "long", summed)


def test_a_horizon_with_daily_returns_is_pointed_out(garch):
    returns, var, _ = garch(300, ALPHA).dated()
    with pytest.warns(DataWarning, match=r"do not overlap.*rolling\(10\).sum"):
        align_forecasts(returns, 3 * var, None, ALPHA, "long", 10)


@pytest.mark.parametrize("horizon", [0, 2.5, 1000, "10"])
def test_a_horizon_is_a_whole_number_of_days(paths, horizon):
    with pytest.raises(InputError, match="horizon must be a whole number from 1 to 260"):
        evaluate(paths.returns[0], paths.var[0], ALPHA, horizon=horizon)


def test_equally_good_models_are_told_apart_at_the_stated_rate(paths, garch):
    drift = garch(750, ALPHA, paths=2 * PATHS, seed=1, horizon=HORIZON).returns
    first, second = check_loss(
        paths.returns, paths.var * np.exp(drift / 15).reshape(2, PATHS, -1), ALPHA
    )
    pairs = zip(first, second, strict=True)
    rejected = sum(diebold_mariano(a, b, HORIZON)[1] <= 0.05 for a, b in pairs)
    assert stats.binomtest(rejected, PATHS, 0.05).pvalue > 1e-4


def test_compare_takes_the_horizon_from_its_argument_or_the_table(paths):
    days = pd.DataFrame({"date": range(750), "alpha": ALPHA, "return": paths.returns[0]})
    table = pd.concat(days.assign(model=k, var=k * paths.var[0]) for k in (0.7, 1))
    result = compare(table, horizon=HORIZON)
    assert result.equals(compare(table.assign(horizon=HORIZON)))
    with pytest.warns(DataWarning, match="seem to overlap"):
        assert compare(table)["dm"].max() > result["dm"].max()
    with pytest.raises(InputError, match="at one horizon"):
        compare(table.assign(horizon=HORIZON), horizon=5)
    with pytest.warns(UndefinedTestWarning, match="fewer than 100 days"):
        compare(table[table["date"] < 99], horizon=HORIZON)


def test_the_command_warns_of_overlap_and_takes_a_horizon(garch, tmp_path, capsys):
    returns, var, _ = garch(750, ALPHA, horizon=HORIZON).dated()
    path = tmp_path / "forecasts.csv"
    pd.DataFrame({"return": returns, "var": var}).to_csv(path, index_label="date")
    command = ["evaluate", str(path), "--alpha", str(ALPHA), "--format", "csv"]
    assert main(command) == 0
    assert "--horizon 10" in " ".join(capsys.readouterr().err.split())
    assert main([*command, "--horizon", "10"]) == 0
    output = capsys.readouterr()
    expected = evaluate(returns, var, ALPHA, horizon=HORIZON)["cc_p"]
    assert pd.read_csv(StringIO(output.out))["cc_p"].item() == pytest.approx(expected)
    assert "overlap" not in output.err
