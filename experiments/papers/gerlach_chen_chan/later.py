"""Past the paper: the same contest through 2008 and after, judged by check loss too."""

from functools import partial

import pandas as pd

import bayesvar as bv
from experiments.papers.gerlach_chen_chan import methods
from experiments.papers.gerlach_chen_chan.forecasts import later_forecasts, paper_forecasts
from experiments.papers.gerlach_chen_chan.tables import KEYS, score
from experiments.papers.harness import Run

BENCHMARK = "TCAV"  # the paper's choice
LAST_CRISIS_DAY = "2009-12-31"
RANKS = ["ratio_mean", "ratio_msd", "rank_mean", "uc_rejected", "dq_rejected", "any_rejected"]


def later(run: Run) -> None:
    labels = methods.chosen(run, methods.METHODS)
    after = later_forecasts(run, labels)
    crisis = after["date"] <= LAST_CRISIS_DAY
    periods = {
        "paper": paper_forecasts(run, labels),
        "2007-2015": after,
        "2007-2009": after[crisis],
        "2010-2015": after[~crisis],
    }
    tables = [
        run.once(f"later/losses-{period}", partial(_losses, period, forecasts))
        for period, forecasts in periods.items()
        if len(forecasts)
    ]
    run.table("later_losses", pd.concat(tables))
    ranks = bv.rank_models(run.once("later/scores", partial(score, after)))
    run.table("later_ranks", ranks[[*KEYS, *RANKS]])


def _losses(period: str, forecasts: pd.DataFrame) -> pd.DataFrame:
    """The contest over all markets together, and how many single markets keep each method."""
    pooled = bv.compare(forecasts, benchmark=BENCHMARK, pooled=True).set_index(KEYS)
    table = pooled[["loss_ratio", "rank", "dm_p", "mcs_p", "in_mcs"]].copy()
    table["markets_in_mcs"] = bv.compare(forecasts).groupby(KEYS)["in_mcs"].sum()
    days = forecasts.assign(flagged=forecasts["status"] != "ok").groupby(KEYS)
    table["hit_ratio"] = days["hit"].mean() / days["alpha"].first()
    table["forecasts"], table["flagged"] = days["var"].count(), days["flagged"].sum()
    return pd.concat({period: table}, names=["period"]).reset_index()
