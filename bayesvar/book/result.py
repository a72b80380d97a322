"""`Book`: the risk of a set of holdings."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import pandas as pd

from bayesvar.backtesting.result import Backtest
from bayesvar.book.holdings import PORTFOLIO
from bayesvar.errors import InputError

if TYPE_CHECKING:
    from bayesvar.book.assessment import Assessment

T = TypeVar("T")


class _Later(NamedTuple):
    make: Callable[[], Any]


def later(make: Callable[[], T]) -> T:
    """Stands for a field of a `Book` that is worked out when it is first read."""
    return cast(T, _Later(make))


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """The result of `bayesvar.risk`. Losses are in money, or else in percent of the capital.

    Attributes
    ----------
    forecasts : DataFrame
        By series, for each position at its size and last for "portfolio": `var`, `var_low`,
        `var_high`, `es`, `es_low`, `es_high`, `var_change` since the day before (at a horizon of
        one day), `var_percent` of the position itself, `last_date` of its data, and `status`.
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
    exposure : Series
        The `long`, `short`, `net` and `gross` amounts at risk, and `cash`.
    record : DataFrame or None
        With a state, by the date of each report's last prices: its `var`, `es` and `status`;
        `var_change` since the report before, which `trades`, `market` and `revised` data add up
        to; and the `loss` that its positions went on to make, with `hit` if that exceeded VaR.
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
    record: pd.DataFrame | None = None
    _assessment: "Assessment | None" = None

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if isinstance(value, _Later):
            object.__setattr__(self, name, value := value.make())
        return value

    @property
    def diversification(self) -> float:
        alone = self.contributions["standalone_var"].sum(skipna=False)
        return float(alone - self.forecasts["var"][PORTFOLIO])

    @property
    def exposure(self) -> pd.Series:
        return pd.Series(assessment_of(self).holdings.exposure._asdict(), name="exposure")

    def what_if(self, trades: Mapping[Any, float] | pd.Series) -> "Book":
        """The book after some trades. A holding is fitted only if it is new, or changes sides.

        Parameters
        ----------
        trades
            Amounts to buy, or if negative to sell, by the name of any series that was given. They
            are in money, or else in percent of the capital.

        Returns
        -------
        Book
            This one is unchanged, and so is any state.

        Examples
        --------
        >>> import bayesvar as bv
        >>> markets = {name: bv.example(name).loc["2015":] for name in ("sp500", "nasdaq")}
        >>> book = bv.risk(markets, positions={"sp500": 6e5, "nasdaq": 4e5}, test_days=0)
        >>> hedged = book.what_if({"sp500": -9e5})
        >>> bool(hedged.forecasts["var"].iloc[-1] < book.forecasts["var"].iloc[-1] / 3)
        True
        """
        return assessment_of(self).what_if(trades)

    def by(self, groups: str | Mapping[Any, Any] | pd.Series) -> pd.DataFrame:
        """VaR and ES by desk, sector or any other grouping.

        Parameters
        ----------
        groups
            A column of the positions, or each holding's group by name. The rest are "other".

        Returns
        -------
        DataFrame
            By group: `weight`, and `standalone_` and `component_` `var` and `es`. The components
            add up to the portfolio's figures.

        Examples
        --------
        >>> import bayesvar as bv
        >>> markets = {name: bv.example(name).loc["2015":] for name in ("sp500", "nasdaq")}
        >>> book = bv.risk(markets, positions={"sp500": 6e5, "nasdaq": 4e5}, test_days=0)
        >>> book.by({"nasdaq": "tech"})["weight"].to_dict()
        {'other': 0.6, 'tech': 0.4}
        """
        return assessment_of(self).by(groups)

    def shock(self, moves: Mapping[Any, float] | pd.Series) -> pd.DataFrame:
        """The loss if some series move by so much, and the others as is then expected.

        Parameters
        ----------
        moves
            Simple returns, such as -0.1, by the name of any series that was given.

        Returns
        -------
        DataFrame
            By holding: its `move`, the position's `loss`, and whether the move is `estimated`.

        Examples
        --------
        >>> import bayesvar as bv
        >>> markets = {name: bv.example(name).loc["2015":] for name in ("sp500", "nasdaq")}
        >>> book = bv.risk(markets, positions={"sp500": 6e5, "nasdaq": 4e5}, test_days=0)
        >>> book.shock({"sp500": -0.1})["move"].round(1).to_dict()
        {'sp500': -0.1, 'nasdaq': -0.1}
        """
        return assessment_of(self).shock(moves)

    def replay(self, start: str | date | int, end: str | date | int) -> pd.DataFrame:
        """The loss if the returns of a past period came again.

        Parameters
        ----------
        start, end
            The first and last dates whose returns are compounded. A year or a month counts whole.

        Returns
        -------
        DataFrame
            By holding: its `move`, the position's `loss`, and whether the move is `estimated`
            from other holdings, for want of data.

        Examples
        --------
        >>> import bayesvar as bv
        >>> markets = {name: bv.example(name).loc["2015":] for name in ("sp500", "nasdaq")}
        >>> book = bv.risk(markets, positions={"sp500": 6e5, "nasdaq": 4e5}, test_days=0)
        >>> book.replay("2018-10-01", "2018-12-24")["move"].round(2).to_dict()
        {'sp500': -0.19, 'nasdaq': -0.23}
        """
        return assessment_of(self).replay(start, end)

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        *,
        what_if: Mapping[Any, float] | pd.Series | None = None,
        by: str | Mapping[Any, Any] | pd.Series | None = None,
        shock: Mapping[Any, float] | pd.Series | None = None,
        replay: tuple[str | date | int, str | date | int] | None = None,
    ) -> Path:
        """Write everything as one HTML page that works offline.

        Parameters
        ----------
        path
            The file to write.
        what_if, by, shock, replay
            What to ask the method of that name. Each answer gets a section of the page.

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
        from bayesvar.report.book.answers import answers_of
        from bayesvar.report.book.page import book_html
        from bayesvar.report.markup import write_page

        return write_page(
            lambda: book_html(self, answers_of(self, what_if, by, shock, replay)), path
        )

    def __repr__(self) -> str:
        from bayesvar.report.book.words import summary

        return summary(self)


def assessment_of(book: Book) -> "Assessment":
    """What a `Book` was made from, for the package's own use."""
    if book._assessment is None:
        raise InputError("This needs a Book that bayesvar.risk has made.")
    return book._assessment
