"""The supervisors' rules: traffic light, multipliers, desk test and daily capital."""

from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import bdtr

from bayesvar.checks import check_alpha
from bayesvar.errors import InputError
from bayesvar.evaluation.inputs import align_forecasts
from bayesvar.evaluation.losses import Bools, Figures, Floats, Ints, find_hits

YEAR = 250  # days over which hits are counted
QUARTER = 60  # days over which VaR is averaged for capital
CAPITAL_ALPHA = 0.01
# By the year's number of hits; the last entry holds for any more.
MULTIPLIERS = {
    "multiplier": (3.0,) * 5 + (3.40, 3.50, 3.65, 3.75, 3.85, 4.00),
    "frtb_multiplier": (1.5,) * 5 + (1.70, 1.76, 1.83, 1.88, 1.92, 2.00),
}
DESK_LIMITS = {0.01: 12, 0.025: 30}  # the most hits in a year with which a desk passes


def traffic_light(returns: Any, var: Any, alpha: float, *, position: str = "long") -> pd.DataFrame:
    """The Basel rules day by day, from the 250th forecast on.

    Parameters
    ----------
    returns, var, alpha, position
        As in `evaluate`.

    Returns
    -------
    DataFrame
        By date. `zone_hits` counts the hits in the 250 days that end on the date, and sets `zone`,
        `multiplier`, `frtb_multiplier` and `frtb_desk`. `capital` is the requirement for the date,
        from earlier days alone. A rule that is not defined at this alpha gives NaN.
    """
    alpha = check_alpha(alpha)
    days = align_forecasts(returns, var, None, alpha, position).known()
    if len(days) < YEAR:
        raise InputError(
            f"The daily traffic light needs at least {YEAR} days with a VaR; got {len(days)}. "
            "Pass more days, or use evaluate, which gives the zone of a shorter sample."
        )
    known_var = days["var"].to_numpy()
    hit = find_hits(days["return"].to_numpy(), known_var)
    return pd.DataFrame(_daily_rules(hit, known_var, alpha), index=days.index[YEAR - 1 :])


def basel_figures(hit: Bools, var: Floats, alpha: float) -> Figures:
    """The rules on the last day, the mean capital, and the zone of the whole sample."""
    whole = str(zone(hit.sum(), hit.size, alpha))
    if hit.size < YEAR:
        return {"zone": whole, "zone_hits": int(hit.sum()), "zone_all": whole}
    daily = _daily_rules(hit, var, alpha)
    capital = daily.pop("capital")[1:]
    latest = {name: values[-1].item() for name, values in daily.items()}
    return latest | {"zone_all": whole, "mean_capital": capital.mean() if capital.size else np.nan}


def zone(hits: Ints | np.integer, days: int, alpha: float) -> NDArray[np.str_]:
    """Green while a correct model has this many hits or fewer under 95% of the time; red from
    99.99%. No hits is green even in a sample so short that the rule would say otherwise."""
    chance = np.where(hits > 0, bdtr(hits, days, alpha), 0)
    return np.select([chance < 0.95, chance < 0.9999], ["green", "yellow"], "red")


def _daily_rules(hit: Bools, var: Floats, alpha: float) -> dict[str, NDArray[Any]]:
    running = np.r_[0, hit.cumsum()]
    hits = running[YEAR:] - running[:-YEAR]
    rules: dict[str, NDArray[Any]] = {"zone_hits": hits, "zone": zone(hits, YEAR, alpha)}
    rules |= {name: np.full(hits.size, np.nan) for name in (*MULTIPLIERS, "frtb_desk", "capital")}
    for level, limit in DESK_LIMITS.items():
        if isclose(alpha, level, rel_tol=1e-6):
            rules["frtb_desk"] = np.where(hits > limit, "fail", "pass")
    if isclose(alpha, CAPITAL_ALPHA, rel_tol=1e-6):
        rules |= {name: np.take(table, hits, mode="clip") for name, table in MULTIPLIERS.items()}
        # Liu (8.8). What is known at one day's close sets the next day's capital.
        average = sliding_window_view(var[YEAR - QUARTER :], QUARTER).mean(axis=1)
        rules["capital"][1:] = np.maximum(var[YEAR - 1 :], rules["multiplier"] * average)[:-1]
    return rules
