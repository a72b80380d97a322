"""Each holding's own forecast. They are kept, so that a question about the book needs no fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.function import MEMORY
from bayesvar.book.grid import Grid, grid_of
from bayesvar.book.holdings import LOG_PERCENT, MIN_RETURNS, Holdings
from bayesvar.book.paths import Paths, paths_of
from bayesvar.book.run import Run
from bayesvar.book.shared_doubts import for_each
from bayesvar.data.units import with_units
from bayesvar.engine.devices import find, placed
from bayesvar.errors import InputError
from bayesvar.execution.progress import progress_bar
from bayesvar.fitting.fit import FitRequest
from bayesvar.fitting.inputs import INPUTS
from bayesvar.fitting.options import MIN_DAYS, check_settings, with_method
from bayesvar.fitting.position import Position
from bayesvar.fitting.result import Fit, parts_of
from bayesvar.forecasters.base import FORECAST_COLUMNS, Settings
from bayesvar.morning import fit_all
from bayesvar.text import counted, quote

if TYPE_CHECKING:
    from bayesvar.storage.daily_state import DailyState

# `var_before` is the one-day VaR of a day earlier.
FIGURES = [*FORECAST_COLUMNS, "var_before"]


class Standalone(NamedTuple):
    """A series' forecast, in its own units."""

    figures: np.ndarray  # as in `FIGURES`
    status: str
    position: Position
    paths: Paths | None = None
    doubts: Sequence[str] = ()
    error: str | None = None
    estimated: bool = False  # whether it was fitted on estimated days too

    def losses(self, figures: np.ndarray) -> np.ndarray:
        """Figures in percent log returns, as shares of the position."""
        sign = 1 if self.position.side == "long" else -1
        return np.asarray(-sign * np.expm1(-sign * figures / 100))


