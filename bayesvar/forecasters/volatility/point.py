"""Forecasts from one set of coefficients for each window: an optimum, or given ones."""

from collections.abc import Sequence

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.base import (
    NOT_SIMULATED,
    Ahead,
    Estimate,
    Forecasts,
    Horizon,
    Sample,
    Settings,
    Tick,
    Windows,
)
from bayesvar.forecasters.horizon import Replay, forecast_ahead, forecast_each_day
from bayesvar.forecasters.tails.distributions import Tail
from bayesvar.forecasters.volatility.quantiles import mixture
from bayesvar.forecasters.volatility.spec import (
    RollingTails,
    VolatilitySpec,
    WindowParams,
    describe,
    stack_tails,
    standardised,
)
from bayesvar.inference.mle.estimator import Optima, maximise
from bayesvar.inference.plain import Saved, plain
from bayesvar.models.garch_errors import MIN_DEGREES

# Fits in one batch. More would save little time, and would leave a progress bar standing.
BATCH_WINDOWS, SMOOTH_BATCH_WINDOWS = 512, 2048
# A volatility this far below the window's own has been fitted to stale prices.
COLLAPSED = 1e-3


class PointEstimate(Estimate):
    """The path and the forecast at `estimates`, which has one window: the whole sample."""

    def __init__(
        self,
        spec: VolatilitySpec,
        sample: Sample,
        alpha: float,
        estimates: WindowParams,
        tail: Tail | None = None,
    ) -> None:
        self._spec, self._alpha, self._estimates = spec, alpha, estimates
        returns = sample.returns
        self._returns = returns
        self.method, self.names = "fixed", spec.model.names
        self.params, self.se = estimates.params[:, 0], np.full(len(self.names), np.nan)
        (self._daily,) = spec.paths(returns, estimates, len(returns))
        self._tail = tail or spec.tail(returns, self._daily, [alpha])
        self._var, self._es = spec.var_es([*self._daily, *self.params], alpha, self._tail)
        self.diagnostics, self.problems = describe(self._tail)
        if not np.isfinite(self._var).all():
            self.problems.append(
                "These coefficients do not give a finite VaR on every day. Check their order "
                f"({', '.join(self.names)}), and that every variance is positive"
                f"{', nu above 2' * ('nu' in self.names)}"
                f"{', skew between -1 and 1' * ('skew' in self.names)}."
            )

    def path(self) -> np.ndarray:
        return self._var[:-1]

    def forecast(self, level: float) -> Forecasts:
        return Forecasts.of(self._var[-1], es=self._es[-1], converged=not self.problems)

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        return self.ahead_over(self.params, horizon, alpha, level)

    def ahead_over(
        self, draws: np.ndarray, horizon: Horizon, alpha: float, level: float
    ) -> Forecasts:
        """Simulate these draws on this point's standardised residuals."""
        replay = self._replay(self._returns)
        return forecast_ahead(self._spec.model, draws, replay, horizon, alpha, level)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        replay = self._replay(sample.returns)
        held = PointEstimate(self._spec, sample, self._alpha, self._estimates, self._tail)
        var = held._var[len(self._returns) :]
        return forecast_each_day(self._spec.model, self.params, replay, var, horizon, alpha)

    def _replay(self, returns: np.ndarray) -> Replay:
        if self._spec.parametric_tail is mixture:  # its days have no single mean and volatility
            raise InputError(NOT_SIMULATED)
        shocks = standardised(self._returns, self._daily)
        return Replay(returns, 0 * returns, self._estimates.firsts[0], shocks, with_mean=True)

    def update(self, sample: Sample) -> Estimate:
        """More days extend the path, and change nothing already in it."""
        return PointEstimate(self._spec, sample, self._alpha, self._estimates, self._tail)

    def saved(self) -> Saved:
        return {"points": plain(self._estimates), "tail": plain(self._tail)}


class Fitted(PointEstimate):
    """Estimated from the whole sample, and estimated again when it grows."""

    def __init__(
        self,
        spec: VolatilitySpec,
        sample: Sample,
        alpha: float,
        settings: Settings,
        estimates: WindowParams,
        tail: Tail | None = None,
    ) -> None:
        super().__init__(spec, sample, alpha, estimates, tail)
        self.method, self._settings = str(settings.method), settings

    def diagnose(self, optima: Optima) -> None:
        self.se = np.sqrt(np.abs(np.diag(optima.covariance()[..., 0])))
        statistics, tail_problems = describe(self._tail)
        self.problems = _faults(optima, 0, self._daily) + tail_problems
        self.diagnostics = {
            "log_likelihood": float(optima.log_likelihood[0]),
            "iterations": int(optima.result.iterations[0]),
            "at_limit": np.array(self.names)[optima.on_bound[:, 0]].tolist(),
            **statistics,
        }

    def update(self, sample: Sample) -> Estimate:
        return fit(self._spec, sample, self._alpha, self._settings)

    def saved(self) -> Saved:
        found = {"se": self.se, "diagnostics": self.diagnostics, "problems": self.problems}
        return super().saved() | found


