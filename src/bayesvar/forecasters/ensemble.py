"""The mean of several forecasters' VaR and ES."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from bayesvar.engine.runtime import in_parallel
from bayesvar.errors import InputError
from bayesvar.forecasters import base
from bayesvar.forecasters.base import Estimate, Forecaster, Forecasts, Sample, Settings

MEMBERS = ("as", "tcav", "gjr-fhs")


@dataclass(frozen=True, kw_only=True)
class Ensemble(Forecaster):
    members: tuple[Forecaster, ...]

    def fit(self, sample: Sample, alpha: float, settings: Settings) -> Estimate:
        estimates = in_parallel(lambda m: m.fit(sample, alpha, _own(settings, m)), self.members)
        return _Mean(dict(zip((m.name for m in self.members), estimates, strict=True)))

    def roll(
        self,
        sample: Sample,
        alphas: Sequence[float],
        windows: base.Windows,
        settings: Settings,
        level: float,
        tick: base.Tick,
    ) -> list[Forecasts]:
        def one(member: Forecaster) -> list[Forecasts]:
            own = _own(settings, member)
            return member.roll(
                sample, alphas, windows, own, level, lambda n: tick(n / len(self.members))
            )

        return [_mean(each) for each in zip(*in_parallel(one, self.members), strict=True)]


class _Mean(Estimate):
    def __init__(self, members: dict[str, Estimate]) -> None:
        self._members, self.method = members, "mean"
        self.names = [f"{name}: {own}" for name, m in members.items() for own in m.names]
        self.params = np.concatenate([m.params for m in members.values()])
        self.diagnostics = {name: float(m.forecast(0.9).var[0]) for name, m in members.items()}
        self.problems = [f"{name}: {why}" for name, m in members.items() for why in m.problems]

    @cached_property
    def se(self) -> np.ndarray:  # type: ignore[override]
        return np.concatenate([m.se for m in self._members.values()])

    def path(self) -> np.ndarray:
        return np.asarray(np.mean([m.path() for m in self._members.values()], axis=0))

    def forecast(self, level: float) -> Forecasts:
        return _mean([m.forecast(level) for m in self._members.values()])

    def ahead(self, horizon: int, alpha: float, level: float) -> Forecasts:
        return _mean([m.ahead(horizon, alpha, level) for m in self._members.values()])

    def update(self, sample: Sample) -> Estimate:
        return _Mean({name: m.update(sample) for name, m in self._members.items()})


def ensemble(members: Any = MEMBERS) -> Forecaster:
    if not isinstance(members, tuple) or len(set(members)) < 2:
        raise InputError(f"members lists two or more models, as {list(MEMBERS)}; got {members!r}.")
    named = resolve_name("bayesvar.forecasters.registry:get_forecaster")  # it imports this module
    forecasters = tuple(dict.fromkeys(map(named, members)))
    if any(member.needs_exog for member in forecasters):
        raise InputError("The members of an ensemble cannot take exog. Choose other models.")
    return Ensemble(
        name="ensemble",
        title="The mean of CAViaR and volatility models",
        equation=f"mean({', '.join(member.name for member in forecasters)})",
        source="This project",
        methods=("mean",),
        counts_hits=any(member.counts_hits for member in forecasters),
        members=forecasters,
    )


def _own(settings: Settings, member: Forecaster) -> Settings:
    return replace(settings, method=member.methods[0])


def _mean(parts: Sequence[Forecasts]) -> Forecasts:
    """A member that fails is left out of that day, which is then flagged."""
    var, es = (np.ma.masked_invalid([getattr(p, name) for p in parts]) for name in ("var", "es"))
    mean = var.mean(axis=0)
    # A member with no ES is given the others' ratio of ES to VaR.
    ratio = es.sum(axis=0) / np.ma.masked_array(var, es.mask).sum(axis=0)
    return Forecasts.of(
        mean.filled(np.nan),
        es=(mean * ratio).filled(np.nan),
        converged=np.all([part.status == "ok" for part in parts], axis=0),
    )
