"""Tables 2 to 6: the markets, and the twelve methods' hit ratios, ranks and rejections."""

from functools import partial

import pandas as pd

import bayesvar as bv
from experiments.markets import LAST_PAPER_DAY
from experiments.papers.gerlach_chen_chan import methods
from experiments.papers.gerlach_chen_chan.forecasts import paper_forecasts
from experiments.papers.gerlach_chen_chan.published import beside_published
from experiments.papers.harness import Run

KEYS = ["alpha", "model"]
P_VALUES = ["uc_p", "cc_p", "dq_p", "uc_p_exact", "cc_p_exact", "dq_p_mc"]
SUMMARIES = {
    "table4": ["ratio_mean", "ratio_median", "ratio_msd", "first", "top3"],
    "table5": ["rank_mean", "rank_median", "rank_msd", "rank_range"],
    "table6": [
        *("uc_rejected", "cc_rejected", "dq_rejected", "any_rejected"),
        *("any_rejected_finite_sample", "untested"),
    ],
}


def table2(run: Run) -> None:
    returns = pd.DataFrame(methods.histories(run)).sort_index().loc[:LAST_PAPER_DAY]
    moments = returns.agg(["count", "mean", "var", "skew", "kurt"]).T
    moments.columns = ["days", "mean", "variance", "skewness", "excess_kurtosis"]
    table = moments.astype({"days": int}).reset_index(names="series")
    run.table("table2", beside_published(table, "table2", ["series"]))


def tables3to6(run: Run) -> None:
    """Columns ending in `_calibrated` repeat the contest with calibrated CAViaR posteriors."""
    labels = methods.chosen(run, methods.TWELVE | methods.CALIBRATED)
    scores = run.once("paper/scores", partial(score, paper_forecasts(run, labels)))
    ratios = scores.pivot_table("ratio", KEYS, "series", sort=False)
    ratios["flagged_days"] = scores.groupby(KEYS)["flagged"].sum()
    run.table("table3", ratios.reset_index().sort_values("alpha", kind="stable"))

    swapped = scores[~scores["model"].isin(methods.CAVIAR)]
    swapped = swapped.assign(model=swapped["model"].str.removesuffix(" calibrated"))
    plain, calibrated = _ranks(scores[scores["model"].isin(methods.TWELVE)]), _ranks(swapped)
    for name, columns in SUMMARIES.items():
        table = plain[columns].join(calibrated[columns].add_suffix("_calibrated")).reset_index()
        run.table(name, beside_published(table, "tables4to6", KEYS))


def score(forecasts: pd.DataFrame) -> pd.DataFrame:
    """A row for each level, method and market. Flagged forecasts are counted, and kept in."""
    rows = []
    for (alpha, model, series), days in forecasts.groupby([*KEYS, "series"], sort=False):
        figures = bv.evaluate(days["return"].to_numpy(), days["var"].to_numpy(), alpha)
        rows.append(
            {"alpha": alpha, "model": model, "series": series}
            | dict(figures[["days", "hits", "ratio", *P_VALUES]])
            | {"flagged": (days["status"] != "ok").sum()}
        )
    return pd.DataFrame(rows)


def _ranks(scores: pd.DataFrame) -> pd.DataFrame:
    """Rejections go by chi-squared p-values, as in the paper. Methods come in its order."""
    table = bv.rank_models(scores, asymptotic=True).set_index(KEYS)
    table["any_rejected_finite_sample"] = bv.rank_models(scores).set_index(KEYS)["any_rejected"]
    order = [label for label in methods.TWELVE if label in set(scores["model"])]
    return table.reindex(pd.MultiIndex.from_product([methods.LEVELS, order], names=KEYS))
