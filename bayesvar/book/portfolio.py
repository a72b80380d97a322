"""The forecast for a set of positions, and each holding's marginal part in it.

Under `har` it is built up from the holdings' forecasts. Any other model is fitted to what the
positions would have made on past days, and its figures are split by `marginal_shares`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.contributions import at_most, marginal_shares
from bayesvar.book.function import MEMORY
from bayesvar.book.grid import Grid
from bayesvar.book.history import History, history_of
from bayesvar.book.holdings import PORTFOLIO
from bayesvar.book.standalone import FIGURES, Fits, Standalone
from bayesvar.compat import cached_property
from bayesvar.data.portfolio import held_units
from bayesvar.data.units import with_units
from bayesvar.engine.devices import find, placed

if TYPE_CHECKING:
    from bayesvar.book.bottom_up import BottomUp
    from bayesvar.storage.daily_state import DailyState

# A model that is fitted to the portfolio would take estimated last days for calm ones. So a last
# day counts only once this share of the gross exposure has reported.
LATEST_QUORUM = 0.2
MAX_FLAGGED = 0.2  # of the stand-alone VaRs, beyond which the holdings' flag is the portfolio's
TOTALS = [FIGURES.index("var"), FIGURES.index("es")]


class Forecast(NamedTuple):
    """In the units of the amounts."""

    figures: np.ndarray  # as in `FIGURES`
    status: str
    alone: np.ndarray  # the same for each position by itself, as (holding, figure)
    marginal: np.ndarray  # of VaR and ES, for an amount of 1, as (2, holding)
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Amounts, none of them zero, in each of the grid's holdings."""

    amounts: pd.Series
    notional: float | None
    grid: Grid
    fits: Fits

    @cached_property
    def held(self) -> list[Standalone]:
        return self.fits.of(self.amounts, self.grid)

    @cached_property
    def bottom_up(self) -> "BottomUp | None":
        if all(own.paths is None for own in self.held):
            return None
        from bayesvar.book.bottom_up import BottomUp  # it imports JAX

        return BottomUp(self.grid, self.amounts.to_numpy(), self.held, self.fits.run.alpha)

    @cached_property
    def history(self) -> History:
        quorum = LATEST_QUORUM if self.bottom_up is None else 0
        return history_of(self.grid, self.amounts.to_numpy(), quorum)

    @cached_property
    def returns(self) -> pd.Series:
        """What the positions would have made on each past day."""
        return self.as_returns(self.history.returns @ self.amounts)

    def as_returns(self, profits: pd.Series) -> pd.Series:
        weights = self.amounts.to_numpy() / (self.notional or 100)
        return with_units(profits.rename(PORTFOLIO), held_units(weights, self.notional))

    def holding(self, amounts: pd.Series) -> "Portfolio":
        """Other amounts in some of the same holdings, over the same days."""
        amounts = amounts[amounts != 0]
        grid = self.grid.of(self.grid.names.get_indexer(amounts.index))
        return Portfolio(amounts, self.notional, grid, self.fits)

    def as_known(self, first: int, known: int, stop: int) -> "Portfolio":
        """On the rows of `Grid.as_known`, and so without the holdings that were too young."""
        grid = self.grid.as_known(first, known, stop)
        return Portfolio(self.amounts[grid.names], self.notional, grid, self.fits)

    def forecast(self, marginal: bool = True, state: "DailyState | None" = None) -> Forecast:
        """Without `marginal`, the marginal figures are not worked out."""
        run, amounts, lone = self.fits.run, self.amounts.to_numpy(), len(self.amounts) == 1
        if self.bottom_up is not None:
            with placed(find(run.device)):
                figures, alone, gradients = self.bottom_up.today(run.horizon, marginal and not lone)
            if not lone:
                return Forecast(figures, self._status(figures[0], alone[:, 0]), alone, gradients)
        else:
            alone = np.array([own.losses(own.figures) for own in self.held]) * abs(amounts[:, None])
        if lone:
            return Forecast(alone[0], self.held[0].status, alone, alone[:, TOTALS].T / amounts)
        whole = self.fits.of_series(PORTFOLIO, self.returns, state)
        gradients = self._split(whole.figures, alone) if marginal else np.zeros((2, 0))
        return Forecast(whole.figures, whole.status, alone, gradients, whole.error)

    def rebuilt_var(self, row: int) -> float:
        """The VaR after a row, by a method that gives the same again unless its data change."""
        if self.bottom_up is None:
            return float(self.as_known(0, row + 1, row + 1)._fitted_var())
        part = self.as_known(max(row + 1 - MEMORY, 0), row + 1, row + 1)
        if part.bottom_up is None:
            return np.nan
        origin = np.array([len(part.grid.days) - 1])
        return float(part.bottom_up.past(origin, part.grid.spans()[None])[0, 0])

    def _fitted_var(self) -> float:
        return float(self.fits.of_series(PORTFOLIO, self.returns).figures[0])

    def _status(self, var: float, alone: np.ndarray) -> str:
        if not var > 0:
            return "nonpositive" if np.isfinite(var) else "failed"
        statuses, risks = np.array([own.status for own in self.held]), np.nan_to_num(np.abs(alone))
        for flag in ("unconverged", "suspect"):
            if risks[statuses == flag].sum() > MAX_FLAGGED * risks.sum():
                return flag
        return "ok"

    def _split(self, figures: np.ndarray, alone: np.ndarray) -> np.ndarray:
        amounts = self.amounts.to_numpy()
        shares = marginal_shares(self.history.returns.to_numpy(), amounts, self.fits.run.alpha)
        sound = np.array([own.status == "ok" for own in self.held]) & ~self.grid.stopped
        limits = np.where(sound, alone[:, TOTALS].T, np.nan)
        each = zip(shares, figures[TOTALS], limits, strict=True)
        return np.array([at_most(amounts * s * total, most) / amounts for s, total, most in each])
