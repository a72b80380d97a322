"""Forecasts from a sampler's draws. One posterior serves every alpha."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from bayesvar.forecasters.base import (
    Ahead,
    Estimate,
    Forecasts,
    Horizon,
    Sample,
    Settings,
    Tick,
    Windows,
)
from bayesvar.forecasters.posterior import Solved
from bayesvar.forecasters.tails.distributions import Tail
from bayesvar.forecasters.volatility.point import PointEstimate
from bayesvar.forecasters.volatility.spec import RollingTails, VolatilitySpec, describe, stack_tails
from bayesvar.inference.by_draw import outputs_by_draw
from bayesvar.inference.method import Draws, few_draws
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Problem, robust_scale
from bayesvar.inference.registry import SAMPLERS
from bayesvar.inference.serialize import restored_draws
from bayesvar.inference.summary import RHAT_LIMIT, DailyDraws, interval, pool
from bayesvar.models.garch import DAILY_OUTPUTS


def problem_of(
    spec: VolatilitySpec, sample: Sample, alpha: float, settings: Settings, training: slice
) -> Problem:
    if spec.process is None and settings.prior == "flat":  # it leaves a mixture no posterior
        settings = replace(settings, prior="weak")
    return Problem(spec.model, sample, alpha, settings, robust_scale(sample.returns[training]))


class Sampled(Solved):
    def __init__(
        self, spec: VolatilitySpec, problem: Problem, found: Draws, tail: Tail | None = None
    ) -> None:
        super().__init__(problem, found)
        self._spec, returns = spec, problem.sample.returns
        self._centre = spec.window_params(returns, self.params[:, None], 0, len(returns))
        self._tail = tail
        if tail is None and spec.residual_tail is not None:
            (path,) = spec.paths(returns, self._centre, len(returns))
            self._tail = spec.tail(returns, path, [problem.alpha])
        statistics, tail_problems = describe(self._tail)
        self.problems += tail_problems
        var, _ = _draws_var_es(spec, found.tomorrow, problem.alpha, [self._tail], 0)
        self._check_chains(pool(var, found.tomorrow.weights))
        self.diagnostics |= statistics

    def _like(self, problem: Problem, found: Draws) -> Self:
        return type(self)(self._spec, problem, found)

    def _in_units(self) -> np.ndarray:
        return self._spec.rescaled(self._found.params.astype(float), self._problem.unit)

    def path(self) -> np.ndarray:
        spec, problem = self._spec, self._problem
        params = few_draws(self._values)
        returns = problem.sample.returns
        paths = spec.paths(returns, self._centre._replace(params=params), len(returns) - 1)
        outputs = [*np.stack(list(paths), axis=1), *params[..., None]]
        return np.asarray(spec.var_es(outputs, problem.alpha, self._tail)[0].mean(axis=0))

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray:
        problem = self._problem
        outputs = list(outputs_by_draw(problem, params, days))
        outputs[DAILY_OUTPUTS:] = [row[:1] for row in outputs[DAILY_OUTPUTS:]]  # coefficients
        return problem.unit * np.array(self._spec.var_es(outputs, problem.alpha, self._tail))

    def path_at_params(self) -> np.ndarray:
        return self._at_params().path()

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        return self._at_params().ahead_over(self._values, horizon, alpha, level)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        return self._at_params().ahead_each_day(sample, horizon, alpha)

    def _at_params(self) -> PointEstimate:
        problem = self._problem
        return PointEstimate(self._spec, problem.sample, problem.alpha, self._centre, self._tail)

    def forecast(self, level: float) -> Forecasts:
        problem, daily = self._problem, self._found.tomorrow
        return _summarise(self._spec, daily, [problem.alpha], [self._tail], problem.unit, level)[0]

    def saved(self) -> Saved:
        return super().saved() | {"tail": plain(self._tail)}


def restore(
    spec: VolatilitySpec, sample: Sample, alpha: float, settings: Settings, saved: Saved
) -> Estimate:
    training = saved["training"] and Sample(**saved["training"])
    first = problem_of(spec, training or sample, alpha, settings, slice(None))
    problem = replace(first, sample=sample, unit=saved["unit"], training=training)
    draws = restored_draws(spec.model, saved["draws"])
    return Sampled(spec, problem, draws, saved["tail"] and Tail(**saved["tail"]))


async def roll(
    spec: VolatilitySpec,
    problem: Problem,
    alphas: Sequence[float],
    windows: Windows,
    level: float,
    tick: Tick,
) -> list[Forecasts]:
    chunks, done, rolling = [], 0, RollingTails(spec, alphas)
    async for daily, _ in SAMPLERS[str(problem.settings.method)].roll(problem, windows):
        days = daily.weights.shape[1]
        starts, stops, _ = windows.take(slice(done, done + days))
        tails: list[Tail | None] = [None] * days
        if spec.residual_tail is not None:
            draws = np.moveaxis(daily.outputs[:, :, DAILY_OUTPUTS:], 2, 0)
            means = np.array([pool(values, daily.weights).mean for values in draws])
            returns = problem.returns
            paths = spec.paths(returns, spec.window_params(returns, means, starts, stops), stops)
            each = zip(starts, stops, paths, strict=True)
            tails = [rolling.fit(returns[start:stop], path) for start, stop, path in each]
        chunks.append(_summarise(spec, daily, alphas, tails, problem.unit, level))
        done += days
        tick(days * len(alphas))
    rolling.finish()
    return [Forecasts.joined(column) for column in zip(*chunks, strict=True)]


def _draws_var_es(
    spec: VolatilitySpec, daily: DailyDraws, alpha: float, tails: Sequence[Tail | None], row: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's VaR and ES as (chain, day, draw), given a tail for each day."""
    together = stack_tails(tails)
    together = together and Tail(together.var[..., None], together.es[..., None])
    return spec.var_es(list(np.moveaxis(daily.outputs, 2, 0)), alpha, together, row)


def _summarise(
    spec: VolatilitySpec,
    daily: DailyDraws,
    alphas: Sequence[float],
    tails: Sequence[Tail | None],
    unit: float,
    level: float,
) -> list[Forecasts]:
    sound = daily.healthy.all(axis=0) & [tail is None or tail.converged for tail in tails]
    forecasts = []
    for row, alpha in enumerate(alphas):
        draws, shortfalls = _draws_var_es(spec, daily, alpha, tails, row)
        var, es = pool(draws, daily.weights), pool(shortfalls, daily.weights)
        # The draws know nothing of the error in a residual tail, so they give it no interval.
        low = high = np.nan
        if spec.residual_tail is None:
            low, high = unit * interval(draws, daily.weights, level)
        converged = sound & ~(var.rhat > RHAT_LIMIT)
        forecasts.append(
            Forecasts.of(
                unit * var.mean, low=low, high=high, es=unit * es.mean, converged=converged
            )
        )
    return forecasts
