"""A CAViaR fit at a moderate level, carried further out by a Pareto tail on loss / VaR."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesvar.checks import check_alpha
from bayesvar.compat import cached_property
from bayesvar.errors import InputError
from bayesvar.forecasters.base import (
    Ahead,
    Estimate,
    Forecaster,
    Forecasts,
    Horizon,
    Rolling,
)
from bayesvar.forecasters.caviar.estimates import CaviarEstimate, loss_ratios
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.tails.distributions import Tail, pareto_tail, pareto_var_es
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Sample, Settings

FIT_ALPHA = 0.075
STEP = 1e-4  # of the numerical derivatives


class Multipliers(NamedTuple):
    """What takes the fitted level's VaR to another level's figures."""

    var: np.ndarray
    es: np.ndarray
    error: np.ndarray  # the standard error of log(var)
    converged: np.ndarray

    def applied(self, fitted: Forecasts, level: float) -> Forecasts:
        """The interval adds the tail's error to the posterior's, as independent, in logarithms."""
        with np.errstate(all="ignore"):
            tail = NormalDist().inv_cdf((1 + level) / 2) * self.error
            ends = fitted.var_low, fitted.var_high
            below, above = (np.hypot(np.log(end / fitted.var), tail) for end in ends)
        var = self.var * fitted.var
        return Forecasts.of(
            var,
            low=var * np.exp(-below),
            high=var * np.exp(above),
            es=self.es * fitted.var,
            converged=(fitted.status == "ok") & (self.converged > 0),
        )


@dataclass(frozen=True, kw_only=True)
class Extreme(Forecaster):
    inner: Caviar
    fit_alpha: float

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        self._check_levels([alpha])
        return self.extended(
            await self.inner.fit_async(sample, self.fit_alpha, settings), sample, alpha
        )

    def extended(self, inner: CaviarEstimate, sample: Sample, alpha: float) -> Estimate:
        if not np.isfinite(inner.params).all():
            return _Extended(self, inner, alpha, None, Multipliers(*np.full((4, 1), np.nan)))
        ratios = loss_ratios(sample.returns, inner.quick_path)
        return _Extended(self, inner, alpha, *self.tail(ratios, [alpha]))

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        inner = self.inner.restore(sample, self.fit_alpha, settings, saved["inner"])
        tail = saved["tail"] and Tail(**saved["tail"])
        return _Extended(self, inner, alpha, tail, Multipliers(**saved["multipliers"]))

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        alphas, windows, level, tick = request.alphas, request.windows, request.level, request.tick
        self._check_levels(alphas)
        fitted, ratios = await self.inner.follow(
            request._replace(tick=lambda days: tick(days * len(alphas))), self.fit_alpha
        )
        edges = windows.edges()
        firsts = edges[:-1]
        table = np.full((len(firsts), 4, len(alphas)), np.nan)
        for row, (start, stop, _) in enumerate(zip(*windows.take(firsts), strict=True)):
            try:
                table[row] = self.tail(ratios[start:stop], alphas)[1]
            except InputError:
                if not row and np.isfinite(fitted.var[0]):
                    raise
        daily = table.repeat(np.diff(edges), axis=0)
        return [Multipliers(*x).applied(fitted, level) for x in daily.transpose(2, 1, 0)]

    def tail(self, ratios: np.ndarray, alphas: Sequence[float]) -> tuple[Tail, Multipliers]:
        count = round(self.fit_alpha * len(ratios))
        try:
            tail = pareto_tail(-ratios, alphas, count)
        except InputError:
            raise InputError(
                f"{len(ratios)} training days give {count} losses beyond the {self.fit_alpha:g} "
                f"quantile, too few or too alike for a Pareto tail at alpha={max(alphas):g}. "
                "Give a longer history, or raise fit_alpha."
            ) from None

        def log_var(scale: float, shape: float) -> np.ndarray:
            params = tail.params * [1, np.exp(scale), 1] + [0, 0, shape]
            return np.log(pareto_var_es(params, count / len(ratios), alphas)[0])

        a, b = ((log_var(*step) - log_var(0, 0)) / STEP for step in STEP * np.eye(2))
        # The asymptotic covariance of log scale and shape, whose formula fails for short tails.
        k = 1 + max(tail.params[2], -0.4)
        error = np.sqrt(k * (2 * a**2 - 2 * a * b + k * b**2) / count)
        return tail, Multipliers(tail.var, tail.es, error, np.full(len(alphas), tail.converged))

    def _check_levels(self, alphas: Sequence[float]) -> None:
        if max(alphas) >= self.fit_alpha:
            raise InputError(
                f"{self.name} reaches beyond fit_alpha={self.fit_alpha:g}, so alpha must be "
                f"below that; got {max(alphas):g}. Raise fit_alpha, or use {self.inner.name}."
            )


class _Extended(Estimate):
    """The coefficients are those of the recursion at the fitted level."""

    def __init__(
        self,
        owner: Extreme,
        inner: CaviarEstimate,
        alpha: float,
        tail: Tail | None,
        multipliers: Multipliers,
    ) -> None:
        self._owner, self._inner, self._alpha = owner, inner, alpha
        self.method, self.names = inner.method, inner.names
        self.params, self.draws = inner.params, inner.draws
        self.diagnostics, self.problems = dict(inner.diagnostics), list(inner.problems)
        self._tail, self._multipliers = tail, multipliers
        if tail is not None:
            self.diagnostics |= {
                f"tail_{k}": float(v) for k, v in zip(tail.names, tail.params, strict=True)
            }
            self.problems += [tail.problem] * (not tail.converged)
        if "var_mcse" in self.diagnostics:
            self.diagnostics["var_mcse"] *= float(self._multipliers.var[0])

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return self._inner.se

    async def precompute(self, paths: bool) -> None:
        await self._inner.precompute(paths)

    def path(self) -> np.ndarray:
        return np.asarray(self._multipliers.var * self._inner.path())

    def path_at_params(self) -> np.ndarray:
        return np.asarray(self._multipliers.var * self._inner.path_at_params())

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray | None:
        paths = self._inner.paths_by_draw(params, days)
        return None if paths is None else self._multipliers.var * paths[:1]

    def sample_stats(self) -> dict[str, np.ndarray]:
        return self._inner.sample_stats()

    def forecast(self, level: float) -> Forecasts:
        return self._multipliers.applied(self._inner.forecast(level), level)

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        return self._inner.ahead(horizon, alpha, level)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        inner = self._inner.ahead_each_day(sample, horizon, alpha)
        return inner._replace(next_day=self._multipliers.var * inner.next_day)

    def update(self, sample: Sample) -> Estimate:
        return self._owner.extended(self._inner.update(sample), sample, self._alpha)

    def saved(self) -> Saved:
        return {
            "inner": self._inner.saved(),
            "tail": plain(self._tail),
            "multipliers": plain(self._multipliers),
        }


def extreme(inner: Caviar, fit_alpha: float) -> Forecaster:
    return Extreme(
        name=f"{inner.name}-evt",
        title=f"{inner.title}, with a Pareto tail",
        equation=f"{inner.name} at fit_alpha, times the Pareto quantile of loss / VaR",
        source="Engle and Manganelli (1999), section 9",
        methods=inner.methods,
        exog_columns=inner.exog_columns,
        inner=inner,
        fit_alpha=check_alpha(fit_alpha),
    )
