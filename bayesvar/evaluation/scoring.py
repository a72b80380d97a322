"""Every backtest of one series of forecasts, gathered in one row of scores."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesvar.checks import check_alpha, check_count
from bayesvar.errors import UndefinedTestWarning, warn
from bayesvar.evaluation.basel import basel_scores
from bayesvar.evaluation.coverage import christoffersen, kupiec
from bayesvar.evaluation.duration import duration_test
from bayesvar.evaluation.dynamic_quantile import dynamic_quantile
from bayesvar.evaluation.inputs import align_forecasts, check_horizon
from bayesvar.evaluation.losses import Floats, Statistics, Undefined, check_loss, find_hits
from bayesvar.evaluation.overlap import overlapping_christoffersen, overlapping_kupiec
from bayesvar.evaluation.shortfall import Shortfall

SCORE_COLUMNS = (
    *("days", "hits", "ratio", "loss"),
    *("uc", "uc_p", "ind", "ind_p", "cc", "cc_p", "dq", "dq_p", "zone"),
    *("missing", "mean_loss", "mean_var"),
    *("uc_p_exact", "ind_p_exact", "cc_p_exact", "dq_p_mc", "dq_df"),
    *("duration", "duration_p", "duration_p_mc", "duration_shape"),
    *("zone_hits", "zone_all", "multiplier", "frtb_multiplier", "frtb_desk", "mean_capital"),
    *("es_days", "fz0", "mf", "mf_p", "z1", "z2", "z1_p", "z2_p", "nz", "nz_p"),
    "notes",
)


def evaluate(
    returns: pd.Series | ArrayLike,
    var: pd.Series | ArrayLike,
    alpha: float,
    es: pd.Series | ArrayLike | None = None,
    *,
    position: str = "long",
    seed: int = 0,
    horizon: int = 1,
) -> pd.Series:
    """Backtest VaR forecasts, and ES forecasts if there are any.

    Parameters
    ----------
    returns
        The realised returns. Series are aligned on their dates, arrays by position.
    var
        VaR as positive losses in the units of the returns, each dated like the return it is for.
        A day without a VaR, or with a VaR and no return, is counted in `missing`. The tests leave
        that day out, and the Basel rules count it as an exception.
    alpha
        The tail probability: 0.01 for 99% VaR.
    es
        Expected shortfall at the same alpha, given like `var`.
    position
        "long", where a hit is `return < -var`, or "short", where it is `return > var`.
    seed
        The seed of the Monte Carlo and bootstrap p-values.
    horizon
        How many days each return and forecast covers, when there is one for every day, as in
        `y.rolling(10).sum()`. Every p-value then allows for the overlap.

    Returns
    -------
    Series
        `days`, `hits`, `ratio` (hits over expected hits), `loss` (the summed check loss), the
        tests `uc`, `ind`, `cc` and `dq` with their p-values, the Basel `zone`, and the further
        scores of docs/evaluation.md. A score that does not apply is NaN. So is a test that is
        undefined for these data, and then `notes` says why.

    Examples
    --------
    >>> import bayesvar as bv
    >>> y = bv.example("sp500")
    >>> var = -y.rolling(250).quantile(0.01).shift()  # historical simulation
    >>> scores = bv.evaluate(y, var.iloc[-1000:], 0.01)
    >>> scores["days"], scores["hits"], scores["zone"]
    (1000, 18, 'yellow')
    """
    alpha, seed = check_alpha(alpha), check_count("seed", seed, 0)
    horizon = check_horizon(horizon)
    days = align_forecasts(returns, var, es, alpha, position, horizon).days
    gains, var, es = (days[name].to_numpy() for name in ("return", "var", "es"))
    scores = score(gains, var, alpha, es, seed, horizon)
    if scores["notes"]:
        warn(
            f"Some figures are NaN. {scores['notes']} "
            "The others stand; too few days or hits call for a longer sample.",
            UndefinedTestWarning,
        )
    return pd.Series(scores, dtype=object)


def score(
    returns: Floats,
    var: Floats,
    alpha: float,
    es: Floats | None = None,
    seed: int = 0,
    horizon: int = 1,
) -> Statistics:
    """The scores of `evaluate` for a long position's arrays, with no checks and no warnings."""
    known = np.isfinite(var) & ~np.isnan(returns)
    scores: Statistics = dict.fromkeys(SCORE_COLUMNS, np.nan)
    scores |= {"days": int(known.sum()), "missing": int((~known).sum()), "hits": 0, "es_days": 0}
    if not known.any():
        return scores | {"notes": "All tests undefined: no day has a VaR."}

    es = np.full(known.size, np.nan) if es is None else es
    returns, var, es = (np.asarray(x, dtype=np.float64) for x in (returns, var, es))
    if horizon == 1:  # the supervisors' rules are for one-day VaR
        scores |= basel_scores(returns, var, alpha)
    returns, var, es = returns[known], var[known], es[known]
    hit, losses, has_es = find_hits(returns, var), check_loss(returns, var, alpha), np.isfinite(es)
    scores |= {
        "hits": int(hit.sum()),
        "ratio": hit.sum() / (alpha * hit.size),
        "loss": losses.sum(),
        "mean_loss": losses.mean(),
        "mean_var": var.mean(),
        "es_days": int(has_es.sum()),
    }

    tests: dict[str, Callable[[], Statistics]] = {
        "uc": partial(kupiec, hit, alpha),
        "ind, cc": partial(christoffersen, hit, alpha),
        "dq": partial(dynamic_quantile, hit, var, alpha, seed, horizon=horizon),
        "duration": partial(duration_test, hit, seed, horizon),
    }
    if horizon > 1:
        tests["uc"] = partial(overlapping_kupiec, hit, alpha, horizon, seed)
        tests["ind, cc"] = partial(overlapping_christoffersen, hit, alpha, horizon, seed)
    undefined: dict[str, list[str]] = {}
    if np.any(es[has_es] <= 0):
        undefined["ES is not positive on every day"] = ["fz0, mf, z1, z2, nz"]
    elif has_es.any():
        tail = Shortfall(returns[has_es], var[has_es], es[has_es], alpha, horizon, seed)
        tests |= {"fz0": tail.loss, "mf": tail.mcneil_frey, "z1": tail.z1, "z2": tail.z2}
        tests["nz"] = tail.calibration
    for name, test in tests.items():
        try:
            scores |= test()
        except Undefined as reason:
            undefined.setdefault(str(reason), []).append(name)
    scores["notes"] = " ".join(
        f"{', '.join(names)} undefined: {reason}." for reason, names in undefined.items()
    )
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in scores.items()}
