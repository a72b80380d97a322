"""The charts of backtests and fits."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.units import Units, units_of
from bayesvar.evaluation.basel import YEAR
from bayesvar.report.days import daily_zones, level_name, stretches
from bayesvar.report.drawing.chart import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Chart,
    Layer,
)

if TYPE_CHECKING:
    from bayesvar.fitting.result import Fit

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
RETURN_LABELS = {"money": "Profit and loss", "levels": "Change"}


def var_chart(days: pd.DataFrame, position: str, level: float, units: Units) -> Chart:
    """One model's forecasts of one series against its returns, as true changes where they can."""
    axis, x, edges = _time_axis(days["date"])
    side = -position_sign(position)
    ok, hit = (days["status"] == "ok").to_numpy(), days["hit"].to_numpy() == 1
    returns, few = units.change(days["return"].to_numpy()), len(days) <= FEW_DAYS
    var, low, high, es = (
        units.change(np.where(ok, side * days[name].to_numpy(), np.nan))
        for name in ("var", "var_low", "var_high", "es")
    )
    layers = [
        Layer("dots", "return", GREY, x, returns, 3 if few else 1.5),
        Layer("line", "VaR", BLUE, x, var, 0.9, few),
    ]
    if np.isfinite(low).any():
        layers.append(Layer("band", f"{100 * level:g}% band", BLUE, x, np.c_[low, high]))
    if np.isfinite(es).any():
        layers.append(Layer("line", "ES", ORANGE, x, es, 0.6, few))
    layers.append(Layer("crosses", f"hits: {hit.sum()}", RED, x[hit], returns[hit], 4.5))
    if not ok.all():
        spans = np.array([(edges[a], edges[b]) for a, b, good in stretches(ok) if not good])
        layers.append(Layer("shade", f"flagged: {(~ok).sum()}", PURPLE, spans, np.empty(0)))
    first = days.iloc[0]
    title = f"{first['series']}: {level_name(first['alpha'])} by {first['model']}"
    return Chart(title, axis, layers, _in(RETURN_LABELS.get(str(units.name), "Return"), units))


def traffic_light_chart(chosen: pd.DataFrame) -> Chart:
    """A strip of Basel zones for each model's forecasts of one series at one level."""
    models = dict(list(chosen.groupby("model", sort=False)))
    axis, x, edges = _time_axis(next(iter(models.values()))["date"])
    spans, rows, zones, hits = [], [], [], []
    for row, days in enumerate(models.values()):
        daily = daily_zones(days).fillna(TOO_EARLY).mask(days["status"] != "ok", FLAGGED)
        for start, stop, zone in stretches(daily.to_numpy()):
            spans.append((edges[start], edges[stop]))
            rows.append((row - 0.42, row + 0.42))
            zones.append(zone)
        hits += [(day, row) for day in x[days["hit"].to_numpy() == 1]]
    hit_x, hit_y = np.reshape(hits, (-1, 2)).T
    layers = [
        Layer("boxes", "", [ZONES[zone] for zone in zones], np.array(spans), np.array(rows)),
        Layer("ticks", "hit", BLACK, hit_x, hit_y, 5),
    ]
    first = chosen.iloc[0]
    return Chart(
        f"{first['series']}: traffic light of {level_name(first['alpha'])}",
        axis,
        layers,
        rows=tuple(_shortened(str(name)) for name in models),
        swatches=tuple((zone, colour) for zone, colour in ZONES.items() if zone in zones),
    )


def news_impact_chart(fit: "Fit") -> Chart:
    """A CAViaR fit's VaR against the day before's return."""
    curve, units = fit.news_impact(level=BAND_LEVEL), units_of(fit.returns)
    x = units.change(curve.index.to_numpy())
    var = units.loss(curve[["var", "var_low", "var_high"]].to_numpy(), position_sign(fit.position))
    label, colour = ("VaR", BLUE) if fit.converged else ("VaR (NOT CONVERGED)", RED)
    layers = [Layer("line", label, colour, x, var[:, 0], 1.5)]
    if np.isfinite(var[:, 1]).any():
        layers.append(Layer("band", f"{BAND_LEVEL:.0%} band", BLUE, x, var[:, 1:]))
    axis = Axis("real", x[0], x[-1], _in("Yesterday's return", units))
    title = f"News impact: {level_name(fit.alpha)} by {fit.model}"
    return Chart(title, axis, layers, _in("Today's VaR", units))


def _in(label: str, units: Units) -> str:
    return f"{label}, %" if units.is_share else label


def _time_axis(labels: pd.Series) -> tuple[Axis, np.ndarray, np.ndarray]:
    """The axis, the days' places on it, and the edges between them."""
    index = pd.Index(labels.infer_objects())
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        x = (index.tz_localize(None).to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    else:
        x = (
            index.to_numpy(float)
            if index.dtype.kind in "iuf"
            else np.arange(len(index), dtype=float)
        )
    edges = np.r_[x[0] - 0.5, (x[1:] + x[:-1]) / 2, x[-1] + 0.5]
    margin = 0.008 * (edges[-1] - edges[0])
    ends = edges[0] - margin, edges[-1] + margin
    dated = isinstance(index, pd.DatetimeIndex)
    return Axis("dates", *ends) if dated else Axis("whole", *ends, "Day"), x, edges


def _shortened(name: str) -> str:
    """Models with options differ at both ends of their names, so the middle goes."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}…{name[-half:]}"
