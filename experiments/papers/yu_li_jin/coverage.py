"""Tables 2 to 5: hits on the last 500 days of four indices, with every model fitted once."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.yu_li_jin.design import DIRECT, MARKETS, TEST_DAYS, markets, published

LEVELS = (0.05, 0.01)
MODELS = ("garch-n", "garch-t", "igarch-n", "igarch-t", "riskmetrics", *DIRECT)
SEEDS = 5  # of the direct models' search. The first is reported, and the rest give a range.


def full_name(series: str, model: str) -> str:
    return f"{model}(ar={MARKETS[series].ar})" if model in DIRECT else model


def held(returns: pd.Series, series: str, model: str, seeds: int) -> pd.DataFrame:
    name = full_name(series, model)
    runs = [
        bv.backtest(returns, name, LEVELS, TEST_DAYS, refit_every=TEST_DAYS, seed=seed)
        for seed in range(seeds if model in DIRECT else 1)
    ]
    scores = [run.scores.set_index("alpha") for run in runs]
    hits = pd.concat([own["hits"] for own in scores], axis=1)
    forecasts = runs[0].forecasts
    table = scores[0][["hits", "uc_p", "dq_p", "loss"]].assign(
        fewest_hits=hits.min(axis=1),
        most_hits=hits.max(axis=1),
        flagged=(forecasts["status"] != "ok").groupby(forecasts["alpha"]).sum(),
        nu=bv.fit(returns.iloc[:-TEST_DAYS], name).params["nu"] if name.endswith("-t") else np.nan,
    )
    return table.reset_index().assign(series=series, model=model)


def with_hindsight(returns: pd.Series, series: str, model: str) -> pd.DataFrame:
    """The same count from a fit that has seen the test days. It is no forecast, but a check on
    whether the printed figures could have come from such fits."""
    rows = []
    for alpha in LEVELS:
        fit = bv.fit(returns, full_name(series, model), alpha)
        hits = (returns < -fit.var).iloc[-TEST_DAYS:].sum()
        rows.append((alpha, hits, fit.params.get("nu", np.nan)))
    return pd.DataFrame(rows, columns=["alpha", "hits_hindsight", "nu_hindsight"])


def rank_sums(table: pd.DataFrame) -> pd.DataFrame:
    """Ranks by distance from the expected hits, as in the paper, and by check loss."""
    expected = (TEST_DAYS * table["alpha"]).round()
    criteria = {
        "by_hits": (table["hits"] - expected).abs(),
        "by_hits_published": (table["hits_published"] - expected).abs(),
        "by_loss": table["loss"],
    }
    ranks = pd.DataFrame(criteria).groupby([table["alpha"], table["series"]]).rank()
    return ranks.groupby([table["alpha"], table["model"]], sort=False).sum().reset_index()


def tables2to5(run: Run) -> None:
    seeds = 1 if run.quick else SEEDS
    ours = pd.concat(
        run.once(f"{series}-{model}", partial(held, returns, series, model, seeds)).merge(
            run.once(f"hindsight-{series}-{model}", partial(with_hindsight, returns, series, model))
        )
        for series, returns in markets(run).items()
        for model in MODELS
    )
    table = published("tables2and4").merge(ours, on=["alpha", "series", "model"])
    table["uc_p_published"] = [
        kupiec(hits, alpha) for hits, alpha in table[["hits_published", "alpha"]].to_numpy()
    ]
    columns = ["hits", "hits_published", "fewest_hits", "most_hits", "uc_p", "uc_p_published"]
    columns += ["dq_p", "loss", "nu", "nu_published", "flagged", "hits_hindsight", "nu_hindsight"]
    run.table("tables2and4", table[["alpha", "series", "model", *columns]])
    run.table("tables3and5", rank_sums(table))


def kupiec(hits: int, alpha: float) -> float:
    """The p-value of a printed count, which comes with no forecasts to evaluate."""
    fitted, claimed = stats.binom.logpmf(hits, TEST_DAYS, [hits / TEST_DAYS, alpha])
    return stats.chi2.sf(2 * (fitted - claimed), 1)
