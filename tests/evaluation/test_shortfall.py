import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesvar.evaluation import score
from bayesvar.evaluation.losses import fz0_loss
from bayesvar.evaluation.shortfall import pareto_shape


def test_figures_agree_with_a_loop_and_scipy(garch):
    alpha = 0.025
    returns, var, es = (x.to_numpy() for x in garch(1000, alpha).dated())
    losses, ratios = [], []
    for y, q, e in zip(returns, -var, -es, strict=True):
        losses.append(-float(y < q) * (q - y) / (alpha * e) + q / e + np.log(-e) - 1)
        if y < q:
            ratios.append(y / e)
    figures = score(returns, var, alpha, es)
    assert figures["fz0"] == pytest.approx(np.mean(losses))
    assert figures["z1"] == pytest.approx(1 - np.mean(ratios))
    assert figures["z2"] == pytest.approx(1 - sum(ratios) / (1000 * alpha))
    assert figures["mf"] == pytest.approx(stats.ttest_1samp(ratios, 1).statistic)


def test_the_expected_fz0_loss_is_least_at_the_truth():
    returns = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    var = stats.norm.isf(0.025)
    es = stats.norm.pdf(var) / 0.025
    steps = (0.97, 1, 1.03)
    mean = {(i, j): fz0_loss(returns, i * var, j * es, 0.025).mean() for i in steps for j in steps}
    assert min(mean, key=mean.get) == (1, 1)


def test_a_correct_model_gives_the_statistics_their_expected_values(garch):
    paths = garch(500, 0.05, paths=300)
    days = zip(paths.returns, paths.var, paths.es, strict=True)
    scores = pd.DataFrame(score(y, var, 0.05, es) for y, var, es in days)
    # A Wald statistic averages its degrees of freedom only if its covariance is right.
    errors = scores[["z1", "z2", "nz"]] - [0, 0, 2]
    assert np.all(np.abs(stats.ttest_1samp(errors, 0).statistic) < 4)


def test_an_es_that_is_too_large_fails_only_the_two_sided_test(garch):
    returns, var, es = (x.to_numpy() for x in garch(2500, 0.05).dated())
    small, large = (pd.Series(score(returns, var, 0.05, factor * es)) for factor in (0.8, 1.4))
    assert small[["mf_p", "z1_p", "nz_p"]].max() < 0.01
    assert small["z2_p"] < score(returns, var, 0.05, es)["z2_p"] < large["z2_p"]
    assert large[["mf_p", "z1_p", "z2_p"]].min() > 0.5 > 0.05 > large["nz_p"]
    assert small["z1"] < 0 < large["z1"]


@pytest.mark.parametrize(("degrees", "critical"), [(1000, -0.70), (3, -0.82)])
def test_z2_has_acerbi_and_szekelys_critical_values(with_hits, degrees, critical):
    var = stats.t.isf(0.025, degrees)
    es = stats.t.expect(args=(degrees,), lb=var, conditional=True)
    returns = with_hits(250, range(0, 200, 20))[0] / 2 * es * (1 - critical) * 6.25 / 10
    scores = [score(returns, np.full(250, var), 0.025, np.full(250, es), seed) for seed in range(5)]
    assert scores[0]["z2"] == pytest.approx(critical)
    assert np.mean([each["z2_p"] for each in scores]) == pytest.approx(0.05, abs=0.008)


@pytest.mark.parametrize("degrees", [4, 8, 200])
def test_the_simulated_tail_is_spread_like_students(degrees):
    excess = stats.t.isf(0.01 * (np.arange(4000) + 0.5) / 4000, degrees)
    var = stats.t.isf(0.01, degrees)
    shape = pareto_shape(var / excess.mean(), 0.01)
    pareto = stats.genpareto(shape, scale=(excess.mean() - var) * (1 - shape))
    shares = [0.25, 0.5, 0.9, 0.99]
    np.testing.assert_allclose(pareto.ppf(shares), np.quantile(excess - var, shares), rtol=0.04)


@pytest.mark.parametrize(
    ("hits", "es", "undefined", "reason"),
    [
        (0, 1.5, {"mf", "z1"}, "no hits"),
        (4, 1.5, {"mf"}, "needs 5 hits and has 4"),
        (6, 1.5, {"mf"}, "same multiple"),
        (4, 1.0, {"mf", "nz"}, "never above VaR"),
        (6, 0.0, {"fz0", "mf", "z1", "z2", "nz"}, "not positive"),
    ],
)
def test_undefined_figures_say_why(with_hits, hits, es, undefined, reason):
    figures = score(*with_hits(200, range(5, 5 + 20 * hits, 20)), 0.025, np.full(200, es))
    tests = ("fz0", "mf", "z1", "z2", "nz")
    assert {name for name in tests if np.isnan(figures[name])} == undefined
    assert reason in figures["notes"]
