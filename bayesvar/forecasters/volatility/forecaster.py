"""A recursion and a tail as a forecaster, under whichever method."""

from dataclasses import dataclass

import numpy as np

from bayesvar.engine.batch import on_a_core
from bayesvar.forecasters.base import (
    Estimate,
    Forecaster,
    Forecasts,
    PureFunctions,
    Rolling,
    Sample,
    Settings,
)
from bayesvar.forecasters.volatility import point, posterior
from bayesvar.forecasters.volatility.functions import functions_of
from bayesvar.forecasters.volatility.spec import VolatilitySpec
from bayesvar.inference.plain import Saved
from bayesvar.inference.registry import SAMPLERS


@dataclass(frozen=True, kw_only=True)
class Volatility(Forecaster):
    spec: VolatilitySpec

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        if settings.method not in SAMPLERS:
            return await on_a_core(lambda: point.fit(self.spec, sample, alpha, settings))
        problem = posterior.problem_of(self.spec, sample, alpha, settings, slice(None))
        return posterior.Sampled(self.spec, problem, await SAMPLERS[settings.method].fit(problem))

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        if settings is None or settings.method not in SAMPLERS:
            return point.restore(self.spec, sample, alpha, settings, saved)
        return posterior.restore(self.spec, sample, alpha, settings, saved)

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        sample, alphas, windows, settings, level, tick = request
        if settings.method not in SAMPLERS:
            return await on_a_core(
                lambda: point.roll(self.spec, sample.returns, alphas, windows, tick)
            )
        training = slice(windows.starts[0], windows.stops[0])
        problem = posterior.problem_of(self.spec, sample, alphas[0], settings, training)
        return await posterior.roll(self.spec, problem, alphas, windows, level, tick)

    def functions(self) -> PureFunctions:
        return functions_of(self.spec, self.name)

    def parameter_names(self) -> list[str]:
        return self.spec.model.names if self.spec.given is None else []

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        returns = sample.returns
        estimates = self.spec.window_params(returns, params[:, None], 0, len(returns))
        if self.spec.process is not None:  # start as maximum likelihood does
            estimates = estimates._replace(firsts=np.array([np.mean((returns - params[0]) ** 2)]))
        return point.PointEstimate(self.spec, sample, alpha, estimates)
