"""A recursion and a tail as a forecaster, under whichever method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.forecasters.base import (
    Estimate,
    Forecaster,
    Forecasts,
    Sample,
    Settings,
    Tick,
    Windows,
)
from bayesvar.forecasters.volatility import point, posterior
from bayesvar.forecasters.volatility.spec import VolatilitySpec
from bayesvar.inference.registry import SAMPLERS
from bayesvar.inference.serialize import Saved


@dataclass(frozen=True, kw_only=True)
class Volatility(Forecaster):
    spec: VolatilitySpec

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        if settings.method not in SAMPLERS:
            return point.fit(self.spec, sample, alpha, settings)
        problem = posterior.pose(self.spec, sample, alpha, settings, slice(None))
        return posterior.Sampled(self.spec, problem, SAMPLERS[settings.method].fit(problem))

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        if settings is None or settings.method not in SAMPLERS:
            return point.restore(self.spec, sample, alpha, settings, saved)
        return posterior.restore(self.spec, sample, alpha, settings, saved)

    def roll(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        if settings.method not in SAMPLERS:
            return point.roll(self.spec, sample.returns, alphas, windows, tick)
        training = slice(windows.starts[0], windows.stops[0])
        problem = posterior.pose(self.spec, sample, alphas[0], settings, training)
        return posterior.roll(self.spec, problem, alphas, windows, level, tick)

    def parameter_names(self) -> list[str]:
        return self.spec.model.names if self.spec.given is None else []

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        returns = sample.returns
        estimates = self.spec.window_params(returns, params[:, None], 0, len(returns))
        if self.spec.process is not None:  # start as maximum likelihood does
            estimates = estimates._replace(firsts=np.array([np.mean((returns - params[0]) ** 2)]))
        return point.PointEstimate(self.spec, sample, alpha, estimates)
