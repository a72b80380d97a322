from itertools import product

import numpy as np
import pytest
from arch import univariate
from scipy import stats

from bayesvar.evaluation import coverage, score
from bayesvar.evaluation.coverage import christoffersen, kupiec
from bayesvar.evaluation.losses import Undefined


def g_statistic(hit):
    """SciPy's likelihood ratio test of the table of transitions, or 0 if it has an empty side."""
    table = np.bincount(2 * hit[:-1] + hit[1:], minlength=4).reshape(2, 2)
    if not (table.sum(0).all() and table.sum(1).all()):
        return 0.0
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    return 2 * stats.entropy(table.ravel(), expected.ravel()) * table.sum()


def binomial_ratio(hits, days, alpha):
    return 2 * (stats.binom.logpmf(hits, days, hits / days) - stats.binom.logpmf(hits, days, alpha))


@pytest.mark.parametrize(
    ("days", "hits", "alpha", "uc", "p"),
    [(250, 0, 0.01, 5.0252, 0.02498), (5000, 250, 0.05, 0, 1)],
)
def test_kupiec_at_known_values(days, hits, alpha, uc, p):
    figures = kupiec(np.arange(days) < hits, alpha)
    assert figures["uc"] == pytest.approx(uc, rel=1e-5, abs=0)
    assert figures["uc_p"] == pytest.approx(p, abs=5e-6)


@pytest.mark.parametrize(
    ("hits", "pairs", "alpha", "published"),
    [
        (19, 1, 0.05, [1.0392, 0.3080, 0.0431, 0.8356, 1.0822, 0.5821]),
        (6, 0, 0.01, [2.3482, 0.1254, 0.2458, 0.6200, 2.5940, 0.2734]),
    ],
)
def test_agrees_with_lius_tables(with_hits, hits, pairs, alpha, published):
    positions = [10 * k for k in range(1, hits - pairs + 1)] + [11] * pairs
    figures = score(*with_hits(300, positions), alpha)
    # Liu's null rate is hits / 300. Ours, like arch's, is taken over the 299 transitions.
    gap = binomial_ratio(hits, 299, hits / 300)
    ind, cc = figures["ind"] + gap, figures["cc"] + gap
    ours = [figures["uc"], figures["uc_p"], ind, stats.chi2.sf(ind, 1), cc, stats.chi2.sf(cc, 2)]
    assert ours == pytest.approx(published, abs=1e-4)


@pytest.mark.skipif(not hasattr(univariate, "kupiec_pof"), reason="this arch has no VaR tests")
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.25])
def test_agrees_with_arch(garch, alpha):
    paths = garch(1000, alpha, paths=4)
    for returns, true_var, stretch in zip(
        paths.returns, paths.var, (0.6, 0.8, 1, 1.1), strict=True
    ):
        var = stretch * true_var
        figures = score(returns, var, alpha)
        for name, test in {
            "uc": univariate.kupiec_pof(returns, var, alpha),
            "ind": univariate.christoffersen_independence(returns, var),
            "cc": univariate.christoffersen_conditional_coverage(returns, var, alpha),
        }.items():
            assert (figures[name], figures[f"{name}_p"]) == pytest.approx((test.stat, test.pval))
        assert figures["zone"] == univariate.traffic_light(returns, var, alpha).zone
        assert figures["zone_all"] == univariate.traffic_light(returns, var, alpha, 1000).zone


def test_exact_p_values_agree_with_listing_every_sequence():
    days, alpha = 9, 0.2
    sequences = np.array(list(product([False, True], repeat=days)))
    hits = sequences.sum(axis=1)
    chance = alpha**hits * (1 - alpha) ** (days - hits)
    uc = binomial_ratio(hits, days, alpha)
    ind = np.array([g_statistic(hit) for hit in sequences])
    for i, hit in enumerate(sequences):
        assert kupiec(hit, alpha)["uc_p_exact"] == pytest.approx(chance[uc > uc[i] - 1e-9].sum())
        if hit[:-1].all() or not hit[:-1].any():
            with pytest.raises(Undefined):
                christoffersen(hit, alpha)
            continue
        figures = christoffersen(hit, alpha)
        assert figures["ind"] == pytest.approx(ind[i], abs=1e-9)
        assert figures["ind_p_exact"] == pytest.approx(
            np.mean(ind[hits == hits[i]] > ind[i] - 1e-9)
        )
        assert figures["cc_p_exact"] == pytest.approx(chance[uc + ind > figures["cc"] - 1e-9].sum())


def test_exact_p_values_near_the_chi_squared_ones_with_many_hits():
    # With 1,500 hits the largest single outcome of the count has a chance of 0.012.
    hit = np.random.default_rng(0).random(5000) < 0.3
    figures = kupiec(hit, 0.3) | christoffersen(hit, 0.3)
    for name in ("uc", "ind", "cc"):
        assert figures[f"{name}_p_exact"] == pytest.approx(figures[f"{name}_p"], abs=0.025)


@pytest.mark.parametrize(("days", "alpha", "hits"), [(400, 0.02, 3), (600, 0.4, 180)])
def test_passing_over_unlikely_counts_loses_nothing(monkeypatch, days, alpha, hits):
    hit = np.random.default_rng(0).permutation(days) < hits
    quick = christoffersen(hit, alpha)
    monkeypatch.setattr(coverage, "_likely_counts", lambda low, high: np.arange(days + 1))
    monkeypatch.setattr(coverage, "COUNTS_AT_ONCE", days)
    assert quick == pytest.approx(christoffersen(hit, alpha), rel=0, abs=1e-12)
