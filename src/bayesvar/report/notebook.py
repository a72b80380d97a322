"""Fits and backtests as a notebook shows them: at once, with no plot, fit or script."""

from typing import TYPE_CHECKING

from bayesvar.report.days import day_name, level_name
from bayesvar.report.diagnostics import diagnostics_line
from bayesvar.report.league import COLUMNS, judged
from bayesvar.report.markup import noting, plain, render, tabulate
from bayesvar.report.verdicts import alerts
from bayesvar.text import counted

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit

LEVEL = 0.9
MAX_ROWS = 60  # as pandas shows
SUMMARY = {"parameter": "Coefficient", "estimate": "Estimate", "se": "Standard error"}
SUMMARY |= {"low": "Low", "high": "High"}
FORECAST = {"var": "VaR", "var_low": "VaR low", "var_high": "VaR high"}
FORECAST |= {"es": "ES", "es_low": "ES low", "es_high": "ES high"}


def fit_html(fit: "Fit") -> str:
    """The next day's forecast, the coefficients and the diagnostics, after any problems."""
    with noting():
        forecast, summary = fit.forecast(LEVEL), fit.summary(LEVEL)
    problems, status = fit.diagnostics["problems"], forecast.attrs["status"]
    return render(
        "fit.html",
        title=f"{fit.model}: {level_name(fit.alpha)} of a {fit.position} position",
        scope=f"{fit.method}, {counted(len(fit.returns), 'day')}",
        alerts=[] if status == "ok" else [f"Do not rely on this fit ({status}).", *problems],
        level=f"{LEVEL:.0%}",
        day=day_name(forecast.name),
        forecast=tabulate(forecast.to_frame().T, {k: (v, plain) for k, v in FORECAST.items()}),
        summary=tabulate(summary.reset_index(), {k: (v, plain) for k, v in SUMMARY.items()}),
        diagnostics=diagnostics_line(fit.diagnostics),
    )


def backtest_html(run: "Backtest") -> str:
    """The main scores and each model's verdict, after any flagged days."""
    scores = judged(run.scores).drop(columns=["mean_var", "fz0"])
    return render(
        "backtest.html",
        position=run.settings["position"],
        alerts=alerts(run),
        scores=tabulate(scores.head(MAX_ROWS), COLUMNS),
        hidden=max(0, len(scores) - MAX_ROWS),
    )
