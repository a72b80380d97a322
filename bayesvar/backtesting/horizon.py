"""Backtests over several days: each day's one-day forecast, times a simulated ratio.

Simulating a fresh fit every day would take a hundred times as long as the one-day backtest. So
the level of VaR comes from that backtest, and its ratio to the horizon's VaR and ES is simulated
each day from coefficients that are held for a month.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesvar.engine.batch import run
from bayesvar.errors import InputError
from bayesvar.fitting.options import ConfiguredModel
from bayesvar.forecasters.base import Estimate, Forecasts, Horizon, Sample, Windows

HELD_DAYS = 21


def returns_over(horizon: Horizon, daily: np.ndarray) -> np.ndarray:
    """The return over each run of days. A holding that is wiped out stays so."""
    runs = sliding_window_view(daily, horizon.days)
    if horizon.capital is None or horizon.days == 1:
        return np.asarray(runs.sum(axis=1))
    growth = 1 + runs / horizon.capital
    alive = np.minimum.accumulate(growth, axis=1) > 0
    growth[:, 1:][~alive[:, :-1]] = 1
    return np.asarray(horizon.capital * (growth.prod(axis=1) - 1))


class Ratios(NamedTuple):
    """Each day's VaR and ES over the horizon, as multiples of its one-day VaR."""

    var: np.ndarray
    es: np.ndarray
    converged: np.ndarray

    def applied(self, day: Forecasts, horizon: Horizon) -> Forecasts:
        """The horizon's forecasts from one-day ones."""
        day = day._replace(status=np.where(self.converged, day.status, "unconverged"))
        return day.scaled_to(day.var * self.var, day.var * self.es, horizon.largest_loss)


def ratios_ahead(
    model: ConfiguredModel, sample: Sample, alpha: float, windows: Windows, horizon: Horizon
) -> Ratios:
    """For the horizons that start on the windows' dates. A failed fit costs only its own days."""
    forecaster, settings = model
    unknown = np.full(len(windows.dates), np.nan)
    ratios = Ratios(unknown, unknown.copy(), np.zeros(len(unknown), bool))
    estimate: Estimate | None = None
    for rows in _held_runs(windows):
        start, stop, last = windows.starts[rows[0]], windows.stops[rows[0]], windows.dates[rows[-1]]
        training = sample.between(start, stop)
        try:
            if estimate is None or start > windows.starts[0]:
                estimate = run(forecaster.fit_async(training, alpha, settings))
            else:
                estimate = estimate.update(training)
        except InputError:
            continue
        ahead = estimate.ahead_each_day(sample.between(start, last), horizon, alpha)
        next_day, var, es = (values[windows.dates[rows] - stop] for values in ahead)
        next_day = np.where(next_day > 0, next_day, np.nan)
        ratios.var[rows], ratios.es[rows] = var / next_day, es / next_day
        ratios.converged[rows] = not estimate.problems
    return ratios


def _held_runs(windows: Windows) -> list[np.ndarray]:
    """The rows in runs that each start at a refit, at least `HELD_DAYS` after the last run's."""
    firsts = [0]
    for row in windows.edges()[1:-1]:
        if row >= firsts[-1] + HELD_DAYS:
            firsts.append(row)
    return np.split(np.arange(len(windows.dates)), firsts[1:])
