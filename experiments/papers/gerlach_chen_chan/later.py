"""Past the paper: the same contest through 2008 and after, judged by check loss too."""

from functools import partial

import pandas as pd

import bayesvar as bv
from experiments.papers.gerlach_chen_chan import methods
from experiments.papers.gerlach_chen_chan.forecasts import later_forecasts, paper_forecasts
from experiments.papers.gerlach_chen_chan.tables import KEYS, score
from experiments.papers.harness import Run

BENCHMARK = "TCAV"  # the paper's choice
PERIODS = {"2006-2009": methods.METHODS, "2010-2015": methods.METHODS}
QUICK_PERIODS = {"2005-2005": methods.METHODS}
RANKS = ["ratio_msd", "rank_mean", "uc_rejected", "dq_rejected", "any_rejected"]


def later(run: Run) -> None:
    """Rejections are counted by finite-sample p-values, and ranks are among all of a period's."""
    studies = {"paper": paper_forecasts(run, methods.chosen(run, methods.METHODS))}
    for period, labels in (QUICK_PERIODS if run.quick else PERIODS).items():
        studies[period] = later_forecasts(run, methods.chosen(run, labels), period)
    tables = {
        period: run.once(f"{period}/contest", partial(_contest, forecasts))
        for period, forecasts in studies.items()
    }
    run.table("later", pd.concat(tables, names=["period"]).reset_index())


def _contest(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The contest over all markets together, and how many single markets keep each method."""
    pooled = bv.compare(forecasts, benchmark=BENCHMARK, pooled=True).set_index(KEYS)
    table = pooled[["loss_ratio", "rank", "dm_p", "mcs_p", "in_mcs"]].copy()
    table["markets_in_mcs"] = bv.compare(forecasts).groupby(KEYS)["in_mcs"].sum()
    days = forecasts.assign(flagged=forecasts["status"] != "ok").groupby(KEYS)
    table["hit_ratio"] = days["hit"].mean() / days["alpha"].first()
    table["forecasts"], table["flagged"] = days["var"].count(), days["flagged"].sum()
    return table.join(bv.rank_models(score(forecasts)).set_index(KEYS)[RANKS])
