"""From holdings to a `Book`, and the further questions that its methods ask."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvar.backtesting.result import Backtest
from bayesvar.book import stress
from bayesvar.book.backtest import backtest_of
from bayesvar.book.currencies import unconverted
from bayesvar.book.grid import grid_of
from bayesvar.book.holdings import PORTFOLIO, Holdings
from bayesvar.book.notes import calendar_notes
from bayesvar.book.portfolio import TOTALS, Forecast, Portfolio
from bayesvar.book.record import recorded
from bayesvar.book.result import Book, later
from bayesvar.book.run import Run
from bayesvar.book.standalone import FIGURES, Fits
from bayesvar.data.concerns import RECENT_MARK
from bayesvar.engine.devices import find
from bayesvar.errors import InputError
from bayesvar.fitting.options import MIN_DAYS
from bayesvar.forecasters.base import FORECAST_COLUMNS
from bayesvar.morning import kept_state
from bayesvar.text import counted, label, listing

if TYPE_CHECKING:
    from bayesvar.storage.daily_state import DailyState

# The portfolio is stale once this share of its gross exposure has had no price for so many days.
MAX_STALE, STALE_DAYS = 0.5, 3
HEDGED = 1e-9  # a portfolio that moves this share of its holdings' moves is only rounding
NEGLIGIBLE = 1e-9  # of the largest position; stands in for lots that cancel


def assess(holdings: Holdings, inputs: Mapping[Any, Any], run: Run, notes: list[str]) -> Book:
    """`inputs` is as `inputs_by_market` gives it, and `notes` are the doubts of the reader."""
    amounts, errors, record = holdings.amounts, list[str](), None
    fits, names = Fits(holdings, inputs, run), [*holdings.universe.sources, PORTFOLIO]
    tell = run.tell or (lambda text: None)
    with kept_state(run.state, set(map(str, names)), run.start, tell, errors, brief=True) as state:
        portfolio = Portfolio(amounts, holdings.notional, fits.grid(amounts, state), fits)
        if len(portfolio.returns) < MIN_DAYS:
            raise InputError(
                f"The book has {counted(len(portfolio.returns), 'day')} of history, and needs "
                f"{MIN_DAYS}. Give each series' whole history."
            )
        forecast = _checked_forecast(portfolio, state)
        if state is not None:
            record = recorded(state, holdings, portfolio, forecast)
    assessment = Assessment(holdings, portfolio, forecast, notes)
    every_note = assessment.notes()
    return assessment.book(backtest_of(portfolio, every_note), every_note, errors, record)


def _checked_forecast(portfolio: Portfolio, state: "DailyState | None" = None) -> Forecast:
    """With the status stale if most of the book has no recent price."""
    amounts, grid = portfolio.amounts.to_numpy(), portfolio.grid
    returns = grid.filled.returns[-1000:]
    if (returns @ amounts).std() <= HEDGED * (np.abs(returns).mean(axis=0) @ np.abs(amounts)):
        raise InputError(
            "The positions cancel each other on every day. Check for a repeated series."
        )
    forecast = portfolio.forecast(state=state)
    if np.isnan(forecast.figures[0]):
        errors = [forecast.error] if forecast.error else [own.error for own in portfolio.held]
        failure = f"The {portfolio.fits.run.model.name} fit of the portfolio failed."
        raise InputError("\n".join(filter(None, errors)) or failure)
    stale = np.abs(amounts) @ (grid.stopped | (_days_late(portfolio) >= STALE_DAYS))
    if forecast.status == "ok" and stale > MAX_STALE * np.abs(amounts).sum():
        return forecast._replace(status="stale")
    return forecast


def _days_late(portfolio: Portfolio) -> np.ndarray:
    """Up to the last day that the forecast uses."""
    stop = None if portfolio.bottom_up else portfolio.history.edges[-1]
    return np.asarray(portfolio.grid.awaited[:stop][-STALE_DAYS - 5 :].sum(axis=0))


def _runs_ahead(portfolio: Portfolio) -> np.ndarray:
    """Whether each holding has prices after the book's last day, as a coin has on a Sunday."""
    counts = [len(portfolio.fits.returns(name)) for name in portfolio.grid.names]
    return np.asarray(counts > portfolio.grid.seen[-1])


