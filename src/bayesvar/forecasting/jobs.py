"""The tasks of a backtest: one model on one market."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster, Sample, Settings, Tick, Windows
from bayesvar.forecasters.empirical.historical import Historical
from bayesvar.forecasters.ensemble import Ensemble
from bayesvar.forecasting.inputs import warn_if_few_hits
from bayesvar.forecasting.outcomes import Result


class Estimator(NamedTuple):
    """A model, and how it is estimated."""

    forecaster: Forecaster
    settings: Settings


class Job(NamedTuple):
    model: str
    sample: Sample
    windows: Windows


@dataclass(frozen=True)
class Rolling:
    """What the jobs share. A job's result depends on no other job."""

    methods: dict[str, Estimator]
    alphas: list[float]
    level: float

    def size(self, job: Job) -> int:
        return len(job.windows.dates) * len(self.alphas)

    def run(self, job: Job, tick: Tick) -> Result:
        """`figures` as (level, figure, day), and `status` as (level, day)."""
        forecaster, settings = self.methods[job.model]
        levels = forecaster.roll(job.sample, self.alphas, job.windows, settings, self.level, tick)
        return {
            "figures": np.array([forecasts[:-1] for forecasts in levels], float),
            "status": np.array([forecasts.status for forecasts in levels]),
        }


def warn_ahead(forecaster: Forecaster, days: int, alphas: list[float], absent: bool) -> None:
    """Warn of a level that is out of reach.

    A model's own warning goes unheard if it runs `absent`: in a worker, or in an earlier run.
    """
    if forecaster.counts_hits:
        warn_if_few_hits(days, min(alphas))
    for member in forecaster.members if isinstance(forecaster, Ensemble) else [forecaster]:
        if absent and isinstance(member, Historical):
            with suppress(InputError):  # its task reports that
                member.check(days, alphas)
