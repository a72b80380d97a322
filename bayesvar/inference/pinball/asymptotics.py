"""Engle and Manganelli's asymptotic inference at one set of coefficients, in float64.

With g the gradient of VaR, A = mean(g g') and D = mean(density at the quantile * g g'), the
covariance of the coefficients is alpha (1 - alpha) D^-1 A D^-1 / n. A model with an ES of its own
has the like sandwich for the FZ0 loss (Patton, Ziegel and Chen, 2019).
"""

from dataclasses import dataclass, replace
from functools import cache

import jax
import numpy as np

from bayesvar.checks import check_choice
from bayesvar.compat import cached_property
from bayesvar.engine.batch import run
from bayesvar.engine.float64 import exact_gradient, exact_path, exact_step
from bayesvar.errors import InputError
from bayesvar.inference.pinball.estimator import Pinball, whole_space
from bayesvar.inference.problem import Problem, Sample, Settings, Windows, context_of, robust_scale
from bayesvar.models.base import Model

BANDWIDTHS = ("2004", "1999")
# The 2004 rule takes the 40th smallest absolute residual at 1% and the 60th at 5%. Other levels
# follow the line through those two.
RANK_AT_ZERO, RANK_SLOPE = 35, 500
STANDARDISED_BANDWIDTH = 0.1  # of the 1999 rule, on return / quantile - 1
WORST_CONDITION = 1e12


