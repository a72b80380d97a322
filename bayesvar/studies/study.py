"""`study`: fit many simulated data sets, and compare the fits with the truth."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, check_count
from bayesvar.errors import ConvergenceWarning, InputError, warn
from bayesvar.execution.checkpoints import NoCheckpoint, run_folder
from bayesvar.execution.descriptions import SETTINGS, describe_model, describe_settings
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
from bayesvar.studies.dgp import simulated
from bayesvar.studies.replication import Replication, StudySpec, seeds
from bayesvar.studies.result import PATH_ERRORS, Study
from bayesvar.studies.true_params import true_coefficients

OUTPUTS = ("results.csv", "coefficients.csv", "summary.csv")
MEASURES = ("loss", "power", *PATH_ERRORS, *FORECAST_COLUMNS, "true_var", "true_es", "return")
# An executor gets about this many batches: enough to share out evenly, and few enough to be cheap.
BATCHES, LARGEST_BATCH = 64, 64
# Fits come several to the second, and a file for each would cost more than it saves.
SECONDS_BETWEEN_WRITES = 1.0


def study(
    process: ModelLike = "gcc",
    model: ModelLike = "tcav",
    methods: str | Sequence[str] | Mapping[str, Mapping[str, object]] | None = None,
    replications: int = 100,
    *,
    days: int = 2000,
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
        What to simulate, as in `simulate`.
    model
        What to fit, as in `fit`.
    methods
        None for the model's default, a name, a list of names, or a dict from a label to options
        of `fit`, `model` among them. All methods see the same data sets.
    replications, days
        The number of data sets, and the training days in each. One more day is forecast.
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
    days, seed = check_count("days", days, MIN_DAYS), check_count("seed", seed, 0)
    alphas = list(dict.fromkeys(map(check_alpha, listed(alpha, "alpha"))))
    chosen = _methods(methods, {"model": model, **options})
    device = check_device(device, executor is None)
    simulated(process, days + 1, alphas[0], seeds(seed, 0)[0], df, params)  # checks all three
    if params is not None:
        process = get_forecaster(process)
        params = coefficients(params, process)
    design = StudySpec(process, days, df, params, chosen, check_level(level))
    for forecaster, _ in chosen.values():
        warn_ahead(forecaster, days, alphas, absent=executor is not None or out is not None)

    each_seeds = [seeds(seed, number) for number in range(replications)]
    tasks = {
        f"{label} at {tail}, replication {number}": Replication(label, tail, number, *own)
        for label in chosen
        for tail in alphas
        for number, own in enumerate(each_seeds)
    }
    settings = _describe(design) | {"replications": replications, "alpha": alphas, "seed": seed}
    folder: Any = nullcontext(NoCheckpoint())
    if out is not None:
        folder = run_folder(out, Manifest("study", settings), OUTPUTS, SECONDS_BETWEEN_WRITES)
    batch = min(-(-len(tasks) // BATCHES), LARGEST_BATCH)
    with folder as store:
        outcomes = run_tasks(
            design,
            tasks,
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
        done = list(zip(tasks.values(), outcomes.values(), strict=True))
        found = Study(
            _results(done),
            _coefficients(design, done),
            settings | {"device": devices_used(outcomes)},
        )
        if out is not None:
            tables = found.results, found.coefficients, found.summary()
            store.write_tables(dict(zip(OUTPUTS, tables, strict=True)))
    _warn_of_flags(found.results)
    return found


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
    if forecaster.needs_exog:
        raise InputError(
            f"{forecaster.name} needs an exogenous series, and a study simulates none. Choose "
            "another model, or loop over simulate and fit."
        )
    settings = Settings(**{name: options[name] for name in SETTINGS if name in options})
    return ConfiguredModel(forecaster, with_method(check_settings(settings), forecaster))


def _describe(design: StudySpec) -> dict[str, Any]:
    params = design.params
    return {
        "process": design.process if params is None else describe_model(design.process),
        "params": None if params is None else params.tolist(),
        "df": None if design.df is None else float(design.df),
        "days": design.days,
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
    truths = {
        (label, alpha): true_coefficients(
            design.process, design.df, design.params, design.methods[label].forecaster, alpha
        )
        for label, alpha in {task[:2] for task, _ in done}
    }
    rows = [
        (*task[:3], each["status"], name, truths[task[:2]].get(name, np.nan), *figures)
        for task, each in done
        if not isinstance(each, Failure)
        for name, figures in zip(each["parameters"].tolist(), each["coefficients"], strict=True)
    ]
    types = {"method": str, "alpha": float, "replication": int, "status": str, "parameter": str}
    types |= dict.fromkeys(["true", *SUMMARY], float)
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
