"""Gerlach, Chen and Chan's summaries across markets (their Tables 4, 5 and 6)."""

import numpy as np
import pandas as pd

from bayesvar.checks import check_size
from bayesvar.evaluation.losses import Statistics
from bayesvar.evaluation.tables import read_table

FINITE_SAMPLE = {"uc": "uc_p_exact", "cc": "cc_p_exact", "dq": "dq_p_mc"}
ASYMPTOTIC = {"uc": "uc_p", "cc": "cc_p", "dq": "dq_p"}


def rank_models(
    scores: pd.DataFrame, *, size: float = 0.05, asymptotic: bool = False
) -> pd.DataFrame:
    """Summarise each model's hit ratios, ranks and rejections over markets.

    In each market models are ranked by how near their hit ratio is to 1. Of two that are
    equally near, the one under 1 ranks first; equal ratios share their mean rank.

    Parameters
    ----------
    scores
        One row for each series, model and alpha, with the scores of `evaluate`.
    size
        A test rejects when its p-value is at most this.
    asymptotic
        Count rejections by the chi-squared p-values, as the paper does, and not by the exact and
        Monte Carlo ones.

    Returns
    -------
    DataFrame
        A row for each alpha and model, by mean rank. docs/evaluation.md describes the columns.

    Examples
    --------
    >>> import bayesvar as bv
    >>> markets = {name: bv.example(name) for name in ("sp500", "nasdaq")}
    >>> run = bv.backtest(markets, ["hs", "hs-25"], alpha=0.05)
    >>> bv.rank_models(run.scores)["model"].tolist()
    ['hs-25', 'hs']
    """
    size = check_size(size)
    tests = ASYMPTOTIC if asymptotic else FINITE_SAMPLE
    table = read_table("scores", scores, [], ["ratio", *tests.values()])
    # Rounded, or 0.8 would be nearer to 1 than 1.2 is by a last bit, or the other way round.
    excess = (table["ratio"] - 1).round(9)
    distance = (excess.abs() + 1e-10 * (excess > 0)).groupby([table["alpha"], table["series"]])
    table["rank"], table["place"] = distance.rank(), distance.rank(method="min")
    rows = [
        {"alpha": alpha, "model": model} | _summarise(markets.dropna(subset="ratio"), tests, size)
        for (alpha, model), markets in table.groupby(["alpha", "model"], sort=False)
    ]
    return pd.DataFrame(rows).sort_values(["alpha", "rank_mean"], ignore_index=True)


def _summarise(markets: pd.DataFrame, tests: dict[str, str], size: float) -> Statistics:
    p_values = markets[list(tests.values())]
    rejected = p_values <= size
    return {
        "markets": len(markets),
        **_spread("ratio", markets["ratio"]),
        "first": (markets["place"] == 1).sum(),
        "top3": (markets["place"] <= 3).sum(),
        **_spread("rank", markets["rank"]),
        "rank_range": markets["rank"].max() - markets["rank"].min(),
        **{f"{test}_rejected": rejected[column].sum() for test, column in tests.items()},
        "any_rejected": rejected.any(axis=1).sum(),
        "untested": p_values.isna().any(axis=1).sum(),
    }


def _spread(name: str, values: pd.Series) -> Statistics:
    """The paper's "Std." is the sum of squared deviations from 1 over one less than the count."""
    msd = ((values - 1) ** 2).sum() / (len(values) - 1) if len(values) > 1 else np.nan
    return {f"{name}_mean": values.mean(), f"{name}_median": values.median(), f"{name}_msd": msd}
