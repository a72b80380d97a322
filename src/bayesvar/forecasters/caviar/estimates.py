"""What a trained CAViaR model is: given coefficients, an optimum, or a posterior."""

from functools import cached_property

import numpy as np

from bayesvar.forecasters.base import Estimate, Forecasts
from bayesvar.inference.classical import Point
from bayesvar.inference.draws import DailyDraws, Draws, Method
from bayesvar.inference.problem import Problem, Sample
from bayesvar.inference.summary import RHAT_LIMIT, interval, pool
from bayesvar.inference.tracking import mean_var
from bayesvar.models.base import Model


class CaviarEstimate(Estimate):
    point: Point  # the recursion at `params`, for the classical statistics

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.sqrt(np.diag(self.point.covariance()))

    def path(self) -> np.ndarray:
        return self.path_at_params()

    def path_at_params(self) -> np.ndarray:
        return self.point.var[:-1]


class Fixed(CaviarEstimate):
    """Given coefficients. More days extend the path and change nothing already in it."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        alpha: float,
        params: np.ndarray,
        training: Sample | None = None,
    ) -> None:
        self.point = Point(model, sample, alpha, params, training or sample)
        self.method, self.names, self.params = "fixed", model.names, params
        self.diagnostics, self.problems = {}, []
        finite = np.isfinite(self.point.var)
        if not finite.all():
            self.problems.append(
                f"These coefficients give no finite VaR on day {finite.argmin() + 1}. Check their "
                f"order ({', '.join(model.names)}) and that they describe positive VaR."
            )

    def forecast(self, level: float) -> Forecasts:
        return Forecasts.of(self.point.var[-1])

    def update(self, sample: Sample) -> Estimate:
        point = self.point
        return Fixed(point.model, sample, point.alpha, self.params, point.training)


class Estimated(CaviarEstimate):
    """What a method found. As it stands this is an optimum, with sandwich standard errors."""

    def __init__(self, problem: Problem, method: Method, draws: Draws) -> None:
        self._problem, self._method, self._draws = problem, method, draws
        self.method, self.names = str(problem.settings.method), problem.model.names
        self._values = _whole_rounded(
            problem.model, draws.params * problem.param_units[:, None, None]
        )
        self.params = self._values.mean(axis=(1, 2))
        self.point = Point(
            problem.recursion, problem.sample, problem.alpha, self.params, problem.sample
        )
        self.diagnostics, self.problems = dict(draws.diagnostics), list(draws.problems)

    def forecast(self, level: float) -> Forecasts:
        return summarise(self._draws.tomorrow, self._problem.unit, level)

    def update(self, sample: Sample) -> Estimate:
        problem, method = self._problem.continued(sample), self._method
        return estimate(problem, method, method.update(problem, self._problem, self._draws))


class Posterior(Estimated):
    def __init__(self, problem: Problem, method: Method, draws: Draws) -> None:
        super().__init__(problem, method, draws)
        self.draws, self.se = self._values, self._values.std(axis=(1, 2), ddof=1)
        var = pool(draws.tomorrow.outputs[:, :, 0], draws.tomorrow.weights)
        rhat, mcse = float(var.rhat[0]), float(var.mcse[0]) * problem.unit
        self.diagnostics |= {"var_rhat": rhat, "var_mcse": mcse}
        if not self.problems and rhat > RHAT_LIMIT:
            self.problems.append(
                f"The chains disagree on the next day's VaR: R-hat is {rhat:.3f}, above "
                f"{RHAT_LIMIT}. Try more draws (draws={4 * self.draws.shape[2]})."
            )

    def path(self) -> np.ndarray:
        problem, params = self._problem, self._draws.params.reshape(len(self.names), -1)
        return problem.unit * mean_var(
            problem, np.ascontiguousarray(params), 0, len(problem.returns)
        )


def estimate(problem: Problem, method: Method, draws: Draws) -> Estimate:
    return (Estimated if draws.params.shape[2] == 1 else Posterior)(problem, method, draws)


def summarise(daily: DailyDraws, unit: float, level: float) -> Forecasts:
    draws = daily.outputs[:, :, 0]
    var = pool(draws, daily.weights)
    low, high = (
        unit * interval(draws, daily.weights, level) if draws.shape[2] > 1 else (np.nan,) * 2
    )
    converged = daily.healthy.all(axis=0) & ~(var.rhat > RHAT_LIMIT)
    return Forecasts.of(unit * var.mean, low=low, high=high, converged=converged)


def _whole_rounded(model: Model, values: np.ndarray) -> np.ndarray:
    whole = np.array([p.whole for p in model.parameters])
    return np.where(whole[:, None, None], np.floor(values + 0.5), values)
