"""Forecasters made of others: `ensemble`, their cautious mean, and `combined`, the smaller."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvar.compat import cached_property
from bayesvar.engine.batch import gather
from bayesvar.errors import InputError
from bayesvar.forecasters.base import (
    Ahead,
    BatchedForecaster,
    Estimate,
    Forecaster,
    Forecasts,
    Sample,
    Settings,
    Tick,
    Windows,
    by_name,
    with_default_method,
)
from bayesvar.inference.plain import Saved

MEMBERS = ("as", "gjr-gpd")
# Standard deviations of the members' VaR added to their mean. Doubt about the model widens the
# distribution of the return, so its quantile lies beyond the mean of the members' quantiles.
CAUTION = 0.33


@dataclass(frozen=True, kw_only=True)
class Ensemble(BatchedForecaster):
    members: tuple[Forecaster, ...]
    caution: float

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        estimates = await gather(
            m.fit_async(sample, alpha, with_default_method(settings, m)) for m in self.members
        )
        return self._mean(estimates)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        pairs = zip(self.members, saved["members"], strict=True)
        return self._mean(
            [
                m.restore(sample, alpha, settings and with_default_method(settings, m), own)
                for m, own in pairs
            ]
        )

    def _mean(self, estimates: list[Estimate]) -> Estimate:
        return _Mean(
            dict(zip((m.name for m in self.members), estimates, strict=True)), self.caution
        )

    async def roll_async(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        async def one(member: Forecaster) -> list[Forecasts]:
            own = with_default_method(settings, member)
            return await member.roll_async(
                sample, alphas, windows, own, level, lambda n: tick(n / len(self.members))
            )

        return [
            _combined(each, self.caution)
            for each in zip(*await gather(map(one, self.members)), strict=True)
        ]


class _Mean(Estimate):
    def __init__(self, members: dict[str, Estimate], caution: float) -> None:
        self._members, self._caution, self.method = members, caution, "mean"
        self.names = [f"{name}: {own}" for name, m in members.items() for own in m.names]
        self.params = np.concatenate([m.params for m in members.values()])
        self.diagnostics = {name: float(m.forecast(0.9).var[0]) for name, m in members.items()}
        self.problems = [f"{name}: {why}" for name, m in members.items() for why in m.problems]

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate([m.se for m in self._members.values()])

    def path(self) -> np.ndarray:
        paths = np.array([m.path() for m in self._members.values()])
        return np.asarray(paths.mean(axis=0) + self._caution * paths.std(axis=0))

    def forecast(self, level: float) -> Forecasts:
        return _combined([m.forecast(level) for m in self._members.values()], self._caution)

    def ahead(self, horizon: int, alpha: float, level: float) -> Forecasts:
        return _combined(
            [m.ahead(horizon, alpha, level) for m in self._members.values()], self._caution
        )

    def ahead_each_day(self, sample: Sample, horizon: int, alpha: float) -> Ahead:
        parts = [m.ahead_each_day(sample, horizon, alpha) for m in self._members.values()]
        day = _combined([Forecasts.of(part.next_day) for part in parts], self._caution)
        whole = _combined([Forecasts.of(part.var, es=part.es) for part in parts], self._caution)
        # Without all its members the mean is another forecast, and `Ahead` has no flag to say so.
        complete = np.isfinite([part.var for part in parts]).all(axis=0)
        return Ahead(day.var, np.where(complete, whole.var, np.nan), whole.es)

    def update(self, sample: Sample) -> Estimate:
        return _Mean({name: m.update(sample) for name, m in self._members.items()}, self._caution)

    def saved(self) -> Saved:
        return {"members": [m.saved() for m in self._members.values()]}


def ensemble(members: Any = MEMBERS, caution: Any = CAUTION) -> Forecaster:
    if not isinstance(members, tuple) or len(set(members)) < 2:
        raise InputError(f"members lists two or more models, as {list(MEMBERS)}; got {members!r}.")
    if not (isinstance(caution, int | float) and 0 <= caution <= 3):
        raise InputError(f"caution is a number from 0 to 3, such as {CAUTION}; got {caution!r}.")
    forecasters = tuple(dict.fromkeys(map(by_name, members)))
    if any(member.needs_exog for member in forecasters):
        raise InputError("The members of an ensemble cannot take exog. Choose other models.")
    return Ensemble(
        name="ensemble",
        title="CAViaR and volatility models combined",
        equation=f"mean + caution sd of the VaR of {', '.join(m.name for m in forecasters)}",
        source="This project",
        methods=("mean",),
        counts_hits=any(member.counts_hits for member in forecasters),
        members=forecasters,
        caution=caution,
    )


def _combined(parts: Sequence[Forecasts], caution: float) -> Forecasts:
    """A member that fails is left out of that day, which is then flagged."""
    var, es = (np.ma.masked_invalid([getattr(p, name) for p in parts]) for name in ("var", "es"))
    mean = var.mean(axis=0) + caution * var.std(axis=0)
    # ES keeps the members' ratio to VaR, among those that have one.
    ratio = es.sum(axis=0) / np.ma.masked_array(var, es.mask).sum(axis=0)
    return Forecasts.of(
        mean.filled(np.nan),
        es=(mean * ratio).filled(np.nan),
        converged=np.all([part.status == "ok" for part in parts], axis=0),
    )


@dataclass(frozen=True, kw_only=True)
class Combined(BatchedForecaster):
    """The method applies to `volatility`; `extreme` keeps its own."""

    volatility: Forecaster
    extreme: Forecaster

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        extreme = await self.extreme.fit_async(
            sample, alpha, with_default_method(settings, self.extreme)
        )
        return Smaller(await self.volatility.fit_async(sample, alpha, settings), extreme)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        own = settings and with_default_method(settings, self.extreme)
        return Smaller(
            self.volatility.restore(sample, alpha, settings, saved["volatility"]),
            self.extreme.restore(sample, alpha, own, saved["extreme"]),
        )

    async def roll_async(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: Windows,
        settings: Settings,
        level: float,
        tick: Tick,
    ) -> list[Forecasts]:
        own = with_default_method(settings, self.extreme)
        extreme = await self.extreme.roll_async(sample, alphas, windows, own, level, lambda _: None)
        volatility = await self.volatility.roll_async(
            sample, alphas, windows, settings, level, tick
        )
        return [smaller(*pair) for pair in zip(volatility, extreme, strict=True)]


class Smaller(Estimate):
    def __init__(self, volatility: Estimate, extreme: Estimate) -> None:
        self._volatility, self._extreme = volatility, extreme
        self.method = volatility.method
        self.names = volatility.names + [f"extreme_{name}" for name in extreme.names]
        self.params = np.append(volatility.params, extreme.params)
        self.se = np.append(volatility.se, extreme.se)
        own = {f"extreme_{name}": value for name, value in extreme.diagnostics.items()}
        self.diagnostics = volatility.diagnostics | own
        self.problems = volatility.problems + extreme.problems

    def path(self) -> np.ndarray:
        return np.asarray(np.minimum(self._volatility.path(), self._extreme.path()))

    def path_at_params(self) -> np.ndarray:
        return np.asarray(np.minimum(self._volatility.path_at_params(), self._extreme.path()))

    def forecast(self, level: float) -> Forecasts:
        return smaller(self._volatility.forecast(level), self._extreme.forecast(level))

    def update(self, sample: Sample) -> Estimate:
        return Smaller(self._volatility.update(sample), self._extreme.update(sample))

    def saved(self) -> Saved:
        return {"volatility": self._volatility.saved(), "extreme": self._extreme.saved()}


def smaller(one: Forecasts, other: Forecasts) -> Forecasts:
    """The smaller VaR with its own ES. A fault in either forecast is a fault in this one."""
    return Forecasts.of(
        np.minimum(one.var, other.var),
        es=np.where(one.var <= other.var, one.es, other.es),
        converged=(one.status == "ok") & (other.status == "ok"),
    )
