"""A fitted `System`. Its paths and forecasts have an entry for each of its VaRs."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayesvar.compat import cached_property
from bayesvar.engine.batch import gather, run
from bayesvar.forecasters.base import Forecasts, Sample, Settings
from bayesvar.forecasters.caviar.estimates import SMALLEST_HIT, loss_ratios
from bayesvar.forecasters.joint.equations import Solution
from bayesvar.forecasters.joint.systems import Stage, System
from bayesvar.forecasters.posterior import FromDraws
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.summary import DailyDraws, summarise


class JointEstimate(FromDraws):
    """`returns` is (day, series). With no `settings` the coefficients were given."""

    def __init__(
        self, system: System, returns: np.ndarray, settings: Settings | None, stages: list[Stage]
    ) -> None:
        self.system, self.settings, self._returns, self._stages = system, settings, returns, stages
        self.method = str(settings.method) if settings else "fixed"
        self.names, solutions = system.names(returns.shape[1]), [s for _, s in stages]
        self._order = system.order(len(self.names))
        self.problems = list(dict.fromkeys(text for s in solutions for text in s.problems))
        # The last stage's stand under their usual keys.
        earlier = {f"var_{key}": x for s in solutions[:-1] for key, x in s.diagnostics.items()}
        self.diagnostics = solutions[-1].diagnostics | earlier

    @classmethod
    def of(
        cls, system: System, returns: np.ndarray, settings: Settings | None, params: Any = None
    ) -> "JointEstimate":
        stages = system.fit(returns, settings) if settings else system.held_at(returns, params)
        return cls(system, returns, settings, run(stages))

    @classmethod
    def restored(
        cls, system: System, returns: np.ndarray, settings: Settings | None, saved: Saved
    ) -> "JointEstimate":
        solutions = [
            Solution(**own | {"tomorrow": DailyDraws(**own["tomorrow"])}) for own in saved["stages"]
        ]
        return cls(system, returns, settings, run(system.paired(returns, solutions)))

    @property
    def scored(self) -> np.ndarray:
        """The (day, VaR) returns that enter the loss, and NaN on the other days."""
        return _scored(self._stages)

    def _in_units(self) -> np.ndarray:
        return np.concatenate([solution.draws for _, solution in self._stages])[self._order]

    def sandwich(self, bandwidth: str) -> np.ndarray:
        """Each stage takes the ones before it as known."""
        blocks = run(gather(e.covariance(s.params, bandwidth) for e, s in self._stages))
        return np.asarray(block_diag(*blocks)[np.ix_(self._order, self._order)])

    def path(self) -> np.ndarray:
        return self._path

    @cached_property
    def _path(self) -> np.ndarray:
        return np.asarray(run(_paths(self._stages))[:-1].mean(axis=2))

    def path_at_params(self) -> np.ndarray:
        paths = run(gather(e.paths(s.params[:, None]) for e, s in self._stages))
        return np.hstack(paths)[:-1, :, 0]

    def forecast(self, level: float) -> Forecasts:
        summaries = [
            summarise(tomorrow._replace(outputs=tomorrow.outputs[:, :, i : i + 1]), level)
            for tomorrow in (solution.tomorrow for _, solution in self._stages)
            for i in range(tomorrow.outputs.shape[2])
        ]
        var, low, high = np.array([summary.values[0, 0] for summary in summaries]).T
        ratios = map(loss_ratios, self.scored.T, self._path.T)
        beyond = [own[own > SMALLEST_HIT] for own in ratios]
        es = var * np.array([own.mean() if len(own) else np.nan for own in beyond])
        converged = [summary.converged[0] and not self.problems for summary in summaries]
        return Forecasts.of(var, low=low, high=high, es=es, converged=converged)

    def update(self, sample: Sample) -> "JointEstimate":
        """A new fit, since more days change which of the old ones were hits."""
        return self.of(self.system, sample.returns, self.settings, self.params)

    def saved(self) -> Saved:
        return {"stages": plain([solution for _, solution in self._stages])}

    def backtest(self, stops: range, level: float) -> tuple[np.ndarray, Forecasts]:
        """`scored` and the (day, VaR) forecasts from the first stop on, with a fit at each stop."""
        system, returns = self.system, self._returns

        async def from_stop(stop: int) -> tuple[np.ndarray, Forecasts]:
            if self.settings is None:
                fitted = await system.held_at(returns[:stop], self.params)
            else:
                fitted = await system.fit(returns[:stop], self.settings)
            solutions = [solution for _, solution in fitted]
            held = await system.paired(returns[: stop + stops.step], solutions)
            draws = (await _paths(held))[stop:-1]
            band = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=2)
            low, high = band if draws.shape[2] > 1 else np.nan * band
            sound = not any(solution.problems for solution in solutions)
            forecasts = Forecasts.of(draws.mean(axis=2), low=low, high=high, converged=sound)
            return _scored(held)[stop:], forecasts

        scored, forecasts = zip(*run(gather(map(from_stop, stops))), strict=True)
        return np.concatenate(scored), Forecasts.joined(forecasts)


async def _paths(stages: list[Stage]) -> np.ndarray:
    return np.hstack(await gather(equations.paths(solution.few) for equations, solution in stages))


def _scored(stages: list[Stage]) -> np.ndarray:
    return np.hstack([np.where(e.counted, e.own_returns, np.nan) for e, _ in stages])
