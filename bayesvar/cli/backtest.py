"""`bayesvar backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bayesvar.checks import check_alpha
from bayesvar.cli.estimation_flags import REPEATED, SOME_FAILED, Estimation, Format, name_device
from bayesvar.cli.evaluate import show_scores
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.cli.worker_flags import Workers
from bayesvar.text import say

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


def backtest(
    *data: Annotated[str, SOURCE],
    model: Annotated[tuple[str, ...], REPEATED] = ("as",),
    alpha: Annotated[tuple[float, ...], REPEATED] = (0.01,),
    test_days: int = 500,
    window: int | None = None,
    refit_every: int = 1,
    level: float = 0.9,
    horizon: int = 1,
    out: Path | None = None,
    format: Format = "table",
    estimation: Estimation | None = None,
    workers: Workers | None = None,
    reading: Reading | None = None,
) -> int:
    """Forecast each of the last days from the days before it, and score the forecasts.

    Parameters
    ----------
    data
        Files of prices or returns, - for standard input, or example:sp500.
    model
        A name that `bayesvar models` lists. Repeat it for several.
    alpha
        The tail probability: 0.01 for 99% VaR. Repeat it for several.
    test_days
        How many days to forecast.
    window
        Train on this many days before each forecast, rather than on all.
    refit_every
        Days between estimates.
    level
        The probability of the interval around VaR.
    horizon
        Forecast the return over this many days. The tests allow for the overlap.
    out
        A folder for forecasts.csv, scores.csv and report.html. It keeps finished work, so
        the same command resumes.
    format
        How to write the scores.
    """
    alphas, reading = [check_alpha(value) for value in alpha], reading or Reading()
    unread: dict[str, str] = {}
    markets = load_markets(list(data), reading, unread)
    estimation = estimation or Estimation()
    arguments = estimation.prepare(reading)

    from bayesvar.backtesting.backtest import backtest as run_backtest

    with (workers or Workers()).executor(estimation.device) as executor:
        run = run_backtest(
            markets,
            model,
            alphas,
            test_days,
            window,
            refit_every,
            executor,
            level=level,
            horizon=horizon,
            out=out,
            progress=True,
            ranges=markets.ranges(model),
            **arguments,
        )
    run.errors.update(unread)
    name_device(run.settings["device"])
    try:
        if out is not None:
            _write_report(run, out)
    finally:
        show_scores(run.scores, format)
    return SOME_FAILED if run.errors or (run.forecasts["status"] == "failed").any() else 0


def _write_report(run: "Backtest", folder: Path) -> None:
    from bayesvar.execution.checkpoints import writing_to

    with writing_to(folder):
        run.report(folder / "report.html")
    say(f"Wrote forecasts.csv, scores.csv and report.html to {folder}.")
