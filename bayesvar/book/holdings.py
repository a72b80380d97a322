"""What is held: each series' weight and returns, from the user's series and positions."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.currencies import (
    Rates,
    check_currency,
    common_currency,
    converted_sizes,
    foreign_series,
    in_whole_units,
    last_day,
)
from bayesvar.checks import check_choice
from bayesvar.data.closes import last_close
from bayesvar.data.concerns import summary
from bayesvar.data.names import SeriesNames
from bayesvar.data.portfolio import (
    as_logs,
    cash_note,
    check_notional,
    check_sizes,
    is_riskless,
)
from bayesvar.data.reader.positions.given import given_positions, labels_and_numbers
from bayesvar.data.reader.positions.lots import (
    ColumnChoice,
    Context,
    exposure_words,
)
from bayesvar.data.reader.tables.table import same_name
from bayesvar.data.repairs import repaired
from bayesvar.data.series import (
    as_returns,
    as_series,
    split_markets,
)
from bayesvar.data.units import UNITS, Units, units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import choices, counted, listing, option, quote

PORTFOLIO = "portfolio"
MIN_RETURNS = 10  # to tell a holding's size, and how it moves with the others
LOG_PERCENT = Units("log-percent")
UNGROUPED = "other"
CLOSED = 1e-12  # of a holding's lots, what rounding leaves when they cancel
_NO_CHOICE = ColumnChoice()


class Exposure(NamedTuple):
    """In money, or else in percent of the capital. Cash in the book's own currency stands apart."""

    long: float
    short: float  # at most zero
    net: float
    gross: float
    cash: float


class Universe:
    """Every series that was given, held or not. Each is checked when it is first asked for."""

    def __init__(self, markets: Any, units: str | None) -> None:
        self.given, self.units = split_markets(markets), units
        if len(set(map(str, self.given))) < len(self.given):
            raise InputError("Two markets have names that read the same. Give each its own name.")
        self.sources = {_as_holding(name): name for name in self.given}
        self.names = SeriesNames(self.given)
        self.rates = Rates("", None)
        self.priced_in: dict[Any, str] = {}  # the series whose returns are converted
        self.returns: dict[Any, pd.Series] = {}

    def returns_of(self, holdings: Collection[Any]) -> dict[Any, pd.Series]:
        """Percent log returns in the book's currency. Those mended together share a warning."""
        new = [name for name in holdings if name not in self.returns]
        logs = {
            name: _log_percent(name, self.given[self.sources[name]], self.units) for name in new
        }
        for name, returns in repaired(logs).items():
            if name in self.priced_in:
                returns = self.rates.converted(name, returns, self.priced_in[name])
            self.returns[name] = returns
        return {name: self.returns[name] for name in holdings}


