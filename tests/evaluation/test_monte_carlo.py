import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesvar.evaluation import score
from bayesvar.evaluation.monte_carlo import (
    DRAWS,
    batch_sizes,
    independent_hits,
    monte_carlo_p,
    overlapping_hits,
    shuffled_hits,
)

FALSE_ALARM = 1e-4  # the chance that right code fails a check here
SIMULATED = ["dq_p_mc", "duration_p_mc", "z1_p", "z2_p", "nz_p"]
CONSERVATIVE = ["uc_p_exact", "ind_p_exact", "cc_p_exact", "mf_p"]


def test_independent_hits_give_each_sequence_its_chance():
    positions = independent_hits(np.random.default_rng(0), 40_000, 5, 0.3)
    codes = np.where(positions < 5, 2**positions, 0).sum(axis=1)
    hits = np.bitwise_count(np.arange(32))
    expected = 40_000 * 0.3**hits * 0.7 ** (5 - hits)
    assert stats.chisquare(np.bincount(codes, minlength=32), expected).pvalue > FALSE_ALARM


def test_shuffled_hits_make_every_choice_of_days_equally_likely():
    positions = shuffled_hits(np.random.default_rng(0), 20_000, 7, 3)
    choices, counts = np.unique(positions, axis=0, return_counts=True)
    assert len(choices) == 35
    assert (np.diff(choices) > 0).all()
    assert stats.chisquare(counts).pvalue > FALSE_ALARM


def test_overlapping_hits_are_independent_a_horizon_apart():
    hits = overlapping_hits(np.random.default_rng(0), 2000, 200, 0.05, 10)
    hit = np.zeros((2000, 200), bool)
    hit[hits.draw, hits.day] = True
    assert hit.mean() == pytest.approx(0.05, rel=0.06)
    assert hit[:, 10:][hit[:, :-10]].mean() == pytest.approx(0.05, rel=0.25)
    assert hit[:, 1:][hit[:, :-1]].mean() > 0.5
    assert hits.depth.mean() == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize("days", [10, 25_000, 10**7])
def test_batches_add_up(days):
    assert sum(batch_sizes(days)) == DRAWS


def test_ties_count_against_rejection_and_undefined_draws_not_at_all():
    assert monte_carlo_p(1.0, np.ones(99)) == 1
    assert monte_carlo_p(2.0, np.r_[np.ones(99), np.full(50, np.nan)]) == 0.01


@pytest.fixture(scope="module")
def correct_model(garch):
    paths = garch(400, 0.025, paths=400)
    days = zip(paths.returns, paths.var, paths.es, strict=True)
    return pd.DataFrame(score(y, var, 0.025, es, seed) for seed, (y, var, es) in enumerate(days))


@pytest.mark.parametrize("size", [0.05, 0.2])
@pytest.mark.parametrize("name", SIMULATED + CONSERVATIVE)
def test_a_correct_model_is_rejected_at_the_stated_rate(correct_model, name, size):
    p = correct_model[name].dropna()
    # Exact tests of counts, and a bootstrap of ten hits, cannot spend all of their size.
    side = "two-sided" if name in SIMULATED else "greater"
    assert len(p) > 350
    assert stats.binomtest(int((p <= size).sum()), len(p), size, side).pvalue > FALSE_ALARM


def test_a_constant_var_on_garch_returns_is_rejected(garch):
    returns = garch(1500, 0.05, paths=40).returns
    var = -np.quantile(returns, 0.05)
    scores = pd.DataFrame(score(y, np.full(y.size, var), 0.05) for y in returns)
    # This VaR has the right hit rate on average, so the fault is not one for Kupiec's test.
    for name in ["ind_p_exact", "cc_p_exact", "dq_p_mc", "duration_p_mc"]:
        rejected = int((scores[name] <= 0.05).sum())
        assert stats.binomtest(rejected, 40, 0.05, "greater").pvalue < FALSE_ALARM, name
