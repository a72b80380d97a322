"""The charts that a backtest's page has room for."""

from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from bayesvar.errors import InputError
from bayesvar.report.days import case_name, horizon_of, level_name, units_in
from bayesvar.report.drawing.charts import news_impact_chart, traffic_light_chart, var_chart
from bayesvar.report.drawing.svg import data_address
from bayesvar.report.league import League
from bayesvar.report.refits import MAX_INSPECTED, Refit

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


MAX_PICTURES = 24  # of one kind, which bounds the page's size


class Picture(NamedTuple):
    caption: str
    source: str


def var_pictures(run: "Backtest", leagues: list[League]) -> list[Picture]:
    """As many of each market's best models as there is room for."""
    each = max(1, MAX_PICTURES // sum(len(league.markets) for league in leagues))
    cases = (
        (row, league.days[series])
        for league in leagues
        for series, market in league.markets.items()
        for row in market.table.head(each).to_dict("records")
    )
    pictures = []
    for row, days in islice(cases, MAX_PICTURES):
        own, units = days[days["model"] == row["model"]], units_in(run, row["series"])
        chart = var_chart(own, run.settings["position"], run.settings["level"], units)
        pictures.append(Picture(f"{case_name(row)}: {row['outcome']}", data_address(chart)))
    return pictures


def light_pictures(run: "Backtest", leagues: list[League]) -> list[Picture]:
    if horizon_of(run) > 1:
        return []
    markets = [(league.alpha, *market) for league in leagues for market in league.days.items()]
    return [
        Picture(f"{series}, {level_name(alpha)}", data_address(traffic_light_chart(days)))
        for alpha, series, days in markets[:MAX_PICTURES]
    ]


def news_pictures(refits: list[Refit]) -> list[Picture]:
    pictures: list[Picture] = []
    for refit in refits:
        if refit.fit is not None and len(pictures) < MAX_INSPECTED:
            with suppress(InputError):  # only CAViaR models have the curve
                pictures.append(Picture(refit.title, data_address(news_impact_chart(refit.fit))))
    return pictures
