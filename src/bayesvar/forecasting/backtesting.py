"""`backtest`: forecast each of the last days from the days before it."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.series import as_returns, check_varied, split_markets
from bayesvar.engine.tasks import in_parallel
from bayesvar.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_alpha,
    check_count,
    warn,
)
from bayesvar.forecasters.base import Forecaster, Forecasts, Sample, Settings, Tick, Windows
from bayesvar.forecasters.registry import get_forecasters
from bayesvar.forecasting import inputs
from bayesvar.forecasting.inputs import FEWEST_DAYS, Position
from bayesvar.forecasting.levels import FIGURES, uncrossed_figures
from bayesvar.forecasting.progress import ignore, progress_bar
from bayesvar.forecasting.result import Fit
from bayesvar.forecasting.run import KEYS, Backtest


@dataclass(frozen=True)
class Job:
    """One model on one market. Its result depends on nothing else in the run."""

    forecaster: Forecaster
    sample: Sample
    alphas: list[float]
    windows: Windows
    settings: Settings
    level: float

    def run(self, tick: Tick = ignore) -> list[Forecasts] | InputError:
        try:
            return self.forecaster.roll(
                self.sample, self.alphas, self.windows, self.settings, self.level, tick
            )
        except InputError as error:
            return error


def backtest(
    y: Any,
    models: Any = "as",
    alpha: float | Sequence[float] = 0.01,
    test_days: int = 500,
    window: int | None = None,
    refit_every: int = 1,
    executor: Executor | None = None,
    *,
    method: str | None = None,
    calibrate: bool = True,
    prior: Any = "weak",
    position: str = "long",
    exog: Any = None,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    starts: str = "smc",
    level: float = 0.9,
    progress: bool = False,
    **options: Any,
) -> Backtest:
    """Forecast each of the last `test_days` days from earlier days alone, and score the result.

    Parameters
    ----------
    y
        Returns: one series, or a DataFrame or dict of markets. NaN in a DataFrame of several
        markets means that a market was shut.
    models, alpha
        One of each, or lists.
    window
        Train on this many days before each forecast. By default, on all of them.
    refit_every
        Days between estimates. In between the coefficients are held and the recursion runs on.
    executor
        Runs the jobs, one for each market and model. By default threads use this machine's cores.
    level
        The probability of the interval from `var_low` to `var_high`.
    progress
        Whether to show a progress bar.

    The other arguments are those of `fit`. `method` and a model's own options apply to the
    models that have them.
    """
    if "model" in options:
        raise InputError("backtest takes models=, with one name or a list; got model=.")
    forecasters = get_forecasters(inputs.listed(models, "models"), options)
    alphas = list(dict.fromkeys(map(check_alpha, inputs.listed(alpha, "alpha"))))
    settings = inputs.check_settings(
        Settings(method, calibrate, prior, seed, chains, draws, warmup, starts)
    )
    each_settings = inputs.for_each_model(settings, forecasters)
    side, exog = inputs.check_position(position), inputs.check_exog(exog, forecasters)
    level = inputs.check_level(level)
    schedule = {
        "test_days": check_count("test_days", test_days, 1),
        "window": None if window is None else check_count("window", window, FEWEST_DAYS),
        "refit_every": check_count("refit_every", refit_every, 1),
    }

    jobs: dict[tuple[Any, str], Job] = {}
    positions: dict[Any, Position] = {}
    errors: dict[str, str] = {}
    for name, values in split_markets(y).items():
        try:
            positions[name] = Position(as_returns(values), side, exog)
            samples = {n: positions[name].sample(n) for n in {f.exog_columns for f in forecasters}}
            windows = _windows(positions[name].gains, **schedule)
        except InputError as error:
            errors[str(name)] = str(error)
            continue
        for forecaster, own in zip(forecasters, each_settings, strict=True):
            sample = samples[forecaster.exog_columns]
            jobs[name, forecaster.name] = Job(forecaster, sample, alphas, windows, own, level)
    _warn_if_few_hits(jobs.values(), alphas)

    frames = []
    results = _run(list(jobs.values()), executor, progress)
    for (name, model), result in zip(jobs, results, strict=True):
        if isinstance(result, InputError):
            errors[f"{model} on {name}"] = str(result)
            continue
        status = np.array([forecasts.status for forecasts in result])
        figures = uncrossed_figures(alphas, np.array([each[:-1] for each in result]), status)
        for tail, own_figures, forecasts in zip(alphas, figures, result, strict=True):
            ordered = Forecasts._make([*own_figures, forecasts.status])
            frames.append(_frame((name, model, tail), positions[name], ordered))
    _report_errors(errors, anything_left=bool(frames))
    table = pd.concat(frames, ignore_index=True)
    _warn_of_flags(table)
    methods = {f.name: own.method for f, own in zip(forecasters, each_settings, strict=True)}
    used = vars(settings) | schedule | {"method": methods, "position": side, "level": level}
    used["exog"] = [series.name or "unnamed" for series in exog] or None
    returns = {name: held.returns for name, held in positions.items()}
    return Backtest(table, used, errors, partial(_last_fit, jobs, positions), returns)


def _last_fit(
    jobs: dict[tuple[Any, str], Job], positions: dict[Any, Position], key: tuple[Any, str, float]
) -> Fit:
    """A fresh fit to the last training window of one series, model and level."""
    series, model, alpha = key
    job, position = jobs[series, model], positions[series]
    start, stop = job.windows.starts[-1], job.windows.stops[-1]
    estimate = job.forecaster.fit(job.sample.between(start, stop), alpha, job.settings)
    training = Position(position.returns.iloc[start:stop], position.side)
    return Fit(job.forecaster, estimate, training, alpha)


def _windows(returns: np.ndarray, test_days: Any, window: Any, refit_every: Any) -> Windows:
    days = len(returns)
    training, needed = days - test_days, window or FEWEST_DAYS
    if training < needed:
        raise InputError(
            f"The series is too short: {test_days} test days after {needed} training days need "
            f"{test_days + needed} returns, and there are {days}. Lower test_days"
            f"{' or window' if window else ''}, or give a longer history."
        )
    dates = np.arange(training, days)
    stops = dates - (dates - training) % refit_every
    starts = stops - window if window else np.zeros_like(stops)
    check_varied(returns[starts[0] : training], "The training returns")
    return Windows(starts, stops, dates)


def _warn_if_few_hits(jobs: Iterable[Job], alphas: list[float]) -> None:
    spans = [j.windows.stops[0] - j.windows.starts[0] for j in jobs if j.forecaster.counts_hits]
    if spans:
        inputs.warn_if_few_hits(int(min(spans)), min(alphas))


def _run(
    jobs: list[Job], executor: Executor | None, progress: bool
) -> list[list[Forecasts] | InputError]:
    sizes = [len(job.windows.dates) * len(job.alphas) for job in jobs]
    with progress_bar("Backtesting", sum(sizes), progress) as tick:
        if executor is None:
            return in_parallel(partial(Job.run, tick=tick), jobs)
        results = []
        for size, result in zip(sizes, executor.map(Job.run, jobs), strict=True):
            results.append(result)
            tick(size)
        return results


def _frame(key: tuple[Any, str, float], position: Position, forecasts: Forecasts) -> pd.DataFrame:
    days = len(forecasts.var)
    returns = position.returns.iloc[-days:]
    columns = {
        "date": returns.index,
        **{name: [value] * days for name, value in zip(KEYS, key, strict=True)},
        "return": returns.to_numpy(),
        **{figure: getattr(forecasts, figure) for figure in FIGURES},
        "hit": (position.gains[-days:] < -forecasts.var).astype(int),
        "status": forecasts.status,
    }
    # Whoever reads the table later must know which tail the hits are in.
    return pd.DataFrame(columns | ({"position": "short"} if position.side == "short" else {}))


def _report_errors(errors: dict[str, str], anything_left: bool) -> None:
    if not anything_left:
        if len(set(errors.values())) == 1:
            raise InputError(next(iter(errors.values())))
        raise InputError("\n".join(f"{name}: {why}" for name, why in errors.items()))
    for name, why in errors.items():
        warn(f"{name} is left out of the backtest. {why}", DataWarning)


def _warn_of_flags(forecasts: pd.DataFrame) -> None:
    counts = forecasts.loc[forecasts["status"] != "ok", "status"].value_counts()
    if len(counts):
        listed = ", ".join(f"{count} {status}" for status, count in counts.items())
        warn(
            f"Of {len(forecasts):,} forecasts, some are flagged in the status column: {listed}. "
            "More training days, or for a sampler more draws (draws=), usually help.",
            ConvergenceWarning,
        )
