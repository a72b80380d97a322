"""The morning job: a fit for each market, model and level, afresh or from a saved state."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bayesvar.data.series import as_returns
from bayesvar.engine.batch import run_each
from bayesvar.engine.devices import current
from bayesvar.errors import InputError
from bayesvar.failures import Failure
from bayesvar.fitting.fit import FitRequest
from bayesvar.fitting.inputs import inputs_by_market
from bayesvar.fitting.options import (
    check_position,
    check_settings,
    for_each_model,
)
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import Settings, Tick
from bayesvar.forecasters.registry import get_forecasters

R = TypeVar("R")


def wanted_fits(
    markets: Mapping[str, pd.Series],
    models: list[Any],
    alphas: Sequence[float],
    position: str,
    inputs: Mapping[str, Any],
    **settings: Any,
) -> tuple[list[FitRequest], list[str]]:
    """The fits to make, and the errors of the markets that allow none.

    `inputs` has `exog`, `ranges` and the like by name, each as `backtest` takes it.
    """
    forecasters, side = get_forecasters(models, {}), check_position(position)
    given = inputs_by_market({"exog": None, **inputs}, list(markets), forecasters)
    each = for_each_model(check_settings(Settings(**settings)), forecasters)
    wanted, errors = [], []
    for name, values in markets.items():
        try:
            held = Position.of(as_returns(values), side, given[name], forecasters, name)
        except InputError as error:
            errors.append(f"{name}: {error}")
            continue
        for (model, own), alpha in itertools.product(zip(forecasters, each, strict=True), alphas):
            wanted.append(FitRequest(name, model, alpha, own, held.for_model(model)))
    return wanted, errors


def fit_each(
    wanted: Sequence[FitRequest],
    use: Callable[[str, Fit], R],
    path: Path | None,
    start: str | None,
    tell: Callable[[str], None],
    tick: Tick,
) -> tuple[list[R], list[str]]:
    """What `use` makes of each series' name and fit, and the errors of those that failed.

    With a `path` the fits go on from the state there, which is then renewed. The results
    stand even if that fails.
    """
    state = None

    async def one(job: FitRequest) -> R | InputError:
        try:
            return use(job.series, await (job.fit() if state is None else state.fit(job)))
        except Exception as error:
            return InputError(f"{job.series}: {Failure.of(error).reason}")
        finally:
            tick(1)

    with ExitStack() as stack:
        if path is not None:
            from bayesvar.storage.daily_state import opened

            state = stack.enter_context(opened(path, {job.series for job in wanted}, start, tell))
        outcomes = run_each(one, wanted, current().plan.tasks)
        try:
            if state is not None:
                state.save()
        except InputError as error:
            outcomes.append(error)
    errors = dict.fromkeys(str(x) for x in outcomes if isinstance(x, InputError))
    return [x for x in outcomes if not isinstance(x, InputError)], list(errors)
