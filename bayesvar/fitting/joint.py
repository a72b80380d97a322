"""`covar`, and what `fit` and `fix` do for `mvmq`: the checks on several series at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, check_choice
from bayesvar.data.alignment import side_by_side
from bayesvar.data.series import as_returns, number_for_each, split_markets
from bayesvar.engine.devices import find, placed
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.fitting.argument_types import Params, Values
from bayesvar.fitting.joint_result import JointFit, gains_of
from bayesvar.fitting.options import check_length, check_position, check_settings, warn_if_few_hits
from bayesvar.fitting.result import Fit
from bayesvar.forecasters.base import Settings
from bayesvar.forecasters.caviar.forecaster import FOR_EVERY_MODEL
from bayesvar.forecasters.joint.estimate import JointEstimate
from bayesvar.forecasters.joint.systems import MAX_SERIES, Covar, Mvmq, System
from bayesvar.inference.inputs import PRIORS
from bayesvar.text import label

# Beyond this correlation two series are one, and their coefficients cannot be told apart.
MAX_CORRELATION = 0.9999


def covar(
    y: Values,
    given: Values,
    alpha: float = 0.05,
    given_alpha: float = 0.05,
    *,
    method: str = "smc",
    calibrate: bool = True,
    params: Params | None = None,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    device: str = "auto",
) -> JointFit:
    """CoVaR: the VaR of `y` on a day when `given` exceeds its own VaR.

    The model is Dimitriadis and Hoga's CoCAViaR. With x for `given`, its VaR and then the CoVaR
    each follow `intercept + slope_x |x| + slope_y |y| + persistence * (its own last value)`.

    Parameters
    ----------
    y, given
        Returns, such as a market's and a bank's. Series with dates are matched by them.
    alpha
        The tail probability of `y`, on the days when `given` has a hit.
    given_alpha
        The tail probability of `given`.
    method, calibrate, seed, chains, draws, device
        As in `fit`.
    params
        Coefficients to hold, as in `fix`: the four of VaR, then those of CoVaR.

    Returns
    -------
    JointFit
        Its `forecast` has `var`, of `given`, and `covar`, each with an interval.

    Examples
    --------
    >>> import bayesvar as bv
    >>> fit = bv.covar(bv.example("sp500"), given=bv.example("nasdaq"))
    >>> fit.forecast().index.tolist()
    ['var', 'var_low', 'var_high', 'covar', 'covar_low', 'covar_high']
    """
    system = Covar(check_alpha(alpha), check_alpha(given_alpha))
    names = [getattr(x, "name", None) for x in (given, y)]
    names = names if None not in names and names[0] != names[1] else ["x", "y"]
    returns = _shared_span(dict(zip(names, (given, y), strict=True)))
    settings = Settings(method, calibrate, seed=seed, chains=chains, draws=draws)
    return _fitted(system, returns, "long", settings, params, device)


def mvmq(
    markets: Any, alpha: float, position: str, settings: Settings, params: Any, device: str
) -> Fit:
    each = split_markets(markets)
    if not 2 <= len(each) <= MAX_SERIES:
        raise InputError(
            f"mvmq takes 2 to {MAX_SERIES} series, and got {len(each)}. Pass a DataFrame with a "
            "column of returns for each, such as frame[['index', 'bank']]."
        )
    system, side = Mvmq(check_alpha(alpha)), check_position(position)
    return cast(Fit, _fitted(system, _shared_span(each), side, settings, params, device))


def _shared_span(markets: Mapping[Any, Any]) -> pd.DataFrame:
    """The days from the latest start to the earliest end, with NaN where a market was shut."""
    each = {name: as_returns(x, f"The returns of {name}") for name, x in markets.items()}
    table = side_by_side(each)
    traded = table.notna().to_numpy()
    first = table.index[traded.argmax(axis=0).max()]
    last = table.index[-1 - traded[::-1].argmax(axis=0).max()]
    if len(later := table.loc[last:].iloc[1:]) and first <= last:
        warn(
            f"One series ends on {label(last)}, so the {len(later)} later days of the others are "
            "left out, and the forecast is for the day after that.",
            DataWarning,
        )
    return table.loc[first:last]


def _fitted(
    system: System, returns: pd.DataFrame, side: str, settings: Settings, params: Any, device: str
) -> JointFit:
    shared = returns.dropna()
    if len(shared) < len(returns) / 2 or shared.empty:
        raise InputError(
            f"The series share only {len(shared)} of their {len(returns)} days. Pass returns over "
            "the same days, at the same frequency."
        )
    check_length(len(shared))
    if (np.triu(np.abs(shared.corr().to_numpy()), 1) > MAX_CORRELATION).any():
        raise InputError("Two of the series are the same, or in proportion. Leave one out.")
    settings = check_settings(settings)
    method = check_choice(f"method for {system.name}:", settings.method or "smc", FOR_EVERY_MODEL)
    if settings.prior not in PRIORS:
        raise InputError(f"{system.name} takes prior='weak' or 'flat', and no prior of your own.")
    chosen, names = replace(settings, method=method), system.names(returns.shape[1])
    if params is not None:
        wanted = f"{system.name} needs one finite number for each of {', '.join(names)}."
        params = number_for_each(names, params, wanted)
    elif isinstance(system, Mvmq):
        warn_if_few_hits(len(shared), system.alpha)
    with placed(find(device)):
        gains = gains_of(returns, side)
        estimate = JointEstimate.of(system, gains, chosen if params is None else None, params)
        return JointFit(estimate, returns, side)