class Holdings(NamedTuple):
    """A book. Cash in a foreign currency is a holding like any other, such as "JPY cash"."""

    returns: dict[Any, pd.Series]  # percent log returns in the book's currency, on their own days
    weights: pd.Series  # shares of the capital, none of them zero
    notional: float | None
    sources: dict[Any, Any]  # the market's name, for each holding whose returns are not converted
    notes: list[str]
    currency: str | None
    summary: str  # one line on what was read of a file of positions
    cash: float  # the weight of cash in the book's currency
    lots: pd.DataFrame  # `holding` and `weight` of each row of the positions, but for cash
    details: pd.DataFrame  # the columns of the file, for those rows
    universe: Universe

    @property
    def amounts(self) -> pd.Series:
        """In money, or else in percent of the capital."""
        return self.weights * (self.notional or 100.0)

    @property
    def exposure(self) -> Exposure:
        long, short = (float(self.amounts.clip(*ends).sum()) for ends in ((0, None), (None, 0)))
        return Exposure(long, short, long + short, long - short, self.cash * (self.notional or 100))

    def find(self, label: Any) -> Any:
        """The holding, or the series that is given but not held, that a user's label means."""
        if label in self.returns:
            return label
        return _as_holding(self.universe.names.find_all([label], "name")[0])

    def by_name(self, numbers: Any) -> pd.Series:
        """The user's numbers under the names that `find` gives."""
        labels, values = labels_and_numbers(numbers)
        return _totals([self.find(label) for label in labels], values)

    def returns_of(self, name: Any) -> pd.Series:
        """Percent log returns in the book's currency, of any name that `find` gives."""
        return (
            self.returns[name] if name in self.returns else self.universe.returns_of([name])[name]
        )

    def after(self, trades: Any) -> "Holdings":
        """The holdings after trades in the units of `amounts`, by name. The capital stays."""
        bought = self.by_name(trades) / (self.notional or 100.0)
        weights = _totals([*self.weights.index, *bought.index], np.r_[self.weights, bought])
        if (weights := weights[weights != 0]).empty:
            raise InputError("These trades close every position, and leave no risk to forecast.")
        new = pd.DataFrame({"holding": bought.index.to_numpy(), "weight": bought.to_numpy()})
        return self._replace(
            returns={name: self.returns_of(name) for name in weights.index},
            weights=weights,
            sources=_own_sources(weights, self.universe),
            lots=pd.concat([self.lots, new], ignore_index=True),
        )

    def groups(self, by: Any) -> pd.DataFrame:
        """Weights as (group, holding), by a column of the positions or by {name: group}.

        A series whose lots cancel is no holding, but has a column here if a group holds it.
        """
        if isinstance(by, Mapping | pd.Series):
            named = {self.find(label): group for label, group in by.items()}
            groups = [named.get(name, UNGROUPED) for name in self.lots["holding"]]
        else:
            column = self.details[self._column(str(by))].reindex(self.lots.index)
            groups = [group or UNGROUPED for group in column.fillna("")]
        rows = {group: at for at, group in enumerate(dict.fromkeys(groups))}
        names = dict.fromkeys([*self.weights.index, *self.lots["holding"]])
        places = {name: at for at, name in enumerate(names)}
        table = np.zeros((len(rows), len(places)))
        where = [rows[group] for group in groups], [places[name] for name in self.lots["holding"]]
        np.add.at(table, where, self.lots["weight"].to_numpy())
        frame = pd.DataFrame(table, pd.Index(list(rows), name="group"), _index(names))
        held = np.abs(table) > CLOSED * np.abs(table).max()
        return frame.loc[
            held.any(axis=1), held.any(axis=0) | frame.columns.isin(self.weights.index)
        ]

    def _column(self, wanted: str) -> str:
        columns = list(self.details.columns)
        if found := [c for c in columns if c == wanted] or [
            c for c in columns if same_name(c, wanted)
        ]:
            return found[0]
        if not columns:
            raise InputError(
                f"To group by the column {quote(wanted)}, give {option('positions')} a file or a "
                "DataFrame that has it."
            )
        raise InputError(
            f"The positions lack the column {quote(wanted)}. Use one of: {choices(columns, 30)}."
        )


def holdings_of(
    markets: Any,
    weights: Any,
    notional: Any,
    positions: Any,
    units: Any,
    *,
    columns: ColumnChoice = _NO_CHOICE,
    currency: str | None = None,
    fx: Any = None,
) -> Holdings:
    """Match the positions with their series, and bring both into one currency.

    The arguments are those of `risk`. `weights` may also be the text of its flag.
    """
    universe, notional = Universe(markets, units), check_notional(notional)
    wanted = check_currency(currency, fx)
    context = Context(
        universe.names, lambda name: last_close(universe.given[name]), columns, wanted, notional
    )
    read = given_positions(markets, weights, positions, context)
    check_sizes(read.lots["size"], list(read.lots["name"]))
    notes = [*read.notes]
    lots = _without_riskless(in_whole_units(read.lots, wanted), universe, notes)
    universe.rates = Rates(wanted or common_currency(lots), fx)
    lots = _in_one_currency(lots, universe, notes)

    risky = lots[lots["holding"].notna()]
    sizes = _totals(list(risky["holding"]), risky["size"].to_numpy())
    order = dict.fromkeys(name for name in (*universe.sources, *sizes.index) if sizes.get(name, 0))
    if not order:
        raise InputError("Every position is zero or cash. Give at least one amount at risk.")
    sizes, capital = sizes.reindex(_index(order)), 1.0
    if read.unit == "money":
        capital = notional = notional or float(sizes.abs().sum())
    largest = float(sizes.abs().max()) / capital
    check_sizes([largest, largest * (notional or 1)], ["the largest weight", "its amount"])

    by_lot = pd.DataFrame({"holding": risky["holding"], "weight": risky["size"] / capital})
    holdings = Holdings(
        returns=universe.returns_of(sizes.index),
        weights=sizes / capital,
        notional=notional,
        sources=_own_sources(sizes, universe),
        notes=notes,
        currency=universe.rates.currency or None,
        summary="",
        cash=float(lots["size"][lots["holding"].isna()].sum()) / capital,
        lots=by_lot.reset_index(drop=True),
        details=read.details.reindex(risky.index).reset_index(drop=True),
        universe=universe,
    )
    return holdings._replace(summary=_summary(read.origin, holdings)) if read.origin else holdings


