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
    Estimate,
    Forecaster,
    Forecasts,
    Horizon,
    Rolling,
    Sample,
    Settings,
    by_name,
    with_default_method,
)
from bayesvar.inference.plain import Saved

MEMBERS = ("as", "gjr-gpd")
# Standard deviations of the members' VaR added to their mean. Doubt about the model widens the
# distribution of the return, so its quantile lies beyond the mean of the members' quantiles.
CAUTION = 0.33


@dataclass(frozen=True, kw_only=True)
class Ensemble(Forecaster):
    members: tuple[Forecaster, ...]
    caution: float

    async def fit_async(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        estimates = await gather(
            m.fit_async(m.own(sample), alpha, with_default_method(settings, m))
            for m in self.members
        )
        return _Mean(self, estimates)

    def restore(
        self, sample: Sample, alpha: float, settings: Settings | None, saved: Saved
    ) -> Estimate:
        pairs = zip(self.members, saved["members"], strict=True)
        return _Mean(
            self,
            [
                m.restore(m.own(sample), alpha, settings and with_default_method(settings, m), own)
                for m, own in pairs
            ],
        )

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        async def one(member: Forecaster) -> list[Forecasts]:
            own = request._replace(
                sample=member.own(request.sample),
                settings=with_default_method(request.settings, member),
                tick=lambda days: request.tick(days / len(self.members)),
            )
            return await member.roll_async(own)

        return [
            _combined(each, self.caution)
            for each in zip(*await gather(map(one, self.members)), strict=True)
        ]


class _Mean(Estimate):
    def __init__(self, owner: Ensemble, estimates: list[Estimate]) -> None:
        members = {m.name: own for m, own in zip(owner.members, estimates, strict=True)}
        self._owner, self._members, self._caution = owner, members, owner.caution
        self.method = "mean"
        self.names = [f"{name}: {own}" for name, m in members.items() for own in m.names]
        self.params = np.concatenate([m.params for m in members.values()])
        self.diagnostics = {name: float(m.forecast(0.9).var[0]) for name, m in members.items()}
        self.problems = [f"{name}: {why}" for name, m in members.items() for why in m.problems]

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate([m.se for m in self._members.values()])

    @property
    def doubts(self) -> list[str]:
        return [doubt for member in self._members.values() for doubt in member.doubts]

    def path(self) -> np.ndarray:
        paths = np.array([m.path() for m in self._members.values()])
        return np.asarray(paths.mean(axis=0) + self._caution * paths.std(axis=0))

    def forecast(self, level: float) -> Forecasts:
        return _combined([m.forecast(level) for m in self._members.values()], self._caution)

    def ahead(self, horizon: Horizon, alpha: float, level: float) -> Forecasts:
        return _combined(
            [m.ahead(horizon, alpha, level) for m in self._members.values()], self._caution
        )

    def ahead_each_day(self, sample: Sample, horizon: Horizon, alpha: float) -> Ahead:
        parts = [m.ahead_each_day(own, horizon, alpha) for m, own in self._each(sample)]
        day = _combined([Forecasts.of(part.next_day) for part in parts], self._caution)
        whole = _combined([Forecasts.of(part.var, es=part.es) for part in parts], self._caution)
        # Without all its members the mean is another forecast, and `Ahead` has no flag to say so.
        complete = np.isfinite([part.var for part in parts]).all(axis=0)
        return Ahead(day.var, np.where(complete, whole.var, np.nan), whole.es)

    def update(self, sample: Sample) -> Estimate:
        return _Mean(self._owner, [m.update(own) for m, own in self._each(sample)])

    def _each(self, sample: Sample) -> list[tuple[Estimate, Sample]]:
        return [(self._members[m.name], m.own(sample)) for m in self._owner.members]

    def saved(self) -> Saved:
        return {"members": [m.saved() for m in self._members.values()]}


def ensemble(members: Any = MEMBERS, caution: Any = CAUTION) -> Forecaster:
    if not isinstance(members, tuple) or len(set(members)) < 2:
        raise InputError(f"members lists two or more models, as {list(MEMBERS)}; got {members!r}.")
    if not (isinstance(caution, int | float) and 0 <= caution <= 3):
        raise InputError(f"caution is a number from 0 to 3, such as {CAUTION}; got {caution!r}.")
    forecasters = tuple(dict.fromkeys(map(by_name, members)))
    return Ensemble(
        name="ensemble",
        title="CAViaR and volatility models combined",
        equation=f"mean + caution sd of the VaR of {', '.join(m.name for m in forecasters)}",
        source="This project",
        methods=("mean",),
        counts_hits=any(member.counts_hits for member in forecasters),
        exog_columns=max(member.exog_columns for member in forecasters),
        inputs=tuple(dict.fromkeys(name for member in forecasters for name in member.inputs)),
        inputs_off=tuple(name for member in forecasters for name in member.inputs_off),
        has_learnt_prior=any(member.has_learnt_prior for member in forecasters),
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
class Combined(Forecaster):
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

    async def roll_async(self, request: Rolling) -> list[Forecasts]:
        own = with_default_method(request.settings, self.extreme)
        extreme = await self.extreme.roll_async(request._replace(settings=own, tick=lambda _: None))
        volatility = await self.volatility.roll_async(request)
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
