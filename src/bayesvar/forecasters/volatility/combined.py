"""Liu's (2006) equation 7.1: each day, the smaller VaR of two forecasters."""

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
    with_default_method,
)
from bayesvar.inference.saved import Saved


@dataclass(frozen=True, kw_only=True)
class Combined(Forecaster):
    """The method applies to `volatility`; `extreme` keeps its own."""

    volatility: Forecaster
    extreme: Forecaster

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        extreme = self.extreme.fit(sample, alpha, with_default_method(settings, self.extreme))
        return Smaller(self.volatility.fit(sample, alpha, settings), extreme)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        own = settings and with_default_method(settings, self.extreme)
        return Smaller(
            self.volatility.restore(sample, alpha, settings, saved["volatility"]),
            self.extreme.restore(sample, alpha, own, saved["extreme"]),
        )

    def roll(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        own = with_default_method(settings, self.extreme)
        extreme = self.extreme.roll(sample, alphas, windows, own, level, lambda _: None)
        volatility = self.volatility.roll(sample, alphas, windows, settings, level, tick)
        return [smaller(*pair) for pair in zip(volatility, extreme, strict=True)]


class Smaller(Estimate):
    def __init__(self, volatility: Estimate, extreme: Estimate) -> None:
        self._volatility, self._extreme = volatility, extreme
        self.method = volatility.method
        self.names = volatility.names + [f"extreme_{name}" for name in extreme.names]
        self.params = np.append(volatility.params, extreme.params)
        self.se = np.append(volatility.se, extreme.se)
        own = {f"extreme_{name}": value for name, value in extreme.diagnostics.items()}
        self.diagnostics = volatility.diagnostics | own
        self.problems = volatility.problems + extreme.problems

    def path(self) -> np.ndarray:
        return np.asarray(np.minimum(self._volatility.path(), self._extreme.path()))

    def path_at_params(self) -> np.ndarray:
        return np.asarray(np.minimum(self._volatility.path_at_params(), self._extreme.path()))

    def forecast(self, level: float) -> Forecasts:
        return smaller(self._volatility.forecast(level), self._extreme.forecast(level))

    def update(self, sample: Sample) -> Estimate:
        return Smaller(self._volatility.update(sample), self._extreme.update(sample))

    def saved(self) -> Saved:
        return {"volatility": self._volatility.saved(), "extreme": self._extreme.saved()}


def smaller(one: Forecasts, other: Forecasts) -> Forecasts:
    """The smaller VaR with its own ES. A fault in either forecast is a fault in this one."""
    return Forecasts.of(
        np.minimum(one.var, other.var),
        es=np.where(one.var <= other.var, one.es, other.es),
        converged=(one.status == "ok") & (other.status == "ok"),
    )
