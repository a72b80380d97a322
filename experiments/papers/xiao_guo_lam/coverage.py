"""Table 41.7 in sample, and the same comparison on weeks that the fits have not seen."""

from functools import partial

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam.published import COVERAGE, LEVELS
from experiments.papers.xiao_guo_lam.weeks import each_market, hit_percent, weeks

MODELS = {
    "arch-qr": "arch-qr",
    "garch-qr": "garch-qr",
    "qar": "qar",
    "garch": "garch(ar=1)",
    "riskmetrics": "riskmetrics(decay=0.95)",
}
TEST_WEEKS = 520


def in_sample(run: Run) -> None:
    run.table("table41_7", each_market(run, "coverage", _in_sample))


def out_of_sample(run: Run) -> None:
    forecasts = pd.concat(
        each_market(run, f"forecasts-{name}", partial(_forecasts, name=name)) for name in MODELS
    )
    scores = run.once("scores", lambda: _scores(forecasts))
    run.table("backtests", scores)
    pooled = run.once("pooled", lambda: _pooled(forecasts))
    totals = scores.groupby(["alpha", "model"], sort=False).agg(
        hit_percent=("hit_percent", "mean"),
        uc_rejected=("uc_p_exact", lambda p: (p < 0.05).sum()),
        dq_rejected=("dq_p_mc", lambda p: (p < 0.05).sum()),
        flagged=("flagged", "sum"),
    )
    run.table("backtests_pooled", pooled.join(totals, ["alpha", "model"]))


def _levels(run: Run) -> list[float]:
    return LEVELS[2:] if run.quick else LEVELS


def _in_sample(run: Run, market: str) -> pd.DataFrame:
    returns, rows = weeks(run, market), []
    for name, model in MODELS.items():
        printed = dict(zip(LEVELS, COVERAGE.get((name, market), []), strict=False))
        for alpha in _levels(run):
            fit = bv.fit(returns, model, alpha)
            row = {"model": name, "alpha": alpha, "paper": printed.get(alpha, np.nan)}
            row["ours"] = hit_percent(returns, fit.var)
            row["binomial_se"] = 100 * np.sqrt(alpha * (1 - alpha) / fit.var.count())
            if name == "garch":
                row["mean_added"] = hit_percent(returns, _with_mean_added(fit))
            if alpha in printed:
                # The multiple of our VaR that would be hit as often as the chapter's.
                row["multiple"] = (-returns / fit.var).quantile(1 - printed[alpha] / 100)
            rows.append(row)
    return pd.DataFrame(rows)


def _with_mean_added(fit: bv.Fit) -> pd.Series:
    """Section 41.2 prints VaR as the mean plus z sigma, where (41.1) needs the mean taken off."""
    centre, slope = fit.params[["mean", "ar_1"]]
    return fit.var + 2 * (centre + slope * (fit.returns.shift() - centre))


def _forecasts(run: Run, market: str, name: str) -> pd.DataFrame:
    count, every = (260, 130) if run.quick else (TEST_WEEKS, 1)
    backtest = bv.backtest(weeks(run, market), MODELS[name], _levels(run), count, None, every)
    return backtest.forecasts.assign(model=name)


def _scores(forecasts: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (market, alpha, name), days in forecasts.groupby(["market", "alpha", "model"], sort=False):
        figures = bv.evaluate(days["return"].to_numpy(), days["var"].to_numpy(), alpha)
        rows.append(
            {
                "market": market,
                "alpha": alpha,
                "model": name,
                "hit_percent": 100 * figures["hits"] / figures["days"],
                **figures[["mean_var", "loss", "uc_p_exact", "dq_p_mc"]],
                "flagged": int((days["status"] != "ok").sum()),
            }
        )
    return pd.DataFrame(rows)


def _pooled(forecasts: pd.DataFrame) -> pd.DataFrame:
    comparison = bv.compare(forecasts, benchmark="garch", pooled=True)
    return comparison[["alpha", "model", "loss_ratio", "dm_p", "mcs_p"]]
