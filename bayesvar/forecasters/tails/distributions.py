"""The tail of a sample of returns or residuals: empirical, Pareto or block-extreme.

Losses are the negative side of `values`. VaR and ES come back as positive losses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import factorial

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.tails.evt_mle import Optimum, fit_extreme_value, fit_pareto

Alphas = Sequence[float] | np.ndarray

# NumPy's names for putting the k-th worst of n values at level (k - c) / (n + 1 - 2 c).
INTERPOLATIONS = {"weibull": 0.0, "hazen": 0.5, "linear": 1.0}
MONTH = 21
MIN_EXCEEDANCES = MIN_BLOCKS = 10
# By default the Pareto distribution describes the worst tenth, as in Liu's 180 of 1,806.
DAYS_PER_EXCEEDANCE = 10
PARETO_NAMES, BLOCK_NAMES = ["threshold", "scale", "shape"], ["location", "scale", "shape"]
# This many terms of the series in `block_var_es` are exact to rounding, for any alpha under 0.5.
_ORDERS = np.arange(1, 18)[:, None]
_TERMS = np.array([[(-1) ** (k - 1) / factorial(k)] for k in range(1, 18)])


@dataclass(frozen=True)
class Tail:
    """VaR and ES at each alpha, and the distribution's coefficients.

    `problem` says why they cannot be trusted, and is empty if they can. From a shape of 1 there
    is no mean and ES is NaN; a shape within a standard error of 1 is a problem too.
    """

    var: np.ndarray
    es: np.ndarray
    names: list[str] = field(default_factory=list)
    params: np.ndarray = field(default_factory=lambda: np.empty(0))
    se: np.ndarray = field(default_factory=lambda: np.empty(0))
    problem: str = ""

    @property
    def converged(self) -> bool:
        return not self.problem


def empirical_tail(
    values: np.ndarray,
    alphas: Alphas,
    weights: np.ndarray | None = None,
    interpolation: str = "weibull",
) -> Tail:
    """The sample's own tail, with optional positive weights.

    By default the k-th worst of n values is the quantile at k / (n + 1), which is the chance that
    the next value is worse. Between those levels VaR is interpolated, and beyond them it is the
    worst value. ES is the mean of the worst share alpha of the sample.
    """
    losses = _losses(values)
    days = len(losses)
    if weights is None:
        losses, shares = np.sort(losses)[::-1], np.full(days, 1 / days)
    else:
        order = np.argsort(-losses, kind="stable")
        losses, shares = losses[order], weights[order] / weights.sum()
    mass = np.cumsum(shares)
    offset = INTERPOLATIONS[interpolation]
    var = np.interp(alphas, (mass * days - offset) / (days + 1 - 2 * offset), losses)
    es = np.interp(alphas, np.append(0, mass), np.append(0, np.cumsum(shares * losses))) / alphas
    # Interpolating toward a loss of very little weight can carry VaR past the weighted mean.
    return Tail(var, np.maximum(es, var))


def pareto_tail(values: np.ndarray, alphas: Alphas, exceedances: int | None = None) -> Tail:
    """A generalised Pareto distribution for the worst `exceedances` values: Liu (2006), (5.7).

    The threshold is the next worst value. Values that tie with it are not exceedances.
    """
    losses = np.sort(_losses(values))[::-1]
    wanted = count_exceedances(len(losses), alphas, exceedances)
    threshold = losses[wanted]
    excesses = losses[losses > threshold] - threshold
    share = len(excesses) / len(losses)
    if len(excesses) < MIN_EXCEEDANCES or max(alphas) >= share or np.ptp(excesses) == 0:
        raise InputError(
            f"A Pareto tail needs losses that differ, but ties leave {len(np.unique(excesses))} "
            f"distinct values above the threshold, of the {wanted} wanted. Drop the days without "
            "trading, or use historical simulation."
        )
    optimum = fit_pareto(excesses)
    params = optimum.params + np.array([threshold, 0, 0])
    var, es = pareto_var_es(params, share, alphas)
    return Tail(var, es, PARETO_NAMES, params, optimum.se, _problem(optimum, "exceedances"))


def block_tail(values: np.ndarray, alphas: Alphas, block: int = MONTH) -> Tail:
    """A generalised extreme-value distribution for block maxima: Liu (2006), (5.6).

    Blocks are counted back from the last value, so the days left over are the oldest.
    """
    losses = _losses(values)
    blocks = count_blocks(len(losses), block)
    maxima = losses[-blocks * block :].reshape(blocks, block).max(axis=1)
    if np.ptp(maxima) == 0:
        raise InputError(
            f"An extreme-value tail needs losses that differ, but the worst of every block "
            f"is {maxima[0] + 0:g}. Drop the days without trading, or use historical simulation."
        )
    optimum = fit_extreme_value(maxima)
    var, es = block_var_es(optimum.params, block, alphas)
    return Tail(var, es, BLOCK_NAMES, optimum.params, optimum.se, _problem(optimum, "blocks"))


def count_exceedances(days: int, alphas: Alphas, exceedances: int | None) -> int:
    """How many of `days` values the Pareto tail takes, if that many can serve these alphas."""
    count = days // DAYS_PER_EXCEEDANCE if exceedances is None else exceedances
    if count < MIN_EXCEEDANCES:
        raise InputError(
            f"A Pareto tail needs at least {MIN_EXCEEDANCES} exceedances; got {count} from "
            f"{days} days. Raise exceedances=, which by default is a tenth of the days, or give "
            "a longer history."
        )
    if count >= days:
        raise InputError(
            f"exceedances must be fewer than the {days} training days; got {count}. "
            "A tenth of the days is usual."
        )
    alpha = max(alphas)
    if alpha >= count / days:
        raise InputError(
            f"alpha must lie beyond the Pareto threshold, which {count} exceedances in {days} "
            f"days put at {count / days:.3g}; got {alpha:g}. Use a smaller alpha, or "
            f"exceedances={int(np.ceil(2 * alpha * days))}."
        )
    return count


def count_blocks(days: int, block: int) -> int:
    """How many whole blocks `days` values hold, if that is enough."""
    if days // block < MIN_BLOCKS:
        raise InputError(
            f"An extreme-value tail needs at least {MIN_BLOCKS} blocks; {days} days hold "
            f"{days // block} of {block} days. Give at least {MIN_BLOCKS * block} days, or a "
            "shorter block=."
        )
    return days // block


def pareto_var_es(
    params: np.ndarray, share: float, alphas: Alphas
) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES of a Pareto distribution whose threshold is passed on this share of days."""
    threshold, scale, shape = params
    var = threshold + scale * _growth(np.asarray(alphas, float) / share, shape)
    if shape >= 1:
        return var, np.full_like(var, np.nan)
    return var, var + (scale + shape * (var - threshold)) / (1 - shape)


