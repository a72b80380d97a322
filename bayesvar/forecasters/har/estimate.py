"""A trained `har`: an estimate on standardised returns, told in the terms of the returns."""

from dataclasses import dataclass

import numpy as np

from bayesvar.compat import cached_property
from bayesvar.engine.batch import run
from bayesvar.engine.horizon import PATHS
from bayesvar.engine.scan import pad
from bayesvar.forecasters.base import Ahead, Estimate, Forecasts, Horizon, Sample, Settings, Windows
from bayesvar.forecasters.caviar.estimates import CaviarEstimate
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.har import ahead
from bayesvar.forecasters.har.history import History
from bayesvar.forecasters.har.links import after_lead
from bayesvar.forecasters.har.model import HAR, STANDARDISED
from bayesvar.forecasters.har.posterior import Posterior, is_nearly_normal, target_of
from bayesvar.forecasters.har.prior import PriorAtLevel
from bayesvar.forecasters.har.shocks import shock_tilt
from bayesvar.forecasters.har.standardised import Standardised
from bayesvar.forecasters.horizon import RUNS_AT_A_POINT, simulated
from bayesvar.inference.by_draw import log_densities
from bayesvar.inference.pinball.asymptotics import Asymptotics
from bayesvar.inference.plain import Saved, plain
from bayesvar.inference.problem import Problem

TAIL_PATHS = 400  # beyond a horizon's quantile, for an error near 1.5%
# A last move this many scales into a shock is spoken of, if nothing bears it out.
DOUBTFUL_SHOCK = 6.0


class _OfStandardised(Caviar):
    def problem(
        self, sample: Sample, training: Sample, alpha: float, settings: Settings
    ) -> Problem:
        return Problem(self.model, sample, alpha, settings, 1.0, training)


GENERAL = _OfStandardised.of(STANDARDISED)  # every method that a recursion has
HELD = Caviar.of(HAR)  # for given coefficients, which may lie far from the prior


async def fitted(view: Standardised, settings: Settings) -> Estimate | Posterior:
    """The estimate on standardised returns."""
    own = view.settings(settings)
    quick = await Posterior.of(view.sample, view.alpha, own) if is_nearly_normal(own) else None
    return quick or await GENERAL.fit_async(view.sample, view.alpha, own)


def standardised(history: History, prior: PriorAtLevel) -> Standardised:
    return Standardised(history.sample.returns, history.outlook, prior, history.constants.alpha)


@dataclass(frozen=True, eq=False)
class _Point(Asymptotics):
    """`HAR` at its own coefficients, on returns over their scale."""

    history: History

    def next_var(self, draws: np.ndarray, var: float, returns: np.ndarray) -> np.ndarray:
        return ahead.next_var(self.history, self.params, draws, var, returns)


