"""Expected shortfall, extreme levels, longer horizons, ensembles and levels that do not cross."""

import numpy as np
import pytest
from scipy import stats

import bayesvar as bv
from bayesvar.forecasters.base import rearrange, rearrange_forecasts
from tests import plain

TRUTH = [0.15, 0.85, 0.05, 0.3]


def test_plain_caviar_takes_es_from_its_hits(returns):
    fixed = bv.fix(returns, "as", plain.PARAMS["as"], 0.05)
    ratios = -returns / fixed.var
    forecast = fixed.forecast()
    assert forecast["es"] == pytest.approx(forecast["var"] * ratios[ratios > 1.001].mean())


def test_a_backtests_es_learns_from_each_new_hit(returns):
    days = bv.backtest(returns[:500], alpha=0.05, test_days=200).forecasts
    first = (-returns[:300] / bv.fit(returns[:300], alpha=0.05)._estimate.quick_path).to_numpy()
    ratios = np.append(first, -days["return"] / days["var"])
    expected = [ratios[:stop][ratios[:stop] > 1.001].mean() for stop in range(300, 500)]
    np.testing.assert_allclose(days["es"] / days["var"], expected)


@pytest.mark.parametrize(("form", "own"), [("multiple", [-1.0]), ("additive", [0.2, 0.3, 0.5])])
def test_joint_models_agree_with_a_plain_loop(returns, form, own):
    from bayesvar.engine.scan import pad
    from bayesvar.forecasters.registry import get_forecaster
    from bayesvar.inference.posterior import Target, evaluate

    y, params = returns.to_numpy(), [*plain.PARAMS["as"], *own]
    var = plain.var_path("as", params, y, 0.05)
    gaps = [0.3 * var[0]]
    for excess in -y - var[:-1]:
        gaps.append(
            own[0] + np.dot(own[1:], [excess, gaps[-1]][: len(own) - 1]) if excess > 0 else gaps[-1]
        )
    es = var * (1 + np.exp(own[0])) if form == "multiple" else var + gaps
    assert bv.fix(y, "as-es", params, 0.05, form=form).forecast()["es"] == pytest.approx(es[-1])

    q, e = -var[:-1], -es[:-1]
    taylor = np.log((0.05 - 1) / e) + (y - q) * (0.05 - (y <= q)) / (0.05 * e)
    target = Target.of(start=0, stop=1000, first=var[0], alpha=0.05, power=1, scale=1, flat=True)
    model, days = get_forecaster("as-es", {"form": form}).model, pad(y, np.full((1000, 1), 0.05))
    ours = evaluate(model, np.float32(params)[:, None], days, target).log_density
    assert ours[0] == pytest.approx(taylor.sum() - 1000 * np.log(0.95), rel=1e-5)


def test_joint_es_is_near_the_truth_and_its_interval_covers():
    errors, covered = [], 0
    for seed in range(30):
        truth = bv.simulate("as", 1501, 0.025, seed, params=TRUTH, df=6)
        forecast = bv.fit(truth["return"][:-1], "as-es", 0.025, seed=seed).forecast()
        errors.append(forecast["es"] / truth["es"].iloc[-1] - 1)
        covered += forecast["es_low"] <= truth["es"].iloc[-1] <= forecast["es_high"]
        assert forecast["es"] > forecast["var"]
    assert abs(np.mean(errors)) < 0.05 + 2 * stats.sem(errors)
    assert covered >= 22  # 90% coverage gives fewer once in 500 runs


def test_the_pareto_tail_reaches_a_level_with_two_expected_hits():
    factor = stats.t.ppf(0.001, 6) / stats.t.ppf(0.05, 6)
    errors, covered = [], 0
    for seed in range(30):
        truth = bv.simulate("as", 2001, 0.05, seed, params=TRUTH, df=6)
        forecast = bv.fit(truth["return"][:-1], "as-evt", 0.001, seed=seed).forecast()
        var = factor * truth["var"].iloc[-1]
        errors.append(forecast["var"] / var - 1)
        covered += forecast["var_low"] <= var <= forecast["var_high"]
    assert abs(np.mean(errors)) < 3 * stats.sem(errors) < 0.1
    assert covered >= 22
    with pytest.raises(bv.InputError, match="Raise fit_alpha"):
        bv.fit(truth["return"], "as-evt", 0.1)


