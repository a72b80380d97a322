"""Fitting, updating and rolling, for forecasters that are trained afresh on each window."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from bayesvar.engine.batch import on_a_core
from bayesvar.errors import InputError
from bayesvar.forecasters.base import (
    Estimate,
    Forecaster,
    Forecasts,
    Rolling,
    Sample,
    Settings,
    Windows,
)
from bayesvar.inference.plain import Saved

# What one window leaves for the next. It may save time, and must never change a result.
WarmStarts = dict[Any, np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedRule(ABC):
    """What training leaves: coefficients, and the way from past returns to one alpha's VaR."""

    names: list[str] = field(default_factory=list)
    params: np.ndarray = field(default_factory=lambda: np.empty(0))
    se: np.ndarray | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    problem: str = ""

    @property
    def lead(self) -> int:
        """How many returns come before the first VaR."""
        return 0

    @abstractmethod
    def var(self, returns: np.ndarray) -> np.ndarray:
        """The VaR of each day from day `lead` to the day after the returns."""

    def es(self, returns: np.ndarray) -> np.ndarray | float:
        """The ES of the same days, if the model implies one."""
        return np.nan

    def forecasts(self, returns: np.ndarray, days: int) -> Forecasts:
        """The last `days` forecasts, which end with the day after the returns."""
        recent = returns[len(returns) + 1 - days - self.lead :]
        return Forecasts.of(self.var(recent), es=self.es(recent), converged=not self.problem)


@dataclass(frozen=True, kw_only=True)
class WindowForecaster(Forecaster):
    """A forecaster that needs only to say how it is trained."""

    @abstractmethod
    def check(self, days: int, alphas: Sequence[float]) -> None:
        """Raise InputError if no window of this length could serve these alphas."""

    @abstractmethod
    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        """A rule for each alpha. Raise InputError if these returns give none."""

    @abstractmethod
    def rule(self, saved: Saved) -> FittedRule:
        """The rule with these fields."""

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        """The rule with these coefficients, which are those of `parameter_names`."""
        raise NotImplementedError

    def refits(self, windows: Windows) -> np.ndarray:
        """The rows after the first at which it must be trained again."""
        return windows.edges()[1:-1]

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        self.check(len(sample.returns), [alpha])
        rule = self.train(sample.returns, [alpha], {})[0]
        return Trained(self, rule, sample.returns, alpha, settings)

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        return await on_a_core(lambda: self.fit(sample, alpha, settings))

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        return await on_a_core(lambda: self._roll(request))

    def fix(self, sample: Sample, alpha: float, params: np.ndarray) -> Estimate:
        rule = self.given(sample.returns, alpha, params)
        return Trained(self, rule, sample.returns, alpha, None)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        return Trained(self, self.rule(saved), sample.returns, alpha, settings)

    def _roll(self, request: Rolling) -> list[Forecasts]:
        sample, alphas, windows, _, _, tick = request
        lengths = windows.stops - windows.starts
        for days in sorted({int(lengths.min()), int(lengths.max())}):
            self.check(days, alphas)
        warm_starts: WarmStarts = {}
        parts, errors = [], []
        for rows in np.split(np.arange(len(lengths)), self.refits(windows)):
            try:
                parts.append(
                    self._one_window(sample.returns, alphas, windows.take(rows), warm_starts)
                )
            except InputError as error:
                errors.append(error)
                parts.append([Forecasts.of(np.full(len(rows), np.nan))] * len(alphas))
            tick(len(rows) * len(alphas))
        if len(errors) == len(parts):
            raise errors[0]
        return [Forecasts.joined(one_alpha) for one_alpha in zip(*parts, strict=True)]

    def _one_window(
        self,
        returns: np.ndarray,
        alphas: Sequence[float],
        windows: Windows,
        warm_starts: WarmStarts,
    ) -> list[Forecasts]:
        start, stop, offsets = windows.starts[0], windows.stops[0], windows.dates - windows.dates[0]
        seen = returns[start : windows.dates[-1]]
        return [
            Forecasts(*(column[offsets] for column in rule.forecasts(seen, offsets[-1] + 1)))
            for rule in self.train(returns[start:stop], alphas, warm_starts)
        ]


class Trained(Estimate):
    """A rule and its sample. Without settings the rule was given, and an update keeps it."""

    def __init__(
        self,
        forecaster: WindowForecaster,
        rule: FittedRule,
        returns: np.ndarray,
        alpha: float,
        settings: Settings | None,
    ) -> None:
        self._forecaster, self._rule, self._returns = forecaster, rule, returns
        self._alpha, self._settings = alpha, settings
        self.method = "fixed" if settings is None else str(settings.method)
        self.names, self.params, self.diagnostics = rule.names, rule.params, rule.diagnostics
        self.se = np.full(len(rule.params), np.nan) if rule.se is None else rule.se
        self.problems = [rule.problem] if rule.problem else []

    def path(self) -> np.ndarray:
        return np.append(np.full(self._rule.lead, np.nan), self._rule.var(self._returns)[:-1])

    def forecast(self, level: float) -> Forecasts:
        return self._rule.forecasts(self._returns, 1)

    def update(self, sample: Sample) -> Estimate:
        if self._settings is None:
            return Trained(self._forecaster, self._rule, sample.returns, self._alpha, None)
        return self._forecaster.fit(sample, self._alpha, self._settings)

    def saved(self) -> Saved:
        values = {field.name: getattr(self._rule, field.name) for field in fields(self._rule)}
        return {name: value for name, value in values.items() if value is not self._forecaster}


def check_positive_scale(scale: float, names: list[str]) -> None:
    if not scale > 0:
        raise InputError(
            f"scale must be above zero; got {scale:g}. Check the order: {', '.join(names)}."
        )
