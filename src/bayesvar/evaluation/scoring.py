"""Every backtest of one series of forecasts, gathered in one row of figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, check_count
from bayesvar.errors import UndefinedTestWarning, warn
from bayesvar.evaluation.basel import basel_figures
from bayesvar.evaluation.coverage import christoffersen, kupiec
from bayesvar.evaluation.duration import duration_test
from bayesvar.evaluation.dynamic_quantile import dynamic_quantile
from bayesvar.evaluation.inputs import align_forecasts
from bayesvar.evaluation.losses import Figures, Floats, Undefined, check_loss, find_hits
from bayesvar.evaluation.shortfall import mcneil_frey, shortfall_scores, tail_size

SCORE_COLUMNS = (
    *("days", "hits", "ratio", "loss"),
    *("uc", "uc_p", "ind", "ind_p", "cc", "cc_p", "dq", "dq_p", "zone"),
    *("missing", "mean_loss", "mean_var"),
    *("uc_p_exact", "ind_p_exact", "cc_p_exact", "dq_p_mc", "dq_df"),
    *("duration", "duration_p", "duration_p_mc", "duration_shape"),
    *("zone_hits", "zone_all", "multiplier", "frtb_multiplier", "frtb_desk", "mean_capital"),
    *("es_days", "fz0", "mf", "mf_p", "z1", "z2"),
    "notes",
)


def evaluate(
    returns: Any, var: Any, alpha: float, es: Any = None, *, position: str = "long", seed: int = 0
) -> pd.Series:
    """Backtest one-day VaR forecasts, and ES forecasts if there are any.

    Parameters
    ----------
    returns
        The realised returns. Series are aligned on their dates, arrays by position.
    var
        VaR as positive losses in the units of the returns, each dated by the day it is for. Days
        on which it is NaN are left out and counted in `missing`.
    alpha
        The tail probability: 0.01 for 99% VaR.
    es
        Expected shortfall at the same level, given like `var`.
    position
        "long", where a hit is `return < -var`, or "short", where it is `return > var`.
    seed
        The seed of the Monte Carlo and bootstrap p-values.

    Returns
    -------
    Series
        `days`, `hits`, `ratio` (hits over expected hits), `loss` (the summed check loss), the
        tests `uc`, `ind`, `cc` and `dq` with their p-values, the Basel `zone`, and the further
        figures of docs/evaluation.md. A figure that does not apply is NaN. So is a test that is
        undefined for these data, and then `notes` says why.
    """
    alpha, seed = check_alpha(alpha), check_count("seed", seed, 0)
    days = align_forecasts(returns, var, es, alpha, position).days
    figures = score(
        days["return"].to_numpy(), days["var"].to_numpy(), alpha, days["es"].to_numpy(), seed
    )
    if figures["notes"]:
        warn(
            f"Some figures are NaN. {figures['notes']} "
            "The others stand; too few days or hits call for a longer sample.",
            UndefinedTestWarning,
        )
    return pd.Series(figures, dtype=object)


def score(
    returns: Floats, var: Floats, alpha: float, es: Floats | None = None, seed: int = 0
) -> Figures:
    """The figures of `evaluate` for a long position's arrays, with no checks and no warnings."""
    known = np.isfinite(var)
    figures: Figures = dict.fromkeys(SCORE_COLUMNS, np.nan)
    figures |= {"days": int(known.sum()), "missing": int((~known).sum()), "hits": 0, "es_days": 0}
    if not known.any():
        return figures | {"notes": "All tests undefined: no day has a VaR."}

    es = np.full(known.size, np.nan) if es is None else es
    returns, var, es = (np.asarray(x, dtype=np.float64)[known] for x in (returns, var, es))
    hit = find_hits(returns, var)
    losses = check_loss(returns, var, alpha)
    has_es = np.isfinite(es)
    figures |= {
        "hits": int(hit.sum()),
        "ratio": hit.sum() / (alpha * hit.size),
        "loss": losses.sum(),
        "mean_loss": losses.mean(),
        "mean_var": var.mean(),
        "es_days": int(has_es.sum()),
    }
    figures |= kupiec(hit, alpha) | basel_figures(hit, var, alpha)

    tests: dict[str, Callable[[], Figures]] = {
        "ind, cc": lambda: christoffersen(hit, alpha),
        "dq": lambda: dynamic_quantile(hit, var, alpha, seed),
        "duration": lambda: duration_test(hit, seed),
    }
    undefined: dict[str, list[str]] = {}
    if np.any(es[has_es] <= 0):
        undefined["ES is not positive on every day"] = ["fz0, mf, z1, z2"]
    elif has_es.any():
        tail = returns[has_es], var[has_es], es[has_es]
        figures |= shortfall_scores(*tail, alpha)
        tests |= {"mf": lambda: mcneil_frey(*tail, seed), "z1": lambda: tail_size(*tail)}
    for name, test in tests.items():
        try:
            figures |= test()
        except Undefined as reason:
            undefined.setdefault(str(reason), []).append(name)
    figures["notes"] = " ".join(
        f"{', '.join(names)} undefined: {reason}." for reason, names in undefined.items()
    )
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in figures.items()}
