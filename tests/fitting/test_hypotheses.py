import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesvar as bv
from bayesvar.fitting.hypotheses import read_restrictions
from tests import plain

SYMMETRY = "slope_up = slope_down"


def fitted(params, seed, days=2000):
    y = bv.simulate("as", days, 0.05, seed, params=params)["return"]
    return bv.fit(y, "as", 0.05, "pinball")


@pytest.mark.parametrize("bandwidth", ["2004", "1999"])
def test_the_sandwich_agrees_with_finite_differences(returns, bandwidth):
    y, b, n = returns.to_numpy(), np.array(plain.PARAMS["ig"]) / [2, 1, 2], len(returns)
    up, down = (plain.var_path("ig", (b + s * 1e-6 * np.eye(3)).T, y, 0.05)[:-1] for s in (1, -1))
    g, var = (up - down) / 2e-6, plain.var_path("ig", b, y, 0.05)[:-1]
    if bandwidth == "2004":
        c = np.sort(np.abs(y + var))[59]
        near = g[np.abs(y + var) <= c]
        d = near.T @ near / (2 * c * n)
    else:
        d = np.mean(np.abs(y / -var - 1) <= 0.1) / 0.2 * (g.T @ (g / var[:, None])) / n
    expected = 0.05 * 0.95 * np.linalg.inv(d) @ (g.T @ g / n) @ np.linalg.inv(d) / n
    np.testing.assert_allclose(bv.fix(y, "ig", b, 0.05).covariance(bandwidth), expected, rtol=1e-4)


def test_the_tests_hold_their_size_and_have_power():
    def p_values(fit):
        return pd.concat(
            [fit.wald_test(SYMMETRY, "1999"), fit.lm_test(SYMMETRY), fit.dq_test()]
        ).filter(like="_p")

    null = pd.DataFrame(p_values(fitted([0.15, 0.7, 0.35, 0.35], seed)) for seed in range(60))
    assert ((null < 0.05).sum() <= stats.binom.ppf(0.999, 60, 0.05)).all()
    assert (null.median().between(0.3, 0.7)).all()
    skewed = pd.DataFrame(p_values(fitted([0.15, 0.7, 0.0, 0.7], seed)) for seed in range(5))
    assert (skewed[["wald_p", "lm_p"]] < 0.01).all(axis=None)


def test_in_sample_dq_agrees_with_its_formula_and_sees_what_a_model_left_out(returns):
    y, b = returns.to_numpy(), np.array([0.05, 0.9, 0.15])
    up, down = (plain.var_path("sav", (b + s * 1e-6 * np.eye(3)).T, y, 0.05)[:-1] for s in (1, -1))
    g, residual = (up - down) / 2e-6, y + plain.var_path("sav", b, y, 0.05)[:-1]
    hits, near = (residual < 0) - 0.05, np.abs(residual) <= np.sort(np.abs(residual))[59]
    x = np.column_stack([hits[1:-1], hits[:-2], y[1:-1]])
    m = x.T - (x[near[2:]].T @ g[2:][near[2:]]) @ np.linalg.inv(g[near].T @ g[near]) @ g[2:].T
    expected = hits[2:] @ x @ np.linalg.inv(m @ m.T) @ x.T @ hits[2:] / (0.05 * 0.95)
    result = bv.fix(returns, "sav", b, 0.05).dq_test(2, returns.shift())
    assert result["dq"] == pytest.approx(expected, rel=1e-5)
    assert result["dq_df"] == 3
    skewed = bv.simulate("as", 3000, 0.05, params=[0.15, 0.6, 0.0, 0.9])["return"]
    assert bv.fit(skewed, "sav", 0.05, "pinball").dq_test(1, skewed.shift())["dq_p"] < 0.001


def test_restrictions_are_linear_equations():
    matrix, values = read_restrictions("a - 2 * b = 0.5, c * 3 = -a + 1", ["a", "b", "c"])
    np.testing.assert_array_equal(matrix, [[1, -2, 0], [1, 0, 3]])
    np.testing.assert_array_equal(values, [0.5, 1])
    np.testing.assert_array_equal(read_restrictions({"b": -1}, ["a", "b"])[1], [-1])
    for bad, words in [
        ("a * b = 0", "linear"),
        ("a", "linear"),
        ("d = 0", "Unknown"),
        ("a = 0, a = 1", "contradicts"),
    ]:
        with pytest.raises(bv.InputError, match=words):
            read_restrictions(bad, ["a", "b"])


@pytest.mark.parametrize(("position", "sign"), [("long", 1), ("short", -1)])
def test_news_impact_is_one_step_of_every_draw(returns, position, sign):
    fit = bv.fit(returns, position=position)
    draws = fit.posterior.to_dataarray().to_numpy().reshape(4, -1)
    curve = fit.news_impact([-3, 0, 2], var=2.5, level=0.8)
    for y, row in curve.iterrows():
        after = plain.STEPS["as"](draws, 2.5, sign * y, None)
        np.testing.assert_allclose(row, [after.mean(), *np.quantile(after, [0.1, 0.9])])
    assert list(curve.index) == [-3, 0, 2]
    np.testing.assert_allclose(np.diag(fit.covariance()), fit.se**2)


def test_selection_takes_the_lowest_loss_among_the_survivors():
    y = bv.simulate("as", 3000, 0.05, params=[0.15, 0.6, 0.0, 0.9])["return"]
    table = bv.select_model(y, ["sav", "as"], 0.05, 1000, size=0.01)
    assert list(table.index[table["selected"]]) == ["as"]
    fit = bv.fit(y[:2000], "sav", 0.05, "pinball")
    later = plain.var_path("sav", fit.params.to_numpy(), y, 0.05)[2000:]
    assert table.loc["sav", "loss_out"] == pytest.approx(plain.check_loss(y[2000:], later, 0.05))
    assert not bv.select_model(y, ["sav", "as"], 0.05, 1000, size=0.9999)["selected"].any()
