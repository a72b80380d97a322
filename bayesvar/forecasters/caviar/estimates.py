"""What a trained CAViaR model is: given coefficients, an optimum, or a posterior."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from bayesvar.compat import cached_property
from bayesvar.engine.batch import run
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Ahead, Estimate, Forecasts, Horizon
from bayesvar.forecasters.horizon import Replay, forecast_ahead, forecast_each_day
from bayesvar.forecasters.posterior import Solved
from bayesvar.inference.by_draw import outputs_by_draw
from bayesvar.inference.method import Draws, Method, few_draws, mean_var
from bayesvar.inference.pinball.asymptotics import Asymptotics
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Problem, Sample, Windows
from bayesvar.inference.registry import METHODS
from bayesvar.inference.summary import DailySummary, pool, summarise
from bayesvar.models.base import Model

# A VaR this many times the largest return describes no market.
EXPLODED = 1000

# One regime's persistence may exceed 1, so a long stay in it multiplies VaR day after day.
# A VaR has run away if it is this many times the largest return so far, and this many times the
# largest of the latest days, so that no recent shock explains it. Of the 2,400 fits of Gerlach,
# Chen and Chan's simulation, all but two (on one data set) stay under 1.1 times the former.
OVER_ANY, OVER_LATEST, LATEST_DAYS = 1.5, 4, 10
RUN_AWAY = (
    "The next day's VaR is far above every return so far, with no recent shock to explain it: the "
    "recursion has run away. Try method='smc' with calibrate=True, or a simpler model such as as."
)

# An optimum's path runs through a few returns exactly. They are no hits, whatever rounding says.
SMALLEST_HIT = 1.001


class CaviarEstimate(Estimate):
    point: Asymptotics  # the recursion at `params`, for the classical statistics

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.sqrt(np.diag(self.point.covariance()))

    def sandwich(self, bandwidth: str) -> np.ndarray:
        return self.point.covariance(bandwidth)

    def path(self) -> np.ndarray:
        return self.path_at_params()

    def path_at_params(self) -> np.ndarray:
        return self.point.var[:-1]

    @cached_property
    def quick_path(self) -> np.ndarray:
        """`path`, or a close and cheaper likeness of it."""
        return self.path()

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        draws = self.params if self.draws is None else self.draws
        replay = self._replay(self.point)
        return forecast_ahead(self.point.model, draws, replay, horizon, alpha, level)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        held = replace(self.point, sample=sample)
        replay, var = self._replay(held), held.var[len(self.point.sample.returns) :]
        return forecast_each_day(held.model, self.params, replay, var, horizon, alpha)

    def _replay(self, point: Asymptotics) -> Replay:
        """The days of `point`, with the shocks of the training days."""
        returns, columns, first = point.arguments
        varies = point.model.data.inputs is not None and (columns != columns[0]).any()
        # Only tcavx's series has no scale: it reads a sign, which is drawn with the day's shock.
        if varies or point.model.data.exog_scales:
            raise InputError(
                "A model with regressors, older returns or a delay cannot be simulated over "
                "several days, since their future values are unknown. Use horizon=1, or the "
                "model without them."
            )
        path = self.quick_path
        shocks = -loss_ratios(returns[: len(path)], path) if (path > 0).all() else np.nan
        return Replay(returns, columns, first, np.asarray(shocks), with_mean=False)

    @abstractmethod
    def update(self, sample: Sample) -> "CaviarEstimate": ...

    def _with_shortfall(self, forecast: Forecasts) -> Forecasts:
        if self.point.model.has_es:
            return forecast
        returns = self.point.sample.returns
        whole = Windows.expanding(len(returns), len(returns))
        return with_shortfall(forecast, loss_ratios(returns, self.quick_path), whole)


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
        self.point = Asymptotics(model, sample, alpha, params, training or sample)
        self.method, self.names, self.params = "fixed", model.names, params
        self.diagnostics, self.problems = {}, []
        finite = np.abs(self.point.var) <= EXPLODED * np.abs(sample.returns).max()
        if not finite.all():
            self.problems.append(
                f"These coefficients give an exploding or no finite VaR on day "
                f"{finite.argmin() + 1}. Check their order "
                f"({', '.join(model.names)}) and that they describe positive VaR."
            )

    def forecast(self, level: float) -> Forecasts:
        var, *es = self.point.outputs[-1]
        return self._with_shortfall(Forecasts.of(var, es=es or np.nan))

    def update(self, sample: Sample) -> CaviarEstimate:
        point = self.point
        return Fixed(point.model, sample, point.alpha, self.params, point.training)

    def saved(self) -> Saved:
        return {"params": self.params, "training": plain(self.point.training)}


class Estimated(Solved, CaviarEstimate):
    """What a method found."""

    def __init__(self, problem: Problem, found: Draws) -> None:
        super().__init__(problem, found)
        var = pool(found.tomorrow.outputs[:, :, 0], found.tomorrow.weights)
        tomorrow = np.array([len(problem.returns)])
        if has_run_away(problem.model, var.mean, problem.returns, tomorrow)[0]:
            self.problems.append(RUN_AWAY)
        if METHODS[self.method].samples:
            self._check_chains(var)

    def _like(self, problem: Problem, found: Draws) -> Self:
        return type(self)(problem, found)

    @cached_property
    def point(self) -> Asymptotics:  # type: ignore[override]
        problem = self._problem
        return Asymptotics(
            problem.recursion, problem.sample, problem.alpha, self.params, problem.sample
        )

    def _in_units(self) -> np.ndarray:
        values = self._problem.in_user_units(self._found.params.astype(float))
        whole = np.array([p.whole for p in self._problem.model.parameters])
        return np.where(whole[:, None, None], np.floor(values + 0.5), values)

    def forecast(self, level: float) -> Forecasts:
        summary = summarise(self._found.tomorrow, level)
        return self._with_shortfall(in_units(summary, self._problem.unit))


class Optimum(Estimated):
    """The coefficients with the lowest loss, and their sandwich standard errors."""

    async def precompute(self, paths: bool) -> None:
        if paths or "outputs" not in vars(self.point):
            await self.point.precompute(gradient=paths)


class Posterior(Estimated):
    """A sampler's draws. Its path is the mean of theirs."""

    def path(self) -> np.ndarray:
        return self._path

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray:
        return self._problem.unit * outputs_by_draw(self._problem, params, days)

    async def precompute(self, paths: bool) -> None:
        if "quick_path" not in vars(self):
            vars(self)["quick_path"] = await self._mean_var(few_draws(self._found.params))
        if paths:
            vars(self)["_path"] = await self._mean_var(self._found.params)
            await self.point.precompute(gradient=False)

    @cached_property
    def _path(self) -> np.ndarray:
        return run(self._mean_var(self._found.params))

    @cached_property
    def quick_path(self) -> np.ndarray:
        return run(self._mean_var(few_draws(self._found.params)))

    async def _mean_var(self, params: np.ndarray) -> np.ndarray:
        problem = self._problem
        return problem.unit * await mean_var(problem, params, 0, len(problem.returns))


