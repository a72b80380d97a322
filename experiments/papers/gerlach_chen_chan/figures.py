"""Figures 1 and 2: four methods' forecasts for the Italian market."""

import pandas as pd
from matplotlib.figure import Figure

from experiments.papers.gerlach_chen_chan import methods
from experiments.papers.gerlach_chen_chan.forecasts import paper_forecasts
from experiments.papers.harness import Run

LINES = {
    "ST": {"color": "#c98a3c", "linestyle": ":"},
    "GK": {"color": "#2a8a57", "linestyle": "--"},
    "GJR": {"color": "#c1272d"},
    "TCAV": {"color": "#1d5a9b"},
}


def figures(run: Run) -> None:
    forecasts = paper_forecasts(run, methods.chosen(run, LINES))
    market = forecasts[forecasts["series"] == ("sp500" if run.quick else "ftse_mib")]
    for number, (_, days) in enumerate(market.groupby("alpha"), 1):
        run.figure(f"figure{number}", _plot(days))


def _plot(days: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 4.5))
    ax, once = figure.subplots(), days.drop_duplicates("date")
    ax.plot(once["date"], once["return"], "o", color="#858d96", markersize=3, fillstyle="none")
    for label, own in days.groupby("model", sort=False):
        legend = f"{label}: {own['hit'].sum()} hits"
        ax.plot(own["date"], -own["var"], linewidth=1.1, label=legend, **LINES[label])
    series, alpha = days.iloc[0][["series", "alpha"]]
    title = f"{series}: forecasts of the {alpha:.0%} quantile; {alpha * len(once):g} hits expected"
    ax.set(title=title, ylabel="Percent log return")
    ax.legend(loc="lower left", ncols=2, frameon=False)
    return figure
