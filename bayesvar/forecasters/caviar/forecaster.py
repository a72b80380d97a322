"""A CAViaR recursion as a forecaster: each level has its own fit, by any method."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.forecasters.base import Estimate, Forecaster, Forecasts, PureFunctions, Rolling
from bayesvar.forecasters.caviar.estimates import (
    CaviarEstimate,
    Fixed,
    estimate,
    has_run_away,
    in_units,
    loss_ratios,
    with_shortfall,
)
from bayesvar.inference import pure
from bayesvar.inference.method import few_draws, mean_var
from bayesvar.inference.plain import Saved
from bayesvar.inference.problem import Problem, Sample, Settings, robust_scale
from bayesvar.inference.registry import METHODS, SAMPLERS
from bayesvar.inference.serialize import restored_draws
from bayesvar.models.base import Array, Model

FOR_EVERY_MODEL = (*SAMPLERS, "pinball", "evolution")


@dataclass(frozen=True, kw_only=True)
class Caviar(Forecaster):
    """A recursion as a forecaster.

    Attributes:
        model: the recursion, at some level. `at` gives the one to run.
        at_level: (alpha) -> the recursion, if its functions depend on the level.
    """

    has_news_curve: bool = True
    model: Model
    at_level: Callable[[float], Model] | None = None
    _levels: dict[float, Model] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, model: Model, default_method: str = "smc") -> "Caviar":
        return cls(
            name=model.name,
            title=model.about.title,
            equation=model.about.equation,
            source=model.about.source,
            methods=tuple(dict.fromkeys([default_method, *FOR_EVERY_MODEL])),
            exog_columns=model.data.exog_columns,
            counts_hits=True,
            model=model,
        )

    def at(self, alpha: float) -> Model:
        """The recursion for a level. It is kept, since compiled programs belong to the object."""
        if self.at_level is None:
            return self.model
        model = self.at_level(alpha)
        if isinstance(alpha, jax.core.Tracer):
            return replace(model, hints=model.hints._replace(stand_in=self.model))
        return self._levels.setdefault(alpha, model)

    def problem(
        self, sample: Sample, training: Sample, alpha: float, settings: Settings
    ) -> Problem:
        if self.model.data.check is not None:
            self.model.data.check(training.returns, training.exog)
        unit = robust_scale(training.returns)
        return Problem(self.at(alpha), sample, alpha, settings, unit, training)

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> CaviarEstimate:
        problem = self.problem(sample, sample, alpha, settings)
        method = METHODS[str(settings.method)]
        fitted = estimate(problem, method, await method.fit(problem))
        await fitted.precompute(paths=False)
        return fitted

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> CaviarEstimate:
        model, training = self.at(alpha), saved["training"] and Sample(**saved["training"])
        if settings is None:
            return Fixed(model, sample, alpha, saved["params"], training)
        # Before the scales were saved, a user's model took its exogenous series as it came.
        scales = saved.get("exog_scales", None if self.registered else [1.0] * self.exog_columns)
        scales = None if scales is None else np.array(scales, float)
        problem = Problem(model, sample, alpha, settings, saved["unit"], training, scales)
        draws = restored_draws(model, saved["draws"])
        return estimate(problem, METHODS[str(settings.method)], draws)

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        async def one_level(alpha: float) -> Forecasts:
            forecasts, ratios = await self.follow(request, alpha)
            joint = self.model.has_es
            return forecasts if joint else with_shortfall(forecasts, ratios, request.windows)

        return await gather(map(one_level, request.alphas))

    async def follow(self, request: Rolling, alpha: float) -> tuple[Forecasts, np.ndarray]:
        """One level's forecasts, and each day's loss over its VaR.

        That VaR is the first fit's path on its own days, and after them the day's forecast.
        """
        sample, windows, settings = request.sample, request.windows, request.settings
        start, stop = int(windows.starts[0]), int(windows.stops[0])
        problem = self.problem(sample, sample.between(start, stop), alpha, settings)
        var, parts = np.zeros(len(sample.returns)), []
        method = METHODS[str(settings.method)]
        async for summary, first_fit in method.roll_summaries(problem, windows, request.level):
            if first_fit is not None:
                fitted = await mean_var(problem, few_draws(first_fit), start, stop)
                var[start:stop] = problem.unit * fitted
            parts.append(in_units(summary, problem.unit))
            request.tick(len(parts[-1].var))
        forecasts = Forecasts.joined(parts)
        var[windows.dates] = forecasts.var
        away = has_run_away(self.model, forecasts.var, sample.returns, windows.dates)
        status = np.where(away, "unconverged", forecasts.status)
        return forecasts._replace(status=status), loss_ratios(sample.returns, var)

    def parameter_names(self) -> list[str]:
        return self.model.names

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        return Fixed(self.at(alpha), sample, alpha, params)

    def functions(self) -> PureFunctions:
        def sample(returns: Array, exog: Array) -> Sample:
            return Sample(returns, 0 * returns if exog is None else exog)

        def outputs(params: Array, returns: Array, alpha: Array, exog: Array = None) -> Array:
            return pure.outputs(self.at(alpha), params, sample(returns, exog), alpha)

        def log_density(
            params: Array, returns: Array, alpha: Array, power: Array, exog: Array = None
        ) -> Array:
            return pure.log_density(self.at(alpha), params, sample(returns, exog), alpha, power)

        return PureFunctions(outputs, log_density, ("exog",) * self.needs_exog)
