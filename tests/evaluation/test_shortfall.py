import numpy as np
import pytest
from scipy import stats

from bayesvar.evaluation import score
from bayesvar.evaluation.losses import fz0_loss
from bayesvar.evaluation.shortfall import mcneil_frey, shortfall_scores, tail_size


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


def test_z1_and_z2_average_zero_under_a_correct_model(garch):
    paths = garch(500, 0.05, paths=300)
    days = list(zip(paths.returns, paths.var, paths.es, strict=True))
    z1 = [tail_size(*path)["z1"] for path in days]
    z2 = [shortfall_scores(*path, 0.05)["z2"] for path in days]
    assert np.all(np.abs(stats.ttest_1samp([z1, z2], 0, axis=1).statistic) < 4)


def test_the_bootstrap_rejects_an_es_that_is_too_small_but_not_one_too_large(garch):
    returns, var, es = (x.to_numpy() for x in garch(2500, 0.05).dated())
    assert mcneil_frey(returns, var, 0.8 * es, seed=0)["mf_p"] < 0.01
    assert mcneil_frey(returns, var, 1.25 * es, seed=0)["mf_p"] > 0.5
    assert tail_size(returns, var, 0.8 * es)["z1"] < 0 < tail_size(returns, var, 1.25 * es)["z1"]


@pytest.mark.parametrize(
    ("hits", "es", "undefined", "reason"),
    [
        (0, 1.5, {"mf", "z1"}, "no hits"),
        (4, 1.5, {"mf"}, "needs 5 hits and has 4"),
        (6, 1.5, {"mf"}, "same multiple"),
        (6, 0.0, {"fz0", "mf", "z1", "z2"}, "not positive"),
    ],
)
def test_undefined_figures_say_why(with_hits, hits, es, undefined, reason):
    figures = score(*with_hits(200, range(5, 5 + 20 * hits, 20)), 0.025, np.full(200, es))
    assert {name for name in ("fz0", "mf", "z1", "z2") if np.isnan(figures[name])} == undefined
    assert reason in figures["notes"]
