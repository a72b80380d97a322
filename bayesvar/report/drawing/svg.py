"""A chart as an SVG image, for pages.

That takes milliseconds, where matplotlib takes a second to load and a tenth for each chart. The
text is set by the browser, which has fonts for every script.
"""

import base64
import html
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesvar.report.days import stretches
from bayesvar.report.drawing.chart import BAND_OPACITY, BLACK, SHADE_OPACITY, Chart, Layer
from bayesvar.report.drawing.ticks import Ticks, date_ticks, number_ticks
from bayesvar.text import printable

# In the image's own units, which are fine enough for whole numbers to serve as coordinates.
WIDTH, PLOT_HEIGHT, ROW_HEIGHT = 1800, 620, 60
POINT, FONT, LETTER, GAP = 4, 40, 24, 14
TOP, RIGHT = 70, 80
PIXEL = 3  # days closer than this are thinned, which bounds the image's size
MAX_DOTS = 2500  # above this, dots that touch are joined
BACK_TO_FRONT = ("shade", "boxes", "band", "dots", "line", "ticks", "crosses")


class Scale(NamedTuple):
    """Places the values from `low` to `high` on the image, from `start` to `stop`."""

    low: float
    high: float
    start: int
    stop: int

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        share = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.rint(self.start + share * (self.stop - self.start))


def data_address(chart: Chart) -> str:
    """The source of an `img` element. The title is left to a caption."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg(chart).encode()).decode()}"


def svg(chart: Chart) -> str:
    axis = chart.axis
    if chart.rows:
        y = Scale(-0.5, len(chart.rows) - 0.5, TOP, TOP + ROW_HEIGHT * len(chart.rows))
        y_ticks: Ticks = list(enumerate(chart.rows))
    else:
        y = Scale(*_extent(chart.layers), TOP + PLOT_HEIGHT, TOP)
        y_ticks = number_ticks(y.low, y.high, 8)
    left = LETTER * max(len(text) for _, text in y_ticks) + 2 * GAP + 60 * bool(chart.ylabel)
    x, bottom = Scale(axis.low, axis.high, max(left, RIGHT), WIDTH - RIGHT), max(y.start, y.stop)
    if axis.kind == "dates":
        x_ticks = date_ticks(x.low, x.high)
    else:
        x_ticks = number_ticks(x.low, x.high, 8, axis.kind == "whole")

    parts = [_path(f"M{x.start} {bottom}H{x.stop}", BLACK, 2)]
    for value, text in y_ticks:
        parts.append(_text(x.start - GAP, y(value) + FONT / 3, text, "end"))
        if not chart.rows:
            parts.append(_path(f"M{x.start} {y(value):g}H{x.stop}", "#e3e7eb", 2))
    for value, text in x_ticks:
        parts.append(_path(f"M{x(value):g} {bottom}v{GAP}", BLACK, 2))
        parts.append(_text(x(value), bottom + GAP + FONT, text, "middle"))
    for layer in sorted(chart.layers, key=lambda layer: BACK_TO_FRONT.index(layer.kind)):
        parts += _marks(layer, x, y)
    height = bottom + (2 * GAP + FONT) * (1 + bool(axis.label))
    parts.append(_text((x.start + x.stop) / 2, height - GAP, axis.label, "middle"))
    sideways = _text(-(TOP + bottom) / 2, FONT, chart.ylabel, "middle")
    parts += [f'<g transform="rotate(-90)">{sideways}</g>', *_legend(chart)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        f'height="{height}" font-family="system-ui, sans-serif" font-size="{FONT}" '
        f'stroke-linecap="round" stroke-linejoin="round">{"".join(parts)}</svg>'
    )


def _extent(layers: list[Layer]) -> tuple[float, float]:
    values = np.concatenate([layer.y.ravel() for layer in layers])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    margin = max(0.04 * (high - low), 1e-3 * abs(high)) or 1
    return low - margin, high + margin


def _marks(layer: Layer, x_scale: Scale, y_scale: Scale) -> Iterator[str]:
    x, y, size, colour = x_scale(layer.x), y_scale(layer.y), POINT * layer.size, str(layer.colour)
    if layer.kind == "boxes":
        yield from map(_box, x, y, layer.colour)
    elif layer.kind == "shade":
        yield from (_box(ends, (y_scale.stop, y_scale.start), colour, SHADE_OPACITY) for ends in x)
    elif layer.kind == "band":
        for days, low, high in _unbroken(x, y):
            outline = _joined(np.r_[days, days[::-1]], np.r_[low, high[::-1]])
            yield f'<path d="{outline}z" fill="{colour}" opacity="{BAND_OPACITY}"/>'
    elif layer.kind == "line":
        for days, low, high in _unbroken(x, y[:, None]):
            yield _path(_joined(np.repeat(days, 2), np.c_[low, high].ravel()), colour, size)
        if layer.marked:
            yield _path(_stamped(x, y, "h0"), colour, 3 * POINT)
    elif layer.kind == "dots":
        dots = _stamped(x, y, "h0") if len(x) <= MAX_DOTS else _columns(x, y, round(size))
        yield _path(dots, colour, size)
    elif layer.kind == "ticks":
        yield _path(_stamped(x, y - size / 2, f"v{size:g}"), colour, 0.6 * POINT)
    else:
        cross = f"l{size:g} {size:g}m0 -{size:g}l-{size:g} {size:g}"
        yield _path(_stamped(x - size / 2, y - size / 2, cross), colour, 1.2 * POINT)


def _unbroken(x: np.ndarray, y: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each stretch without a gap, as the least and greatest of (point, value) in each pixel."""
    for start, stop, known in stretches(np.isfinite(y).all(axis=1)):
        if known:
            days, values = x[start:stop], y[start:stop]
            firsts = np.flatnonzero(np.diff(days // PIXEL, prepend=np.inf))
            low = np.minimum.reduceat(values.min(axis=1), firsts)
            yield days[firsts], low, np.maximum.reduceat(values.max(axis=1), firsts)


def _joined(x: np.ndarray, y: np.ndarray) -> str:
    steps = np.diff(np.c_[x, y], axis=0).astype(int)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist()))
    return f"M{x[0]:g} {y[0]:g}l{moves or '0 0'}"


