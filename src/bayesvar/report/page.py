"""A backtest as one self-contained HTML page."""

import hashlib
import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvar import __version__
from bayesvar.atomic import replacing
from bayesvar.errors import InputError
from bayesvar.report import diagnostics, images, verdicts
from bayesvar.report.days import day_name, level_name
from bayesvar.report.league import COLUMNS, League, Standing, leagues
from bayesvar.report.markup import Table, plain, render, tabulate
from bayesvar.report.terminal import conjoined
from bayesvar.text import counted, printable

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


MAX_NAMED = 3  # markets in the title

PACKAGES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "pandas", "arch")
DIGITS = 12  # of a checksum: enough to tell two versions of a file apart


def write_page(run: "Backtest", path: str | os.PathLike[str]) -> Path:
    path = Path(path)
    if path.is_dir():
        raise InputError(f"The report needs a file name, such as {path / 'report.html'}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        stream.write(page_html(run))
    return path


def page_html(run: "Backtest") -> str:
    levels = leagues(run)
    refits = diagnostics.refits(run, levels)
    markets = run.scores["series"].unique()
    return render(
        "page.html",
        subject=conjoined(markets) if len(markets) <= MAX_NAMED else f"{len(markets)} markets",
        scope=_scope(run),
        alerts=verdicts.alerts(run),
        levels=[_level(league) for league in levels],
        cases=len(run.scores),
        contests=sum(len(league.markets) for league in levels),
        var_pictures=images.var_pictures(run, levels),
        light_pictures=images.light_pictures(run, levels),
        news_pictures=images.news_pictures(refits),
        statuses=diagnostics.status_table(run),
        refits=refits,
        diagnostics_line=diagnostics.diagnostics_line,
        data=data_table(run),
        whole_data=bool(run._returns),
        settings=settings(run),
        versions=versions(),
    )


def _scope(run: "Backtest") -> str:
    days = run.scores["days"] + run.scores["missing"]
    units = "money" if run.settings.get("notional") else "the units of the returns"
    return (
        f"{counted(run.scores['model'].nunique(), 'model')}, {counted(days.max(), 'test day')}, "
        f"a {run.settings['position']} position. Each forecast is for one day, from earlier days "
        f"alone. VaR is a positive loss in {units}, and a hit is a day that lost more."
    )


def _level(league: League) -> dict[str, Any]:
    markets = league.markets if len(league.markets) > 1 else {}
    standings = [league.overall, *markets.values()]
    return {
        "name": f"{level_name(league.alpha)} (alpha {league.alpha:g})",
        "paragraphs": verdicts.paragraphs(league),
        "overall": _table(league.overall),
        "markets": [(str(series), _table(market)) for series, market in markets.items()],
        "notes": list(dict.fromkeys(note for each in standings for note in each.notes)),
    }


def _table(standing: Standing) -> Table:
    shown = standing.table.drop(columns=["series", "alpha"], errors="ignore")
    return tabulate(shown, COLUMNS)


def data_table(run: "Backtest") -> Table:
    """Each market's returns, or only its test days if the run has kept no others."""
    rows = []
    for series, days in run.forecasts.drop_duplicates(["series", "date"]).groupby(
        "series", sort=False
    ):
        returns = run._returns.get(series, days.set_index("date")["return"])
        rows.append(
            {
                "Series": str(series),
                "Returns": len(returns),
                "From": day_name(returns.index[0]),
                "To": day_name(returns.index[-1]),
                "Tested from": day_name(days["date"].iloc[0]),
                "Standard deviation": returns.std(),
                "Checksum": hashlib.sha256(returns.to_numpy("<f8").tobytes()).hexdigest()[:DIGITS],
            }
        )
    return tabulate(pd.DataFrame(rows), {name: (name, plain) for name in rows[0]})


def settings(run: "Backtest") -> dict[str, str]:
    chosen = {"models": run.forecasts["model"].unique(), "alpha": run.forecasts["alpha"].unique()}
    return {name: printable(describe(value)) for name, value in (chosen | run.settings).items()}


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in PACKAGES}
    system = f"{platform.system()} {platform.machine()}"
    return {"bayesvar": __version__, "Python": platform.python_version(), **packages, "on": system}


def describe(value: Any) -> str:
    """A setting in full, without the addresses in memory that some objects print."""
    if isinstance(value, Mapping | pd.Series):
        return ", ".join(f"{key}: {describe(item)}" for key, item in value.items())
    if hasattr(value, "arg_constraints"):  # a numpyro distribution
        names = [name for name in ("base_dist", *value.arg_constraints) if hasattr(value, name)]
        listed = ", ".join(f"{name}={describe(getattr(value, name))}" for name in names)
        return f"{type(value).__name__}({listed})"
    if isinstance(value, list | tuple) or np.ndim(value):
        return ", ".join(map(describe, value))
    return str(getattr(value, "__name__", value))
