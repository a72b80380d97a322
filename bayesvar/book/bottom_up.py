"""The book's forecast under `har`: `book_figures`, fed with the holdings' own forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesvar.book.function import MEMORY, Array, Window, book_figures, day_weights
from bayesvar.book.grid import Grid
from bayesvar.book.standalone import Standalone
from bayesvar.engine.program import brief_program
from bayesvar.forecasters.base import FORECAST_COLUMNS
from bayesvar.forecasters.har.prior import usual_level

VAR, ES = FORECAST_COLUMNS.index("var"), FORECAST_COLUMNS.index("es")
# Up to so many holdings, NumPy has the gradients in milliseconds, and compiling would take seconds.
MAX_UNCOMPILED = 12
# A larger book is padded to 64, 256, 1,024, ... holdings, so that few programs are ever compiled.
FEWEST_COLUMNS, COLUMNS_STEP = 64, 4
# For days on which a holding has no forecast of its own: the decay of its mean absolute return,
# and its figures over the VaR of a Student-t(4).
ESTIMATED_DECAY, USUAL_FIGURES = 0.95, np.array([1, 0.7, 1.4, 1.35, 0.9, 2])
# A late holding's VaR grows as the others' have, up to this factor. That counts for less as
# their share of the risk falls toward FEW_REPORTING.
MAX_GROWTH, FEW_REPORTING = 6, 0.05


class BottomUp(NamedTuple):
    """Positions in the grid's holdings, with each one's forecast on the side that is held."""

    grid: Grid
    amounts: np.ndarray
    held: Sequence[Standalone]
    alpha: float

    def past(self, origins: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The figures, as (figure, forecast), that were known at the close of each of these rows.

        `spans` is (forecast, holding): its own trading days in the day that is forecast.
        """
        window, _ = self._window(origins, spans)
        return np.asarray(book_figures(self.amounts, window))

    def today(self, horizon: int, marginal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The figures of `FIGURES`; the same for each position by itself, as (holding, figure);
        and, if asked for, the gradients of VaR and ES as (2, holding)."""
        origins = len(self.grid.days) - np.array([2, 1])
        spans = np.array([self.grid.spans(horizon, row) for row in origins])
        window, stretch = self._window(origins, spans, horizon)
        if marginal and len(self.amounts) > MAX_UNCOMPILED:
            figures, gradients = _figures_and_gradients(None, *_padded(self.amounts, window))
        else:
            figures = book_figures(self.amounts, window)
            gradients = _complex_steps(self.amounts, window) if marginal else np.zeros((2, 0))
        own = np.array([each.losses(each.figures) for each in self.held])
        alone = own * np.abs(self.amounts)[:, None] * stretch[[1] * len(FORECAST_COLUMNS) + [0]].T
        return np.append(figures[:, 1], figures[VAR, 0]), alone, gradients[:, : len(self.amounts)]

    def _window(
        self, origins: np.ndarray, spans: np.ndarray, horizon: int | None = None
    ) -> tuple[Window, np.ndarray]:
        """The window, and by how much it stretches each holding's forecast, as (forecast, holding).

        With a `horizon` the origins are yesterday and today, and the fits' own forecasts are used.
        """
        grid = self.grid
        rows = np.arange(max(origins[0] + 1 - MEMORY, 0), origins[-1] + 1)
        at, seen = origins - rows[0], grid.seen[rows[0] : rows[-1] + 2]
        returns, traded = grid.filled.returns[rows], grid.traded[rows]
        scales, means, figures = self._own(returns, seen, at, horizon is not None)
        counts = np.diff(seen, axis=0)
        surprises = returns - np.sign(self.amounts) * means[:-1] * traded
        shocks = surprises / (scales[:-1] * np.sqrt(np.maximum(counts, 1)))

        # Each holding's last price is news until the rest of the book has traded again.
        last = _latest_rows(traded)[at]
        next_scales, columns = scales[at + 1], np.arange(len(self.held))
        risks = np.abs(self.amounts) * next_scales[0]
        trading = np.cumsum(traded @ risks / risks.sum())
        news = np.maximum(1 - (trading[at, None] - trading[last]), 0)
        means = means[at + 1] * np.where(grid.missing[origins], news, 1)
        stretch = np.sqrt(spans) * self._growth(scales, seen, grid.missing[rows], at)
        multiples = np.log(np.maximum(figures + means[None], 1e-3 * next_scales) / next_scales)
        open_ = traded.any(axis=1)
        regular = traded.copy()
        regular[np.flatnonzero(open_)[1:]] &= traded[open_][:-1]
        window = Window(
            shocks,
            scales[:-1],
            regular.astype(float),
            *day_weights(origins[:, None] - rows),
            shocks[last, columns] * news,
            np.log(scales[last + 1, columns] / scales[last, columns]),
            next_scales * stretch,
            means * stretch,
            multiples,
            np.float64(horizon or 1),
        )
        return window, stretch

    def _own(
        self, returns: np.ndarray, seen: np.ndarray, at: np.ndarray, live: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As shares of each position: scales and means before each row and after the last, and
        figures as (figure, forecast, holding) after the rows `at`."""
        scales, means = np.zeros(seen.shape, order="F"), np.zeros(seen.shape, order="F")
        figures = np.full((len(FORECAST_COLUMNS), len(at), len(self.held)), np.nan)
        for column, (own, days) in enumerate(zip(self.held, seen.T, strict=True)):
            if own.paths is not None:
                days = np.append(days[:-1], -1) if live else days  # with a coin's weekend
                scales[:, column] = own.paths.scale[days] / 100 * (days != 0)
                means[:, column] = own.paths.mean[days] / 100
                if not live:
                    figures[:, :, column] = own.losses(own.paths.figures[:, days[at + 1]])
            if live:
                today = own.losses(own.figures)
                figures[:, 1, column] = figures[:, 0, column] = today[:-1]
                figures[VAR, 0, column] = today[-1] if days[-2] != seen[-1, column] else today[VAR]
        if len(lacking := np.flatnonzero((scales <= 0).any(axis=0))):
            sizes = np.abs(returns[:, lacking])
            start = np.tile(sizes[: at[0] + 1][:60].mean(axis=0), (20, 1))
            running = pd.DataFrame(np.r_[start, sizes]).ewm(alpha=1 - ESTIMATED_DECAY).mean()
            estimates = np.maximum(running.to_numpy()[len(start) - 1 :], 1e-9)
            scales[:, lacking] = np.where(scales[:, lacking] > 0, scales[:, lacking], estimates)
        usual = np.exp(usual_level(self.alpha)) * USUAL_FIGURES[:, None, None] * scales[at + 1]
        return scales, means, np.where(np.isfinite(figures), figures, usual)

    def _growth(
        self, scales: np.ndarray, seen: np.ndarray, missing: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """As (forecast, holding), how the others' VaRs have grown since a holding last traded."""
        if not missing[at].any():
            return np.ones((len(at), len(self.held)))
        paths = [
            scale if own.paths is None else own.paths.figures[VAR, days] + own.paths.mean[days]
            for own, scale, days in zip(self.held, scales.T, seen.T, strict=True)
        ]
        risks = np.abs(self.amounts) * scales[at[0] + 1]
        reporting = ~missing * risks / risks.sum()
        changes = (reporting * np.diff(np.log(paths)).T).sum(axis=1)
        level = np.cumsum(changes / (reporting.sum(axis=1) + FEW_REPORTING))
        last = _latest_rows(~missing)[at]
        return np.asarray(np.clip(np.exp(level[at, None] - level[last]), 1, MAX_GROWTH))


def _latest_rows(marked: np.ndarray) -> np.ndarray:
    """For each (row, holding), the last marked row up to it; zero if there is none."""
    return np.asarray(np.maximum.accumulate(np.arange(len(marked))[:, None] * marked))


def _complex_steps(amounts: np.ndarray, window: Window) -> np.ndarray:
    """The same gradients as the program's, to rounding (complex-step differentiation)."""
    step = 1e-20 * np.abs(amounts).max()
    nudged = amounts + 1j * step * np.eye(len(amounts))
    return np.array([book_figures(each, window)[[VAR, ES], -1].imag for each in nudged]).T / step


def _padded(amounts: np.ndarray, window: Window) -> tuple[np.ndarray, Window]:
    """With days of no weight first, and holdings of no size last."""
    columns = FEWEST_COLUMNS
    while columns < len(amounts):
        columns *= COLUMNS_STEP
    more, earlier = (0, columns - len(amounts)), (MEMORY + 1 - len(window.shocks), 0)

    def pad(name: str, values: np.ndarray) -> np.ndarray:
        if name in ("slow", "fast"):
            return np.pad(values, ((0, 0), earlier))
        days = earlier if name in ("shocks", "scales", "regular") else (0, 0)
        widths = [(0, 0)] * (values.ndim - 2) + [days, more]
        return np.pad(values, widths, constant_values=float(name.endswith("scales")))

    arrays = {name: pad(name, values) for name, values in window._asdict().items() if values.ndim}
    return np.pad(amounts, more), window._replace(**arrays)


@brief_program
def _figures_and_gradients(_: None, amounts: Array, window: Window) -> tuple[Array, Array]:
    def var_and_es(amounts: Array) -> tuple[Array, Array]:
        figures = book_figures(amounts, window)
        return figures[np.array([VAR, ES]), -1], figures

    gradients, figures = jax.jacrev(var_and_es, has_aux=True)(amounts)
    return figures, gradients