def _stamped(x: np.ndarray, y: np.ndarray, shape: str) -> str:
    """A shape at each point, and once for points that coincide."""
    points = np.c_[x, y][np.isfinite(y)].astype(int)
    _, kept = np.unique(points // PIXEL @ [1 << 20, 1], return_index=True)
    return "".join(f"M{a} {b}{shape}" for a, b in points[kept].tolist())


def _columns(x: np.ndarray, y: np.ndarray, size: int) -> str:
    """Dots on a grid of their own size, with one stroke for each run down a column."""
    cells = np.unique(np.rint(np.c_[x, y][np.isfinite(y)] / size).astype(int) @ [WIDTH, 1])
    runs = stretches(cells - np.arange(len(cells)))
    return "".join(
        f"M{cells[a] // WIDTH * size} {cells[a] % WIDTH * size}v{(b - a - 1) * size}"
        for a, b, _ in runs
    )


def _path(steps: str, colour: str, width: float) -> str:
    return f'<path d="{steps}" fill="none" stroke="{colour}" stroke-width="{width:g}"/>'


def _box(x: np.ndarray | tuple, y: np.ndarray | tuple, colour: str, opacity: float = 1) -> str:
    size = f'width="{max(x[1] - x[0], PIXEL):g}" height="{y[1] - y[0]:g}"'
    return f'<rect x="{x[0]:g}" y="{y[0]:g}" {size} fill="{colour}" opacity="{opacity}"/>'


def _text(x: np.ndarray | float, y: np.ndarray | float, text: str, anchor: str) -> str:
    words = html.escape(printable(text))
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{words}</text>'


def _legend(chart: Chart) -> Iterator[str]:
    """Above the plot, where it can hide no hit, and set from the right."""
    keys = [Layer("boxes", label, [colour], *np.empty((2, 0))) for label, colour in chart.swatches]
    keys += [layer for layer in chart.layers if layer.label]
    right, ends = WIDTH - GAP, np.array([0.0, 1.0])
    for key in reversed(keys):
        right -= LETTER * (len(key.label) + key.label.count("%"))
        yield _text(right, FONT, key.label, "start")
        if key.kind in ("boxes", "shade"):
            x, y = ends[None], ends[None]
        elif key.kind in ("band", "line"):
            x, y = ends, np.array([ends, ends]) if key.kind == "band" else np.full(2, 0.5)
        else:
            x = y = np.array([0.5])
        place = Scale(0, 1, right - GAP - FONT, right - GAP)
        down = Scale(0, 1, GAP, FONT) if key.kind == "boxes" else Scale(0, 1, FONT, GAP)
        yield from _marks(key._replace(x=x, y=y, marked=False), place, down)
        right -= 2 * FONT
