"""`mvmq` and `covar`, against plain loops, simulated truth and published figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvar as bv
from bayesvar.models.linked import linked

pytestmark = pytest.mark.xdist_group("joint")  # they share their compiled programs

# Volatilities in which the first series spills over into the second, and not back.
LEVELS, SLOPES = np.array([0.06, 0.1]), np.array([[0.15, 0.0], [0.2, 0.12]])
PERSISTENCES, RHO = np.diag([0.8, 0.78]), 0.5
Z = stats.norm.isf(0.05)
TRUE = np.concatenate([Z * LEVELS, Z * SLOPES.ravel(), PERSISTENCES.ravel()])


def simulated(days, seed=0):
    noise = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], days + 1)
    returns, sds = np.zeros((days + 1, 2)), np.ones((days + 1, 2))
    for t in range(1, days + 1):
        sds[t] = LEVELS + SLOPES @ np.abs(returns[t - 1]) + PERSISTENCES @ sds[t - 1]
        returns[t] = sds[t] * noise[t]
    frame = pd.DataFrame(returns, pd.bdate_range("2000-01-03", periods=days + 1), ["x", "y"])
    return frame.iloc[:-1], sds


def loop(returns, params, alpha):
    c, (a, b) = params[:2], np.reshape(params[2:], (2, 2, 2))
    var = [-np.quantile(returns[:100], alpha, axis=0)]
    for y in returns:
        var.append(c + a @ np.abs(y) + b @ var[-1])
    return np.array(var)


@pytest.fixture(scope="module")
def data():
    return simulated(4000)


@pytest.fixture(scope="module")
def posterior(data):
    return bv.fit(data[0], "mvmq", 0.05)


@pytest.fixture(scope="module")
def conditional(data):
    return bv.covar(data[0]["y"], given=data[0]["x"], alpha=0.1, given_alpha=0.1)


def test_the_recursion_and_its_loss_are_those_of_a_plain_loop(data):
    returns, params = data[0].to_numpy(), TRUE + 0.01
    fit, var = bv.fix(data[0], "mvmq", params, 0.05), loop(returns, params, 0.05)
    assert_allclose(fit.var, var[:-1])
    assert_allclose(fit.forecast()["var"], var[-1])
    excess = returns + var[:-1]
    assert_allclose(fit.loss, (excess * (0.05 - (excess < 0))).sum())
    short = bv.fix(data[0], "mvmq", params, 0.05, position="short")
    assert_allclose(short.var, loop(-returns, params, 0.05)[:-1])


@pytest.mark.parametrize("size", [2, 3, 4])
def test_stability_is_that_of_the_eigenvalues(size):
    model = linked(size, size)
    params = np.random.default_rng(size).normal(0, 0.55, (len(model.names), 300)).astype("f")
    radii = np.abs(np.linalg.eigvals(params[-(size**2) :].T.reshape(-1, size, size))).max(axis=1)
    assert 0.2 < np.mean(radii < 1) < 0.9
    assert (np.asarray(model.stable(model.named(params))) == (radii < 1)).all()


def test_the_posterior_recovers_the_coefficients_and_the_spillover(posterior, data):
    assert posterior.converged
    assert (np.abs(posterior.params - TRUE) < 3 * posterior.se).all()
    assert posterior.wald_test("slope_2_1 = 0")["wald_p"] < 0.01
    assert posterior.wald_test("slope_1_2 = 0, persistence_1_2 = 0")["wald_p"] > 0.01
    assert_allclose(posterior.forecast()["var"], Z * data[1][-1], 0.12)


def test_the_optimum_beats_the_truth_and_lies_near_it(data):
    fit = bv.fit(data[0], "mvmq", 0.05, "pinball")
    assert fit.loss < bv.fix(data[0], "mvmq", TRUE, 0.05).loss
    assert (np.abs(fit.params - TRUE) < 4 * fit.se).all()


@pytest.fixture(scope="module")
def true_errors(data):
    """The sandwich at the true coefficients, by numerical gradients and the true density."""
    returns, steps = data[0].to_numpy(), 1e-6 * np.eye(len(TRUE))
    var = loop(returns, TRUE, 0.05)[:-1]
    slopes = np.stack([(loop(returns, TRUE + step, 0.05)[:-1] - var) / 1e-6 for step in steps], 2)
    bread = np.einsum("tip,ti,tiq->pq", slopes, stats.norm.pdf(Z) / data[1][:-1], slopes)
    scores = np.einsum("tip,ti->tp", slopes, (returns < -var) - 0.05) @ np.linalg.inv(bread)
    return np.sqrt((scores**2).sum(axis=0))


def test_the_posteriors_errors_are_those_of_the_true_sandwich(posterior, true_errors):
    slopes = posterior.se.index.str.startswith("slope")
    assert_allclose(posterior.se[slopes], true_errors[slopes], 0.3)


def test_the_sandwich_is_that_of_numerical_gradients_and_the_true_density(data, true_errors):
    ratios = bv.fix(data[0], "mvmq", TRUE, 0.05).se / true_errors
    # Each density is estimated from 60 days, which leaves a standard error of 13% at best.
    assert np.median(ratios) == pytest.approx(1, abs=0.26)


def test_an_impulse_response_is_the_gap_between_two_paths(data, posterior):
    calm, params = data[0].to_numpy().copy(), TRUE + 0.01
    calm[200] = 0
    shocked = calm.copy()
    shocked[200, 0] = -3
    gap = (loop(shocked, params, 0.05) - loop(calm, params, 0.05))[201:211]
    found = bv.fix(data[0], "mvmq", params, 0.05).impulse_response({"x": -3}, days=10)
    assert_allclose(found["response"].unstack(0), gap)
    first = posterior.impulse_response("x").loc["y", 1]
    assert 0 < first["low"] < first["response"] < first["high"]


def test_covar_recovers_a_normal_pairs_conditional_quantile(conditional, data):
    z = stats.norm.isf(0.1)
    draws = np.random.default_rng(1).multivariate_normal([0, 0], [[1, RHO], [RHO, 1]], 10**6)
    ratio = -np.quantile(draws[draws[:, 0] < -z, 1], 0.1)
    true = [
        *(z * np.append(LEVELS[0], SLOPES[0])),
        PERSISTENCES[0, 0],
        *(ratio * np.append(LEVELS[1], SLOPES[1])),
        PERSISTENCES[1, 1],
    ]
    assert conditional.converged
    assert (np.abs(conditional.params - true) < 3 * conditional.se).all()
    forecast = conditional.forecast()
    assert_allclose(forecast[["var", "covar"]], data[1][-1] * [z, ratio], 0.15)
    assert forecast["covar_low"] < forecast["covar"] < forecast["covar_high"]


def test_covars_backtest_sees_no_later_day(conditional, data):
    forecasts, scores = conditional.backtest(1500, 500)
    assert scores.loc["covar", "days"] == scores.loc["var", "hits"]
    assert (scores["uc_p"] > 0.01).all()
    changed = data[0].copy()
    changed.iloc[-700:] *= 3
    other = bv.covar(changed["y"], changed["x"], 0.1, 0.1).backtest(1500, 500).forecasts
    before = forecasts["date"] <= changed.index[-700]
    assert_allclose(other["var"][before], forecasts["var"][before])
    assert (other["var"] > forecasts["var"])[~before].mean() > 0.9


def test_covar_says_when_joint_hits_are_too_few(data):
    x, y = data[0].iloc[:1000].T.to_numpy()
    with pytest.warns(bv.FewHitsWarning, match="joint hits"):
        bv.covar(y, x)
    with pytest.raises(bv.InputError, match="larger given_alpha"):
        bv.covar(y, x, given_alpha=0.01)


@pytest.mark.parametrize("which", ["posterior", "conditional"])
def test_a_saved_fit_loads_whole_and_goes_on(which, request, tmp_path):
    fit = request.getfixturevalue(which)
    fit.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.forecast().equals(fit.forecast())
    assert loaded.posterior.equals(fit.posterior)
    assert loaded.var.equals(fit.var)
    crash = pd.DataFrame({"y": [-1.0], "x": [-6.0]}, [fit.forecast().attrs["date"]])
    assert np.all(loaded.update(crash).forecast()["var"] > fit.forecast()["var"] + 0.4)


def test_a_holiday_is_no_move_and_no_loss(data):
    shut = data[0].copy()
    shut.iloc[500::50, 1] = np.nan
    fit = bv.fix(shut, "mvmq", TRUE, 0.05)
    assert fit.scores["days"].tolist() == shut.count().tolist()
    assert_allclose(fit.var, loop(shut.fillna(0).to_numpy(), TRUE, 0.05)[:-1])
    with pytest.warns(bv.DataWarning, match="One series ends"):
        bv.fix({"x": shut["x"], "y": data[0]["y"][:-9]}, "mvmq", TRUE, 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda both: bv.fit(both["x"], "mvmq"), "2 to 4 series"),
        (lambda both: bv.fit(both.assign(y=2 * both["x"]), "mvmq"), "the same"),
        (lambda both: bv.fit(both, "mvmq", exog=both["x"]), "no exog"),
        (lambda both: bv.fit(both.cumsum() + 500, "mvmq"), "look like prices"),
        (lambda both: bv.backtest(both, "mvmq"), "backtest\\(\\)"),
        (lambda both: bv.covar(both["y"].to_numpy()[5:], both["x"]), "same days"),
        (lambda both: bv.covar(both["y"][:900], both["x"][1000:]), "share only 0"),
        (lambda both: bv.fix(both, "mvmq", TRUE).news_impact(), "of one series"),
        (lambda both: bv.fix(both, "mvmq", TRUE).update(both[-3:]), "already reaches"),
    ],
)
def test_bad_input_names_its_cause(call, message, data):
    with pytest.raises(bv.InputError, match=message):
        call(data[0])


def test_mvmq_reaches_the_reference_loss(market_data):
    table = pd.read_csv(market_data / "reference" / "var_for_var.csv", index_col=0)
    both = table[["europe_index", "barclays"]]
    slopes, persistences = (
        (0.51111, 0.05018, 0.33446, 0.14545),
        (0.80808, -0.01093, -0.12595, 0.95959),
    )
    reference = bv.fix(both, "mvmq", [0.13209, 0.09075, *slopes, *persistences])
    assert reference.loss == pytest.approx(324.022, abs=0.001)
    assert bv.fit(both, "mvmq", method="pinball").loss < 324.022 + 0.02


def test_covar_gives_the_reference_hits_and_losses(market_data):
    banks = pd.read_csv(market_data / "reference" / "banks.csv", index_col=0)
    params = [0.054091, 0.168976, 0.178439, 0.853420, 0.25853, 0.11912, 0.39401, 0.79223]
    reference = bv.covar(banks["SP500"], banks["JPM"], params=params).scores
    assert reference["hits"].tolist() == [278, 15]
    assert_allclose(reference["loss"], [1219.90, 37.28], atol=0.005)
    own = bv.covar(banks["SP500"], banks["JPM"], method="pinball")
    same_days = bv.covar(banks["SP500"], banks["JPM"], params=[*own.params[:4], *params[4:]])
    assert own.scores["loss"]["var"] <= reference["loss"]["var"]
    assert own.scores["loss"]["covar"] <= same_days.scores["loss"]["covar"]
