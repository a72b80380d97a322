import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesvar.errors import DataWarning, InputError, UndefinedTestWarning
from bayesvar.evaluation import dq_test, evaluate, score
from bayesvar.evaluation.dynamic_quantile import quadratic_form, simulated_dq
from bayesvar.evaluation.monte_carlo import Sequences

STEPS = {
    "sav": lambda b, v, y, a: b[0] + b[1] * v + b[2] * abs(y),
    "as": lambda b, v, y, a: b[0] + b[1] * v + b[2] * max(y, 0) + b[3] * max(-y, 0),
    "ig": lambda b, v, y, a: np.sqrt(b[0] + b[1] * v**2 + b[2] * y**2),
    "adaptive": lambda b, v, y, a: v + b[0] * (1 / (1 + np.exp(10 * (y + v))) - a),
}


def least_squares_dq(hit, alpha, lags, columns, horizon=1):
    centred, first = hit - alpha, lags and lags + horizon - 1
    rows = [
        [*(column[day] for column in columns), *centred[day - first : day][:lags]]
        for day in range(first, len(hit))
    ]
    slopes, _, rank, _ = np.linalg.lstsq(np.array(rows), centred[first:])
    return np.sum((np.array(rows) @ slopes) ** 2) / (alpha * (1 - alpha)), rank


def test_reproduces_engle_and_manganelli(market_data):
    markets = pd.read_csv(market_data / "reference" / "engle_manganelli.csv")
    expected = pd.read_csv(market_data / "reference" / "engle_manganelli_expected.csv")
    expected = expected.dropna(subset="dq_out_p")
    assert len(expected) == 24
    for row in expected.itertuples():
        returns = markets[row.series].to_numpy()
        var = [-np.sort(returns[:300])[round(300 * row.alpha) - 1]]
        for value in returns[:-1].tolist():
            var.append(
                STEPS[row.model]((row.b1, row.b2, row.b3, row.b4), var[-1], value, row.alpha)
            )
        figures = evaluate(returns[-500:], var[-500:], row.alpha)
        assert figures["hits"] == row.hits_out, row
        assert figures["dq_p"] == pytest.approx(row.dq_out_p, abs=0.002), row


@pytest.mark.parametrize(
    ("name", "constant", "uses_var", "lags"),
    [
        ("default", True, True, 4),
        ("1999-1", True, False, 5),
        ("1999-2", False, True, 0),
        ("1999-3", True, True, 1),
        ("1999-4", True, True, 5),
        ("constant", True, False, 0),
    ],
)
def test_each_set_agrees_with_least_squares(garch, name, constant, uses_var, lags):
    returns, var, _ = (x.to_numpy() for x in garch(400, 0.05).dated())
    columns = [np.ones(400)] * constant + [var] * uses_var
    dq, rank = least_squares_dq(returns < -var, 0.05, lags, columns)
    result = dq_test(returns, var, 0.05, regressors=name)
    assert result["dq"] == pytest.approx(dq)
    assert result["dq_df"] == rank == constant + uses_var + lags
    assert result["dq_p"] == pytest.approx(stats.chi2.sf(dq, rank))


def test_lagged_hits_start_a_horizon_back(garch):
    returns, var, _ = (x.to_numpy() for x in garch(400, 0.05, horizon=10).dated())
    dq, _ = least_squares_dq(returns < -var, 0.05, 4, [np.ones(400), var], horizon=10)
    assert dq_test(returns, var, 0.05, horizon=10)["dq"] == pytest.approx(dq)


def test_the_default_is_the_test_in_evaluate(garch):
    returns, var, _ = garch(400, 0.05).dated()
    result = dq_test(returns, var, 0.05)
    assert result.equals(evaluate(returns, var, 0.05)[result.index])


