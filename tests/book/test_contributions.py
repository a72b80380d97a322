import numpy as np
import pytest

from bayesvar.book.contributions import at_most, marginal_shares

WEIGHTS = np.array([0.5, 0.4, 0.3, -0.2])
SIZES = np.array([0.01, 0.02, 0.005, 0.012])
CORRELATIONS = np.array(
    [[1, 0.5, -0.2, 0.8], [0.5, 1, 0, 0.6], [-0.2, 0, 1, -0.1], [0.8, 0.6, -0.1, 1]]
)
COVARIANCE = CORRELATIONS * np.outer(SIZES, SIZES)


def closed_form(covariance):
    return WEIGHTS * (covariance @ WEIGHTS) / (WEIGHTS @ covariance @ WEIGHTS)


def draw(rng, days, covariance=COVARIANCE, degrees=None):
    normal = rng.multivariate_normal(np.zeros(4), covariance, days)
    return normal / np.sqrt(rng.chisquare(degrees, (days, 1)) / degrees) if degrees else normal


@pytest.mark.parametrize("degrees", [None, 4])
def test_shares_are_the_closed_forms_within_monte_carlo_error(degrees):
    rng = np.random.default_rng(0)
    samples = [draw(rng, 2500, degrees=degrees) for _ in range(40)]
    shares = WEIGHTS * np.array([marginal_shares(x, WEIGHTS, 0.01) for x in samples])
    np.testing.assert_allclose(shares.sum(axis=2), 1, rtol=1e-12)
    assert (shares[:, :, 3] < 0).all()
    spread = shares.std(axis=0)
    assert (np.abs(shares.mean(axis=0) - closed_form(COVARIANCE)) < 4 * spread / np.sqrt(40)).all()
    assert spread.max() < 0.03


@pytest.mark.parametrize("change", ["volatility", "correlation"])
def test_shares_follow_a_change_in_the_last_two_years(change):
    rng = np.random.default_rng(1)
    factors = np.array([3, 1, 1, 1] if change == "volatility" else [1, -1, 1, 1])
    now = COVARIANCE * np.outer(factors, factors)
    returns = np.r_[draw(rng, 2000), draw(rng, 500, now)]
    moved = np.abs(closed_form(now) - closed_form(COVARIANCE)).max()
    for shares in marginal_shares(returns, WEIGHTS, 0.01):
        assert np.abs(WEIGHTS * shares - closed_form(now)).max() < moved / 3


def test_a_holding_that_crashes_has_more_of_es_than_of_the_variance():
    rng, weights = np.random.default_rng(2), np.array([0.5, 0.5])

    def sample(days):
        jumps = np.outer(rng.random(days) < 0.01, [0, -0.06])
        return rng.normal(0, [0.01, 0.005], (days, 2)) + jumps

    many = sample(1_000_000) * weights
    tail = many[many.sum(axis=1) <= np.quantile(many.sum(axis=1), 0.01)]
    true = tail[:, 1].sum() / tail.sum()
    assert true > 0.85 > 0.4 > many[:, 1].var() / many.sum(axis=1).var()
    es = marginal_shares(sample(5000), weights, 0.01)[1]
    assert weights[1] * es[1] == pytest.approx(true, abs=0.07)


def test_no_component_exceeds_its_stand_alone_figure_and_a_hedge_stays_one():
    components = np.array([5.0, 3, -1])
    np.testing.assert_allclose(at_most(components, np.array([4.5, 6, 9])), [4.5, 3.5, -1])
    np.testing.assert_array_equal(at_most(components, np.array([4.5, 3.1, 9])), components)
    np.testing.assert_array_equal(at_most(components, np.array([np.nan, 6, 9])), components)
