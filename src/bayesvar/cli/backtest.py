"""`bayesvar backtest`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bayesvar.cli.estimation import REPEATED, SOME_FAILED, Estimation, Format
from bayesvar.cli.evaluate import show_scores
from bayesvar.cli.reading import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.errors import InputError, check_alpha

if TYPE_CHECKING:
    from bayesvar.forecasting.run import Backtest


def backtest(
    *data: Annotated[str, SOURCE],
    model: Annotated[tuple[str, ...], REPEATED] = ("as",),
    alpha: Annotated[tuple[float, ...], REPEATED] = (0.01,),
    test_days: int = 500,
    window: int | None = None,
    refit_every: int = 1,
    level: float = 0.9,
    out: Path | None = None,
    format: Format = "table",
    estimation: Estimation | None = None,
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
    out
        A folder for forecasts.csv, scores.csv and report.html.
    format
        How to write the scores.
    """
    alphas, reading = [check_alpha(value) for value in alpha], reading or Reading()
    markets = load_markets(list(data), reading)
    arguments = (estimation or Estimation()).prepare(reading)
    if out is not None:
        _check_writable(out)

    from bayesvar.forecasting import backtesting

    run = backtesting.backtest(
        markets,
        model,
        alphas,
        test_days,
        window,
        refit_every,
        level=level,
        progress=True,
        **arguments,
    )
    saved = out is None or _save(run, out)
    show_scores(run.scores, format)
    failed = run.errors or (run.forecasts["status"] == "failed").any() or not saved
    return SOME_FAILED if failed else 0


def _check_writable(folder: Path) -> None:
    """Find out before the work, not after it."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--out needs a folder that can be written to, and {nearest} is none.")


def _save(run: "Backtest", folder: Path) -> bool:
    from bayesvar.atomic import replacing
    from bayesvar.report.tables import write_records

    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, frame in (("forecasts", run.forecasts), ("scores", run.scores)):
            with replacing(folder / f"{name}.csv") as stream:
                write_records(frame, "csv", stream)
        run.report(folder / "report.html")
    except OSError as error:
        print(f"error: cannot write to {folder}: {error.strerror}.", file=sys.stderr)
        return False
    print(f"Wrote forecasts.csv, scores.csv and report.html to {folder}.", file=sys.stderr)
    return True
