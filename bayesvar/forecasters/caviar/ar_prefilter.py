"""Yu, Li and Jin's two devices around a direct-VaR model.

An autoregression, fitted once to the first training days, takes the predictable part out of the
returns. And a fit at one level serves another, scaled by the ratio of the normal quantiles.
"""

from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesvar.checks import check_alpha, check_count
from bayesvar.compat import cached_property
from bayesvar.forecasters.base import Estimate, Forecaster, Forecasts, Rolling
from bayesvar.inference.plain import Saved
from bayesvar.inference.problem import Sample, Settings
from bayesvar.models.base import lagged

LONGEST_FILTER = 10


class Filter(NamedTuple):
    weights: np.ndarray
    ratio: float  # of the wanted level's normal quantile to the fitted level's

    def means(self, returns: np.ndarray) -> np.ndarray:
        """The expected return of each day, and of the day after the last."""
        return _lags(np.append(returns, 0), len(self.weights)) @ self.weights

    def residuals(self, sample: Sample) -> Sample:
        return sample._replace(returns=sample.returns - self.means(sample.returns)[:-1])

    def restore(self, forecasts: Forecasts, means: np.ndarray) -> Forecasts:
        figures = forecasts.var, forecasts.var_low, forecasts.var_high
        var, low, high = (self.ratio * figure - means for figure in figures)
        # The residuals' ES belongs to the fitted level alone.
        es = forecasts.es - means if self.ratio == 1 else np.nan
        return Forecasts.of(var, low=low, high=high, es=es, converged=forecasts.status == "ok")


@dataclass(frozen=True, kw_only=True)
class Filtered(Forecaster):
    inner: Forecaster
    order: int
    fit_alpha: float | None

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        filter = self._filter(self._weights(sample.returns), alpha)
        inner = await self.inner.fit_async(
            filter.residuals(sample), self.fit_alpha or alpha, settings
        )
        return _Restored(inner, filter, sample)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        filter = self._filter(saved["weights"], alpha)
        residuals, fitted = filter.residuals(sample), self.fit_alpha or alpha
        inner = self.inner.restore(residuals, fitted, settings, saved["inner"])
        return _Restored(inner, filter, sample)

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        sample, alphas, windows, _, _, tick = request
        weights = self._weights(sample.returns[windows.starts[0] : windows.stops[0]])
        filters = [self._filter(weights, alpha) for alpha in alphas]
        fitted = [self.fit_alpha] if self.fit_alpha else alphas
        each = len(alphas) // len(fitted)
        residuals, means = filters[0].residuals(sample), filters[0].means(sample.returns)
        results = await self.inner.roll_async(
            request._replace(sample=residuals, alphas=fitted, tick=lambda n: tick(n * each))
        )
        pairs = zip(filters, results * each, strict=True)
        return [filter.restore(forecasts, means[windows.dates]) for filter, forecasts in pairs]

    def parameter_names(self) -> list[str]:
        return [*self.inner.parameter_names(), *_names(self.order)]

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        own, weights = np.split(params, [len(params) - self.order])
        filter = self._filter(weights, alpha)
        inner = self.inner.fix(filter.residuals(sample), self.fit_alpha or alpha, own)
        return _Restored(inner, filter, sample)

    def _weights(self, returns: np.ndarray) -> np.ndarray:
        design = _lags(returns, self.order)[self.order :]
        return np.linalg.lstsq(design, returns[self.order :])[0]

    def _filter(self, weights: np.ndarray, alpha: float) -> Filter:
        return Filter(
            weights, NormalDist().inv_cdf(alpha) / NormalDist().inv_cdf(self.fit_alpha or alpha)
        )


class _Restored(Estimate):
    def __init__(self, inner: Estimate, filter: Filter, sample: Sample) -> None:
        self._inner, self._filter, self._means = inner, filter, filter.means(sample.returns)
        self.method, self.diagnostics, self.problems = (
            inner.method,
            inner.diagnostics,
            inner.problems,
        )
        self.names = [*inner.names, *_names(len(filter.weights))]
        self.params = np.append(inner.params, filter.weights)
        if inner.draws is not None:
            held = filter.weights[:, None, None] * np.ones_like(inner.draws[:1])
            self.draws = np.concatenate([inner.draws, held])

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.append(self._inner.se, np.full(len(self._filter.weights), np.nan))

    async def precompute(self, paths: bool) -> None:
        await self._inner.precompute(paths)

    def path(self) -> np.ndarray:
        return self._filter.ratio * self._inner.path() - self._means[:-1]

    def path_at_params(self) -> np.ndarray:
        return self._filter.ratio * self._inner.path_at_params() - self._means[:-1]

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray | None:
        paths = self._inner.paths_by_draw(params[: len(self._inner.names)], days)
        return None if paths is None else self._filter.ratio * paths[:1] - self._means[days, None]

    def sample_stats(self) -> dict[str, np.ndarray]:
        return self._inner.sample_stats()

    def forecast(self, level: float) -> Forecasts:
        return self._filter.restore(self._inner.forecast(level), self._means[-1:])

    def update(self, sample: Sample) -> Estimate:
        return _Restored(self._inner.update(self._filter.residuals(sample)), self._filter, sample)

    def saved(self) -> Saved:
        return {"inner": self._inner.saved(), "weights": self._filter.weights}


def filtered(inner: Forecaster, ar: int, fit_alpha: float | None) -> Forecaster:
    check_count("ar", ar, 0, LONGEST_FILTER)
    if not ar and fit_alpha is None:
        return inner
    shared = {field.name: getattr(inner, field.name) for field in fields(Forecaster)}
    if fit_alpha is not None:
        fit_alpha, shared["counts_hits"] = check_alpha(fit_alpha), False
    return Filtered(**shared, inner=inner, order=ar, fit_alpha=fit_alpha)


def _names(order: int) -> list[str]:
    return [f"ar_{lag}" for lag in range(1, order + 1)]


def _lags(returns: np.ndarray, order: int) -> np.ndarray:
    return (
        np.array([lagged(returns, lag + 1) for lag in range(order)]).reshape(order, len(returns)).T
    )
