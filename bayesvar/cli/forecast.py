"""`bayesvar forecast`."""

import itertools
import math
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from bayesvar.checks import check_alpha, check_count
from bayesvar.cli.estimation_flags import REPEATED, SOME_FAILED, Estimation, Format, name_device
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.errors import InputError
from bayesvar.text import printable

HEADINGS = {
    **{name: name for name in ("date", "series", "model", "alpha")},
    **{"var": "VaR", "var_low": "low", "var_high": "high", "es": "ES", "var_mcse": "MC error"},
    "status": "status",
}
MAX_SENTENCES = 4


def forecast(
    *data: Annotated[str, SOURCE],
    model: Annotated[tuple[str, ...], REPEATED] = ("as",),
    alpha: Annotated[tuple[float, ...], REPEATED] = (0.01,),
    level: float = 0.9,
    horizon: int = 1,
    calendar: str | None = None,
    state: Path | None = None,
    format: Format = "table",
    estimation: Estimation | None = None,
    reading: Reading | None = None,
) -> int:
    """Forecast the next day's Value-at-Risk.

    Parameters
    ----------
    data
        Files of prices or returns, - for standard input, or example:sp500.
    model
        A name that `bayesvar models` lists. Repeat it for several.
    alpha
        The tail probability: 0.01 for 99% VaR. Repeat it for several.
    level
        The probability of the interval around VaR.
    horizon
        Forecast the return over this many days.
    calendar
        The exchange, such as XNYS or XLON, whose holidays date the forecast.
    state
        A file that keeps the fits between runs, so that each takes in only the new days.
    format
        How to write the result.
    """
    alphas, reading = [check_alpha(value) for value in alpha], reading or Reading()
    unread: dict[str, str] = {}
    markets = load_markets(list(data), reading, unread)
    arguments = (estimation or Estimation()).prepare(reading)

    import pandas as pd

    from bayesvar.data.calendar import describe_day
    from bayesvar.engine.devices import find, placed
    from bayesvar.execution.progress import progress_bar
    from bayesvar.export import write_records
    from bayesvar.fitting.options import check_level
    from bayesvar.morning import fit_each, wanted_fits
    from bayesvar.report.sentences import forecast_sentence, units_line
    from bayesvar.report.terminal import show_table

    check_level(level)
    check_count("horizon", horizon, 1)
    days = {name: describe_day(y.index, horizon, calendar) for name, y in markets.items()}
    device = arguments.pop("device")
    inputs = {name: arguments.pop(name) for name in ("exog", "market", "implied")}
    inputs["ranges"] = markets.ranges(model)
    wanted, errors = wanted_fits(markets, list(model), alphas, inputs=inputs, **arguments)
    placement = find(device, len(wanted))
    with placed(placement), progress_bar("Fitting", len(wanted)) as tick:
        use = partial(_row, level=level, horizon=horizon, calendar=calendar)
        rows, failures = fit_each(wanted, use, state, reading.start, _note, tick)
    errors += failures
    if not rows:
        raise InputError("\n".join(errors))
    for message in errors:
        _note(f"error: {message}")

    name_device(placement.name)
    _uncross(rows)
    if format == "table":
        show_table(pd.DataFrame([row | {"date": days[row["series"]]} for row in rows]), HEADINGS)
        print(units_line({row["series"]: markets[row["series"]] for row in rows}))
        for row in rows[: len(rows) if len(rows) <= MAX_SENTENCES else 1]:
            print("\n" + forecast_sentence(row, level, markets[row["series"]], calendar))
    else:
        write_records(pd.DataFrame(rows), format)
    flagged = any(row["status"] != "ok" for row in rows)
    return SOME_FAILED if unread or errors or flagged else 0


def _note(text: str) -> None:
    sys.stderr.write(f"{printable(text)}\n")


def _row(
    series: str, fitted: Any, level: float, horizon: int, calendar: str | None
) -> dict[str, Any]:
    figures = fitted.forecast(level, horizon, calendar)
    return {
        "date": figures.name,
        "series": series,
        "model": fitted.model,
        "alpha": fitted.alpha,
        "position": fitted.position,
        "horizon": horizon,
        **figures,
        "var_mcse": fitted.diagnostics.get("var_mcse", math.nan) if horizon == 1 else math.nan,
        "status": figures.attrs["status"],
        "device": fitted.device,
        "units": figures.attrs["units"],
    }


def _uncross(rows: list[dict[str, Any]]) -> None:
    import numpy as np

    from bayesvar.forecasters.base import FORECAST_COLUMNS, rearrange_forecasts

    for _, group in itertools.groupby(rows, lambda row: (row["series"], row["model"])):
        levels = list(group)
        figures = np.array([[row[figure] for figure in FORECAST_COLUMNS] for row in levels])
        status = np.array([row["status"] for row in levels])
        ordered = rearrange_forecasts([row["alpha"] for row in levels], figures, status)
        for row, values in zip(levels, ordered.tolist(), strict=True):
            row.update(zip(FORECAST_COLUMNS, values, strict=True))
