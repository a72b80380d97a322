"""One system of linked VaRs with its data: its fit, its paths and its sandwich covariance."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvar.compat import cached_property
from bayesvar.engine.float64 import exact_gradient, exact_path
from bayesvar.forecasters.caviar.estimates import EXPLODED, RUN_AWAY, has_run_away
from bayesvar.forecasters.posterior import disagreement
from bayesvar.inference.method import few_draws
from bayesvar.inference.pinball.asymptotics import densities, inverse
from bayesvar.inference.problem import Problem, Sample, Settings, robust_scale
from bayesvar.inference.registry import METHODS
from bayesvar.inference.summary import DailyDraws, pool
from bayesvar.models.base import Model
from bayesvar.models.linked import columns_of, linked

# For a series whose first days hold no loss at the quantile, in its own scale.
SMALLEST_START = 0.1


class Solution(NamedTuple):
    """A system's coefficients and next VaRs, in the user's units. Its fields are in saved files."""

    draws: np.ndarray  # (parameter, chain, draw); an optimum is one draw
    tomorrow: DailyDraws
    diagnostics: dict[str, Any]
    problems: list[str]

    @property
    def params(self) -> np.ndarray:
        return np.asarray(self.draws.mean(axis=(1, 2)))

    @property
    def few(self) -> np.ndarray:
        """Enough (parameter, draw) draws for a path and its band."""
        return few_draws(self.draws) if self.draws[0].size > 1 else self.draws[:, 0]


@dataclass(frozen=True, eq=False)
class Equations:
    """The VaRs of the first series, driven by all of them.

    Attributes:
        returns: (day, series), and zero where a market was shut.
        counted: (day, VaR): the days that enter each VaR's loss.
        first_days: those whose quantile starts each recursion.
    """

    returns: np.ndarray
    counted: np.ndarray
    alpha: float
    first_days: int

    @property
    def model(self) -> Model:
        return linked(self.counted.shape[1], self.returns.shape[1])

    @property
    def own_returns(self) -> np.ndarray:
        return self.returns[:, : self.counted.shape[1]]

    async def fit(self, settings: Settings) -> Solution:
        """Each series is divided by its own scale, so that one prior serves them all."""
        method, count = METHODS[str(settings.method)], self.counted.shape[1]
        scales = np.array([robust_scale(series) for series in self.returns.T])
        own = scales[:count]
        # The classical estimator sums the losses in the user's units. A posterior weighs the
        # series alike, since one power could not otherwise calibrate them all.
        weights = self.counted * (1.0 if method.samples else own / own.mean())
        columns = columns_of(self.returns / scales, weights, self._starts / own)
        sample = Sample(columns[:, 0], columns)
        found = await method.fit(Problem(self.model, sample, self.alpha, settings, 1.0))

        units = np.concatenate([own, *(np.outer(own, 1 / x).ravel() for x in (scales, own))])
        tomorrow = found.tomorrow._replace(outputs=found.tomorrow.outputs * own[:, None])
        problems = found.problems or self._problems(tomorrow)
        return Solution(found.params * units[:, None, None], tomorrow, found.diagnostics, problems)

    async def held_at(self, params: np.ndarray) -> Solution:
        paths = await self.paths(params[:, None])
        sound = (np.abs(paths) <= EXPLODED * np.abs(self.returns).max()).all()
        exploded = "These coefficients give an exploding or no finite VaR. Check their order."
        tomorrow = DailyDraws(paths[None, -1:], np.ones((1, 1, 1)), np.ones((1, 1), bool))
        return Solution(params[:, None, None], tomorrow, {}, [] if sound else [exploded])

    async def paths(self, draws: np.ndarray) -> np.ndarray:
        """For (parameter, draw) draws, as (day, VaR, draw): each day and the day after."""
        return (await exact_path(self.model, draws, *self._arguments))[1:]

    async def covariance(self, params: np.ndarray, bandwidth: str) -> np.ndarray:
        """White, Kim and Manganelli's sandwich, which allows for hits that come together."""
        var = (await self.paths(params[:, None]))[:-1, :, 0]
        gradients = (await exact_gradient(self.model, params, *self._arguments))[1:-1]
        residuals, weights = self.own_returns + var, np.zeros(var.shape)
        with np.errstate(all="ignore"):
            for i, days in enumerate(self.counted.T):
                weights[days, i] = densities(
                    residuals[days, i], var[days, i], self.alpha, bandwidth
                )
            bread = inverse(np.einsum("tip,ti,tiq->pq", gradients, weights, gradients))
            hits = self.counted * ((residuals < 0) - self.alpha)
            influence = np.einsum("tip,ti->tp", gradients, hits) @ bread
        return np.asarray(influence.T @ influence)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.array(
            [
                max(-np.quantile(y[: self.first_days], self.alpha), SMALLEST_START * y.std())
                for y in self.own_returns.T
            ]
        )

    @cached_property
    def _arguments(self) -> tuple[np.ndarray, np.ndarray, float]:
        columns = columns_of(self.returns, self.counted, self._starts)
        return columns[:, 0], columns, 1.0

    def _problems(self, tomorrow: DailyDraws) -> list[str]:
        problems, date = [], np.array([len(self.returns)])
        for i, returns in enumerate(self.own_returns.T):
            var = pool(tomorrow.outputs[:, :, i], tomorrow.weights)
            if has_run_away(self.model, var.mean, returns, date)[0]:
                problems.append(RUN_AWAY)
            else:
                problems += disagreement(var, tomorrow.weights.shape[2])
        return list(dict.fromkeys(problems))
