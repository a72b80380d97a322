"""`backtest`: forecast each of the last days from the days before it."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from bayesvar.backtesting.horizon import returns_over
from bayesvar.backtesting.result import KEYS, Backtest
from bayesvar.backtesting.tasks import BacktestSpec, BacktestTask, manifest_of, windows_of
from bayesvar.checks import check_alpha, check_count
from bayesvar.data.series import Markets, as_returns, split_markets
from bayesvar.engine import batch
from bayesvar.engine.devices import find, placed
from bayesvar.errors import ConvergenceWarning, DataWarning, InputError, warn
from bayesvar.evaluation.inputs import check_horizon
from bayesvar.execution.checkpoints import NoCheckpoint, run_folder
from bayesvar.execution.tasks import devices_used, run_tasks
from bayesvar.failures import Failure, Result, nothing_left
from bayesvar.fitting.argument_types import Exog, ModelLike, Prior, Values
from bayesvar.fitting.inputs import inputs_by_market
from bayesvar.fitting.options import (
    MIN_DAYS,
    ConfiguredModel,
    check_device,
    check_level,
    check_position,
    check_settings,
    for_each_model,
    listed,
    warn_ahead,
)
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import (
    FORECAST_COLUMNS,
    Horizon,
    Settings,
    rearrange_forecasts,
)
from bayesvar.forecasters.registry import get_forecasters

MAX_REFIT_EVERY = 2**63 - 1  # the largest integer of NumPy
OUTPUTS = ("forecasts.csv", "scores.csv", "report.html")


def backtest(
    y: Markets,
    models: ModelLike | Sequence[ModelLike] = "as",
    alpha: float | Sequence[float] = 0.01,
    test_days: int = 500,
    window: int | None = None,
    refit_every: int = 1,
    executor: Executor | None = None,
    *,
    method: str | None = None,
    calibrate: bool = True,
    prior: Prior = "weak",
    position: str = "long",
    exog: Exog | Mapping[Any, Exog] | None = None,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    starts: str = "smc",
    device: str = "auto",
    level: float = 0.9,
    horizon: int = 1,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    ranges: pd.DataFrame | pd.Series | Mapping[Any, Any] | Literal[False] | None = None,
    market: Values | Mapping[Any, Values] | None = None,
    implied: Values | Mapping[Any, Values] | None = None,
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
    test_days
        How many of the last days to forecast.
    window
        Train on this many days before each forecast. By default, on all of them.
    refit_every
        Days between estimates. In between the coefficients are held and the recursion runs on.
    executor
        Runs the jobs, one for each market and model. By default threads use this machine's cores.
    level
        The probability of the interval from `var_low` to `var_high`.
    horizon
        Forecast the return over this many days, from the days before the first of them. Each row
        is dated by the last, and the scores allow for the rows' overlap.
    out
        A folder that keeps finished jobs, so that the same call resumes, and the final tables.
    progress
        Whether to show a progress bar.
    ranges
        As in `fit`. For several markets, a dict by name; one that is left out uses its closes.
    exog, market, implied
        As in `fit`, for every market alike, or a dict by name with each market's own.
    calibrate, prior, position, seed, chains, draws, warmup, starts, device
        As in `fit`.
    method, **options
        As in `fit`, for the models that have them.

    Returns
    -------
    Backtest
        Each day's forecast, the scores, and the `report`.

    Examples
    --------
    >>> import bayesvar as bv
    >>> run = bv.backtest(bv.example("sp500"), ["hs", "hs-100"], alpha=0.05, test_days=250)
    >>> run.scores["hits"].tolist()
    [26, 25]
    """
    if "model" in options:
        raise InputError("backtest takes models=, with one name or a list; got model=.")
    forecasters = get_forecasters(listed(models, "models"), options)
    alphas = list(dict.fromkeys(map(check_alpha, listed(alpha, "alpha"))))
    settings = check_settings(
        Settings(method, calibrate, prior, seed, chains, draws, warmup, starts)
    )
    each_settings = for_each_model(settings, forecasters)
    side = check_position(position)
    level, device = check_level(level), check_device(device, executor is None)
    schedule = {
        "test_days": check_count("test_days", test_days, 1),
        "window": None if window is None else check_count("window", window, MIN_DAYS),
        "refit_every": check_count("refit_every", refit_every, 1, MAX_REFIT_EVERY),
    }
    horizon = check_horizon(horizon)

    methods = {
        f.name: ConfiguredModel(f, own) for f, own in zip(forecasters, each_settings, strict=True)
    }
    rolling = BacktestSpec(methods, alphas, level)

    jobs: dict[tuple[Any, str], BacktestTask] = {}
    positions: dict[Any, Position] = {}
    failures: dict[str, Failure] = {}
    markets = _markets(y)
    inputs = {"exog": exog, "ranges": ranges, "market": market, "implied": implied}
    given = inputs_by_market(inputs, list(markets), forecasters)
    for name, values in markets.items():
        try:
            held = Position.of(as_returns(values), side, given[name], forecasters, name)
            sample = held.sample()
            windows = windows_of(held.gains, horizon, **schedule)
        except InputError as error:
            failures[str(name)] = Failure.of(error)
            continue
        positions[name] = held
        for f in forecasters:
            jobs[name, f.name] = BacktestTask(f.name, f.own(sample), windows, held.horizon(horizon))
    if not jobs:
        raise nothing_left(failures)
    shortest = min(int(job.windows.stops[0] - job.windows.starts[0]) for job in jobs.values())
    for forecaster in forecasters:
        warn_ahead(forecaster, shortest, alphas, absent=executor is not None or out is not None)

    common = schedule | {"position": side, "level": level, "seed": settings.seed}
    used = vars(settings) | common | {"method": {n: m.settings.method for n, m in methods.items()}}
    del used["jeffreys"]
    used["horizon"] = horizon
    regressors = (x.name or "unnamed" for held in positions.values() for x in held.exog)
    used["exog"] = list(dict.fromkeys(regressors)) or None
    for key in ("market", "implied"):
        used |= {key: True} if inputs[key] is not None else {}
    notionals = {held.units.notional for held in positions.values()}
    used["notional"] = notionals.pop() if len(notionals) == 1 else None
    folder: Any = nullcontext(NoCheckpoint())
    if out is not None:
        folder = run_folder(out, manifest_of(rolling, common, positions, horizon), OUTPUTS)
    tasks = {f"{model} on {name}": job for (name, model), job in jobs.items()}
    with folder as store:
        outcomes = run_tasks(
            replace(rolling, methods=store.continued(methods)),
            tasks,
            store,
            "Backtesting",
            executor=executor,
            device=device,
            progress=progress,
        )
        used["device"] = devices_used(outcomes)
        frames, flags = [], Counter[str]()
        for (name, model), task in zip(jobs, tasks, strict=True):
            outcome = outcomes.pop(task)
            if isinstance(outcome, Failure):
                failures[task] = outcome
            else:
                flags.update(outcome["status"][outcome["status"] != "ok"].tolist())
                frames += _frames(
                    name, model, alphas, positions[name], jobs[name, model].horizon, outcome
                )
        if not frames:
            raise nothing_left(failures)
        errors = {name: failure.reason for name, failure in failures.items()}
        returns = {name: held.returns for name, held in positions.items()}
        last_fit = partial(
            _last_fit,
            methods,
            jobs,
            positions,
            window,
            device if executor is None else "auto",
        )
        run = Backtest(pd.concat(frames, ignore_index=True), used, errors, last_fit, returns)
        if out is not None:
            store.write_tables({"forecasts.csv": run.forecasts, "scores.csv": run.scores})
    for name, why in errors.items():
        warn(f"{name} is left out of the backtest. {why}", DataWarning)
    _warn_of_flags(flags, len(run.forecasts))
    return run