class HarEstimate(CaviarEstimate):
    """`inner` was fitted to `standardised.sample`. No `settings` means given coefficients."""

    def __init__(
        self,
        history: History,
        view: Standardised,
        settings: Settings | None,
        inner: Estimate | Posterior,
    ) -> None:
        self.history, self.standardised = history, view
        self._settings, self._inner = settings, inner
        self.method, self.names, self.problems = inner.method, inner.names, inner.problems

    @cached_property
    def diagnostics(self) -> dict:  # type: ignore[override]
        found, inputs = dict(self._inner.diagnostics), self.history.sample.inputs
        if "var_mcse" in found:
            found["var_mcse"] *= float(self.standardised.prior_var[-1])
        found["range_days"] = int(inputs["ranges"].any(axis=1).sum()) if "ranges" in inputs else 0
        if "market" in inputs or "implied" in inputs:
            found["lead"] = float(self.history.outlook.lead[-1])
            found["link_factor"] = float(np.exp(self.history.detail.link_tilt[-1]))
        return found | {"shock_factor": self._shock_factor}

    @property
    def doubts(self) -> list[str]:
        detail, scales = self.history.detail, self.history.outlook.scale
        if not detail.unconfirmed[-1] > DOUBTFUL_SHOCK or self._shock_factor == 1:
            return []
        return [
            f"The last return is {abs(self.history.sample.returns[-1]) / scales[-2]:.0f} times the "
            "size that was expected, and no range or other market bears it out. It is taken as "
            f"real, which multiplies VaR by a further {self._shock_factor:.2g}. If it is a bad "
            "tick, correct it and run again."
        ]

    @property
    def _shock_factor(self) -> float:
        return float(
            np.exp(shock_tilt(self.history.detail.shock[-1], self.history.outlook.scale[-1]))
        )

    @cached_property
    def params(self) -> np.ndarray:  # type: ignore[override]
        return self.standardised.coefficients(self._inner.params)

    @cached_property
    def draws(self) -> np.ndarray | None:  # type: ignore[override]
        draws = self._inner.draws
        return None if draws is None else self.standardised.coefficients(draws)

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.asarray(self._inner.se * self.standardised.prior.sd)

    @cached_property
    def point(self) -> Asymptotics:  # type: ignore[override]
        view, outlook = self.standardised, self.history.outlook
        scales = (outlook.scale * np.exp(outlook.tilt))[:-1]
        scales[0] = view.prior_var[0]  # the scan starts from 1
        scaled = Sample((view.gains - outlook.lead[:-1]) / scales, outlook.signals[1:])
        return _Point(HAR, scaled, view.alpha, self.params, scaled, self.history)

    async def precompute(self, paths: bool) -> None:
        if isinstance(self._inner, Estimate):
            await self._inner.precompute(paths)

    def path(self) -> np.ndarray:
        if self.draws is None:
            return self.path_at_params()
        return self.standardised.in_units(self._inner.path(), slice(-1))

    def path_at_params(self) -> np.ndarray:
        return np.asarray(self.standardised.var_at(self.params)[:-1])

    def paths_by_draw(self, params: np.ndarray, days: slice) -> np.ndarray:
        outlook = self.history.outlook
        tilts = outlook.tilt[days, None] + outlook.signals[days] @ params
        var = outlook.scale[days, None] * np.exp(tilts)
        return np.array([after_lead(var, outlook.lead[days, None])])

    def sample_stats(self) -> dict[str, np.ndarray]:
        inner = self._inner
        if isinstance(inner, Estimate):
            return inner.sample_stats()
        sample = inner.sample
        target = target_of(len(sample.returns), self.standardised.alpha, inner.proposal.power)
        days = pad(sample.returns, sample.exog)
        return {"lp": log_densities(STANDARDISED, inner.draws, days, target)}

    def forecast(self, level: float) -> Forecasts:
        days = len(self.history.sample.returns)
        tomorrow = Windows.expanding(days, days)
        return self.standardised.restored(self._inner.forecast(level), tomorrow, level)

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        """The intervals are the next day's, in proportion."""
        runs = int(np.clip(TAIL_PATHS / (alpha * PATHS), 1, RUNS_AT_A_POINT))
        simulation = ahead.simulation(self.history, len(self.history.closes), self.params)
        (var, es), day = simulated(simulation, horizon, alpha, runs), self.forecast(level)
        return day.scaled_to(var, es)

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        later = run(History.of(sample, self.history.constants, self.history))
        simulation = ahead.simulation(later, len(self.history.closes), self.params)
        var, es = simulated(simulation, horizon, alpha)
        next_day = standardised(later, self.standardised.prior).var_at(self.params)
        return Ahead(next_day[-len(var) :], var, es)

    def update(self, sample: Sample) -> "HarEstimate":
        return run(self.update_async(sample))

    async def update_async(self, sample: Sample) -> "HarEstimate":
        """A fit that was saved before shocks were believed goes on as one that believes them."""
        constants, inner = self.history.constants, self._inner
        earlier = self.history if constants.believes_shocks else None
        history = await History.of(sample, constants._replace(believes_shocks=1.0), earlier)
        view = standardised(history, self.standardised.prior)
        if isinstance(inner, Estimate) and (earlier or self._settings is None):
            inner = await inner.update_async(view.sample)
        else:
            assert self._settings is not None
            inner = await fitted(view, self._settings)
        return HarEstimate(history, view, self._settings, inner)

    def saved(self) -> Saved:
        inner = self._inner.saved()
        if "training" in inner:  # it sets nothing, and its signals would fill most of the file
            inner["training"] = None
        shocks = bool(self.history.constants.believes_shocks)
        return {"inner": inner, "belief": plain(self.standardised.prior), "shocks": shocks}
