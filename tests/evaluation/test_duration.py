from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

from bayesvar.evaluation.duration import duration_test, weibull_ratio
from bayesvar.evaluation.monte_carlo import DRAWS, shuffled_hits


def sequences():
    rng = np.random.default_rng(0)
    clustered = np.repeat(rng.random(100) < 0.1, 5) & (rng.random(500) < 0.7)
    at_the_ends = np.isin(np.arange(200), [0, 3, 90, 120, 199])
    regular = np.arange(200) % 20 == 10
    return [clustered, at_the_ends, regular, *(rng.random((3, 600)) < [[0.01], [0.05], [0.4]])]


@pytest.mark.parametrize("hit", sequences())
def test_agrees_with_vartests(hit):
    theirs = pytest.importorskip("vartests").duration_test(hit.astype(int))
    ours = duration_test(hit, seed=0)
    assert ours["duration"] == pytest.approx(theirs["statistic"], abs=1e-4)
    assert ours["duration_p"] == pytest.approx(theirs["p-value"], abs=1e-4)
    assert ours["duration_shape"] == pytest.approx(theirs["weibull shape (b)"], abs=1e-3)


def test_agrees_with_scipys_censored_fit():
    positions = [6, 8, 9, 40, 44, 130, 131, 180]
    complete, censored = np.diff(positions), [7, 19]
    data = stats.CensoredData(complete, right=censored)
    laws = [stats.weibull_min(*stats.weibull_min.fit(data, floc=0, **k)) for k in ({}, {"fc": 1})]
    free, fixed = (law.logpdf(complete).sum() + law.logsf(censored).sum() for law in laws)
    ours = duration_test(np.isin(np.arange(200), positions), seed=0)
    assert ours["duration"] == pytest.approx(2 * (free - fixed), abs=1e-5)
    assert ours["duration_shape"] == pytest.approx(laws[0].args[0], abs=1e-3)


@pytest.mark.parametrize(("days", "hits"), [(5000, 2), (250, 3), (12, 10), (1000, 50)])
def test_a_batch_reaches_every_rows_optimum(days, hits):
    positions = shuffled_hits(np.random.default_rng(0), 60, days, hits)
    positions[0] = np.arange(hits) + 1  # as clustered as can be

    def cost(b, complete, waits):
        scale = np.sum(waits**b) / complete.size
        return -np.sum(np.log(b / scale) + (b - 1) * np.log(complete))

    for row, statistic in zip(positions, weibull_ratio(positions, days)[0], strict=True):
        complete = np.diff(row)
        data = complete, np.r_[complete, (row[0] + 1) * (row[0] > 0), days - 1.0 - row[-1]]
        best = optimize.minimize_scalar(cost, bounds=(0.001, 10), args=data).fun
        assert statistic == pytest.approx(2 * (cost(1, *data) - best), abs=1e-4)


def test_the_monte_carlo_p_value_agrees_with_listing_every_shuffle():
    everything = weibull_ratio(np.array(list(combinations(range(20), 4))), 20)[0]
    ours = duration_test(np.isin(np.arange(20), [2, 5, 11, 15]), seed=0)
    exact = np.mean(everything > ours["duration"] - 1e-9)
    assert abs(ours["duration_p_mc"] - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS)