def _markets(y: Any) -> dict[Any, Any]:
    markets = split_markets(y)
    if len(set(map(str, markets))) < len(markets):
        raise InputError("Two markets have names that read the same. Give each its own name.")
    return markets


def _last_fit(
    methods: dict[str, ConfiguredModel],
    jobs: dict[tuple[Any, str], BacktestTask],
    positions: dict[Any, Position],
    window: int | None,
    device: str,
    key: tuple[Any, str, float],
) -> Fit:
    """A fresh fit of one series, model and level, to the training window of the next day."""
    series, model, alpha = key
    (forecaster, settings), job, position = methods[model], jobs[series, model], positions[series]
    stop = len(position.returns)
    start = 0 if window is None else stop - window
    inputs = position.for_model(forecaster).last_inputs(stop - start)
    with warnings.catch_warnings(action="ignore"):  # the backtest has given them
        training = Position.of(position.returns.iloc[start:], position.side, inputs, [forecaster])
    with placed(find(device)):
        estimate = batch.run(forecaster.fit_async(job.sample.between(start, stop), alpha, settings))
        return Fit(forecaster, estimate, training, alpha)


def _frames(
    series: Any,
    model: str,
    alphas: list[float],
    position: Position,
    horizon: Horizon,
    result: Result,
) -> list[pd.DataFrame]:
    days = result["status"].shape[1]
    returns, frames = returns_over(horizon, position.returns.to_numpy())[-days:], []
    ordered = rearrange_forecasts(alphas, result["figures"], result["status"])
    for alpha, figures, status in zip(alphas, ordered, result["status"], strict=True):
        columns = {
            "date": position.returns.index[-days:],
            **{key: [own] * days for key, own in zip(KEYS, (series, model, alpha), strict=True)},
            "return": returns,
            **dict(zip(FORECAST_COLUMNS, figures, strict=True)),
            "hit": (horizon.sign * returns < -figures[0]).astype(int),
            "status": status,
        }
        # Whoever reads the table later must know which tail the hits are in, and over how long.
        short = {"position": "short"} if position.side == "short" else {}
        several = {"horizon": horizon.days} if horizon.days > 1 else {}
        frames.append(pd.DataFrame(columns | short | several))
    return frames


def _warn_of_flags(flags: Counter[str], forecasts: int) -> None:
    if flags:
        listed = ", ".join(f"{count} {status}" for status, count in flags.most_common())
        warn(
            f"Of {forecasts:,} forecasts, some are flagged in the status column: {listed}. "
            "More training days, or for a sampler more draws (draws=), usually help.",
            ConvergenceWarning,
        )
