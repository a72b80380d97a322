"""The pieces of SMC, each against SciPy, NumPy or a known answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from bayesvar.inference import summary
from bayesvar.inference.calibration import estimate_power, reference_power
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc import proposal, weights


@jax.jit
def power_of(returns, var, alpha, reference):
    return estimate_power(returns, var, jnp.isfinite(returns), alpha, reference)


def exact_power(distribution, alpha):
    q = distribution.ppf(alpha)
    loss = (
        alpha * (distribution.mean() - q)
        + integrate.quad(lambda z: (q - z) * distribution.pdf(z), -np.inf, q)[0]
    )
    return loss * distribution.pdf(q) / (alpha * (1 - alpha))


@pytest.mark.parametrize("alpha", [0.001, 0.01, 0.05, 0.25])
def test_reference_power_agrees_with_quadrature(alpha):
    assert reference_power(alpha) == pytest.approx(exact_power(stats.t(6), alpha), rel=1e-6)


@pytest.mark.parametrize("alpha", [0.01, 0.05])
@pytest.mark.parametrize(
    "distribution", [stats.norm(), stats.t(3), stats.laplace()], ids=["n", "t3", "laplace"]
)
def test_estimated_power_is_consistent(distribution, alpha):
    z = distribution.rvs(400_000, random_state=0)
    power = float(
        power_of(z, np.full(len(z), -distribution.ppf(alpha)), alpha, reference_power(alpha))
    )
    assert power == pytest.approx(exact_power(distribution, alpha), rel=0.08)


def test_estimated_power_is_steady_on_ten_tail_points():
    samples = stats.t(6).rvs((300, 1000), random_state=1)
    powers = np.array(
        [power_of(z, np.full(1000, 3.14), 0.01, reference_power(0.01)) for z in samples]
    )
    assert np.std(np.log(powers)) < 0.15
    assert np.median(powers) == pytest.approx(reference_power(0.01), rel=0.1)


def test_systematic_resampling_gives_each_particle_its_share_and_no_dead_one():
    rng = np.random.default_rng(2)
    for _ in range(20):
        w = rng.exponential(size=200) ** 3 * (rng.random(200) < 0.7)
        w = (w / w.sum()).astype(np.float32)
        index = np.asarray(weights.systematic(jnp.asarray(w), rng.random(), 200))
        assert np.abs(np.bincount(index, minlength=200) - 200 * w).max() < 1.001
        assert (w[index] > 0).all()


@pytest.mark.parametrize("spread", [3.0, 1e2, 1e5])
def test_a_tempering_step_keeps_the_wanted_share(spread):
    gain = spread * np.random.default_rng(3).normal(size=1000).astype(np.float32)
    step = float(weights.next_temperature(jnp.zeros(1000), jnp.asarray(gain), jnp.float32(1), 0.5))
    w = np.exp(step * (gain - gain.max()))
    assert 0.5 <= w.sum() ** 2 / (w**2).sum() / 1000 < 0.52


def test_the_mixture_draws_from_the_density_that_it_reports():
    rng = np.random.default_rng(4)
    cloud = np.hstack([rng.normal(-3, 0.5, (2, 500)), rng.normal(2, 1, (2, 500))]).astype("f4")
    fitted = jax.jit(proposal.fit_for_moves)(
        cloud, np.full(1000, 1e-3, "f4"), np.zeros(1000, "f4"), np.arange(6) * 190
    )
    _, uniforms = RngCounter(jnp.array([1, 2], "uint32")).uniforms(
        proposal.uniforms_needed(2), 50_000
    )
    draws = np.asarray(fitted.draw(uniforms))
    parts = list(zip(*map(np.asarray, fitted[:3]), strict=True))
    density = sum(
        share * stats.multivariate_t(mean, root @ root.T, proposal.DEGREES).pdf(draws.T[:100])
        for share, mean, root in parts
    )
    assert np.ptp(fitted.log_density(draws[:, :100]) - np.log(density)) < 1e-3

    def marginal(x):
        return sum(s * stats.t.cdf(x, proposal.DEGREES, m[1], np.hypot(*r[1])) for s, m, r in parts)

    assert stats.kstest(draws[1], marginal).pvalue > 0.001


def test_cholesky_agrees_with_numpy():
    half = np.random.default_rng(8).normal(size=(7, 20)) * np.geomspace(1e-3, 10, 7)[:, None]
    root, inverse = jax.jit(proposal.cholesky)((half @ half.T).astype("f4"))
    expected = np.linalg.cholesky(half @ half.T)
    np.testing.assert_allclose(root, expected, rtol=1e-3)
    np.testing.assert_allclose(inverse, np.tril(np.linalg.inv(expected)), rtol=1e-3)


@pytest.mark.parametrize("shape", [-0.5, 0.3, 0.9])
def test_pareto_k_agrees_with_scipys_fit_to_the_tail(shape):
    w = stats.genpareto(shape).rvs(8192, random_state=9).astype("f4")
    largest = np.sort(w)[-273:]
    expected = stats.genpareto.fit(largest[1:] - largest[0], floc=0)[0]
    assert float(jax.jit(weights.pareto_k)(w)) == pytest.approx(expected, abs=0.07)


def test_a_days_summary_inside_a_program_agrees_with_the_hosts():
    rng = np.random.default_rng(10)
    outputs = rng.lognormal(1, 0.2, (4, 1, 2, 500)).astype("f4")
    w = rng.exponential(size=(4, 1, 500)).astype("f4") * (np.arange(500) > 5)
    w /= w.sum(axis=2, keepdims=True)
    outputs[..., :3] = np.nan
    for shift, converged in ((0, True), (1, False)):
        outputs[0] += shift
        expected = summary.summarise(summary.DailyDraws(outputs, w, np.ones((4, 1), bool)), 0.8)
        found = jax.jit(summary.summarise_day)(outputs[:, 0].swapaxes(0, 1), w[:, 0], 0.8)
        np.testing.assert_allclose(found.values, expected.values[0], rtol=1e-6)
        assert found.converged == expected.converged[0] == converged


def test_pooled_intervals_agree_with_numpy():
    rng = np.random.default_rng(5)
    values, w = rng.normal(size=(4, 7, 300)).astype("f4"), rng.random((4, 7, 300)).astype("f4")
    w[:, :, :5], values[:, :, :5] = 0, np.nan
    w /= w.sum(axis=2, keepdims=True)
    flat_values, flat_w = (np.concatenate(x[:, :, 5:], axis=1) for x in (values, w))
    expected = np.quantile(flat_values, [0.1, 0.9], axis=1, weights=flat_w, method="inverted_cdf")
    np.testing.assert_array_equal(summary.interval(values, w, 0.8), expected)
    np.testing.assert_allclose(
        summary.pool(values, w).mean, np.average(flat_values, 1, flat_w), atol=1e-6
    )


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.9999])
def test_intervals_are_exact_for_awkward_draws(level):
    rng = np.random.default_rng(7)
    values = rng.normal(size=(2, 6, 200)).astype("f4")
    w = np.exp(3 * rng.normal(size=values.shape)).astype("f4")
    values[:, 1], values[:, 2] = 2.5, values[:, 2].round()  # all equal, and many ties
    values[0, 3, 0], values[0, 4, 0] = 1e30, np.inf
    w[:, 0] = np.nan  # no live population
    found = summary.interval(values, w, level)
    flat_values, flat_w = (np.concatenate(x[:, 1:], axis=1) for x in (values, w.astype(float)))
    tails = [(1 - level) / 2, (1 + level) / 2]
    expected = np.quantile(flat_values, tails, axis=1, weights=flat_w, method="inverted_cdf")
    np.testing.assert_array_equal(found[:, 1:], expected)
    assert np.isnan(found[:, 0]).all()
    assert np.isnan(summary.interval(values[:, :1], w[:, :1], level)).all()


def test_rhat_notices_a_population_in_another_place():
    values, w = np.random.default_rng(6).normal(size=(4, 2, 1000)), np.full((4, 2, 1000), 1e-3)
    values[0, 1] += 1
    rhat = summary.pool(values, w).rhat
    assert rhat[0] < 1.01
    assert rhat[1] == pytest.approx(np.sqrt(1.25), abs=0.03)
