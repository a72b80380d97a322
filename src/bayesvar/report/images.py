"""The plots of a page, as small images that need no display."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bayesvar.errors import InputError
from bayesvar.report import plots
from bayesvar.report.days import case_name, level_name
from bayesvar.report.diagnostics import Refit
from bayesvar.report.league import League

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


MOST = 24  # plots of one kind, which bounds the page's size and the time to write it
WIDTH, HEIGHT, DPI = 6.0, 2.7, 200
COLOURS = 128


class Picture(NamedTuple):
    caption: str
    source: str


def var_pictures(run: "Backtest", leagues: list[League]) -> list[Picture]:
    """As many of each market's best models as there is room for."""
    each = max(1, MOST // sum(len(league.markets) for league in leagues))
    rows = [
        row
        for league in leagues
        for market in league.markets.values()
        for row in market.table.head(each).to_dict("records")
    ]
    return [
        Picture(
            f"{case_name(row)}: {row['outcome']}",
            image(partial(plots.plot_var, run, row["series"], row["model"], row["alpha"])),
        )
        for row in rows[:MOST]
    ]


def light_pictures(run: "Backtest", leagues: list[League]) -> list[Picture]:
    markets = [(league.alpha, *market) for league in leagues for market in league.markets.items()]
    return [
        Picture(
            f"{series}, {level_name(alpha)}",
            image(
                partial(plots.plot_traffic_light, run, series, None, alpha),
                plots.strips_height(len(market.table)) - 0.3,  # it has no title here
            ),
        )
        for alpha, series, market in markets[:MOST]
    ]


def news_pictures(refits: list[Refit]) -> list[Picture]:
    pictures = []
    for title, fit, _ in refits:
        if fit is None:
            continue
        try:
            pictures.append(Picture(title, image(partial(plots.plot_news_impact, fit))))
        except InputError:  # only CAViaR models have the curve
            continue
    return pictures


def image(plot: Callable[[Axes], Axes], height: float = HEIGHT) -> str:
    """A data address of a PNG with a palette, whose size does not grow with the days drawn.

    The title is left to the caption: a browser has fonts for more scripts than matplotlib has.
    """
    with style.context("default"):
        figure = Figure((WIDTH, height), DPI, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        plot(figure.subplots()).set_title("", loc="left")
        canvas.draw()
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    file = io.BytesIO()
    pixels.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
