"""Engle and Manganelli's dynamic quantile (DQ) test: can anything known predict a hit?

With H = hit - alpha and regressors X, the statistic is H'X (X'X)^-1 X'H / (alpha (1 - alpha)).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesvar.checks import check_alpha, check_choice, check_count
from bayesvar.errors import UndefinedTestWarning, warn
from bayesvar.evaluation.inputs import align_forecasts, read_regressors
from bayesvar.evaluation.losses import (
    Bools,
    Figures,
    Floats,
    Ints,
    Undefined,
    find_hits,
    require_both_outcomes,
)
from bayesvar.evaluation.monte_carlo import independent_hits, monte_carlo_p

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
DQ_FIGURES = ("dq", "dq_p", "dq_p_mc", "dq_df")


def dq_test(
    returns: Any,
    var: Any,
    alpha: float,
    *,
    regressors: str = "default",
    lags: int | None = None,
    extra: Any = None,
    position: str = "long",
    seed: int = 0,
) -> pd.Series:
    """The out-of-sample dynamic quantile test, with a choice of regressors.

    Parameters
    ----------
    returns, var, alpha, position, seed
        As in `evaluate`.
    regressors
        "default" (a constant, VaR and four lagged hits), "constant", or a set of the 1999 paper:
        "1999-1" (a constant and five lagged hits), "1999-2" (VaR alone), "1999-3" (a constant, VaR
        and one lagged hit), "1999-4" (the same with five).
    lags
        The number of lagged hits, in place of the set's own.
    extra
        Further regressors, one row a day. A day's row must be known before that day.

    Returns
    -------
    Series
        `dq`, its chi-squared p-value `dq_p`, its Monte Carlo p-value `dq_p_mc`, the degrees of
        freedom `dq_df`, and `notes`, which says why if the test is undefined.
    """
    alpha, seed = check_alpha(alpha), check_count("seed", seed, 0)
    chosen = REGRESSORS[check_choice("set of regressors", regressors, REGRESSORS)]
    if lags is not None:
        chosen = chosen._replace(lags=check_count("lags", lags, 0))
    forecasts = align_forecasts(returns, var, None, alpha, position)
    columns = None if extra is None else read_regressors(extra, forecasts, chosen.lags)
    days = forecasts.known()
    known_var = days["var"].to_numpy()
    hit = find_hits(days["return"].to_numpy(), known_var)
    try:
        figures = dynamic_quantile(hit, known_var, alpha, seed, chosen, columns) | {"notes": ""}
    except Undefined as reason:
        figures = dict.fromkeys(DQ_FIGURES, np.nan) | {"notes": f"dq undefined: {reason}."}
        warn(f"The DQ test is NaN: {reason}. Evaluate more days.", UndefinedTestWarning)
    return pd.Series(figures, dtype=object)


def dynamic_quantile(
    hit: Bools,
    var: Floats,
    alpha: float,
    seed: int,
    regressors: Regressors = REGRESSORS["default"],
    extra: Floats | None = None,
) -> Figures:
    """The DQ figures of clean arrays. The simulation redraws the hits and holds the rest."""
    days, lags = hit.size, regressors.lags
    wanted = [(np.ones(days), regressors.constant), (var, regressors.var), (extra, True)]
    fixed = np.column_stack([column for column, used in wanted if used and column is not None])
    needed = 2 * lags + fixed.shape[1] + 1
    if days < needed:
        raise Undefined(f"these regressors need at least {needed} days")
    if lags:
        require_both_outcomes(hit)
    basis = _orthonormal(fixed[lags:])
    centred, design = regression(hit, basis, lags, alpha)
    form, rank = quadratic_form(design.T @ centred, design.T @ design)
    if rank == 0:
        raise Undefined("every regressor is zero")
    dq = float(form) / (alpha * (1 - alpha))

    def simulate(rng: np.random.Generator, draws: int) -> Floats:
        return simulated_dq(independent_hits(rng, draws, days, alpha), basis, lags, alpha)

    return {
        "dq": dq,
        "dq_p": chdtrc(rank, dq),
        "dq_p_mc": monte_carlo_p(dq, simulate, days, seed),
        "dq_df": int(rank),
    }


def regression(hit: Bools, fixed: Floats, lags: int, alpha: float) -> tuple[Floats, Floats]:
    """H and X (day, regressor) on the days after the first `lags`, which `fixed` covers."""
    centred = hit.astype(np.float64) - alpha
    lagged = [centred[lags - lag : hit.size - lag] for lag in range(1, lags + 1)]
    return centred[lags:], np.column_stack([fixed, *lagged])


def quadratic_form(moments: Floats, gram: Floats) -> tuple[Floats, Ints]:
    """m' G^-1 m and the rank of G, for m (regressor, ...) and G (regressor, regressor, ...).

    Regressors that earlier ones explain are passed over. G is apart from m because it is X'X
    only out of sample: in sample it is M'M, where M is X less the part that estimating the
    coefficients has absorbed.
    """
    form = np.zeros(moments.shape[1:])
    rank = np.zeros(moments.shape[1:], dtype=np.int64)
    for size in np.einsum("ii...->i...", gram):
        pivot = gram[0, 0]
        useful = pivot > 1e-10 * size
        inverse = useful / np.where(useful, pivot, 1)
        form, rank = form + moments[0] ** 2 * inverse, rank + useful
        slopes = gram[1:, 0] * inverse
        moments = moments[1:] - slopes * moments[0]
        gram = gram[1:, 1:] - slopes[:, None] * gram[None, 0, 1:]
    return form, rank


def simulated_dq(positions: Ints, basis: Floats, lags: int, alpha: float) -> Floats:
    """DQ for each padded row of hit positions, from counts instead of a design matrix each.

    `basis` (day, regressor) is orthonormal, and covers the days after the first `lags`.
    """
    draws, (rows, width) = len(positions), basis.shape
    days = rows + lags
    hit = np.zeros((draws, days + 1), dtype=bool)
    hit[np.arange(draws)[:, None], positions] = True
    bits = [np.packbits(hit[:, lags - lag : days - lag], axis=1) for lag in range(lags + 1)]
    both = np.empty((lags + 1, lags + 1, draws))
    for i, j in zip(*np.triu_indices(lags + 1), strict=True):
        both[i, j] = both[j, i] = np.bitwise_count(bits[i] & bits[j]).sum(axis=1, dtype=np.int32)
    counts = np.einsum("iid->id", both)
    gram = both - alpha * (counts[:, None] + counts[None, :]) + alpha**2 * rows

    padded = np.pad(basis.T, ((0, 0), (lags, lags + 1)))
    along = np.empty((lags + 1, width, draws))
    for lag, column in np.ndindex(lags + 1, width):
        along[lag, column] = padded[column, lag:][positions].sum(axis=1)
    along -= alpha * basis.sum(axis=0)[:, None]

    identity = np.broadcast_to(np.eye(width)[:, :, None], (width, width, draws))
    top = np.concatenate([identity, along[1:].swapaxes(0, 1)], axis=1)
    bottom = np.concatenate([along[1:], gram[1:, 1:]], axis=1)
    form, _ = quadratic_form(np.concatenate([along[0], gram[1:, 0]]), np.concatenate([top, bottom]))
    return form / (alpha * (1 - alpha))


def _orthonormal(columns: Floats) -> Floats:
    """A basis of the columns' span, which frees the test of their units and their repeats."""
    sizes = np.linalg.norm(columns, axis=0)
    basis, strengths, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    return basis[:, strengths > ROUNDING]
