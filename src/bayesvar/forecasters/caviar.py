"""CAViaR recursions as forecasters: each level has its own fit, by any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesvar.engine.exact import exact_path
from bayesvar.engine.runtime import in_parallel
from bayesvar.forecasters.base import Estimate, Forecaster, Forecasts, Tick
from bayesvar.inference.draws import DailyDraws, Draws, Method
from bayesvar.inference.problem import Problem, Sample, Settings, Windows, robust_scale
from bayesvar.inference.samplers import SAMPLERS
from bayesvar.inference.summary import RHAT_LIMIT, interval, pool
from bayesvar.inference.tracking import mean_var
from bayesvar.models.base import Model

METHODS: dict[str, Method] = {**SAMPLERS}


@dataclass(frozen=True, kw_only=True)
class Caviar(Forecaster):
    model: Model

    @classmethod
    def of(cls, model: Model) -> "Caviar":
        return cls(
            name=model.name,
            title=model.title,
            equation=model.equation,
            source=model.source,
            methods=tuple(METHODS),
            needs_exog=model.needs_exog,
            counts_hits=True,
            model=model,
        )

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        problem = Problem(self.model, sample, alpha, settings, self._unit(sample))
        return Posterior(problem, _method(problem).fit(problem))

    def roll(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        unit = self._unit(sample.between(windows.starts[0], windows.stops[0]))

        def one_level(alpha: float) -> Forecasts:
            problem, parts = Problem(self.model, sample, alpha, settings, unit), []
            for daily in _method(problem).roll(problem, windows):
                parts.append(_summarise(daily, unit, level))
                tick(len(parts[-1].var))
            return Forecasts.joined(parts)

        return in_parallel(one_level, alphas)

    def parameter_names(self) -> list[str]:
        return self.model.names

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        return Fixed(self.model, sample, alpha, params, self.model.first(sample.returns, alpha))

    def _unit(self, training: Sample) -> float:
        if self.model.check is not None:
            self.model.check(*training)
        return robust_scale(training.returns)


class Posterior(Estimate):
    def __init__(self, problem: Problem, draws: Draws) -> None:
        self._problem, self._draws = problem, draws
        self.method, self.names = str(problem.settings.method), problem.model.names
        self.draws = draws.params * problem.param_units[:, None, None]
        self.params, self.se = self.draws.mean(axis=(1, 2)), self.draws.std(axis=(1, 2), ddof=1)
        var = pool(draws.tomorrow.outputs[:, :, 0], draws.tomorrow.weights)
        rhat, mcse = float(var.rhat[0]), float(var.mcse[0]) * problem.unit
        self.diagnostics = draws.diagnostics | {"var_rhat": rhat, "var_mcse": mcse}
        self.problems = list(draws.problems)
        if not self.problems and rhat > RHAT_LIMIT:
            self.problems.append(
                f"The chains disagree on the next day's VaR: R-hat is {rhat:.3f}, above "
                f"{RHAT_LIMIT}. Try more draws (draws={4 * self.draws.shape[2]})."
            )

    def path(self) -> np.ndarray:
        problem, params = self._problem, self._draws.params.reshape(len(self.names), -1)
        return problem.unit * mean_var(problem, params, 0, len(problem.returns))

    def path_at_params(self) -> np.ndarray:
        model, sample, alpha = self._problem.model, self._problem.sample, self._problem.alpha
        return Fixed(model, sample, alpha, self.params, model.first(sample.returns, alpha)).path()

    def forecast(self, level: float) -> Forecasts:
        return _summarise(self._draws.tomorrow, self._problem.unit, level)

    def update(self, sample: Sample) -> Estimate:
        problem = replace(self._problem, sample=sample)
        return Posterior(problem, _method(problem).update(problem, self._problem, self._draws))


class Fixed(Estimate):
    """Given coefficients. More days extend the path and change nothing already in it."""

    def __init__(
        self, model: Model, sample: Sample, alpha: float, params: np.ndarray, first: float
    ) -> None:
        self._model, self._alpha, self._first = model, alpha, first
        self._var = exact_path(model, params, *sample, first)[:, 0]
        self.method, self.names = "fixed", model.names
        self.params, self.se = params, np.full(len(params), np.nan)
        self.diagnostics, self.problems = {}, []
        if not np.isfinite(self._var).all():
            day = int(np.argmin(np.isfinite(self._var))) + 1
            self.problems.append(
                f"These coefficients give no finite VaR on day {day}. Check their order "
                f"({', '.join(model.names)}) and that they describe positive VaR."
            )

    def path(self) -> np.ndarray:
        return self._var[:-1]

    def forecast(self, level: float) -> Forecasts:
        return Forecasts.of(self._var[-1])

    def update(self, sample: Sample) -> Estimate:
        return Fixed(self._model, sample, self._alpha, self.params, self._first)


def _method(problem: Problem) -> Method:
    return METHODS[str(problem.settings.method)]


def _summarise(daily: DailyDraws, unit: float, level: float) -> Forecasts:
    draws = daily.outputs[:, :, 0]
    var = pool(draws, daily.weights)
    low, high = unit * interval(draws, daily.weights, level)
    converged = daily.healthy.all(axis=0) & ~(var.rhat > RHAT_LIMIT)
    return Forecasts.of(unit * var.mean, low=low, high=high, converged=converged)
