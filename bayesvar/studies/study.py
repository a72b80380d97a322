"""`study`: fit many simulated data sets, and compare the fits with the truth."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, check_count
from bayesvar.errors import ConvergenceWarning, InputError, warn
from bayesvar.execution.checkpoints import NoCheckpoint, run_folder
from bayesvar.execution.descriptions import SETTINGS, checksum, describe_model, describe_settings
from bayesvar.execution.manifest import Manifest
from bayesvar.execution.tasks import devices_used, run_tasks
from bayesvar.failures import Failure, Outcome, nothing_left
from bayesvar.fitting.argument_types import ModelLike, Params
from bayesvar.fitting.base_result import SUMMARY
from bayesvar.fitting.fit import coefficients
from bayesvar.fitting.options import (
    MIN_DAYS,
    ConfiguredModel,
    check_device,
    check_level,
    check_settings,
    listed,
    warn_ahead,
    with_method,
)
from bayesvar.forecasters.base import FORECAST_COLUMNS, Settings
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.studies.own_process import OwnProcess
from bayesvar.studies.replication import Replication, StudySpec, seeds
from bayesvar.studies.result import PATH_ERRORS, Study
from bayesvar.studies.true_params import true_coefficients
from bayesvar.text import listing

OUTPUTS = ("results.csv", "coefficients.csv", "summary.csv")
MEASURES = ("loss", "power", *PATH_ERRORS, *FORECAST_COLUMNS, "true_var", "true_es", "return")
# An executor gets about this many batches: enough to share out evenly, and few enough to be cheap.
BATCHES, LARGEST_BATCH = 64, 64
# Fits come several to the second, and a file for each would cost more than it saves.
SECONDS_BETWEEN_WRITES = 1.0


def study(
    process: ModelLike | Callable[[np.random.Generator, int, float], pd.DataFrame] = "gcc",
    model: ModelLike = "tcav",
    methods: str | Sequence[str] | Mapping[str, Mapping[str, object]] | None = None,
    replications: int = 100,
    *,
    days: int | Sequence[int] = 2000,
    alpha: float | Sequence[float] = 0.01,
    seed: int = 0,
    df: float | None = None,
    params: Params | None = None,
    level: float = 0.9,
    executor: Executor | None = None,
    device: str = "auto",
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Fit a model to many simulated data sets, and measure its errors against the truth.

    Parameters
    ----------
    process, df, params
        What to simulate, as in `simulate`. Or a function `process(rng, days, alpha)` that gives a
        DataFrame of `return` and the true `var`, and perhaps `es` and `exog`. Its true
        coefficients are `params`, or by name in the frame's `attrs["params"]`.
    model
        What to fit, as in `fit`.
    methods
        None for the model's default, a name, a list of names, or a dict from a label to options
        of `fit`, `model` among them. All methods see the same data sets.
    replications, days
        The number of data sets, and the training days in each: one size, or a list. One more
        day is forecast.
    alpha
        One tail probability, or a list.
    seed
        With a replication's number it gives that replication's seeds.
    level
        The probability of the intervals whose coverage is counted.
    executor
        Runs the fits. By default threads use this machine's cores.
    device
        As in `fit`. On GPUs the replications and levels run as one batch.
    out
        A folder that keeps finished fits, so that the same call resumes, and the final tables.
    progress
        Whether to show a progress bar.
    **options
        Options of `fit` for every method, such as `calibrate`, `prior` or `draws`.

    Returns
    -------
    Study
        Each replication's results. Printing it shows their summary.

    Examples
    --------
    >>> import bayesvar as bv
    >>> found = bv.study("gcc", "as", replications=3, days=1000, alpha=0.05)
    >>> found.results["status"].tolist()
    ['ok', 'ok', 'ok']
    """
    replications = check_count("replications", replications, 1)
    sizes = list(dict.fromkeys(check_count("days", x, MIN_DAYS) for x in listed(days, "days")))
    seed, by_size = check_count("seed", seed, 0), np.ndim(days) > 0
    alphas = list(dict.fromkeys(map(check_alpha, listed(alpha, "alpha"))))
    chosen = _methods(methods, {"model": model, **options})
    device = check_device(device, executor is None)
    design = _design(process, df, params, chosen, check_level(level))
    trials = [(size, tail, seeds(seed, 0)[0]) for size, tail in product(sizes, alphas)]
    _check_data(design, *trials[0])
    for forecaster, _ in chosen.values():
        warn_ahead(forecaster, min(sizes), alphas, absent=executor is not None or out is not None)

    each_seeds = [seeds(seed, number) for number in range(replications)]
    tasks = {
        f"{label} at {tail}{f' on {size} days' * by_size}, replication {number}": Replication(
            label, tail, size, number, *each_seeds[number]
        )
        for label, tail, size, number in product(chosen, alphas, sizes, range(replications))
    }
    settings = _describe(design, sizes if by_size else sizes[0], trials)
    settings |= {"replications": replications, "alpha": alphas, "seed": seed}
    folder: Any = nullcontext(NoCheckpoint())
    if out is not None:
        folder = run_folder(out, Manifest("study", settings), OUTPUTS, SECONDS_BETWEEN_WRITES)
    batch = min(-(-len(tasks) // BATCHES), LARGEST_BATCH)
    # A data set's levels run one after the other, so that it is simulated once.
    in_turn = sorted(tasks.items(), key=lambda x: (x[1].method, x[1].days, x[1].replication))
    with folder as store:
        outcomes = run_tasks(
            replace(design, methods=store.continued(chosen)),
            dict(in_turn),
            store,
            "Simulating",
            executor=executor,
            device=device,
            progress=progress,
            batch=batch,
        )
        failures = {name: each for name, each in outcomes.items() if isinstance(each, Failure)}
        if len(failures) == len(tasks):
            raise nothing_left(dict([failures.popitem()]))
        done = [(task, outcomes[name]) for name, task in tasks.items()]
        unwanted = [] if by_size else ["days"]
        found = Study(
            _results(done).drop(columns=unwanted),
            _coefficients(design, done).drop(columns=unwanted),
            settings | {"device": devices_used(outcomes)},
        )
        if out is not None:
            tables = found.results, found.coefficients, found.summary()
            store.write_tables(dict(zip(OUTPUTS, tables, strict=True)))
    _warn_of_flags(found.results)
    return found


def _design(
    process: Any, df: Any, params: Any, methods: dict[str, ConfiguredModel], level: float
) -> StudySpec:
    if callable(process):
        if df is not None:
            raise InputError("df is for the built-in processes, and yours would ignore it.")
        if not (params is None or isinstance(params, Mapping)):
            first = next(iter(methods.values())).forecaster
            params = dict(zip(first.parameter_names(), coefficients(params, first), strict=True))
        return StudySpec(OwnProcess(process, params or {}), None, None, methods, level)
    if params is not None:
        process = get_forecaster(process)
        params = coefficients(params, process)
    return StudySpec(process, df, params, methods, level)


def _check_data(design: StudySpec, days: int, alpha: float, seed: int) -> None:
    """Try the process before any work is sent out."""
    data = design.data_set(days, alpha, seed)
    forecasters = [method.forecaster for method in design.methods.values()]
    for forecaster in forecasters:
        data.exog_for(forecaster)
    if isinstance(design.process, OwnProcess):
        design.process.check_repeats(days + 1, alpha, seed)
    names = [forecaster.parameter_names() for forecaster in forecasters]
    if all(names) and not any(set(data.params) <= set(own) for own in names):
        raise InputError(
            f"The true coefficients are {listing(list(data.params))}, and {forecasters[0].name} "
            f"has {listing(names[0])}. Use the names of a model that is fitted, or leave them out."
        )


def _methods(methods: Any, shared: dict[str, Any]) -> dict[str, ConfiguredModel]:
    if methods is None:
        named = [_method(shared)]
    elif "method" in shared:
        raise InputError("Give the methods as methods=, and leave method= out.")
    elif not isinstance(methods, Mapping):
        named = [_method(shared | {"method": name}) for name in listed(methods, "methods")]
    elif methods and all(isinstance(k, str) and isinstance(v, Mapping) for k, v in methods.items()):
        return {label: _method({**shared, **own}) for label, own in methods.items()}
    else:
        raise InputError(
            "As a dict, methods maps each label to options of fit, such as "
            f"{{'classical': {{'method': 'pinball'}}}}; got {methods!r}."
        )
    return {str(method.settings.method): method for method in named}


def _method(options: dict[str, Any]) -> ConfiguredModel:
    for name in options.keys() & {"alpha", "seed", "position", "exog"}:
        raise InputError(
            f"{name} is no option of a study's methods: all of them fit the same simulated "
            "returns, held long, at the study's alpha and from its seed. Leave it out."
        )
    own = {name: value for name, value in options.items() if name not in (*SETTINGS, "model")}
    forecaster = get_forecaster(options["model"], own)
    settings = Settings(**{name: options[name] for name in SETTINGS if name in options})
    return ConfiguredModel(forecaster, with_method(check_settings(settings), forecaster))


def _describe(
    design: StudySpec, days: int | list[int], trials: list[tuple[int, float, int]]
) -> dict[str, Any]:
    """A user's function is known by the data sets of the `trials`: (days, alpha, seed)."""
    process, params = design.process, design.params
    if isinstance(process, OwnProcess):
        process = f"own ({checksum(*(design.data_set(*trial).checksum() for trial in trials))})"
    return {
        "process": process if params is None else describe_model(process),
        "params": None if params is None else params.tolist(),
        "df": None if design.df is None else float(design.df),
        "days": days,
        "level": design.level,
        "methods": {
            label: {"model": describe_model(forecaster), **describe_settings(settings)}
            for label, (forecaster, settings) in design.methods.items()
        },
    }


def _results(done: list[tuple[Replication, Outcome]]) -> pd.DataFrame:
    rows = [
        task._asdict()
        | ({"status": "failed", "problem": each.reason} if isinstance(each, Failure) else each)
        for task, each in done
    ]
    table = pd.DataFrame(rows, columns=[*Replication._fields, "status", *MEASURES, "problem"])
    hit = (table["return"] < -table["var"]).astype(float).where(table["var"].notna())
    table.insert(table.shape[1] - 1, "hit", hit)
    return table


def _coefficients(design: StudySpec, done: list[tuple[Replication, Outcome]]) -> pd.DataFrame:
    @cache
    def known(method: str, alpha: float) -> dict[str, float]:
        forecaster = design.methods[method].forecaster
        return true_coefficients(design.process, design.df, design.params, forecaster, alpha)

    rows = []
    for task, each in done:
        if isinstance(each, Failure):
            continue
        head = task.method, task.alpha, task.days, task.replication, each["status"]
        names = each["parameters"].tolist()
        built_in = [known(task.method, task.alpha).get(name, np.nan) for name in names]
        own = zip(names, each.get("true_coefficients", built_in), each["coefficients"], strict=True)
        rows += [(*head, name, true, *figures) for name, true, figures in own]
    types = {"method": str, "alpha": float, "days": int, "replication": int, "status": str}
    types |= {"parameter": str} | dict.fromkeys(["true", *SUMMARY], float)
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _warn_of_flags(results: pd.DataFrame) -> None:
    flagged = results[results["status"] != "ok"]
    if len(flagged):
        counts = flagged["status"].value_counts()
        listed = ", ".join(f"{count} {status}" for status, count in counts.items())
        example = next((f" For example: {text}" for text in flagged["problem"] if text), "")
        warn(
            f"Of {len(results):,} fits, some are flagged in the status column: {listed}. The "
            f"summary counts them, and averages all but the failed.{example}",
            ConvergenceWarning,
        )