class Fits:
    """Fits each holding when it is first asked for, on the side that is held.

    `inputs` has the ranges and the like, by the names of the markets that were given.
    """

    def __init__(self, holdings: Holdings, inputs: Mapping[Any, Any], run: Run) -> None:
        self.run, self._holdings, self._inputs = run, holdings, inputs
        settings = check_settings(Settings(prior=run.prior, seed=run.seed))
        self._settings = with_method(settings, run.model)
        self._positions: dict[Any, Position] = {}  # with any earlier days that a state has
        self._found: dict[tuple[Any, str], Standalone] = {}
        self.doubts: list[str] = []  # about the holdings' inputs

    def grid(self, amounts: pd.Series, state: "DailyState | None" = None) -> Grid:
        """These holdings' returns. They are fitted first, since a state may know earlier days."""
        wanted = self._requests(self._new(amounts))
        if state is not None and (turned := self._other_sides(wanted, state)):
            for (name, _), own in self._fit_each(turned, state).items():
                self._positions[name] = own.position
            wanted |= self._requests([key for key in wanted if key[0] in self._positions])
        for key, own in self._fit_each(wanted, state).items():
            self._found[key], self._positions[key[0]] = own, own.position
        markets = {name: self.returns(name) for name in amounts.index}
        for name, returns in markets.items():
            if len(returns) < MIN_RETURNS:
                raise InputError(
                    f"{quote(name)} has {counted(len(returns), 'return')}, and a holding needs "
                    f"{MIN_RETURNS}. Give its whole history, or else hold a similar series in its "
                    "place."
                )
        return grid_of(markets, self.run.seed)

    def of(self, amounts: pd.Series, grid: Grid) -> list[Standalone]:
        """Their forecasts. One that is too young for the model is fitted on estimated days too."""
        self._found |= self._fit_each(self._requests(self._new(amounts)), None)
        keys, young = list(_keys(amounts)), {}
        for column, key in enumerate(keys):
            own = self._found[key]
            if own.error and not own.estimated and grid.missing[:, column].any():
                young[key] = self._request(key[0], self._estimated(grid, column, key[1]))
        for key, own in self._fit_each(young, None).items():
            self._found[key] = own._replace(paths=None, estimated=True)
        return [self._found[key] for key in keys]

    def of_series(
        self, name: str, returns: pd.Series, state: "DailyState | None" = None
    ) -> Standalone:
        """The forecast for returns that were derived from the holdings', such as a portfolio's."""
        held = Position.of(returns, "long", self.shared_inputs, [self.run.model], name)
        return self._fit_each({name: self._request(name, held)}, state, True)[name]

    def returns(self, name: Any) -> pd.Series:
        held = self._positions.get(name)
        return self._holdings.returns_of(name) if held is None else held.returns

    @property
    def shared_inputs(self) -> dict[str, Any]:
        """Those that describe no single holding."""
        first = next(iter(self._inputs.values()))
        return {key: value for key, value in first.items() if key in INPUTS and INPUTS[key].shared}

    def _new(self, amounts: pd.Series) -> list[tuple[Any, str]]:
        return [key for key in _keys(amounts) if key not in self._found]

    def _requests(self, keys: Sequence[tuple[Any, str]]) -> dict[Any, FitRequest]:
        sides = dict(keys)
        held = for_each(sides, lambda name: self._position(name, sides[name]), self.doubts)
        return {key: self._request(key[0], held[key[0]]) for key in keys}

    def _other_sides(
        self, wanted: Mapping[Any, FitRequest], state: "DailyState"
    ) -> dict[Any, FitRequest]:
        """The saved fits that have a short file's earlier days, if its position has turned."""
        found = {}
        for (name, side), request in wanted.items():
            if len(request.held.returns) < MEMORY:
                other = "short" if side == "long" else "long"
                found[name, other] = self._request(name, replace(request.held, side=other))
        return {key: request for key, request in found.items() if state.has(request)}

    def _position(self, name: Any, side: str) -> Position:
        if name in self._positions:
            return replace(self._positions[name], side=side)
        universe, returns = self._holdings.universe, self._holdings.returns_of(name)
        own = name in universe.sources and name not in universe.priced_in
        given = self._inputs[universe.sources[name]] if own else self.shared_inputs
        return Position.of(returns, side, given, [self.run.model], name)

    def _estimated(self, grid: Grid, column: int, side: str) -> Position:
        rows = grid.traded[:, column] | grid.missing[:, column]
        logs = pd.Series(100 * np.log1p(grid.filled.returns[rows, column]), grid.days[rows])
        returns, name = with_units(logs, LOG_PERCENT), grid.names[column]
        return Position.of(returns, side, self.shared_inputs, [self.run.model], name)

    def _request(self, name: Any, held: Position) -> FitRequest:
        return FitRequest(str(name), self.run.model, self.run.alpha, self._settings, held)

    def _fit_each(
        self, wanted: Mapping[Any, FitRequest], state: "DailyState | None", derived: bool = False
    ) -> dict[Any, Standalone]:
        if not wanted:
            return {}
        run, requests = self.run, list(wanted.values())

        async def fitted(request: FitRequest) -> Fit:
            short = len(request.held.returns) < MIN_DAYS
            if state is None or (short and not state.has(request)):
                return await request.fit()
            return await state.fit(request, derived)

        with (
            placed(find(run.device, len(requests))),
            progress_bar("Fitting", len(requests), run.progress) as tick,
        ):
            outcomes = fit_all(requests, fitted, self._standalone, tick)
        nothing = np.full(len(FIGURES), np.nan)
        return {
            key: Standalone(nothing, "failed", request.held, error=str(outcome))
            if isinstance(outcome, InputError)
            else outcome
            for (key, request), outcome in zip(wanted.items(), outcomes, strict=True)
        }

    def _standalone(self, name: str, fit: Fit) -> Standalone:
        run, parts = self.run, parts_of(fit)
        forecast = fit.forecast(run.level, run.horizon)
        figures = forecast.to_numpy()
        before = parts.estimate.path_at_params()[-1]
        paths, status = paths_of(parts.estimate, run.level), forecast.attrs["status"]
        doubts = [f"{name}: {doubt}" for doubt in parts.estimate.doubts]
        return Standalone(np.append(figures, before), status, parts.position, paths, doubts)


def _keys(amounts: pd.Series) -> Sequence[tuple[Any, str]]:
    return [(name, "long" if amount > 0 else "short") for name, amount in amounts.items()]
