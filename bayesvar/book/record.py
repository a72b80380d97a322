"""What a state has reported each day: why VaR changed, and the loss that followed."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.drift import carried
from bayesvar.book.grid import Grid
from bayesvar.book.holdings import Holdings
from bayesvar.book.portfolio import Forecast, Portfolio
from bayesvar.book.standalone import FIGURES

if TYPE_CHECKING:
    from bayesvar.storage.daily_state import DailyState

CAUSES = ["trades", "market", "revised"]
COLUMNS = ["var", "es", "status", "var_change", *CAUSES, "loss"]
UNSETTLED = 10  # reports, beyond the horizon, whose loss a late or corrected price can change
ROUNDING = 1e-7  # of a rebuilt VaR


class Report(NamedTuple):
    """One day's entry. Its fields are part of the file format."""

    date: Any  # of the last prices, as text, or a number if there are no dates
    names: list[str]
    amounts: np.ndarray
    var: float
    es: float
    status: str
    rebuilt_var: float  # which changes only if that day's data do
    trades: float = np.nan
    market: float = np.nan
    revised: float = np.nan
    loss: float = np.nan

    def is_like(self, other: "Report") -> bool:
        """Whether they differ by no more than rounding."""
        if (self.date, self.names, self.status) != (other.date, other.names, other.status):
            return False
        own, others = (
            np.hstack([x for x in each[2:] if not isinstance(x, str)]) for each in (self, other)
        )
        return np.allclose(own, others, ROUNDING, 0, equal_nan=True)


def recorded(
    state: "DailyState", holdings: Holdings, portfolio: Portfolio, forecast: Forecast
) -> pd.DataFrame:
    """Add today's report to the state, in place of any for the same day, and give the record.

    Figures of another model, level, horizon or currency go in a record of their own. A run on
    older data than the record's leaves it as it is.
    """
    run, grid, row = portfolio.fits.run, portfolio.grid, portfolio.history.edges[-1] - 1
    key = {"model": run.model.name, "alpha": run.alpha, "horizon": run.horizon}
    key["units"] = holdings.currency or ("money" if holdings.notional else "percent")
    day, dated = grid.days[row], isinstance(grid.days, pd.DatetimeIndex)
    key["dated"] = dated
    saved = [Report(**each) for each in state.reports(key)]
    reports = [each for each in saved if _day(each) < day]
    today = Report(
        str(day) if dated else day.item(),
        list(map(str, grid.names)),
        portfolio.amounts.to_numpy(),
        float(forecast.figures[FIGURES.index("var")]),
        float(forecast.figures[FIGURES.index("es")]),
        forecast.status,
        portfolio.rebuilt_var(row),
    )
    if reports:
        given = {str(name): name for name in (*holdings.universe.sources, *holdings.returns)}
        names = {old: given[new] for old, new in state.renamed.items() if new in given} | given
        recent = slice(-run.horizon - UNSETTLED, None)
        every = _with_earlier(portfolio, [_amounts(each, names) for each in reports[recent]], state)
        today = _with_causes(today, reports[-1], every, holdings, names)
        reports[recent] = [_with_loss(each, every, names) for each in reports[recent]]
    reports.append(today)
    unchanged = len(saved) == len(reports) and all(map(Report.is_like, saved[::-1], reports[::-1]))
    if not (unchanged or (saved and _day(saved[-1]) > day)):
        state.keep_reports(key, [each._asdict() for each in reports])
    return _table(reports)


def _day(report: Report) -> Any:
    return pd.Timestamp(report.date) if isinstance(report.date, str) else report.date


def _amounts(report: Report, names: Mapping[str, Any]) -> pd.Series:
    """Its positions in the series that are still given, under their names of today."""
    pairs = zip(report.names, report.amounts, strict=True)
    found = {names[name]: amount for name, amount in pairs if name in names}
    return pd.Series(list(found.values()), pd.Index(list(found), tupleize_cols=False), float)


def _with_earlier(portfolio: Portfolio, earlier: list[pd.Series], state: "DailyState") -> Portfolio:
    """The portfolio, with the positions that it has closed since these."""
    amounts = portfolio.amounts
    for each in reversed(earlier):
        if len(closed := each[~each.index.isin(amounts.index)]):
            amounts = pd.concat([amounts, closed])
    if amounts is portfolio.amounts:
        return portfolio
    return Portfolio(
        amounts, portfolio.notional, portfolio.fits.grid(amounts, state), portfolio.fits
    )


def _with_causes(
    today: Report, last: Report, every: Portfolio, holdings: Holdings, names: Mapping[str, Any]
) -> Report:
    """With the change in VaR since the last report, in three parts that add up to it.

    Revised data are the change in that day's VaR, if it is made again. The market takes the same
    positions from that day to this, and trades take them to today's.
    """
    before, row = _amounts(last, names), _row(every.grid, _day(last))
    if before.empty or row < 0:
        return today._replace(trades=today.var - last.var, market=0.0, revised=0.0)
    change = every.holding(before).rebuilt_var(row) / last.rebuilt_var - 1
    change = last.var * change if abs(change) > ROUNDING else 0.0
    # Without a series that was held, what seems a revision is the sale of that position.
    revised = change if len(before) == len(last.names) else 0.0

    now = holdings.amounts.reindex(before.index, fill_value=0.0)
    untraded = carried(before, now, holdings, every.fits, _day(last), _day(today))
    same = len(untraded) == len(holdings.weights) and untraded.equals(now)
    var = today.var if same else float(every.holding(untraded).forecast(False).figures[0])
    market = var - last.var - change
    return today._replace(trades=today.var - var + change - revised, market=market, revised=revised)


def _with_loss(report: Report, every: Portfolio, names: Mapping[str, Any]) -> Report:
    """With its positions' loss over the horizon, once that has passed."""
    amounts, grid, horizon = _amounts(report, names), every.grid, every.fits.run.horizon
    row = _row(grid, _day(report))
    later = row + 1 + np.flatnonzero(grid.traded[row + 1 :].any(axis=1))
    if row < 0 or len(later) < horizon or len(amounts) < len(report.names):
        return report
    moves = _moves(grid, amounts.index, row, later[horizon - 1])
    return report._replace(loss=float(-moves @ amounts.to_numpy()))


def _row(grid: Grid, day: Any) -> int:
    return int(grid.days.searchsorted(day, side="right")) - 1


def _moves(grid: Grid, names: pd.Index, start: int, end: int) -> np.ndarray:
    """Simple returns from the close of one row to that of another."""
    returns = grid.filled.expected[start + 1 : end + 1, grid.names.get_indexer(names)]
    return np.asarray((1 + returns).prod(axis=0) - 1)


def _table(reports: list[Report]) -> pd.DataFrame:
    table = pd.DataFrame(reports, pd.Index(list(map(_day, reports)), name="date"))
    table["var_change"] = table["var"].diff()
    table = table[COLUMNS].astype({name: float for name in COLUMNS if name != "status"})
    return table.assign(hit=(table["loss"] > table["var"]).astype(float).mask(table["loss"].isna()))