def test_own_regressors_are_matched_by_date_or_position(garch):
    returns, var, _ = garch(400, 0.05).dated()
    extra = pd.DataFrame({"size": returns.abs().shift(), "monday": returns.index.day_of_week == 0})
    hit = (returns < -var).to_numpy()[100:]
    columns = [np.ones(300), var.to_numpy()[100:], *extra.to_numpy(float)[100:].T]
    dq, _ = least_squares_dq(hit, 0.05, 2, columns)
    for given in (extra[::-1], extra.to_numpy(float)[100:]):
        result = dq_test(returns, var[100:], 0.05, lags=2, extra=given)
        assert (result["dq"], result["dq_df"]) == (pytest.approx(dq), 6)


def test_own_regressors_skip_the_days_without_a_var(garch):
    returns, var, _ = garch(300, 0.05).dated()
    extra = returns.abs().shift()
    gapped = var.mask(np.arange(300) % 50 == 7)
    kept = gapped.notna().to_numpy()
    with pytest.warns(DataWarning, match="missing on 6 days"):
        result = dq_test(returns, gapped, 0.05, extra=extra.to_numpy())
    columns = [np.ones(294), var.to_numpy()[kept], extra.to_numpy()[kept]]
    dq, _ = least_squares_dq((returns < -var).to_numpy()[kept], 0.05, 4, columns)
    assert result["dq"] == pytest.approx(dq)


def test_year_dummies_that_repeat_the_constant_cost_no_freedom(garch):
    returns, var, _ = garch(700, 0.05).dated()
    years = pd.get_dummies(returns.index.year).set_index(returns.index)
    assert dq_test(returns, var, 0.05, regressors="constant", extra=years)["dq_df"] == 3


def test_a_constant_var_loses_one_degree_of_freedom(garch):
    returns = garch(500, 0.05).returns[0]
    dq, rank = least_squares_dq(returns < -1.2, 0.05, 4, [np.ones(500)])
    figures = score(returns, np.full(500, 1.2), 0.05)
    assert (figures["dq"], figures["dq_df"]) == (pytest.approx(dq), rank)
    assert rank == 5


@pytest.mark.parametrize(
    ("days", "alpha", "count", "horizon"),
    [(30, 0.03, 4, 1), (41, 0.4, 5, 1), (200, 0.05, 0, 1), (60, 0.3, 3, 10), (20, 0.45, 2, 12)],
)
def test_simulated_statistics_agree_with_least_squares(days, alpha, count, horizon):
    rng = np.random.default_rng(0)
    columns, lags = [np.ones(days), rng.lognormal(size=days)], (0, *range(horizon, horizon + count))
    basis = np.linalg.qr(np.column_stack(columns)[lags[-1] :])[0]
    hit = rng.random((100, days)) < alpha
    hits = Sequences(hit.sum(axis=1), hit.nonzero()[1], np.zeros(hit.sum()), days)
    expected = [least_squares_dq(row, alpha, count, columns, horizon)[0] for row in hit]
    np.testing.assert_allclose(simulated_dq(hits, basis, lags, alpha), expected, rtol=1e-8)


def test_the_quadratic_form_takes_any_covariance():
    rng = np.random.default_rng(0)
    root, moments = rng.normal(size=(50, 5)), rng.normal(size=5)
    form, rank = quadratic_form(moments, root.T @ root)
    assert form == pytest.approx(moments @ np.linalg.solve(root.T @ root, moments))
    assert rank == 5


@pytest.mark.parametrize(
    ("days", "positions", "reason"), [(100, [], "no hits"), (10, [3], "at least 11 days")]
)
def test_an_undefined_test_says_why(with_hits, days, positions, reason):
    with pytest.warns(UndefinedTestWarning, match=reason):
        result = dq_test(*with_hits(days, positions), 0.05)
    assert result.drop("notes").isna().all()
    assert reason in result["notes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressors": "1999"}, "Did you mean '1999-"),
        ({"lags": -1}, "lags must be a whole number"),
        ({"extra": np.ones(7)}, "extra must be as long as var"),
        ({"extra": np.ones((100, 2, 2))}, "a row for each day"),
        ({"extra": np.r_[np.ones(99), np.nan]}, r"not on 1 day \(99\)"),
    ],
)
def test_bad_options_name_the_fix(with_hits, options, message):
    with pytest.raises(InputError, match=message):
        dq_test(*with_hits(100, [5, 50]), 0.05, **options)