def estimate(problem: Problem, method: Method, draws: Draws) -> CaviarEstimate:
    return (Posterior if method.samples else Optimum)(problem, draws)


def in_units(summary: DailySummary, unit: float) -> Forecasts:
    values = np.full((2, 3, len(summary.converged)), np.nan)
    values[: summary.values.shape[1]] = summary.values.transpose(1, 2, 0)
    (var, low, high), (es, es_low, es_high) = unit * values
    return Forecasts.of(
        var, low=low, high=high, es=es, es_low=es_low, es_high=es_high, converged=summary.converged
    )


def has_run_away(
    model: Model, var: np.ndarray, returns: np.ndarray, dates: np.ndarray
) -> np.ndarray:
    """For the VaR of each of these days, judged by the returns before it."""
    if not model.hints.recursive:
        return np.zeros(len(var), bool)
    sizes = np.abs(returns[: dates[-1]])
    earlier, later = sizes[: dates[0]].max(), sizes[dates[0] :]
    largest = np.maximum.accumulate(np.append(earlier, later))[dates - dates[0]]
    away = var > OVER_ANY * largest
    for i in np.flatnonzero(away):
        away[i] = var[i] > OVER_LATEST * sizes[: dates[i]][-LATEST_DAYS:].max()
    return np.asarray(away)


def loss_ratios(returns: np.ndarray, var: np.ndarray) -> np.ndarray:
    """Each day's loss over its VaR; zero on a day that has no positive VaR."""
    return np.divide(-returns, var, out=np.zeros(len(var)), where=var > 0)


def with_shortfall(forecasts: Forecasts, ratios: np.ndarray, windows: Windows) -> Forecasts:
    """Set ES to VaR times the mean ratio on each window's hits; NaN if it has none."""
    hits = ratios > SMALLEST_HIT
    sums, counts = (np.append(0, np.cumsum(x)) for x in (ratios * hits, hits))
    total, count = (x[windows.stops] - x[windows.starts] for x in (sums, counts))
    usable = (count > 0) & (forecasts.var > 0)
    es = np.divide(forecasts.var * total, count, out=np.full(len(total), np.nan), where=usable)
    return forecasts._replace(es=es)
