"""The report's charts, on any matplotlib axes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from bayesvar.errors import InputError
from bayesvar.report.days import choose, horizon_of, units_in
from bayesvar.report.drawing.chart import BAND_OPACITY, SHADE_OPACITY, Chart, Layer
from bayesvar.report.drawing.charts import news_impact_chart, traffic_light_chart, var_chart

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit

WIDTH, HEIGHT = 8, 3.6  # inches
MARKERS: dict[str, dict[str, Any]] = {
    "dots": {"marker": "o", "mew": 0},
    "crosses": {"marker": "x", "mew": 1.2, "zorder": 4},
    "ticks": {"marker": "|", "mew": 0.6},
}


def plot_var(
    run: "Backtest",
    series: Hashable | None = None,
    model: str | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a backtest's returns against VaR, its band and ES, and mark the hits.

    VaR is drawn on the side of the losses: below zero for a long position. Log returns of prices
    are drawn as true percent changes. Days whose status is not "ok" are shaded, and have no VaR.

    Parameters
    ----------
    run
        The result of `bayesvar.backtest`.
    series, model, alpha
        Which forecasts to plot. Each is needed only if the run has several.
    ax
        The axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayesvar as bv
    >>> from matplotlib.figure import Figure
    >>> run = bv.backtest(bv.example("sp500"), "hs")
    >>> bv.plot_var(run, ax=Figure().subplots()).get_title("left")
    'sp500: 99% VaR by hs'
    """
    days = choose(run.forecasts, series=series, model=model, alpha=alpha)
    units = units_in(run, days["series"].iloc[0])
    return _draw(var_chart(days, run.settings["position"], run.settings["level"], units), ax)


def plot_traffic_light(
    run: "Backtest",
    series: Hashable | None = None,
    model: str | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Basel zone of the latest 250 forecasts, day by day, with a tick at each hit.

    Parameters
    ----------
    run
        The result of `bayesvar.backtest`, for one day ahead.
    series, alpha
        Which forecasts to plot. Each is needed only if the run has several.
    model
        The one model to plot. By default, each model gets a strip.
    ax
        The axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayesvar as bv
    >>> from matplotlib.figure import Figure
    >>> run = bv.backtest(bv.example("sp500"), ["hs", "brw"])
    >>> bv.plot_traffic_light(run, ax=Figure().subplots()).get_title("left")
    'sp500: traffic light of 99% VaR'
    """
    if horizon_of(run) > 1:
        raise InputError("The traffic light is for one-day forecasts. Backtest with horizon=1.")
    only = {} if model is None else {"model": model}
    return _draw(traffic_light_chart(choose(run.forecasts, series=series, **only, alpha=alpha)), ax)


def plot_news_impact(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Plot a CAViaR fit's VaR against the day before's return, when that day's VaR was typical.

    Parameters
    ----------
    fit
        A fit of a CAViaR model. A posterior gives a 90% band too.
    ax
        The axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import bayesvar as bv
    >>> from matplotlib.figure import Figure
    >>> fit = bv.fix(bv.example("sp500"), "as", [0.1, 0.9, 0.0, 0.4])
    >>> bv.plot_news_impact(fit, Figure().subplots()).get_ylabel()
    "Today's VaR, %"
    """
    return _draw(news_impact_chart(fit), ax)


def _draw(chart: Chart, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # late, since it picks a back end

        height = 1.1 + 0.2 * len(chart.rows) if chart.rows else HEIGHT
        ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    axis, origin = chart.axis, 0.0
    if axis.kind == "dates":
        origin = float(dates.date2num(np.datetime64(0, "D")))  # users can move the epoch
        locator = dates.AutoDateLocator(minticks=min(3, int(axis.high - axis.low)), maxticks=8)
        ax.xaxis_date()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif axis.kind == "whole":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for layer in chart.layers:
        _add(ax, layer._replace(x=origin + layer.x))
    ax.set(xlim=(origin + axis.low, origin + axis.high), xlabel=axis.label, ylabel=chart.ylabel)
    if chart.rows:
        ax.set_yticks(range(len(chart.rows)), chart.rows, parse_math=False)
        ax.set_ylim(len(chart.rows) - 0.5, -0.5)
        ax.tick_params(axis="y", length=0, labelsize="small")
        ax.spines["left"].set_visible(False)
    else:
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(chart.title, loc="left", pad=22, parse_math=False)
    swatches = [Patch(color=colour, label=label) for label, colour in chart.swatches]
    ax.legend(  # between the title and the axes, where it can hide no hit
        handles=[*swatches, *ax.get_legend_handles_labels()[0]],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=6,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        columnspacing=1,
        handlelength=1.2,
        handletextpad=0.4,
    )
    return ax


def _add(ax: Axes, layer: Layer) -> None:
    x, y = layer.x, layer.y
    style: dict[str, Any] = {"color": layer.colour, "label": layer.label}
    if layer.kind == "line":
        ax.plot(x, y, linewidth=layer.size, marker="." if layer.marked else "", zorder=3, **style)
    elif layer.kind == "band":
        ax.fill_between(x, y[:, 0], y[:, 1], alpha=BAND_OPACITY, linewidth=0, **style)
    elif layer.kind == "boxes":
        ax.add_collection(PolyCollection(list(map(_corners, x, y)), linewidth=0.3, **style))
    elif layer.kind == "shade":
        boxes = [_corners(ends, np.array([0, 1])) for ends in x]
        shade = PolyCollection(boxes, alpha=SHADE_OPACITY, linewidth=0.8, zorder=0, **style)
        shade.set(transform=ax.get_xaxis_transform())
        ax.add_collection(shade, autolim=False)
    else:
        ax.plot(x, y, linestyle="", markersize=layer.size, **MARKERS[layer.kind], **style)


def _corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.c_[x[[0, 0, 1, 1]], y[[0, 1, 1, 0]]]
