"""The supervisors' rules: traffic light, multipliers, desk test and daily capital."""

from __future__ import annotations

from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr

from bayesvar.checks import check_alpha
from bayesvar.errors import InputError
from bayesvar.evaluation.inputs import align_forecasts
from bayesvar.evaluation.losses import Bools, Floats, Ints, Statistics, find_hits

YEAR = 250  # days over which hits are counted
QUARTER = 60  # days over which VaR is averaged for capital
CAPITAL_ALPHA = 0.01
# By the year's number of hits; the last entry holds for any more.
MULTIPLIERS = {
    "multiplier": (3.0,) * 5 + (3.40, 3.50, 3.65, 3.75, 3.85, 4.00),
    "frtb_multiplier": (1.5,) * 5 + (1.70, 1.76, 1.83, 1.88, 1.92, 2.00),
}
DESK_LIMITS = {0.01: 12, 0.025: 30}  # the most hits in a year with which a desk passes


def traffic_light(
    returns: pd.Series | ArrayLike,
    var: pd.Series | ArrayLike,
    alpha: float,
    *,
    position: str = "long",
) -> pd.DataFrame:
    """The Basel rules for one-day VaR, day by day from the 250th.

    Days count from the first VaR. A later day without a VaR or a return is an exception, as a
    hit is.

    Parameters
    ----------
    returns, var, alpha, position
        As in `evaluate`.

    Returns
    -------
    DataFrame
        By date. `zone_hits` counts the exceptions in the 250 days that end on the date, and sets
        `zone`, `multiplier`, `frtb_multiplier` and `frtb_desk`. `capital` is the requirement for
        the date, from earlier days alone. A rule that is not defined at this alpha gives NaN.

    Examples
    --------
    >>> import bayesvar as bv
    >>> y = bv.example("sp500")
    >>> var = -y.rolling(250).quantile(0.01).shift().dropna()
    >>> daily = bv.traffic_light(y, var, 0.01)
    >>> daily.loc["2008-12-31", ["zone_hits", "zone", "multiplier"]].tolist()
    [np.int64(13), 'red', np.float64(4.0)]
    """
    alpha = check_alpha(alpha)
    days = align_forecasts(returns, var, None, alpha, position).days
    daily_var = days["var"].to_numpy()
    counted = exceptions(_breached(days["return"].to_numpy(), daily_var), daily_var)
    if counted.size < YEAR:
        raise InputError(
            f"The daily traffic light needs at least {YEAR} days from the first VaR on; got "
            f"{counted.size}. Pass more days, or use evaluate, which gives the zone of a shorter "
            "sample."
        )
    rules = _daily_rules(counted, daily_var[-counted.size :], alpha)
    return pd.DataFrame(rules, index=days.index[YEAR - 1 - counted.size :])


def exceptions(hit: Bools, var: Floats) -> Bools:
    """From the first VaR on, mark each hit and each day without a VaR (Basel's MAR32.5)."""
    known = np.isfinite(var)
    return (hit | ~known)[np.cumsum(known) > 0]


def _breached(returns: Floats, var: Floats) -> Bools:
    """By the same rule, a day whose profit and loss is not known counts as a hit."""
    return find_hits(returns, var) | np.isnan(returns)


def basel_scores(returns: Floats, var: Floats, alpha: float) -> Statistics:
    """The rules on the last day, the mean capital, and the zone of the whole sample."""
    counted = exceptions(_breached(returns, var), var)
    whole = str(zone(counted.sum(), counted.size, alpha))
    if counted.size < YEAR:
        return {"zone": whole, "zone_hits": int(counted.sum()), "zone_all": whole}
    daily = _daily_rules(counted, var[-counted.size :], alpha)
    capital = daily.pop("capital")[1:]
    latest = {name: values[-1].item() for name, values in daily.items()}
    return latest | {"zone_all": whole, "mean_capital": capital.mean() if capital.size else np.nan}


def zone(hits: Ints | np.integer, days: int, alpha: float) -> NDArray[np.str_]:
    """The traffic light's colour for so many exceptions in so many days.

    It is yellow once their binomial distribution function reaches 95%, and red from 99.99%. No
    exceptions is green, even in a sample so short that this rule would say otherwise.
    """
    chance = np.where(hits > 0, bdtr(hits, days, alpha), 0)
    return np.select([chance < 0.95, chance < 0.9999], ["green", "yellow"], "red")


def _daily_rules(counted: Bools, var: Floats, alpha: float) -> dict[str, NDArray[Any]]:
    running = np.r_[0, counted.cumsum()]
    hits = running[YEAR:] - running[:-YEAR]
    zones = zone(np.arange(hits.max() + 1), YEAR, alpha)
    rules: dict[str, NDArray[Any]] = {"zone_hits": hits, "zone": zones[hits]}
    rules |= {name: np.full(hits.size, np.nan) for name in (*MULTIPLIERS, "frtb_desk", "capital")}
    for desk_alpha, limit in DESK_LIMITS.items():
        if isclose(alpha, desk_alpha, rel_tol=1e-6):
            rules["frtb_desk"] = np.where(hits > limit, "fail", "pass")
    if isclose(alpha, CAPITAL_ALPHA, rel_tol=1e-6):
        rules |= {name: np.take(table, hits, mode="clip") for name, table in MULTIPLIERS.items()}
        # On a day without a VaR, the latest one stands.
        var = var[np.maximum.accumulate(np.where(np.isfinite(var), np.arange(var.size), 0))]
        # Liu (8.8). What is known at one day's close sets the next day's capital.
        average = sliding_window_view(var[YEAR - QUARTER :], QUARTER).mean(axis=1)
        rules["capital"][1:] = np.maximum(var[YEAR - 1 :], rules["multiplier"] * average)[:-1]
    return rules
