"""A backtest as one self-contained HTML page."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesvar.atomic import replacing
from bayesvar.data.wording import counted
from bayesvar.errors import InputError
from bayesvar.report import health, pictures, provenance, verdicts
from bayesvar.report.days import level_name
from bayesvar.report.league import COLUMNS, League, Standing, leagues
from bayesvar.report.markup import Table, render, tabulate
from bayesvar.report.words import conjoined

if TYPE_CHECKING:
    from bayesvar.forecasting.run import Backtest

MOST_NAMED = 3  # markets in the title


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
    refits = health.refits(run, levels)
    markets = run.scores["series"].unique()
    return render(
        "page.html",
        subject=conjoined(markets) if len(markets) <= MOST_NAMED else f"{len(markets)} markets",
        scope=_scope(run),
        alerts=verdicts.alerts(run),
        levels=[_level(league) for league in levels],
        cases=len(run.scores),
        contests=sum(len(league.markets) for league in levels),
        var_pictures=pictures.var_pictures(run, levels),
        light_pictures=pictures.light_pictures(run, levels),
        news_pictures=pictures.news_pictures(refits),
        statuses=health.status_table(run),
        refits=refits,
        diagnostics_line=health.diagnostics_line,
        data=provenance.data_table(run),
        whole_data=bool(run._returns),
        settings=provenance.settings(run),
        versions=provenance.versions(),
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