def fit(spec: VolatilitySpec, sample: Sample, alpha: float, settings: Settings) -> Estimate:
    stops = np.array([len(sample.returns)])
    estimates, optima = _estimate(spec, sample.returns, np.zeros_like(stops), stops)
    fitted = Fitted(spec, sample, alpha, settings, estimates)
    if optima is not None:
        fitted.diagnose(optima)
    return fitted


def restore(
    spec: VolatilitySpec, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
) -> Estimate:
    estimates, tail = WindowParams(**saved["points"]), saved["tail"] and Tail(**saved["tail"])
    if settings is None:
        return PointEstimate(spec, sample, alpha, estimates, tail)
    fitted = Fitted(spec, sample, alpha, settings, estimates, tail)
    fitted.se, fitted.diagnostics = saved["se"], saved["diagnostics"]
    fitted.problems = saved["problems"]
    return fitted


def roll(
    spec: VolatilitySpec,
    returns: np.ndarray,
    alphas: Sequence[float],
    windows: Windows,
    tick: Tick,
) -> list[Forecasts]:
    """One fit for each distinct window serves all its days and every alpha."""
    edges, rolling, batches = windows.edges(), RollingTails(spec, alphas), []
    size = SMOOTH_BATCH_WINDOWS if spec.process and spec.process.variance.smooth else BATCH_WINDOWS
    for batch in np.split(np.arange(len(windows.dates)), edges[size:-1:size]):
        batches.append(_roll_batch(spec, returns, alphas, windows.take(batch), rolling))
        tick(len(batch) * len(alphas))
    rolling.finish()
    return [Forecasts.joined(one_alpha) for one_alpha in zip(*batches, strict=True)]


def _roll_batch(
    spec: VolatilitySpec,
    returns: np.ndarray,
    alphas: Sequence[float],
    windows: Windows,
    rolling: RollingTails,
) -> list[Forecasts]:
    edges = windows.edges()
    starts, stops, lasts = windows.take(edges[1:] - 1)
    estimates, optima = _estimate(spec, returns, starts, stops)
    converged = _sound(optima, len(starts)).repeat(np.diff(edges))
    daily, tails = [], []
    for i, path in enumerate(spec.paths(returns, estimates, lasts)):
        rows = slice(edges[i], edges[i + 1])
        days, tail = (
            windows.dates[rows] - starts[i],
            rolling.fit(returns[starts[i] : stops[i]], path),
        )
        daily.append(path[:, days])
        tails += [tail] * len(days)
        converged[rows] &= tail is None or tail.converged
        if optima is not None:
            converged[rows] &= ~_collapsed(optima, i, path)[days]
    outputs, tail = (
        [*np.hstack(daily), *estimates.params.repeat(np.diff(edges), 1)],
        stack_tails(tails),
    )
    each = (spec.var_es(outputs, alpha, tail, row) for row, alpha in enumerate(alphas))
    return [Forecasts.of(var, es=es, converged=converged) for var, es in each]


def _estimate(
    spec: VolatilitySpec, returns: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> tuple[WindowParams, Optima | None]:
    if spec.process is None:
        params = np.tile(np.array(spec.given)[:, None], len(starts))
        return spec.window_params(returns, params, starts, stops), None
    optima = maximise(spec.process, returns, starts, stops)
    return WindowParams(optima.params, optima.firsts, starts, stops), optima


def _without_variance(optima: Optima) -> np.ndarray:
    """Whether nu has reached the limit at which Student's t ceases to have a variance."""
    is_nu = np.array(optima.objective.process.model.names) == "nu"
    return np.asarray((optima.params[is_nu] < MIN_DEGREES + 1e-9).any(axis=0))


def _sound(optima: Optima | None, count: int) -> np.ndarray:
    return (
        np.ones(count, bool)
        if optima is None
        else optima.result.converged & ~_without_variance(optima)
    )


def _collapsed(optima: Optima, window: int, path: np.ndarray) -> np.ndarray:
    """For each day, whether the volatility has collapsed on it or before it."""
    return np.asarray(
        np.minimum.accumulate(path[1]) < COLLAPSED * optima.objective.spans.unit[window]
    )


def _faults(optima: Optima, window: int, path: np.ndarray) -> list[str]:
    stale = "Check the returns for runs of zeros from stale prices, and for a slipped decimal point"
    if not np.isfinite(path).all():
        return [f"No coefficients were found that give a finite volatility on every day. {stale}."]
    if _collapsed(optima, window, path)[-1]:
        return [f"The fitted volatility falls to nearly zero. {stale}."]
    if _without_variance(optima)[window]:
        return [
            f"The errors' tails are too heavy to have a variance: nu stopped at its limit of "
            f"{MIN_DEGREES}. {stale}, or use the tail -fhs."
        ]
    if not optima.result.converged[window]:
        return [
            f"The search for the greatest likelihood stopped short, after "
            f"{optima.result.iterations[window]} steps. Try more days, a simpler model, or "
            "method='smc'."
        ]
    return []
