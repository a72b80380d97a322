"""Tables 41.1, 41.5 and 41.6: the data, and the coefficients at the chapter's lags."""

import pandas as pd
from matplotlib.figure import Figure

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam import published
from experiments.papers.xiao_guo_lam.weeks import (
    ALPHA,
    WEEKDAYS,
    at_paper_estimates,
    each_market,
    hit_percent,
    paper_model,
    weeks,
)


def summary(run: Run) -> None:
    run.table("table41_1", each_market(run, "summary", _summary))


def estimates(run: Run) -> None:
    run.table("table41_5_6", each_market(run, "estimates", _estimates))
    paths = each_market(run, "paths", _paths)
    rows = [
        {
            "market": market,
            "coefficients": source,
            "hit_percent": hit_percent(days["return"], days[source]),
            "mean_var": days[source].mean(),
            "least_var": days[source].min(),
            "constant_var": -days["return"].quantile(ALPHA),
            "loss": bv.evaluate(days["return"].to_numpy(), days[source].to_numpy(), ALPHA)["loss"],
        }
        for market, days in paths.groupby("market", sort=False)
        for source in ("paper", "ours")
    ]
    run.table("paper_coefficients", pd.DataFrame(rows))
    run.figure("var", _plot(paths))


def _summary(run: Run, market: str) -> pd.DataFrame:
    rows = {"paper": {"weeks": published.WEEKS[market], **published.SUMMARY.loc[market]}}
    for weekday in WEEKDAYS:
        returns = weeks(run, market, weekday)
        figures = returns.agg(["count", "mean", "std", "max", "min", "skew", "kurt"]).tolist()
        figures += [returns.autocorr(lag) for lag in (1, 2, 3, 4, 5, 10)]
        rows[weekday] = dict(zip(rows["paper"], figures, strict=True))
    return pd.DataFrame(rows).T.reset_index(names="source")


def _estimates(run: Run, market: str) -> pd.DataFrame:
    fit = bv.fit(weeks(run, market), paper_model(market), ALPHA)
    table = published.coefficients(market).assign(ours=fit.params, ours_se=fit.se)
    table["gap_in_our_se"] = (table["ours"] - table["paper"]) / table["ours_se"]
    return table.reset_index(names="parameter")


def _paths(run: Run, market: str) -> pd.DataFrame:
    returns = weeks(run, market)
    columns = {
        "return": returns,
        "paper": at_paper_estimates(returns, market).var,
        "ours": bv.fit(returns, paper_model(market), ALPHA).var,
    }
    return pd.DataFrame(columns).dropna().reset_index(names="date")


def _plot(paths: pd.DataFrame) -> Figure:
    groups = paths.groupby("market", sort=False)
    figure = Figure(figsize=(8, 1 + len(groups)), layout="constrained")
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (market, days) in zip(panels, groups, strict=True):
        for source, label in {"paper": "Published coefficients", "ours": "Ours"}.items():
            axes.plot(days["date"], 100 * days[source], linewidth=0.7, label=label)
        axes.set_ylim(bottom=0)
        axes.text(0.01, 0.92, str(market), transform=axes.transAxes, va="top")
    figure.legend(handles=list(panels[0].lines), loc="outside upper center", ncols=2)
    figure.supylabel("Weekly 5% VaR, percent")
    return figure
