"""One replication of a study: simulate a data set, fit it, and measure the fit by the truth."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesvar.failures import Result
from bayesvar.fitting.base_result import summary_of
from bayesvar.fitting.options import ConfiguredModel
from bayesvar.fitting.result import first_fitted_day, status_of, training_loss
from bayesvar.forecasters.base import FORECAST_COLUMNS, Sample, Tick
from bayesvar.studies.dgp import simulated
from bayesvar.studies.own_process import DataSet, OwnProcess
from bayesvar.studies.result import PATH_ERRORS


class Replication(NamedTuple):
    method: str
    alpha: float
    days: int
    replication: int
    data_seed: int
    fit_seed: int


def seeds(seed: int, replication: int) -> tuple[int, int]:
    """Of the data and of the fit. Nothing else about a study changes them."""
    data, fit = np.random.SeedSequence(seed, spawn_key=(replication,)).generate_state(2) >> 1
    return int(data), int(fit)


@dataclass(frozen=True)
class StudySpec:
    """What the replications share.

    `process` is a design's name, an `OwnProcess`, or a forecaster with its `params`.
    """

    process: Any
    df: float | None
    params: np.ndarray | None
    methods: dict[str, ConfiguredModel]
    level: float

    def data_set(self, days: int, alpha: float, seed: int) -> DataSet:
        """So many training days, and one more to forecast."""
        if isinstance(self.process, OwnProcess):
            return self.process(days + 1, alpha, seed)
        paths = simulated(self.process, days + 1, alpha, seed, self.df, self.params)
        return DataSet(*paths, exog=np.zeros((days + 1, 0)), params={})

    def size(self, task: Replication) -> int:
        return 1

    async def run(self, task: Replication, tick: Tick) -> Result:
        forecaster, settings = self.methods[task.method]
        alpha = task.alpha
        truth = self.data_set(task.days, alpha, task.data_seed)
        sample = Sample(truth.returns[:-1], truth.exog_for(forecaster)[:-1])
        estimate = await forecaster.fit_async(sample, alpha, replace(settings, seed=task.fit_seed))
        await estimate.precompute(paths=True)
        forecast = estimate.forecast(self.level)
        path = estimate.path()
        with np.errstate(all="ignore"):
            errors = np.abs(path - truth.var[:-1])[first_fitted_day(path) :]
            sizes = errors.mean(), np.median(errors), np.sqrt(np.mean(errors**2))
            loss = training_loss(estimate, sample.returns, alpha)
        result = {
            "status": status_of(estimate, forecast),
            "problem": " ".join(estimate.problems),
            "loss": loss,
            "power": float(estimate.diagnostics.get("power", np.nan)),
            **{name: float(size) for name, size in zip(PATH_ERRORS, sizes, strict=True)},
            **{figure: float(getattr(forecast, figure)[0]) for figure in FORECAST_COLUMNS},
            "true_var": float(truth.var[-1]),
            "true_es": float(truth.es[-1]),
            "return": float(truth.returns[-1]),
            "parameters": np.array(estimate.names, str),
            "coefficients": summary_of(estimate, self.level),
        }
        if truth.params:
            result["true_coefficients"] = np.array(truth.truth_for(estimate.names))
        tick(1)
        return result
