"""`har`, and its estimate."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayesvar.checks import check_flag
from bayesvar.compat import cached_property
from bayesvar.engine.batch import gather
from bayesvar.forecasters.base import (
    Ahead,
    Estimate,
    Forecaster,
    Forecasts,
    Rolling,
    Sample,
    Settings,
    Windows,
)
from bayesvar.forecasters.caviar.estimates import CaviarEstimate
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.har.ahead import next_var, simulate_ahead, simulate_later
from bayesvar.forecasters.har.standardised import History, Standardised
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.learnt_prior import Belief, LearntPrior, belief_at, load_prior
from bayesvar.inference.pinball.asymptotics import Asymptotics
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Problem
from bayesvar.models.har import HAR, NAMES, STANDARDISED

# How much wider the prior is for data, or a VaR level, that it was not learnt for.
OUT_OF_SCOPE = 2.5
WINDOWS_TOGETHER = 16  # of a rolling backtest, in one batch


class _OfStandardised(Caviar):
    def problem(
        self, sample: Sample, training: Sample, alpha: float, settings: Settings
    ) -> Problem:
        return Problem(self.model, sample, alpha, settings, 1.0, training)


INNER = _OfStandardised.of(STANDARDISED)
HELD = Caviar.of(HAR)  # for given coefficients, which may lie far from the prior


@dataclass(frozen=True, kw_only=True)
class Har(Forecaster):
    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        robust_scale(sample.returns)  # refuses returns that are nearly all zero
        view = _view(History(sample), alpha, settings)
        inner = await INNER.fit_async(view.sample, alpha, view.settings(settings))
        return HarEstimate(view, alpha, inner)

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        sample, alphas, windows, settings, level, tick = request

        async def one_level(history: History, own: Windows, alpha: float) -> Forecasts:
            view = _view(history, alpha, settings)
            inner = view.sample, [alpha], own, view.settings(settings), level, tick
            return view.restored((await INNER.roll_async(Rolling(*inner)))[0], own, level)

        # The averages forget slowly, so a window that starts later is a series of its own.
        async def one_start(first: int, end: int) -> list[Forecasts]:
            start = windows.starts[first]
            own = Windows(*(column[first:end] - start for column in windows))
            history = History(sample.between(start, windows.dates[end - 1] + 1))
            return await gather(one_level(history, own, alpha) for alpha in alphas)

        robust_scale(sample.returns[windows.starts[0] : windows.stops[0]])
        firsts = np.flatnonzero(np.diff(windows.starts, prepend=-1))
        runs, parts = list(pairwise([*firsts, len(windows.dates)])), []
        for at in range(0, len(runs), WINDOWS_TOGETHER):
            parts += await gather(one_start(*run) for run in runs[at : at + WINDOWS_TOGETHER])
        return [Forecasts.joined(each) for each in zip(*parts, strict=True)]

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        view = Standardised(History(sample), Belief(**saved["belief"]), alpha)
        inner, own = (INNER, view.settings(settings)) if settings else (HELD, None)
        return HarEstimate(view, alpha, inner.restore(view.sample, alpha, own, saved["inner"]))

    def parameter_names(self) -> list[str]:
        return list(NAMES)

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        view = _view(History(sample), alpha, Settings())
        distances = (params - view.belief.mean) / view.belief.sd
        return HarEstimate(view, alpha, HELD.fix(view.sample, alpha, distances))


def _view(history: History, alpha: float, settings: Settings) -> Standardised:
    prior = settings.prior if isinstance(settings.prior, LearntPrior) else load_prior()
    belief = belief_at(prior, alpha)
    if not (history.daily and prior.alphas[0] <= alpha <= prior.alphas[-1]):
        belief = belief._replace(sd=OUT_OF_SCOPE * belief.sd)
    return Standardised(history, belief, alpha)


@dataclass(frozen=True, eq=False)
class _Point(Asymptotics):
    """`HAR` at its own coefficients, on returns over their scale."""

    history: History

    def next_var(self, draws: np.ndarray, var: float, returns: np.ndarray) -> np.ndarray:
        return next_var(self.history, self.params, draws, var, returns)


class HarEstimate(CaviarEstimate):
    """An estimate on standardised returns, told in the terms of the returns themselves."""

    def __init__(self, view: Standardised, alpha: float, inner: Estimate) -> None:
        self._view, self._alpha, self._inner = view, alpha, inner
        self.method, self.names, self.problems = inner.method, inner.names, inner.problems
        self.diagnostics = inner.diagnostics | {"range_days": int(np.sum(view.history.ranges > 0))}
        if "var_mcse" in self.diagnostics:
            self.diagnostics["var_mcse"] *= float(view.prior_var[-1])

    @cached_property
    def params(self) -> np.ndarray:  # type: ignore[override]
        return self._view.coefficients(self._inner.params)

    @cached_property
    def draws(self) -> np.ndarray | None:  # type: ignore[override]
        return None if self._inner.draws is None else self._view.coefficients(self._inner.draws)

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._inner.se * self._view.belief.sd)

    @cached_property
    def point(self) -> Asymptotics:  # type: ignore[override]
        history, scales = self._view.history, self._view.scales[:-1].copy()
        scales[0] = self._view.prior_var[0]  # the scan starts from 1
        scaled = Sample(history.sample.returns / scales, history.signals)
        return _Point(HAR, scaled, self._alpha, self.params, scaled, history)

    async def precompute(self, paths: bool) -> None:
        await self._inner.precompute(paths)

    def path(self) -> np.ndarray:
        return np.asarray(self._inner.path() * self._view.prior_var[:-1])

    def path_at_params(self) -> np.ndarray:
        return self._view.var_at(self.params)[:-1]

    def forecast(self, level: float) -> Forecasts:
        days = len(self._view.returns)
        tomorrow = Windows.expanding(days, days)
        return self._view.restored(self._inner.forecast(level), tomorrow, level)

    def ahead(self, horizon: int, alpha: float, level: float) -> Forecasts:
        """The intervals are the next day's, in proportion."""
        var, es = simulate_ahead(self._view.history, self.params, horizon, alpha)
        day = self.forecast(level)
        return Forecasts.of(
            var,
            low=var * day.var_low / day.var,
            high=var * day.var_high / day.var,
            es=es,
            es_low=es * day.es_low / day.es,
            es_high=es * day.es_high / day.es,
            converged=day.status == "ok",
        )

    def ahead_each_day(self, sample: Sample, horizon: int, alpha: float) -> Ahead:
        training, later = self._view.history, History(sample)
        var, es = simulate_later(training, later, self.params, horizon, alpha)
        return Ahead(replace(self._view, history=later).var_at(self.params)[-len(var) :], var, es)

    def update(self, sample: Sample) -> "HarEstimate":
        view = replace(self._view, history=History(sample))
        return HarEstimate(view, self._alpha, self._inner.update(view.sample))

    def saved(self) -> Saved:
        # The training days set nothing in the model, and their signals would fill most of the file.
        inner = self._inner.saved() | {"training": None}
        return {"inner": inner, "belief": plain(self._view.belief)}


def har(ranges: bool = True) -> Forecaster:
    return Har(
        name=HAR.name,
        title=HAR.about.title,
        equation=HAR.about.equation,
        source=HAR.about.source,
        methods=INNER.methods,
        has_learnt_prior=True,
        inputs=("dates", "ranges") if check_flag("ranges", ranges) else ("dates",),
        inputs_off=() if ranges else ("ranges",),
    )
