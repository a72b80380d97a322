"""A CAViaR recursion as a forecaster: each level has its own fit, by any method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.engine.runtime import in_parallel
from bayesvar.forecasters.base import Estimate, Forecaster, Forecasts, Tick
from bayesvar.forecasters.caviar.estimates import Fixed, estimate, summarise
from bayesvar.inference.draws import Method
from bayesvar.inference.pinball import Pinball, TwoStage
from bayesvar.inference.problem import Problem, Sample, Settings, Windows, robust_scale
from bayesvar.inference.samplers import SAMPLERS
from bayesvar.models.base import Model

FOR_EVERY_MODEL = {**SAMPLERS, "pinball": Pinball(), "evolution": Pinball(evolution=True)}
METHODS: dict[str, Method] = {**FOR_EVERY_MODEL, "two-stage": TwoStage()}


@dataclass(frozen=True, kw_only=True)
class Caviar(Forecaster):
    model: Model

    @classmethod
    def of(cls, model: Model, default_method: str = "smc") -> "Caviar":
        return cls(
            name=model.name,
            title=model.title,
            equation=model.equation,
            source=model.source,
            methods=tuple(dict.fromkeys([default_method, *FOR_EVERY_MODEL])),
            exog_columns=model.exog_columns,
            counts_hits=True,
            model=model,
        )

    def problem(
        self, sample: Sample, training: Sample, alpha: float, settings: Settings
    ) -> Problem:
        if self.model.check is not None:
            self.model.check(*training)
        unit = robust_scale(training.returns)
        return Problem(self.model, sample, alpha, settings, unit, training)

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        problem, method = (
            self.problem(sample, sample, alpha, settings),
            METHODS[str(settings.method)],
        )
        return estimate(problem, method, method.fit(problem))

    def roll(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        training = sample.between(windows.starts[0], windows.stops[0])

        def one_level(alpha: float) -> Forecasts:
            problem, parts = self.problem(sample, training, alpha, settings), []
            for daily in METHODS[str(settings.method)].roll(problem, windows):
                parts.append(summarise(daily, problem.unit, level))
                tick(len(parts[-1].var))
            return Forecasts.joined(parts)

        return in_parallel(one_level, alphas)

    def parameter_names(self) -> list[str]:
        return self.model.names

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        return Fixed(self.model, sample, alpha, params)
