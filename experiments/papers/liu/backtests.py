"""Tables 10.1 to 10.4 and Figures 10.1 to 10.6: the rolling backtests."""

import pandas as pd
from matplotlib.figure import Figure

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.liu.design import BLOCKS, LAWS, LEVELS, MODELS, Design, design, published

FORECAST_COLUMNS = ["hits", "mean_var", "capital", "uc", "ind", "cc"]
PANELS = [("GARCH", "OGARCH"), ("EGARCH", "OEGARCH"), ("OGARCH", "GPD180", "C-GEV63")]
GREEN_MULTIPLIER, QUARTER, YEAR = 3, 60, 250


def backtests(run: Run) -> None:
    plan = design(run)
    forecasts = pd.concat([forecasts_of(run, name) for name in plan.models], ignore_index=True)
    keys = ["model", "alpha"]
    ours = run.once("scores", lambda: score(forecasts).merge(_confidence_set(forecasts), on=keys))
    table = ours.merge(published("backtests"), "left", keys, suffixes=("", "_paper"))
    paired = [name + suffix for name in FORECAST_COLUMNS for suffix in ("_paper", "")]
    columns = [*keys, *paired, *ours.columns.drop([*keys, *FORECAST_COLUMNS])]
    run.table("table10", table[columns].sort_values("alpha", kind="stable"))
    aligned = run.once("aligned-GEV63", lambda: score(_from_first_day(plan, "GEV63")))
    run.table("gev63_aligned", aligned)
    run.figure("figure10", _paths(forecasts[forecasts["alpha"] == 0.01]))


def forecasts_of(run: Run, name: str) -> pd.DataFrame:
    def compute() -> pd.DataFrame:
        plan = design(run)
        schedule = plan.test_days, plan.window, plan.refit_every
        return bv.backtest(plan.returns, MODELS[name], LEVELS, *schedule).forecasts

    return run.once(f"forecasts-{name}", compute).assign(model=name)


def score(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The paper's measures, and the capital if no number of hits raised the multiplier."""
    rows = []
    for (model, alpha), days in forecasts.groupby(["model", "alpha"], sort=False):
        var = days["var"]
        figures = bv.evaluate(days["return"].to_numpy(), var.to_numpy(), alpha)
        figures["capital"] = figures["mean_capital"]
        green = var.clip(lower=GREEN_MULTIPLIER * var.rolling(QUARTER).mean()).shift().iloc[YEAR:]
        rows.append(
            {
                "model": model,
                "alpha": alpha,
                **figures[[*FORECAST_COLUMNS, "uc_p", "ind_p", "cc_p", "loss"]],
                "capital_no_add_on": green.mean() if alpha == 0.01 else None,
                "flagged": int((days["status"] != "ok").sum()),
            }
        )
    return pd.DataFrame(rows)


def _confidence_set(forecasts: pd.DataFrame) -> pd.DataFrame:
    return bv.compare(forecasts)[["model", "alpha", "mcs_p"]]


def _from_first_day(plan: Design, law: str) -> pd.DataFrame:
    """Forecasts from blocks that start on a window's first day, and so omit its newest days."""
    spare = plan.window % BLOCKS[law]
    earlier = plan.returns.iloc[: len(plan.returns) - spare]
    schedule = plan.test_days, plan.window - spare, plan.refit_every
    forecasts = bv.backtest(earlier, LAWS[law], LEVELS, *schedule).forecasts
    later = plan.returns.shift(-spare)
    return forecasts.assign(model=law, **{"return": forecasts["date"].map(later)})


def _paths(forecasts: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    var = forecasts.pivot(index="date", columns="model", values="var")
    returns = forecasts.groupby("date")["return"].first()
    for axes, names in zip(figure.subplots(len(PANELS), sharex=True), PANELS, strict=True):
        axes.plot(returns, ".", color="grey", markersize=3)
        for name in names:
            axes.plot(-var[name], linewidth=1.1, label=name)
        axes.legend(loc="upper left", ncols=len(names))
    figure.supylabel("Return and minus the 1% VaR, percent")
    return figure
