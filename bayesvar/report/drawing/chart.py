"""What a chart holds, whether it is drawn by matplotlib or as SVG."""

from typing import Literal, NamedTuple

import numpy as np

BLUE, GREY, RED, PURPLE = "#1d5a9b", "#858d96", "#c1272d", "#b98ad6"
ORANGE, BLACK = "#c98a3c", "#222222"
BAND_OPACITY, SHADE_OPACITY = 0.25, 0.45


class Layer(NamedTuple):
    """Marks of one kind. NaN in `y` leaves a gap.

    A band has `y` as (point, 2). Boxes have both `x` and `y` as (box, 2), and a colour each.
    A shade has `x` as (stretch, 2), and reaches over the whole height.
    """

    kind: Literal["dots", "line", "crosses", "ticks", "band", "shade", "boxes"]
    label: str
    colour: str | list[str]
    x: np.ndarray
    y: np.ndarray
    size: float = 1  # in points: the width of a line or of a mark
    marked: bool = False  # whether a line's points get dots


class Axis(NamedTuple):
    """The horizontal axis. Dates are counted in days from 1970."""

    kind: Literal["dates", "whole", "real"]
    low: float
    high: float
    label: str = ""


class Chart(NamedTuple):
    """Layers from back to front. With `rows`, the vertical axis has those names at 0, 1, ..."""

    title: str
    axis: Axis
    layers: list[Layer]
    ylabel: str = ""
    rows: tuple[str, ...] = ()
    swatches: tuple[tuple[str, str], ...] = ()  # the label and colour of each kind of box