@dataclass(frozen=True, eq=False)
class Assessment:
    """What a `Book` is made from. `doubts` are the reader's notes."""

    holdings: Holdings
    portfolio: Portfolio
    forecast: Forecast
    doubts: list[str]

    def book(
        self,
        backtest: Backtest | None,
        notes: list[str],
        errors: list[str],
        record: pd.DataFrame | None,
    ) -> Book:
        """What looks back over the whole history is worked out when it is first read."""
        run = self.portfolio.fits.run
        settings = {name: getattr(run, name) for name in ("alpha", "level", "test_days", "seed")}
        settings |= {"model": run.model.name, "notional": self.holdings.notional}
        settings["device"] = find(run.device, len(self.holdings.weights)).name
        settings |= {"horizon": run.horizon, "currency": self.holdings.currency}
        return Book(
            self._forecasts(),
            self._contributions(),
            backtest,
            later(self._worst_days),
            later(self._worst_year),
            later(self._returns),
            notes,
            [own.error for own in self.portfolio.held if own.error] + errors,
            settings,
            record,
            self,
        )

    def notes(self) -> list[str]:
        """Doubts about the latest days come first."""
        portfolio = self.portfolio
        with_lags = portfolio.bottom_up is not None
        notes = calendar_notes(
            portfolio.grid, portfolio.history, portfolio.fits.run.horizon, with_lags
        )
        if len(ahead := portfolio.grid.names[_runs_ahead(portfolio)]):
            notes.append(
                f"The prices of {listing(ahead)} run on after {label(portfolio.grid.days[-1])}. "
                "They update the volatility, but what was gained or lost since that close "
                "is not taken off the forecast or added to it."
            )
        young = portfolio.grid.names[[own.estimated for own in portfolio.held]]
        if len(young):
            notes.append(
                f"Too young for the model, and fitted on estimated days too: {listing(young)}."
            )
        notes = [*portfolio.fits.doubts, *self.holdings.notes, *notes, *self.doubts]
        notes = list(dict.fromkeys(notes))
        notes.sort(key=lambda note: not note.startswith(RECENT_MARK))
        return [doubt for own in portfolio.held for doubt in own.doubts] + notes

    def what_if(self, trades: Any) -> Book:
        holdings, portfolio = self.holdings.after(trades), self.portfolio
        amounts, grid = holdings.amounts, portfolio.grid
        if not amounts.index.equals(grid.names):
            grid = portfolio.fits.grid(amounts)
        portfolio = Portfolio(amounts, holdings.notional, grid, portfolio.fits)
        doubts = [*self.doubts, *self.lacking_rates(amounts.index)]
        after = Assessment(holdings, portfolio, _checked_forecast(portfolio), doubts)
        return after.book(later(after._backtest), later(after.notes), [], None)

    def lacking_rates(self, names: pd.Index) -> list[str]:
        """A doubt, if any of these that is not yet held seems to be priced abroad, with no rate."""
        universe, new = self.holdings.universe, names[~names.isin(self.holdings.weights.index)]
        return unconverted(new, universe.given, universe.rates) if len(new) else []

    def by(self, groups: Any) -> pd.DataFrame:
        weights, whole = self.holdings.groups(groups), self.portfolio
        amounts, marginal = weights * (self.holdings.notional or 100.0), self.forecast.marginal
        if len(weights.columns) > len(whole.amounts):
            least = NEGLIGIBLE * whole.amounts.abs().max()
            every = whole.amounts.reindex(weights.columns, fill_value=least)
            whole = Portfolio(every, whole.notional, whole.fits.grid(every), whole.fits)
            marginal = np.c_[marginal, whole.forecast().marginal[:, marginal.shape[1] :]]
        alone = [
            whole.holding(own).forecast(False).figures[TOTALS] for _, own in amounts.iterrows()
        ]
        table = pd.DataFrame({"weight": weights.sum(axis=1)})
        for measure, own, gradient in zip(("var", "es"), np.array(alone).T, marginal, strict=True):
            table[f"standalone_{measure}"], table[f"component_{measure}"] = own, amounts @ gradient
        return table

    def shock(self, moves: Any) -> pd.DataFrame:
        shocks, grid, fits = self.holdings.by_name(moves), self.portfolio.grid, self.portfolio.fits
        if not shocks.index.isin(grid.names).all():
            names = [*grid.names, *shocks.index]
            grid = grid_of({name: fits.returns(name) for name in names}, grid.seed)
        return stress.with_losses(stress.shocked(grid, shocks), self.portfolio.amounts)

    def replay(self, start: Any, end: Any) -> pd.DataFrame:
        grid, fits = self.portfolio.grid, self.portfolio.fits
        moves = stress.replayed(grid, list(map(fits.returns, grid.names)), start, end)
        return stress.with_losses(moves, self.portfolio.amounts)

    def _forecasts(self) -> pd.DataFrame:
        portfolio, forecast, amounts = self.portfolio, self.forecast, self.portfolio.amounts
        values = np.r_[forecast.alone, forecast.figures[None]]
        late = portfolio.grid.stopped | (_days_late(portfolio) > 0)
        statuses = [
            "stale" if is_late and own.status == "ok" else own.status
            for own, is_late in zip(portfolio.held, late, strict=True)
        ] + [forecast.status]
        dates = [portfolio.fits.returns(name).index[-1] for name in amounts.index]
        last_row = -1 if portfolio.bottom_up else portfolio.history.edges[-1] - 1
        columns = dict(zip(FORECAST_COLUMNS, values.T, strict=False))
        change = columns["var"] - values[:, FIGURES.index("var_before")]
        # Neither a longer horizon's nor a weekend's figure has its like on the day before.
        unknown = (np.array(statuses) == "stale") | (portfolio.fits.run.horizon > 1)
        if portfolio.bottom_up is not None:
            ahead = _runs_ahead(portfolio)
            unknown |= np.append(ahead, ahead.any())
        columns |= {
            "var_change": np.where(unknown, np.nan, change),
            "var_percent": 100 * columns["var"] / [*amounts.abs(), portfolio.notional or 100],
            "last_date": [*dates, dates[0] if len(dates) == 1 else portfolio.grid.days[last_row]],
            "status": statuses,
        }
        index = pd.Index([*amounts.index, PORTFOLIO], name="series", tupleize_cols=False)
        return pd.DataFrame(columns, index)

    def _contributions(self) -> pd.DataFrame:
        weights, amounts = self.holdings.weights, self.portfolio.amounts.to_numpy()
        columns = {"weight": weights.to_numpy()}
        for measure, at, marginal in zip(
            ("var", "es"), TOTALS, self.forecast.marginal, strict=True
        ):
            columns[f"standalone_{measure}"] = self.forecast.alone[:, at]
            columns[f"marginal_{measure}"] = marginal * (self.holdings.notional or 100)
            columns[f"component_{measure}"] = marginal * amounts
        return pd.DataFrame(columns, weights.index.rename("series"))

    def _backtest(self) -> Backtest | None:
        return backtest_of(self.portfolio, [])

    def _worst_days(self) -> pd.DataFrame:
        return stress.worst_days(self.portfolio.history, self.portfolio.amounts)

    def _worst_year(self) -> pd.Series:
        portfolio = self.portfolio
        return stress.worst_year(portfolio.history, portfolio.amounts, portfolio.fits.run.alpha)

    def _returns(self) -> pd.Series:
        return self.portfolio.returns
