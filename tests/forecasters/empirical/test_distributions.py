import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_hess

from bayesvar.errors import InputError
from bayesvar.forecasters.tails import distributions
from bayesvar.forecasters.tails.evt_mle import fit_pareto

LEVELS = [0.001, 0.01, 0.025, 0.05]


def student(days, df=4):
    return np.random.default_rng(0).standard_t(df, days)


def mean_over_levels(var, alpha):
    return integrate.quad(var, 0, alpha)[0] / alpha


@pytest.mark.parametrize("days", [25, 100, 250, 1001])
@pytest.mark.parametrize("interpolation", distributions.INTERPOLATIONS)
def test_empirical_var_is_numpys_quantile(days, interpolation):
    values = student(days)
    tail = distributions.empirical_tail(values, LEVELS, interpolation=interpolation)
    assert_allclose(tail.var, -np.quantile(values, LEVELS, method=interpolation))


def test_empirical_es_is_the_mean_of_the_worst():
    values = student(250)
    worst = -np.sort(values)
    expected = [worst[0], (worst[0] + worst[1] + worst[2] / 2) / 2.5, worst[:5].mean()]
    assert_allclose(distributions.empirical_tail(values, [0.001, 0.01, 0.02]).es, expected)


def test_weighted_tail_by_hand():
    values, weights = np.array([1.0, -4, -2, 0]), np.array([4.0, 1, 2, 3])
    tail = distributions.empirical_tail(values, [0.16], weights)
    # The two worst sit at levels 0.1 * 4 / 5 and 0.3 * 4 / 5.
    assert_allclose([tail.var[0], tail.es[0]], [3, (0.1 * 4 + 0.06 * 2) / 0.16])


@pytest.mark.parametrize("df", [2, 5, 100])
def test_pareto_tail_agrees_with_scipy(df):
    values = student(3000, df)
    tail = distributions.pareto_tail(values, LEVELS)
    losses = -np.sort(values)
    excesses = losses[:300] - losses[300]
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    assert tail.converged
    assert_allclose(tail.params, [losses[300], scale, shape], atol=2e-4)

    law = stats.genpareto(tail.params[2], *tail.params[:2])
    assert_allclose(tail.var, law.isf(np.array(LEVELS) / 0.1))
    assert_allclose(tail.es[1], mean_over_levels(lambda p: law.isf(p / 0.1), 0.01), 1e-6)
    hessian = approx_hess(
        tail.params[1:], lambda p: stats.genpareto.nnlf((p[1], 0, p[0]), excesses)
    )
    assert_allclose(tail.se[1:], np.sqrt(np.diag(np.linalg.inv(hessian))), 1e-3)


@pytest.mark.parametrize("df", [2, 5, 100])
def test_block_tail_agrees_with_scipy(df):
    values = student(3000, df)
    tail = distributions.block_tail(values, LEVELS, block=21)
    maxima = [-min(values[stop - 21 : stop]) for stop in range(3000, 20, -21)]
    shape, location, scale = stats.genextreme.fit(maxima, 0)
    assert tail.converged
    assert_allclose(tail.params, [location, scale, -shape], atol=2e-4)

    law = stats.genextreme(-tail.params[2], *tail.params[:2])

    def var(level):
        return law.isf(-np.expm1(21 * np.log1p(-level)))

    assert_allclose(tail.var, var(np.array(LEVELS)))
    assert_allclose(tail.es[3], mean_over_levels(var, 0.05), 1e-6)
    hessian = approx_hess(tail.params, lambda p: stats.genextreme.nnlf((-p[2], *p[:2]), maxima))
    assert_allclose(tail.se, np.sqrt(np.diag(np.linalg.inv(hessian))), 1e-3)


def test_a_shape_of_zero_is_the_limit():
    at, near = np.array([1, 0.5, 0]), np.array([1, 0.5, 1e-9])
    for figures, size in [(distributions.pareto_var_es, 0.1), (distributions.block_var_es, 21)]:
        assert_allclose(figures(at, size, LEVELS), figures(near, size, LEVELS), 1e-7)


def test_danish_fire(market_data):
    losses = pd.read_csv(market_data / "reference" / "danish_fire.csv")["loss"].to_numpy()
    assert (losses > 10).sum() == 109
    assert_allclose(fit_pareto(losses[losses > 10] - 10).params[1:], [6.975, 0.497], atol=5e-4)


def test_a_bounded_tail_stops_at_the_least_shape():
    tail = distributions.pareto_tail(np.linspace(-1, 1, 1000), [0.01])
    assert tail.converged
    assert tail.params[2] == -0.5
    assert np.isnan(tail.se[2])
    assert_allclose(tail.var, 0.98, 0.02)


@pytest.mark.parametrize("law", [distributions.pareto_tail, distributions.block_tail])
def test_a_tail_without_a_mean_is_flagged(law):
    tail = law(student(3000, df=0.5), [0.01])
    assert "no mean" in tail.problem
    assert not tail.converged
    assert np.isnan(tail.es).all()


@pytest.mark.parametrize(
    ("law", "values", "alpha", "options", "message"),
    [
        (distributions.pareto_tail, student(99), 0.01, {}, "at least 10 exceedances; got 9"),
        (distributions.pareto_tail, student(99), 0.01, {"exceedances": 99}, "fewer than the 99"),
        (distributions.pareto_tail, student(1000), 0.1, {}, "beyond the Pareto threshold"),
        (distributions.pareto_tail, np.sign(student(1000)), 0.01, {}, "ties leave 0"),
        (distributions.block_tail, student(209), 0.01, {}, "at least 10 blocks; 209 days hold 9"),
        (distributions.block_tail, np.sign(student(1000)), 0.01, {}, "worst of every block is 1"),
        (distributions.empirical_tail, np.array([1, np.nan]), 0.01, {}, "finite"),
    ],
)
def test_refusals(law, values, alpha, options, message):
    with pytest.raises(InputError, match=message):
        law(values, [alpha], **options)


def test_a_shape_that_may_be_one_is_flagged():
    def tail(count):
        return distributions.pareto_tail(
            -stats.pareto.isf(np.arange(0.5, count) / count, 1.25), [0.01]
        )

    few, many = tail(200), tail(5000)
    assert few.params[2] < 1
    assert not few.converged
    assert many.converged
