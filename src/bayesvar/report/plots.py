"""The report's plots, on any matplotlib axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesvar.checks import position_sign
from bayesvar.evaluation.basel import YEAR
from bayesvar.report.days import choose, daily_zones, level_name, stretches

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest
    from bayesvar.fitting.result import Fit

BLUE, GREY, RED, PURPLE = "#1d5a9b", "#858d96", "#c1272d", "#b98ad6"
TOO_EARLY, FLAGGED = f"under {YEAR} days", "flagged"
# The three zones differ in lightness too, for grey print and for colour-blind readers.
ZONES = {
    "green": "#cfe9d0",
    "yellow": "#f3c13f",
    "red": "#d4503f",
    TOO_EARLY: "#eeeeee",
    FLAGGED: PURPLE,
}
FEW_DAYS = 60  # up to here, each day's VaR gets a dot
LONGEST_NAME = 19  # letters beside a strip; more would squeeze it
BAND_LEVEL = 0.9


def plot_var(
    run: "Backtest",
    series: Any = None,
    model: str | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a backtest's returns against VaR, its band and ES, and mark the hits.

    VaR is drawn on the side of the losses: below zero for a long position. Days whose status is
    not "ok" are shaded, and have no VaR line. `series`, `model` and `alpha` are needed only
    where the run has several. Returns the axes, which are new unless `ax` is given.
    """
    days = choose(run.forecasts, series=series, model=model, alpha=alpha)
    ax = _axes(ax, 3.6)
    x, edges = _time_axis(ax, days["date"])
    side = -position_sign(run.settings["position"])
    ok, hit = (days["status"] == "ok").to_numpy(), days["hit"].to_numpy() == 1
    returns, few = days["return"].to_numpy(), len(days) <= FEW_DAYS
    var, low, high, es = (
        np.where(ok, side * days[name], np.nan) for name in ("var", "var_low", "var_high", "es")
    )

    ax.plot(x, returns, ".", color=GREY, markersize=6 if few else 3, mew=0, label="return")
    ax.plot(x, var, color=BLUE, linewidth=0.9, marker="." if few else "", label="VaR", zorder=3)
    if np.isfinite(low).any():
        label = f"{100 * run.settings['level']:g}% band"
        ax.fill_between(x, low, high, color=BLUE, alpha=0.25, linewidth=0, label=label)
    if np.isfinite(es).any():
        ax.plot(x, es, color="#c98a3c", linewidth=0.6, marker="_" if few else "", label="ES")
    label = f"hits: {hit.sum()}"
    ax.plot(x[hit], returns[hit], "x", color=RED, markersize=4.5, mew=1.2, label=label, zorder=4)
    if not ok.all():
        boxes = [_box(edges[a], edges[b], 0, 1) for a, b, good in stretches(ok) if not good]
        shade = PolyCollection(boxes, color=PURPLE, alpha=0.45, linewidth=0.8, zorder=0)
        shade.set(transform=ax.get_xaxis_transform(), label=f"flagged: {(~ok).sum()}")
        ax.add_collection(shade, autolim=False)

    ax.set_ylabel("Profit and loss" if run.settings.get("notional") else "Return")
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    first = days.iloc[0]
    _finish(ax, f"{first['series']}: {level_name(first['alpha'])} by {first['model']}")
    return ax


