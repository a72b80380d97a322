"""`Book`: the risk of a set of holdings."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesvar.backtesting.result import Backtest
from bayesvar.book.holdings import PORTFOLIO


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """The result of `bayesvar.risk`. Losses are in money, or else in percent of the capital.

    Attributes
    ----------
    forecasts : DataFrame
        By series, for each position at its size and last for "portfolio": `var`, `var_low`,
        `var_high`, `es`, `es_low`, `es_high`, `var_change` since the day before, `var_percent` of
        the position itself, `last_date` of its data, and `status`.
    contributions : DataFrame
        By series: `weight`, and `standalone_`, `marginal_` and `component_` `var` and `es`. A
        marginal figure is per unit of weight. Components add up to the portfolio's figure.
    diversification : float
        The sum of the stand-alone VaRs, less the portfolio's.
    backtest : Backtest or None
        Of the portfolio, by the model, `gjr-t` and `hs`. None if the history is too short.
    worst_days : DataFrame
        By date: today's holdings' `loss`, the `worst_holding` and `worst_holding_loss`, and the
        share of the book whose return is `estimated`.
    worst_year : Series
        The `start`, `end`, `days` and historical `es` of the year in which that ES was largest.
    returns : Series
        What today's weights would have made on each past day.
    notes : list of str
        What is doubtful in the data, and what was done about holidays and missing days.
    errors : list of str
        Why a holding has no forecast of its own, or the state was not saved.
    settings : dict
        The options of the run.
    """

    forecasts: pd.DataFrame
    contributions: pd.DataFrame
    backtest: Backtest | None
    worst_days: pd.DataFrame
    worst_year: pd.Series
    returns: pd.Series
    notes: list[str]
    errors: list[str]
    settings: dict[str, Any]

    @property
    def diversification(self) -> float:
        alone = self.contributions["standalone_var"].sum(skipna=False)
        return float(alone - self.forecasts["var"][PORTFOLIO])

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write everything as one HTML page that works offline.

        Parameters
        ----------
        path
            The file to write.

        Returns
        -------
        Path
            The same file.

        Examples
        --------
        >>> import bayesvar as bv
        >>> markets = {name: bv.example(name).loc["2015":] for name in ("sp500", "nasdaq")}
        >>> bv.risk(markets).report("book.html").name
        'book.html'
        """
        from bayesvar.report.book.page import book_html
        from bayesvar.report.markup import write_page

        return write_page(lambda: book_html(self), path)

    def __repr__(self) -> str:
        from bayesvar.report.book.words import summary

        return summary(self)