def test_ten_days_of_independent_normal_returns():
    y = stats.norm.ppf((np.random.default_rng(0).permutation(5000) + 0.5) / 5000)
    forecast = bv.fix(y, "sav", [2.326, 0, 0], 0.01).forecast(horizon=10)
    assert forecast["var"] == pytest.approx(2.3263 * 10**0.5, rel=0.01)
    assert forecast["es"] == pytest.approx(2.6652 * 10**0.5, rel=0.01)
    assert forecast.name == 5009


@pytest.mark.parametrize("model", ["ig", "garch-n"])
def test_ten_days_of_garch_agree_with_a_plain_simulation(model):
    y = bv.simulate("em", 20_000)["return"].to_numpy().copy()
    y[-1] = -15  # far from the long-run level, so the square root of time is wrong
    params = {"intercept": 0.3, "persistence": 0.9, "slope": 0.05}
    if model == "ig":
        params = {
            name: x * (1 if name == "persistence" else 2.3263**2) for name, x in params.items()
        }
    fixed = bv.fix(y, model, params if model == "ig" else params | {"mean": 0}, 0.01)
    variance, total = (fixed.forecast()["var"] / 2.3263) ** 2, 0
    for shock in np.random.default_rng(1).normal(size=(10, 400_000)):
        total += np.sqrt(variance) * shock
        variance = 0.3 + (0.9 + 0.05 * shock**2) * variance
    # The resampled shocks have their own mean and variance, each off by about 0.7%.
    assert fixed.forecast(horizon=10)["var"] == pytest.approx(-np.quantile(total, 0.01), rel=0.03)


def test_a_posterior_gives_a_horizon_an_interval(returns):
    fit = bv.fit(returns)
    one, ten = fit.forecast(), fit.forecast(horizon=10)
    assert 2 * one["var"] < ten["var_low"] < ten["var"] < ten["var_high"] < 8 * one["var"]
    assert ten["var"] < ten["es"]
    with pytest.raises(bv.InputError, match="horizon=1"):
        bv.fit(returns, "hs").forecast(horizon=10)


def test_an_ensemble_leans_from_the_mean_toward_the_higher_member(returns):
    members = ["as", "hs"]
    run = bv.backtest(returns, ["ensemble", *members], test_days=30, members=members, caution=0.5)
    table = run.forecasts.pivot(index="date", columns="model", values=["var", "es"])
    var, es = (table[figure].filter(like="ensemble").squeeze() for figure in ("var", "es"))
    each = table["var"][members]
    np.testing.assert_allclose(var, 0.75 * each.max(axis=1) + 0.25 * each.min(axis=1))
    np.testing.assert_allclose(es / var, table["es"][members].sum(axis=1) / each.sum(axis=1))


def test_levels_are_sorted_where_they_cross():
    values = np.array([[3.0, 1, np.nan, 1], [1.0, 2, 2, np.nan], [2.0, 3, 1, 2]])
    expected = [[3.0, 3, np.nan, 2], [1.0, 1, 1, np.nan], [2.0, 2, 2, 1]]
    np.testing.assert_array_equal(rearrange([0.01, 0.05, 0.025], values), expected)


def test_close_levels_never_cross(returns):
    alphas = [0.049, 0.0495, 0.05, 0.0505, 0.051]
    alone = np.array(
        [bv.backtest(returns, alpha=a, test_days=300).forecasts["var"] for a in alphas]
    )
    assert (np.diff(alone, axis=0) > 0).any()
    days = bv.backtest(returns, alpha=alphas, test_days=300).forecasts
    together = days.pivot(index="alpha", columns="date", values="var")
    np.testing.assert_array_equal(together, np.sort(alone, axis=0)[::-1])
    assert (days["es"] >= days["var"]).all()


def test_a_flagged_forecast_is_not_sorted_into_a_sound_ones_place():
    figures = np.repeat([[-0.1], [2.0], [1.0]], 6, axis=1)
    status = np.array(["nonpositive", "ok", "ok"])
    assert list(rearrange_forecasts([0.01, 0.05, 0.025], figures, status)[:, 0]) == [-0.1, 1, 2]
