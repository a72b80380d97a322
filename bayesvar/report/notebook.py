"""Fits and backtests as a notebook shows them: at once, with no plot, fit or script."""

from typing import TYPE_CHECKING

import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.calendar import describe_horizon
from bayesvar.data.units import units_of
from bayesvar.report.days import level_name
from bayesvar.report.league import COLUMNS, judged
from bayesvar.report.markup import (
    LOSS_COLUMNS,
    diagnostics_line,
    losses,
    noting,
    plain,
    render,
    tabulate,
)
from bayesvar.report.verdicts import alerts
from bayesvar.text import counted

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit

LEVEL = 0.9
MAX_ROWS = 60  # as pandas shows
SUMMARY = {"parameter": "Coefficient", "estimate": "Estimate", "se": "Standard error"}
SUMMARY |= {"low": "Low", "high": "High"}


def fit_html(fit: "Fit") -> str:
    """The next day's forecast, the coefficients and the diagnostics, after any problems."""
    with noting():
        forecast, summary = fit.forecast(LEVEL), fit.summary(LEVEL)
    problems, status = fit.diagnostics["problems"], forecast.attrs["status"]
    units = units_of(fit.returns)
    figures = losses(forecast, units, position_sign(fit.position))
    return render(
        "fit.html",
        title=f"{fit.model}: {level_name(fit.alpha)} of a {fit.position} position",
        scope=f"{fit.method}, {counted(len(fit.returns), 'day')}",
        alerts=[] if status == "ok" else [f"Do not rely on this fit ({status}).", *problems],
        level=f"{LEVEL:.0%}",
        span=describe_horizon(fit.returns.index),
        units="percent of the position" if units.is_share else units.words,
        forecast=tabulate(pd.DataFrame([figures]), LOSS_COLUMNS),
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