def concerns(holdings: Holdings) -> list[str]:
    """What looks wrong in each holding's returns, in the reader's words."""
    return summary(holdings.returns)


def _without_riskless(lots: pd.DataFrame, universe: Universe, notes: list[str]) -> pd.DataFrame:
    """Lots in which a series that cannot lose counts as cash. Those not held get a note too."""
    net = _totals(list(lots["series"]), lots["size"].to_numpy())
    held = {name for name, size in net.items() if size}
    if idle := [name for name in universe.given if name not in held]:
        notes.append(f"Not held, and so left out: {listing(idle)}.")
    given = universe.given.items()
    if riskless := [name for name, y in given if name in held and is_riskless(name, y)]:
        notes.append(cash_note(riskless))
        lots = lots.copy()
        lots.loc[lots["series"].isin(riskless), "series"] = None
    return lots


def _totals(names: list[Any], values: np.ndarray) -> pd.Series:
    """Each name's sum, in order of appearance; exactly zero where its values cancel."""
    places = {name: at for at, name in enumerate(dict.fromkeys(names))}
    where = np.array([places[name] for name in names], int)
    net, gross = (np.bincount(where, each, len(places)) for each in (values, np.abs(values)))
    return pd.Series(np.where(np.abs(net) > CLOSED * gross, net, 0.0), _index(places))


def _index(names: Any) -> pd.Index:
    return pd.Index(list(names), name="series", tupleize_cols=False)


def _as_holding(name: Any) -> Any:
    """A series may not take the name of the book's own row."""
    return f"{PORTFOLIO} (holding)" if name == PORTFOLIO else name


def _own_sources(held: pd.Series, universe: Universe) -> dict[Any, Any]:
    own = (name for name in held.index if name not in universe.priced_in)
    return {name: universe.sources[name] for name in own if name in universe.sources}


def _in_one_currency(lots: pd.DataFrame, universe: Universe, notes: list[str]) -> pd.DataFrame:
    """Lots with sizes in the book's currency, and a `holding`, which is None for its own cash.

    `universe` learns which series to convert, and the returns of foreign cash.
    """
    rates, day = universe.rates, None
    if rates.given:
        held = set(lots["series"].dropna())
        day = last_day(as_series(universe.given[name], str(name)) for name in held)
    sizes = converted_sizes(lots, rates, day)
    foreign = foreign_series(lots, list(universe.given), rates, notes)
    universe.priced_in = {_as_holding(name): code for name, code in foreign.items()}
    holdings = []
    for series, code in zip(lots["series"], lots["priced_in"], strict=True):
        holding = _as_holding(series)
        if series is None and rates.legs(code):
            holding = f"{code} cash"
            if holding not in universe.returns:
                universe.returns[holding] = rates.cash_returns(holding, code, day)
        holdings.append(holding)
    return lots.assign(holding=pd.Series(holdings, lots.index, object), size=sizes)


def _summary(origin: str, holdings: Holdings) -> str:
    in_money = holdings.notional is not None
    exposure = holdings.exposure
    figures = exposure_words(exposure.long, exposure.short, exposure.cash, in_money)
    unit = f" in {holdings.currency}" if in_money and holdings.currency else ""
    return f"{origin}; {counted(len(holdings.weights), 'position')}{unit}: {figures}."


def _log_percent(name: Any, values: Any, units: str | None) -> pd.Series:
    returns = as_returns(values, f"The returns of {name}", keep_padding=True)
    recorded = units_of(returns).name
    if recorded is None and units is None and returns.attrs.get("kind") == "returns":
        raise InputError(
            f"{quote(name)} holds returns, not prices. Say how they are written, as with "
            f"{option('units', 'simple')}. The choices are {', '.join(UNITS)}."
        )
    units = check_choice(
        "units", units or (recorded if recorded in UNITS else "log-percent"), UNITS
    )
    if recorded in UNITS and recorded != units:
        warn(f"{name} is in {recorded}, and is read so in spite of units={units!r}.", DataWarning)
        units = recorded
    logs = as_logs(name, returns, units)
    return with_units(returns if units == "log-percent" else 100 * logs, LOG_PERCENT)
