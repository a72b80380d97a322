"""A backtest as one self-contained HTML page."""

from typing import TYPE_CHECKING, Any

from bayesvar.backtesting.result import markets_of
from bayesvar.report import images, provenance, refits, verdicts
from bayesvar.report.days import horizon_of, level_name, units_in
from bayesvar.report.league import COLUMNS, League, Standing, leagues
from bayesvar.report.markup import HtmlTable, diagnostics_line, faults, plain, render, tabulate
from bayesvar.text import conjoined, counted, number

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


MAX_NAMED = 3  # markets in the title


def page_html(run: "Backtest") -> str:
    levels = leagues(run)
    fits = refits.refits(run, levels)
    markets = run.scores["series"].unique()
    return render(
        "page.html",
        subject=conjoined(markets) if len(markets) <= MAX_NAMED else f"{len(markets)} markets",
        scope=_scope(run),
        alerts=verdicts.alerts(run),
        levels=[_level(league) for league in levels],
        cases=len(run.scores),
        contests=sum(len(league.markets) for league in levels),
        horizon=horizon_of(run),
        level=f"{100 * run.settings['level']:g}%",
        forecasts=refits.forecast_table(run, fits),
        var_pictures=images.var_pictures(run, levels),
        light_pictures=images.light_pictures(run, levels),
        news_pictures=images.news_pictures(fits),
        statuses=_status_table(run),
        refits=refits.inspected(fits),
        diagnostics_line=diagnostics_line,
        data=provenance.data_table(run),
        whole_data=bool(markets_of(run)),
        settings=provenance.settings(run),
        versions=provenance.versions(),
    )


def _scope(run: "Backtest") -> str:
    days, horizon = run.scores["days"] + run.scores["missing"], horizon_of(run)
    every = [units_in(run, series) for series in run.scores["series"].unique()]
    words = {"percent of the position" if units.is_share else units.words for units in every}
    stated = words.pop() if len(words) == 1 else "each market's own units"
    if notional := run.settings.get("notional"):
        stated += f", on a notional of {number(notional)}"
    span = "one day" if horizon == 1 else f"{horizon} days together"
    return (
        f"{counted(run.scores['model'].nunique(), 'model')}, {counted(days.max(), 'test day')}, "
        f"a {run.settings['position']} position. Each forecast is for {span}, from earlier days "
        f"alone. VaR is a positive loss in {stated}, and a hit is a larger loss."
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


def _table(standing: Standing) -> HtmlTable:
    shown = standing.table.drop(columns=["series", "alpha"], errors="ignore")
    return tabulate(shown, COLUMNS)


def _status_table(run: "Backtest") -> HtmlTable:
    """Each model's forecasts by status, over all markets and levels."""
    counts = run.forecasts.groupby(["model", "status"], sort=False).size().unstack(fill_value=0)
    table = counts.assign(ok=counts.get("ok", 0), method=counts.index.map(run.settings["method"]))
    columns = {"model": ("Model", plain), "method": ("Method", plain), "ok": ("Days ok", plain)}
    flags = {str(status): (f"Days {status}", faults) for status in counts if status != "ok"}
    return tabulate(table.reset_index(), columns | flags)
