"""Learning a prior, and keeping it."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.forecasters.har.learning import pooled


@pytest.fixture(scope="module")
def book():
    """Markets with no tails, unlike any that the shipped prior knows."""
    random = np.random.default_rng(0)
    return {name: random.uniform(-1, 1, 1000) for name in "abc"}


@pytest.fixture(scope="module")
def prior(book):
    return bv.learn_prior(book)


def test_pooling_recovers_the_mean_and_spread_across_markets():
    random = np.random.default_rng(0)
    mean, sd, noise = (
        np.array([0.8, -0.3]),
        np.array([0.2, 0.6]),
        np.array([[0.1, 0.1], [0.1, 0.3]]),
    )
    seen = random.normal(mean, sd, (2000, 2)) + random.multivariate_normal([0, 0], noise, 2000)
    precision = np.linalg.inv(noise)
    found = pooled(np.tile(precision, (2000, 1, 1)), seen @ precision, 0.5)
    assert_allclose(found, [mean, sd], atol=0.04)


def test_a_books_prior_serves_its_young_series(prior):
    young = np.random.default_rng(1).uniform(-1, 1, 60)
    own, shipped = (bv.fit(young, "har", prior=x).forecast()["var"] for x in (prior, "weak"))
    assert abs(own - 0.98) < 0.7 * abs(shipped - 0.98)


def test_a_prior_is_kept_in_its_file_and_in_a_fits(prior, book, tmp_path):
    prior.save(tmp_path / "prior.json")
    assert bv.load_prior(tmp_path / "prior.json") == prior
    fit = bv.fit(book["a"], "har", prior=tmp_path / "prior.json")
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bv.load(tmp_path / "fit.nc", prior=prior).forecast(), fit.forecast())
    with pytest.raises(bv.InputError, match="not the one"):
        bv.load(tmp_path / "fit.nc", prior=bv.load_prior())


def test_a_run_folder_knows_its_prior(prior, book, tmp_path):
    bv.backtest(book["a"], ["har", "hs"], test_days=5, prior=prior, out=tmp_path)
    with pytest.raises(bv.InputError, match="different run"):
        bv.backtest(book["a"], ["har", "hs"], test_days=5, prior=bv.load_prior(), out=tmp_path)


def test_funds_that_nearly_always_gain_are_refused():
    random = np.random.default_rng(0)
    funds = {name: np.where(random.random(800) < 0.04, -0.05, 0.02) for name in "ab"}
    with pytest.warns(bv.DataWarning, match="falls on only"), pytest.raises(bv.InputError):
        bv.learn_prior(funds)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: "[" * 100_000,
        lambda text: text + " " * 10**6 + "x",
        lambda text: re.sub(r'"mean": \[\[[\d.]+', '"mean": [[1e300', text),
        lambda text: re.sub(r'"mean": \[\[[\d.]+', '"mean": [[9', text),
        lambda text: re.sub(r'"sd": \[\[[\d.]+', '"sd": [[1e4', text),
        lambda text: re.sub(r'"markets": \d+', '"markets": Infinity', text),
        lambda text: re.sub(r'"alphas": \[.*?\]', '"alphas": 0.01', text),
    ],
)
def test_an_edited_prior_is_refused(edit, tmp_path):
    bv.load_prior().save(path := tmp_path / "prior.json")
    path.write_text(edit(path.read_text()))
    with pytest.raises(bv.InputError, match="damaged or out of range"):
        bv.load_prior(path)


def test_misuse_is_refused(prior, book, tmp_path):
    with pytest.raises(bv.InputError, match="as would ignore it"):
        bv.fit(book["a"], "as", prior=prior)
    with pytest.raises(bv.InputError, match="for the model har"):
        bv.learn_prior(book, "as")
    with pytest.warns(bv.DataWarning, match="left out"), pytest.raises(bv.InputError, match="two"):
        bv.learn_prior({"a": book["a"], "b": book["b"][:20]})
    path = tmp_path / "prior.json"
    prior.save(path)
    path.write_text(path.read_text(encoding="utf-8").replace('"sd": [[', '"sd": [[-'))
    with pytest.raises(bv.InputError, match="damaged"):
        bv.load_prior(path)