@dataclass(frozen=True, eq=False)
class Asymptotics:
    """A recursion at given coefficients, in the user's units. `training` set its start."""

    model: Model
    sample: Sample
    alpha: float
    params: np.ndarray
    training: Sample

    @cached_property
    def outputs(self) -> np.ndarray:
        """As (day, output), for each day and the day after."""
        return run(exact_path(self.model, self.params, *self.arguments))

    @property
    def var(self) -> np.ndarray:
        return self.outputs[:, 0]

    @cached_property
    def gradients(self) -> np.ndarray:
        """Of the outputs, as (day, output, parameter)."""
        return run(exact_gradient(self.model, self.params, *self.arguments))

    @property
    def gradient(self) -> np.ndarray:
        """Of each day's VaR, as (day, parameter)."""
        return self.gradients[:-1, 0]

    async def precompute(self, gradient: bool) -> None:
        """Work out `outputs`, and perhaps `gradients`, in one batch with other fits'."""
        arguments = self.model, self.params, *self.arguments
        vars(self)["outputs"] = await exact_path(*arguments)
        if gradient:
            vars(self)["gradients"] = await exact_gradient(*arguments)

    @property
    def residuals(self) -> np.ndarray:
        return self.sample.returns + self.var[:-1]

    @property
    def centred_hits(self) -> np.ndarray:
        return (self.residuals < 0) - self.alpha

    def densities(self, bandwidth: str = "2004") -> np.ndarray:
        return densities(self.residuals, self.var[:-1], self.alpha, bandwidth)

    def covariance(self, bandwidth: str = "2004") -> np.ndarray:
        """NaN for a coefficient with no gradient, such as a threshold; the rest hold it fixed."""
        with np.errstate(all="ignore"):
            scores, curvature = self._scores_and_curvature(self.densities(bandwidth))
            influence = scores @ inverse(curvature)
        used = scores.any(axis=0)
        return np.where(np.outer(used, used), influence.T @ influence, np.nan)

    def _scores_and_curvature(self, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows whose products add up to the variance of the loss's gradient, and its Hessian."""
        g, alpha = self.gradient, self.alpha
        if self.model.has_es:
            var, es = self.outputs[:-1].T[:2, :, None]
            log_es, excess = self.gradients[:-1, 1] / es, np.maximum(-self.residuals, 0)[:, None]
            scores = -g * self.centred_hits[:, None] / (alpha * es)
            scores += log_es * (1 - (var + excess / alpha) / es)
            curvature = g.T @ (densities[:, None] * g / (alpha * es)) + log_es.T @ log_es
        else:
            scores, curvature = np.sqrt(alpha * (1 - alpha)) * g, g.T @ (densities[:, None] * g)
        if self.model.score.extra_log_density is None:
            return scores, curvature
        # The extra term is a true likelihood, whose Hessian is the variance of its gradient.
        sums = run(exact_gradient(_extra_as_output(self.model), self.params, *self.arguments))
        extra = np.diff(sums[:, 0], axis=0)
        # It is added to the FZ0 loss as it is, and to the check loss in units of that one's mean.
        weight = 1 if self.model.has_es else -np.mean(self.residuals * self.centred_hits)
        return np.vstack([scores, weight * extra]), curvature + weight * extra.T @ extra

    def unexplained(self, regressors: np.ndarray, bandwidth: str = "2004") -> np.ndarray:
        """What estimation leaves of regressors on the last days: the M of the in-sample DQ test."""
        g, weighted = self.gradient, self.densities(bandwidth)[:, None] * self.gradient
        days = len(regressors)
        return regressors - g[-days:] @ inverse(g.T @ weighted) @ weighted[-days:].T @ regressors

    def restricted(self, matrix: np.ndarray, values: np.ndarray, seed: int) -> "Asymptotics":
        """The optimum among coefficients for which `matrix @ params == values`."""
        unit, days = robust_scale(self.sample.returns), len(self.sample.returns)
        problem = Problem(self.model, self.sample, self.alpha, Settings(seed=seed), unit)
        size = len(self.params)
        origin, *axes = problem.in_user_units(np.eye(size, size + 1, 1)).T  # the map is affine
        scaled, values = matrix @ (axes - origin).T, values - matrix @ origin
        back, region = np.linalg.pinv(scaled), whole_space(problem)
        region.anchor[:], region.projection[:] = back @ values, np.eye(len(back)) - back @ scaled
        regions = jax.tree.map(lambda x: x[None], region)
        found = run(Pinball().minimise(problem, Windows.expanding(days, days), regions))
        if not np.isfinite(found.value[0]):
            raise InputError("No stable model with a positive VaR meets these restrictions.")
        return replace(self, params=problem.in_user_units(found.params[0]), training=self.sample)

    def score_statistic(self, matrix: np.ndarray) -> float:
        """The Lagrange multiplier statistic, at a restricted optimum. The density cancels."""
        g = self.gradient
        directions = g @ inverse(g.T @ (g / np.abs(self.var[:-1, None]))) @ matrix.T
        score = directions.T @ self.centred_hits
        return float(score @ inverse(directions.T @ directions) @ score) / (
            self.alpha * (1 - self.alpha)
        )

    def next_var(self, draws: np.ndarray, var: float, returns: np.ndarray) -> np.ndarray:
        """VaR after a day with this VaR and each of `returns`, as (return, draw).

        Older returns are zero, and exogenous series are at their means.
        """
        model, exog = self.model, self.sample.exog.mean(axis=0, keepdims=True)
        context = context_of(self.training.returns, self.alpha, None)
        rows = np.concatenate([model.columns(np.array([y]), exog, context) for y in returns])
        if not np.isclose(run(exact_path(model, self.params, returns, rows, var))[0, 0], var):
            raise InputError(
                f"{model.name} cannot be started at a given VaR, so it has no news impact curve."
            )
        return exact_step(model, draws, var, returns, rows)

    @cached_property
    def arguments(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The returns, the model's columns and its start."""
        returns, training = self.sample.returns, self.training.returns
        columns = self.model.columns(
            returns, self.sample.exog, context_of(training, self.alpha, None)
        )
        return returns, columns, self.model.data.initial_value(training, self.alpha)


@cache
def _extra_as_output(model: Model) -> Model:
    """The model whose one output is the extra log density of the days so far."""
    score = model.score._replace(
        forecast_outputs=lambda b, state: (model.extra_log_density(state),)
    )
    return replace(model, score=score)


def densities(residuals: np.ndarray, var: np.ndarray, alpha: float, bandwidth: str) -> np.ndarray:
    """Each day's term in the estimate of the returns' density at the quantile."""
    distance = np.abs(residuals)
    if check_choice("bandwidth", bandwidth, BANDWIDTHS) == "1999":
        widths = STANDARDISED_BANDWIDTH * np.abs(var)
        return np.asarray(np.mean(distance <= widths) / (2 * widths))
    rank = min(round(RANK_AT_ZERO + RANK_SLOPE * alpha), (len(distance) + 1) // 2)
    width = np.sort(distance)[rank - 1]
    return np.asarray((distance <= width) / (2 * width))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a Gram matrix, passing over rows of zeros. NaN if the rest is singular."""
    sizes = np.sqrt(np.diag(matrix))
    used = np.ix_(sizes != 0, sizes != 0)
    outer = np.outer(sizes, sizes)[used]
    balanced = matrix[used] / outer
    if (
        not (balanced.size and np.isfinite(balanced).all())
        or np.linalg.cond(balanced) > WORST_CONDITION
    ):
        return np.full_like(matrix, np.nan)
    result = np.zeros_like(matrix)
    result[used] = np.linalg.inv(balanced) / outer
    return result