def block_var_es(params: np.ndarray, block: int, alphas: Alphas) -> tuple[np.ndarray, np.ndarray]:
    """One day's VaR and ES, from the distribution of the worst of `block` independent days."""
    location, scale, shape = params
    rate = -np.log1p(-np.asarray(alphas, float))
    growth = _growth(block * rate, shape)
    if shape >= 1:
        return location + scale * growth, np.full_like(growth, np.nan)
    # ES integrates VaR over alpha = 1 - exp(-rate); exp is expanded, and each term is exact.
    terms = _TERMS * rate**_ORDERS * (_ORDERS * growth + 1) / (_ORDERS - shape)
    return location + scale * growth, location + scale * terms.sum(axis=0) / alphas


def _growth(ratio: np.ndarray, shape: float) -> np.ndarray:
    """(ratio^-shape - 1) / shape, and its limit at a shape of zero."""
    return np.expm1(-shape * np.log(ratio)) / shape if shape else -np.log(ratio)


def _losses(values: np.ndarray) -> np.ndarray:
    losses = -np.asarray(values, float)
    if not (len(losses) and np.isfinite(losses).all()):
        raise InputError(
            f"A tail needs finite values; got {np.isfinite(losses).sum()} among {len(losses)}. "
            "Drop the others."
        )
    return losses


def _problem(optimum: Optimum, points: str) -> str:
    advice = f"Check the data for ties and wrong prices, or use more {points}."
    if not optimum.converged:
        return f"The likelihood of the tail has no maximum that could be found. {advice}"
    shape, se = optimum.params[2], optimum.se[2]
    if shape + se >= 1:
        return (
            f"The tail's shape is {shape:.2f} with a standard error of {se:.2f}, and from 1 on "
            f"its losses have no mean. {advice}"
        )
    return ""
