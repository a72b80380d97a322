from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.covariance.kernel import QuadraticSpectral
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from statsmodels.regression.quantile_regression import hall_sheather

from bayesvar.errors import InputError
from bayesvar.forecasters.regression import solver, standard_errors
from bayesvar.forecasters.regression.solver import quantile_regression

ENGEL = {
    0.05: (124.88004, 0.34336),
    0.25: (95.48354, 0.47410),
    0.5: (81.48225, 0.56018),
    0.75: (62.39659, 0.64401),
    0.95: (64.10396, 0.70907),
}


def data(days, size):
    random = np.random.default_rng(0)
    design = sm.add_constant(random.normal(size=(days, size - 1)))
    return design, design.sum(axis=1) + random.standard_t(4, days)


def loss(design, response, level, params):
    residuals = response - design @ params
    return np.sum(residuals * (level - (residuals < 0)))


def primal(design, response, level):
    days, size = design.shape
    costs = np.repeat([0, level, 1 - level], [size, days, days])
    matrix = np.hstack([design, np.eye(days), -np.eye(days)])
    bounds = [(None, None)] * size + [(0, None)] * (2 * days)
    return linprog(costs, A_eq=matrix, b_eq=response, bounds=bounds)


@pytest.mark.parametrize("level", ENGEL)
def test_engel(level):
    table: pd.DataFrame = sm.datasets.engel.load_pandas().data
    design = sm.add_constant(table["income"].to_numpy())
    found = quantile_regression(design, table["foodexp"].to_numpy(), level)
    assert_allclose(found, ENGEL[level], rtol=0, atol=1e-5)


@pytest.mark.parametrize("level", [0.05, 0.3, 0.9])
@pytest.mark.parametrize("start", [None, np.zeros(3)])
def test_the_best_of_all_vertices(level, start):
    design, response = data(14, 3)
    triples = map(list, combinations(range(14), 3))
    vertices = [np.linalg.solve(design[rows], response[rows]) for rows in triples]
    best = min(vertices, key=lambda params: loss(design, response, level, params))
    assert_allclose(quantile_regression(design, response, level, start), best)


@pytest.mark.parametrize("level", [0.01, 0.2, 0.95])
def test_pivots_alone_reach_the_optimum(level, monkeypatch):
    monkeypatch.delattr(solver, "_highs")
    design, response = data(400, 8)
    found = quantile_regression(design, response, level, np.zeros(8))
    assert_allclose(found, primal(design, response, level).x[:8], 1e-7)


@pytest.mark.parametrize("level", [0.05, 0.25, 0.5])
def test_ties_give_one_optimum_from_any_start(level):
    design, response = (np.round(part) for part in data(200, 3))
    cold = quantile_regression(design, response, level)
    assert_allclose(loss(design, response, level, cold), primal(design, response, level).fun)
    for start in np.random.default_rng(0).normal(1, 1, (10, 3)):
        assert_allclose(quantile_regression(design, response, level, start), cold, atol=1e-9)


def test_repeated_columns_are_refused():
    design, response = data(50, 2)
    with pytest.raises(InputError, match="repeat the others"):
        quantile_regression(design[:, [0, 1, 1]], response, 0.1)


def test_hac_errors_agree_with_arch():
    design, response = data(500, 3)
    design[1:, 1:] += 0.5 * design[:-1, 1:]
    response[1:] += 0.7 * response[:-1]
    residuals = sm.OLS(response, design).fit().resid
    scores = design * residuals[:, None]
    fits = [sm.OLS(column[1:], column[:-1]).fit() for column in scores.T[1:]]
    rho, variance = np.array([(fit.params[0], fit.scale) for fit in fits]).T
    curvature = sum(4 * rho**2 * variance**2 / (1 - rho) ** 8) / sum(variance**2 / (1 - rho) ** 4)
    bandwidth = standard_errors.andrews_bandwidth(scores.T)
    assert_allclose(bandwidth, 1.3221 * (curvature * 500) ** 0.2, 0.01)

    meat = 500 * QuadraticSpectral(scores, bandwidth, center=False).cov.long_run
    bread = np.linalg.inv(design.T @ design)
    found = standard_errors.hac_errors(design, residuals, slice(None))
    assert_allclose(found, np.sqrt(np.diag(bread @ meat @ bread)), 1e-6)


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_quantile_errors_meet_their_limit(level):
    assert_allclose(standard_errors.hall_sheather(1000, level), hall_sheather(1000, level))
    random, days = np.random.default_rng(0), 400_000
    scales = random.uniform(1, 3, days)
    design = sm.add_constant(scales)
    residuals = scales * (random.logistic(size=days) - np.log(level / (1 - level)))
    # The logistic density at its quantile is level * (1 - level).
    bread = np.linalg.inv((design.T / scales) @ design)
    exact = np.sqrt(np.diag(bread @ design.T @ design @ bread) / (level * (1 - level)))
    # About 760 points lie within the narrower bandwidth: an error of 4% in the density.
    assert_allclose(standard_errors.scaled_errors(design, residuals, scales, level), exact, 0.11)
    assert_allclose(standard_errors.kernel_errors(design, residuals, level), exact, 0.15)