def plot_traffic_light(
    run: "Backtest",
    series: Any = None,
    model: str | None = None,
    alpha: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Basel zone of the latest 250 forecasts, day by day, with a tick at each hit.

    There is a strip for each model, or for `model` alone. `series` and `alpha` are needed only
    where the run has several. Returns the axes, which are new unless `ax` is given.
    """
    only = {} if model is None else {"model": model}
    chosen = choose(run.forecasts, series=series, **only, alpha=alpha)
    models = dict(list(chosen.groupby("model", sort=False)))
    ax = _axes(ax, strips_height(len(models)))
    x, edges = _time_axis(ax, next(iter(models.values()))["date"])
    boxes, zones, hits = [], [], []
    for row, days in enumerate(models.values()):
        daily = daily_zones(days).fillna(TOO_EARLY).mask(days["status"] != "ok", FLAGGED)
        for start, stop, zone in stretches(daily.to_numpy()):
            boxes.append(_box(edges[start], edges[stop], row - 0.42, row + 0.42))
            zones.append(zone)
        hits += [(day, row) for day in x[days["hit"].to_numpy() == 1]]
    ax.add_collection(PolyCollection(boxes, color=[ZONES[z] for z in zones], linewidth=0.3))
    tick: dict[str, Any] = {"marker": "|", "linestyle": "", "color": "#222222", "mew": 0.6}
    ax.plot(*np.reshape(hits, (-1, 2)).T, markersize=5, **tick)

    ax.set_yticks(range(len(models)), [_shortened(str(name)) for name in models], parse_math=False)
    ax.set_ylim(len(models) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.spines["left"].set_visible(False)
    keys = [Patch(color=colour, label=zone) for zone, colour in ZONES.items() if zone in zones]
    first = chosen.iloc[0]
    title = f"{first['series']}: traffic light of {level_name(first['alpha'])}"
    _finish(ax, title, [*keys, Line2D([], [], label="hit", **tick)])
    return ax


def plot_news_impact(fit: "Fit", ax: Axes | None = None) -> Axes:
    """Plot a CAViaR fit's VaR against the day before's return, when that day's VaR was typical.

    A posterior gives a 90% band too. Returns the axes, which are new unless `ax` is given.
    """
    curve = fit.news_impact(level=BAND_LEVEL)
    ax = _axes(ax, 3.6)
    label = "VaR" if fit.converged else "VaR (NOT CONVERGED)"
    ax.plot(curve.index, curve["var"], color=BLUE if fit.converged else RED, label=label)
    if curve["var_low"].notna().any():
        band = curve.index, curve["var_low"], curve["var_high"]
        ax.fill_between(*band, color=BLUE, alpha=0.25, lw=0, label=f"{BAND_LEVEL:.0%} band")
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="Yesterday's return", ylabel="Today's VaR", xlim=curve.index[[0, -1]])
    _finish(ax, f"News impact: {level_name(fit.alpha)} by {fit.model}")
    return ax


def strips_height(models: int) -> float:
    """Inches that a traffic light of so many models needs."""
    return 1.1 + 0.2 * models


def _axes(ax: Axes | None, height: float) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # late, since it picks a back end

    return pyplot.subplots(figsize=(8, height), layout="constrained")[1]


def _time_axis(ax: Axes, labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Label the axis, and give the days' places on it and the edges between them."""
    index = pd.Index(labels.infer_objects())
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        x = dates.date2num(index.tz_localize(None).to_numpy())
        locator = dates.AutoDateLocator(minticks=min(3, len(x)), maxticks=8)
        ax.xaxis_date()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        x = index.to_numpy(float) if index.dtype.kind in "iuf" else np.arange(len(index))
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set_xlabel("Day")
    edges = np.r_[x[0] - 0.5, (x[1:] + x[:-1]) / 2, x[-1] + 0.5]
    margin = 0.008 * (edges[-1] - edges[0])
    ax.set_xlim(edges[0] - margin, edges[-1] + margin)
    return x, edges


def _shortened(name: str) -> str:
    """Models with options differ at both ends of their names, so the middle goes."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def _box(left: float, right: float, low: float, high: float) -> list[tuple[float, float]]:
    return [(left, low), (left, high), (right, high), (right, low)]


def _finish(ax: Axes, title: str, keys: list[Any] | None = None) -> None:
    """The legend goes between the title and the axes, where it can hide no hit."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(title, loc="left", pad=22, parse_math=False)
    ax.legend(
        handles=keys or ax.get_legend_handles_labels()[0],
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
