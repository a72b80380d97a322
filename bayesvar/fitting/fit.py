"""`fit` and `fix`."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha
from bayesvar.data.series import as_returns, number_for_each
from bayesvar.engine.batch import run
from bayesvar.engine.devices import find, placed
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import Exog, ModelLike, Params, Prior, Values
from bayesvar.fitting.inputs import check_inputs
from bayesvar.fitting.options import (
    check_length,
    check_position,
    check_settings,
    warn_if_few_hits,
    with_method,
)
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import Forecaster, Settings
from bayesvar.forecasters.registry import MVMQ, get_forecaster


def fit(
    y: Values,
    model: ModelLike = "as",
    alpha: float = 0.01,
    method: str | None = None,
    calibrate: bool = True,
    prior: Prior = "weak",
    position: str = "long",
    exog: Exog | None = None,
    seed: int = 0,
    *,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    starts: str = "smc",
    device: str = "auto",
    ranges: pd.DataFrame | pd.Series | Literal[False] | None = None,
    market: Values | None = None,
    implied: Values | None = None,
    **options: Any,
) -> Fit:
    """Estimate a model of the next day's Value-at-Risk.

    Parameters
    ----------
    y
        Returns, oldest first, in any units: a Series, an array or a list. For "mvmq", a
        DataFrame of two to four series.
    model
        A name that `bayesvar models` lists, or the result of `define_model`.
    alpha
        The tail probability: 0.01 for 99% VaR.
    method
        How to estimate. Each model has its own default, which for CAViaR is "smc"; the
        others there are "metropolis", "nuts", "pinball" and "evolution".
    calibrate
        Whether to widen the posterior until its intervals cover. False gives the published one.
    prior
        "weak", "normal", "flat", or numpyro distributions by coefficient name, in the units of
        the returns. For `har`, "weak" is the prior that it comes with, and `learn_prior` makes
        another.
    position
        "long" or "short".
    exog
        Exogenous series, for the models that take them. Each day sees the last value dated
        strictly before it.
    seed
        The same seed gives the same numbers on the same machine and versions.
    chains, draws
        The number of independent chains (SMC populations), and of draws (particles) in each.
    warmup
        The burn-in of "metropolis" and "nuts".
    starts
        Where their chains begin: "smc" for a short SMC run, "paper" for uniforms on (0, 1).
    device
        "cpu", "gpu" for all the GPUs, or one such as "gpu:0". "auto" gives GPUs only large jobs.
    ranges
        For `har`: the highs and lows that `read_ranges` gives, or realised variances in any units.
    market
        For `har`: the returns of a market that closes later, such as the S&P 500, or a DataFrame
        of its `return`, `high` and `low`. A day sees only the closes dated strictly before it.
    implied
        For `har`: the level of an implied volatility such as VIX, in any units, seen likewise.
    **options
        The model's own options.

    Returns
    -------
    Fit
        Its `forecast` gives the next day's VaR, and `update` takes in later days. For
        "mvmq" it is a `JointFit`.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import bayesvar as bv
    >>> y = bv.example("sp500").loc["2014":]
    >>> fit = bv.fit(y, "as", alpha=0.05)
    >>> fit.params["persistence"].round(1).item()
    0.9
    >>> fit.forecast().index.tolist()
    ['var', 'var_low', 'var_high', 'es', 'es_low', 'es_high']
    """
    settings = Settings(method, calibrate, prior, seed, chains, draws, warmup, starts)
    inputs = {"exog": exog, "ranges": ranges, "market": market, "implied": implied}
    if model == MVMQ:
        return _mvmq(inputs | options, y, alpha, position, settings, None, device)
    forecaster, alpha = get_forecaster(model, options), check_alpha(alpha)
    settings = with_method(check_settings(settings), forecaster)
    held = _position(y, position, inputs, forecaster)
    with placed(find(device)):
        return run(_fit(forecaster, alpha, settings, held))


def _position(y: Values, side: str, inputs: dict[str, Any], forecaster: Forecaster) -> Position:
    returns, side = as_returns(y), check_position(side)
    return Position.of(returns, side, check_inputs(inputs, [forecaster]), [forecaster])


def _mvmq(unused: dict[str, Any], *arguments: Any) -> Fit:
    from bayesvar.fitting.joint import mvmq  # it imports JAX

    if given := [name for name, value in unused.items() if value is not None]:
        raise InputError(f"{MVMQ} takes no {given[0]}. Leave it out.")
    return mvmq(*arguments)


class FitRequest(NamedTuple):
    """A fit to be made, with its arguments checked."""

    series: str
    forecaster: Forecaster
    alpha: float
    settings: Settings
    held: Position

    async def fit(self) -> Fit:
        return await _fit(self.forecaster, self.alpha, self.settings, self.held)


async def _fit(forecaster: Forecaster, alpha: float, settings: Settings, held: Position) -> Fit:
    check_length(len(held.returns))
    if forecaster.counts_hits:
        warn_if_few_hits(len(held.returns), alpha)
    estimate = await forecaster.fit_async(held.sample(), alpha, settings)
    return Fit(forecaster, estimate, held, alpha, settings)


def fix(
    y: Values,
    model: ModelLike,
    params: Params,
    alpha: float = 0.01,
    *,
    position: str = "long",
    exog: Exog | None = None,
    device: str = "auto",
    ranges: pd.DataFrame | pd.Series | Literal[False] | None = None,
    market: Values | None = None,
    implied: Values | None = None,
    **options: Any,
) -> Fit:
    """A fit at given coefficients, with nothing estimated.

    Parameters
    ----------
    y, model, alpha, position, exog, device, ranges, market, implied, **options
        As in `fit`.
    params
        The coefficients, in the units of the returns: by name, or in the model's order.

    Returns
    -------
    Fit
        Its `update` holds the coefficients.

    Examples
    --------
    >>> import bayesvar as bv
    >>> params = {"intercept": 0.1, "persistence": 0.9, "slope": 0.25}
    >>> bv.fix(bv.example("sp500"), "sav", params).forecast()["var"].round(2).item()
    4.51
    """
    inputs = {"exog": exog, "ranges": ranges, "market": market, "implied": implied}
    if model == MVMQ:
        return _mvmq(inputs | options, y, alpha, position, Settings(), params, device)
    forecaster, alpha = get_forecaster(model, options), check_alpha(alpha)
    held = _position(y, position, inputs, forecaster)
    values = coefficients(params, forecaster)
    with placed(find(device)):
        return Fit(forecaster, forecaster.fix(held.sample(), alpha, values), held, alpha)


def coefficients(params: Any, forecaster: Forecaster) -> np.ndarray:
    """Users' coefficients as an array in the model's order."""
    names, model = forecaster.parameter_names(), forecaster.name
    if not names:
        raise InputError(f"{model} has no coefficients to fix. Use fit instead.")
    wanted = f"{model} takes {len(names)} finite coefficients: {', '.join(names)}."
    # A Series with other labels, such as a row b1, b2, ... of a table, is read by position.
    if isinstance(params, pd.Series) and not params.index.isin(names).any():
        params = params.tolist()
    return number_for_each(names, params, wanted)
