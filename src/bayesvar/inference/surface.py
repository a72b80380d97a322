"""A process's likelihood on windows of a series, as a function of a point in its box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesvar.inference import likelihood
from bayesvar.inference.likelihood import Expansion, Spans
from bayesvar.inference.newton import Search, minimise
from bayesvar.models.process import Process

IMAGINARY_STEP = 1e-30


def jacobian(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Of a function of (coordinate, point) arrays, by complex steps, as (point, output, input)."""
    steps = 1j * IMAGINARY_STEP * np.eye(points.shape[1])
    slopes = function(points.T[:, None] + steps[:, :, None]).imag / IMAGINARY_STEP
    return slopes.transpose(2, 0, 1)


@dataclass(frozen=True)
class Surface:
    """Points are (window, coordinate) arrays, with one row for each of the spans."""

    process: Process
    series: np.ndarray  # padded
    spans: Spans

    def take(self, rows: Any) -> "Surface":
        return replace(self, spans=self.spans.take(rows))

    def returns(self, row: int) -> np.ndarray:
        start, length, unit, _ = self.spans.take(row)
        return np.asarray(self.series[start : start + length] / unit)

    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """The box's lowest and highest corner, for each window."""
        sides = np.array([(axis.low, axis.high) for axis in self.process.box])
        low, high = np.tile(sides.T[:, None], (1, len(self.spans.start), 1))
        return low, high

    def walls_at_mean(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, closed in so that the coefficients of the mean cannot leave `points`."""
        (low, high), size = self.walls(), self.process.mean_size
        low[:, :size] = high[:, :size] = points[:, :size]
        return low, high

    def values(self, points: np.ndarray) -> np.ndarray:
        params = self.process.place(points.T)
        return likelihood.values(self.process.model, self.series, params, self.spans)

    def in_coefficients(self, points: np.ndarray) -> Expansion:
        params = self.process.place(points.T)
        return likelihood.expand(self.process.model, self.series, params, self.spans)

    def expand(self, points: np.ndarray) -> Expansion:
        """In the box's coordinates.

        The curvature of the map to coefficients is left out. The region's faces are flat, so
        at an optimum it adds nothing, and Newton's method keeps its rate.
        """
        value, gradient, *matrices = self.in_coefficients(points)
        slopes = jacobian(self.process.place, points)
        hessian, outer = (slopes.transpose(0, 2, 1) @ matrix @ slopes for matrix in matrices)
        return Expansion(value, np.einsum("pi,pij->pj", gradient, slopes), hessian, outer)

    def descend(self, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> Search:
        return minimise(lambda points, rows: self.take(rows).expand(points), start, low, high)
