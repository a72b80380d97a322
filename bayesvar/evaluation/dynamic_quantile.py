"""Engle and Manganelli's dynamic quantile (DQ) test: can anything known predict a hit?

With H = hit - alpha and regressors X, the statistic is H'X (X'X)^-1 X'H / (alpha (1 - alpha)).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from bayesvar.checks import check_alpha, check_choice, check_count
from bayesvar.errors import UndefinedTestWarning, warn
from bayesvar.evaluation.inputs import align_forecasts, check_horizon, read_regressors
from bayesvar.evaluation.losses import (
    Bools,
    Floats,
    Ints,
    Statistics,
    Undefined,
    find_hits,
    require_both_outcomes,
)
from bayesvar.evaluation.monte_carlo import Sequences, monte_carlo_p, simulate

ROUNDING = 1e-6  # a regressor that differs from the others by less may be float32 noise


class Regressors(NamedTuple):
    """Which of the standard regressors a test uses."""

    constant: bool
    var: bool
    lags: int


REGRESSORS = {
    "default": Regressors(constant=True, var=True, lags=4),
    "1999-1": Regressors(constant=True, var=False, lags=5),
    "1999-2": Regressors(constant=False, var=True, lags=0),
    "1999-3": Regressors(constant=True, var=True, lags=1),
    "1999-4": Regressors(constant=True, var=True, lags=5),
    "constant": Regressors(constant=True, var=False, lags=0),
}
DQ_COLUMNS = ("dq", "dq_p", "dq_p_mc", "dq_df")


def dq_test(
    returns: pd.Series | ArrayLike,
    var: pd.Series | ArrayLike,
    alpha: float,
    *,
    regressors: str = "default",
    lags: int | None = None,
    extra: pd.DataFrame | pd.Series | ArrayLike | None = None,
    position: str = "long",
    seed: int = 0,
    horizon: int = 1,
) -> pd.Series:
    """The out-of-sample dynamic quantile test, with a choice of regressors.

    Parameters
    ----------
    returns, var, alpha, position, seed, horizon
        As in `evaluate`. Lagged hits start at lag `horizon`, the latest known to the forecast.
    regressors
        "default" (a constant, VaR and four lagged hits), "constant", or a set of the 1999 paper:
        "1999-1" (a constant and five lagged hits), "1999-2" (VaR alone), "1999-3" (a constant, VaR
        and one lagged hit), "1999-4" (the same with five).
    lags
        The number of lagged hits, in place of the set's own.
    extra
        Further regressors, one row a day. A day's row must be known when its VaR is.

    Returns
    -------
    Series
        `dq`, its chi-squared p-value `dq_p`, its Monte Carlo p-value `dq_p_mc`, the degrees of
        freedom `dq_df`, and `notes`, which says why if the test is undefined.

    Examples
    --------
    >>> import bayesvar as bv
    >>> y = bv.example("sp500")
    >>> var = -y.rolling(250).quantile(0.01).shift().dropna()
    >>> bv.dq_test(y, var, 0.01, regressors="constant", extra=y.abs().shift())["dq_p_mc"]
    0.0005
    """
    alpha, seed = check_alpha(alpha), check_count("seed", seed, 0)
    horizon = check_horizon(horizon)
    chosen = REGRESSORS[check_choice("set of regressors", regressors, REGRESSORS)]
    if lags is not None:
        chosen = chosen._replace(lags=check_count("lags", lags, 0))
    forecasts = align_forecasts(returns, var, None, alpha, position, horizon)
    skipped = _lags(chosen.lags, horizon)[-1]
    columns = None if extra is None else read_regressors(extra, forecasts, skipped)
    days = forecasts.known()
    known_var = days["var"].to_numpy()
    hit = find_hits(days["return"].to_numpy(), known_var)
    try:
        result = dynamic_quantile(hit, known_var, alpha, seed, chosen, columns, horizon)
    except Undefined as reason:
        result = dict.fromkeys(DQ_COLUMNS, np.nan) | {"notes": f"dq undefined: {reason}."}
        warn(f"The DQ test is NaN: {reason}. Evaluate more days.", UndefinedTestWarning)
    return pd.Series({**result, "notes": result.get("notes", "")}, dtype=object)


def dynamic_quantile(
    hit: Bools,
    var: Floats,
    alpha: float,
    seed: int,
    regressors: Regressors = REGRESSORS["default"],
    extra: Floats | None = None,
    horizon: int = 1,
) -> Statistics:
    """The DQ test of checked arrays. The simulation redraws the hits and holds the rest."""
    days, lags = hit.size, _lags(regressors.lags, horizon)
    wanted = [(np.ones(days), regressors.constant), (var, regressors.var), (extra, True)]
    fixed = np.column_stack([column for column, used in wanted if used and column is not None])
    needed = lags[-1] + regressors.lags + fixed.shape[1] + 1
    if days < needed:
        raise Undefined(f"these regressors need at least {needed} days")
    if regressors.lags:
        require_both_outcomes(hit)
    basis = _orthonormal(fixed[lags[-1] :])
    centred, design = regression(hit, basis, regressors.lags, alpha, horizon)
    form, rank = quadratic_form(design.T @ centred, design.T @ design)
    if rank == 0:
        raise Undefined("every regressor is zero")
    dq = float(form) / (alpha * (1 - alpha))

    def statistic(hits: Sequences) -> Floats:
        simulated = simulated_dq(hits, basis, lags, alpha)
        # Overlapping hits come in so few clusters that many draws have none, and no test.
        untested = (hits.counts == 0) & (horizon > 1) & (regressors.lags > 0)
        return np.where(untested, np.nan, simulated)

    p = monte_carlo_p(dq, simulate(statistic, days, alpha, horizon, seed))
    chi_squared_p = chdtrc(rank, dq) if horizon == 1 else p
    return {"dq": dq, "dq_p": chi_squared_p, "dq_p_mc": p, "dq_df": int(rank)}


def _lags(count: int, horizon: int) -> tuple[int, ...]:
    """Lag 0, which is the hit to be predicted, and then those of `count` regressors."""
    return (0, *range(horizon, horizon + count))


def regression(
    hit: Bools, fixed: Floats, lags: int, alpha: float, horizon: int = 1
) -> tuple[Floats, Floats]:
    """H and X (day, regressor) on the days that have every lag, which are those of `fixed`."""
    centred, every = hit.astype(np.float64) - alpha, _lags(lags, horizon)
    today, *lagged = (centred[every[-1] - lag : hit.size - lag] for lag in every)
    return today, np.column_stack([fixed, *lagged])


def quadratic_form(
    moments: Floats, gram: Floats, sizes: Floats | None = None
) -> tuple[Floats, Ints]:
    """m' G^-1 m and the rank of G, for m (regressor, ...) and G (regressor, regressor, ...).

    A regressor that is collinear with earlier ones is skipped: one with nearly nothing left of its
    sum of squares, which is in `sizes` or else on G's diagonal. Out of sample G is X'X. In sample
    it is M'M, where M is X corrected for the estimation of the coefficients.
    """
    form = np.zeros(moments.shape[1:])
    rank = np.zeros(moments.shape[1:], dtype=np.int64)
    for size in np.einsum("ii...->i...", gram) if sizes is None else sizes:
        pivot = gram[0, 0]
        useful = pivot > 1e-10 * size
        inverse = useful / np.where(useful, pivot, 1)
        form, rank = form + moments[0] ** 2 * inverse, rank + useful
        slopes = gram[1:, 0] * inverse
        moments = moments[1:] - slopes * moments[0]
        gram = gram[1:, 1:] - slopes[:, None] * gram[None, 0, 1:]
    return form, rank


def simulated_dq(hits: Sequences, basis: Floats, lags: tuple[int, ...], alpha: float) -> Floats:
    """DQ for each sequence, from sums over its hits instead of a design matrix.

    `basis` (day, regressor) is orthonormal, and covers the days that have all of `lags`.
    """
    draws, (rows, width) = len(hits.counts), basis.shape
    both = hits.coincidences(lags)
    counts = np.einsum("iid->id", both)
    shift = alpha * (counts - alpha * rows / 2)
    gram = both - shift[:, None]
    gram -= shift[None, :]

    padded = np.zeros((hits.days + lags[-1], width))
    padded[lags[-1] : hits.days] = basis
    shifted = np.hstack([padded[lag : lag + hits.days] for lag in lags])
    along = np.ascontiguousarray(hits.total(shifted).T).reshape(len(lags), width, draws)
    along -= alpha * basis.sum(axis=0)[:, None]

    # The basis explains its part; the lagged hits, made orthogonal to it, explain the rest.
    sizes = np.einsum("iid->id", gram)[1:].copy()
    explained = np.einsum("ikd,jkd->ijd", along, along)
    gram -= explained
    rest, _ = quadratic_form(gram[1:, 0], gram[1:, 1:], sizes)
    return (explained[0, 0] + rest) / (alpha * (1 - alpha))


def _orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns, so that their units and collinearity do not matter."""
    sizes = np.linalg.norm(columns, axis=0)
    basis, strengths, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    return basis[:, strengths > ROUNDING]
