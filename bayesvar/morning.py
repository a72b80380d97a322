"""The morning job: a fit for each market, model and level, afresh or from a saved state."""

import itertools
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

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

if TYPE_CHECKING:
    from bayesvar.storage.daily_state import DailyState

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
    """Fit each request and call `use(name, fit)`. Return those results, and the errors.

    With a `path` the fits go on from the state there, which is then renewed. The results
    stand even if that fails.
    """
    unsaved: list[str] = []
    with kept_state(path, {job.series for job in wanted}, start, tell, unsaved) as state:
        outcomes = fit_all(wanted, FitRequest.fit if state is None else state.fit, use, tick)
    errors = dict.fromkeys(str(x) for x in outcomes if isinstance(x, InputError))
    return [x for x in outcomes if not isinstance(x, InputError)], [*errors, *unsaved]


def fit_all(
    wanted: Sequence[FitRequest],
    fit: Callable[[FitRequest], Awaitable[Fit]],
    use: Callable[[str, Fit], R],
    tick: Tick,
) -> list[R | InputError]:
    """For each request, as one batch, `use(name, await fit(request))` or else its error."""

    async def one(job: FitRequest) -> R | InputError:
        try:
            return use(job.series, await fit(job))
        except Exception as error:
            return InputError(f"{job.series}: {Failure.of(error).reason}")
        finally:
            tick(1)

    return run_each(one, wanted, current().plan.tasks)


@contextmanager
def kept_state(
    path: object,
    markets: Collection[str],
    start: str | None,
    tell: Callable[[str], None],
    errors: list[str],
    brief: bool = False,
) -> Iterator["DailyState | None"]:
    """The state at `path`, if there is a path. It is saved when the block ends without an error.

    A failure to save it is added to `errors`. The other arguments are those of `DailyState`.
    """
    if path is None:
        yield None
        return
    from bayesvar.storage.daily_state import opened  # netCDF is slow to import

    with opened(path, markets, start, tell, brief) as state:
        yield state
        try:
            state.save()
        except InputError as error:
            errors.append(str(error))
