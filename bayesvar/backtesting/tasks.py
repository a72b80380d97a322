"""A backtest's tasks, one for each market and model, and what identifies their run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.backtesting.horizon import ratios_ahead
from bayesvar.data.series import check_varied
from bayesvar.engine.batch import gather, on_a_core
from bayesvar.errors import InputError
from bayesvar.execution.descriptions import checksum, describe_model, describe_settings
from bayesvar.execution.manifest import Manifest
from bayesvar.failures import Result
from bayesvar.fitting.exog import exog_by_day
from bayesvar.fitting.inputs import INPUTS
from bayesvar.fitting.options import (
    MIN_DAYS,
    ConfiguredModel,
)
from bayesvar.fitting.position import Position
from bayesvar.forecasters.base import (
    Horizon,
    Rolling,
    Sample,
    Tick,
    Windows,
)


class BacktestTask(NamedTuple):
    model: str
    sample: Sample
    windows: Windows  # their dates are the first days of the horizons
    horizon: Horizon


@dataclass(frozen=True)
class BacktestSpec:
    """What the jobs share. A job's result depends on no other job."""

    methods: dict[str, ConfiguredModel]
    alphas: list[float]
    level: float

    def size(self, job: BacktestTask) -> int:
        return len(job.windows.dates) * len(self.alphas)

    async def run(self, job: BacktestTask, tick: Tick) -> Result:
        """`figures` as (level, figure, day), and `status` as (level, day)."""
        model, (_, sample, windows, horizon) = self.methods[job.model], job
        # These come first, so that a model that cannot be simulated is refused at once.
        ratios = await gather(
            on_a_core(partial(ratios_ahead, model, sample, alpha, windows, horizon))
            for alpha in self.alphas
            if horizon.days > 1
        )
        levels = await model.forecaster.roll_async(
            Rolling(sample, self.alphas, windows, model.settings, self.level, tick)
        )
        if ratios:
            levels = [own.applied(day, horizon) for own, day in zip(ratios, levels, strict=True)]
        return {
            "figures": np.array([forecasts[:-1] for forecasts in levels], float),
            "status": np.array([forecasts.status for forecasts in levels]),
        }


def windows_of(
    returns: np.ndarray, horizon: int, test_days: Any, window: Any, refit_every: Any
) -> Windows:
    days = len(returns) - (horizon - 1)  # on which a whole horizon can start
    training, needed = days - test_days, window or MIN_DAYS
    if training < needed:
        raise InputError(
            f"The series is too short: {test_days} test days after {needed} training days need "
            f"{test_days + needed + horizon - 1} returns, and there are {len(returns)}. "
            "Lower test_days"
            f"{' or window' if window else ''}, or give a longer history."
        )
    dates = np.arange(training, days)
    stops = dates - (dates - training) % refit_every
    starts = stops - window if window else np.zeros_like(stops)
    check_varied(returns[starts[0] : training], "The training returns")
    return Windows(starts, stops, dates)


def manifest_of(
    rolling: BacktestSpec,
    common: dict[str, Any],
    positions: dict[Any, Position],
    horizon: int,
) -> Manifest:
    def data(held: Position) -> str:
        index = held.returns.index
        dated = isinstance(index, pd.DatetimeIndex)
        dates = [index.to_numpy("datetime64[s]").astype(np.int64)] if dated else []
        digest = checksum(held.returns.to_numpy(), exog_by_day(held.exog, held.returns), *dates)
        capital = held.units.capital if horizon > 1 else None
        words = f"{len(index)} returns ({digest}){f', compounded on {capital}' if capital else ''}"
        for name, own in held.inputs.items():
            if np.ndim(own) and np.size(own):  # the dates are in the digest
                values = (
                    own if isinstance(own, np.ndarray) else INPUTS[name].by_day(own, held.returns)
                )
                words += f" and {name} ({checksum(values)})"
        return words

    models = {
        name: {"definition": describe_model(forecaster), **describe_settings(settings)}
        for name, (forecaster, settings) in rolling.methods.items()
    }
    markets = {str(name): data(held) for name, held in positions.items()}
    if horizon > 1:  # so that one-day runs still match the folders of format 1
        common = common | {"horizon": horizon}
    return Manifest(
        "backtest", {"alpha": rolling.alphas, **common, "model": models, "market": markets}
    )
