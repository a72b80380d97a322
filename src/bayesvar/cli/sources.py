"""The flags that say how to read a file, and the loading of a command's DATA.

pandas is imported inside the functions, so that `--help` does not wait for it.
"""

import datetime
import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group, Parameter

from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.report.text import printable

if TYPE_CHECKING:
    import pandas as pd

    from bayesvar.data.markets import Market

EXAMPLE = "example:"
_CHOOSING = Group.create_ordered("Choosing the data")
_FORM = Group.create_ordered("Overriding the reader's guesses")
_CHOICE = Parameter(group=_CHOOSING, negative=())
_HOLDING = Parameter(group=Group.create_ordered("Portfolios and money"), allow_leading_hyphen=True)
_OVERRIDE = Parameter(group=_FORM)


def _refuse_flags(_: object, sources: str | Sequence[str] | None) -> None:
    for source in [sources] if isinstance(sources, str) else sources or ():
        if source.startswith("-") and source != "-":
            raise ValueError(f"{source} is not an option. See --help.")


# Annotates a command's DATA, so that a lone "-" is not taken for an option.
SOURCE = Parameter(allow_leading_hyphen=True, validator=_refuse_flags)


@dataclass(frozen=True, kw_only=True)
class _FileFlags:
    start: Annotated[str | None, _CHOICE] = None
    """First day to use, as YYYY-MM-DD."""
    end: Annotated[str | None, _CHOICE] = None
    """Last day to use, as YYYY-MM-DD."""
    sheet: Annotated[str | None, _CHOICE] = None
    """Name of the workbook's sheet."""
    date_column: Annotated[str | None, _OVERRIDE] = None
    """Column of dates."""
    series_column: Annotated[str | None, _OVERRIDE] = None
    """Column that names the markets of a long file."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _OVERRIDE] = None
    """Order of day, month and year."""
    timezone: Annotated[str | None, _OVERRIDE] = None
    """The market's zone, such as Asia/Tokyo, for Unix times and times with an offset."""
    decimal: Annotated[str | None, _OVERRIDE] = None
    """Decimal mark: a point or a comma."""
    separator: Annotated[str | None, _OVERRIDE] = None
    """Character between cells, or tab or space."""
    encoding: Annotated[str | None, _OVERRIDE] = None
    """Text encoding, such as cp1252."""
    header_line: Annotated[int | None, _OVERRIDE] = None
    """Line of the column names, from 1; 0 for none."""
    duplicates: Annotated[Literal["error", "first", "last"], _OVERRIDE] = "error"
    """Which row to keep of a date with different values."""

    def overrides(self) -> dict[str, Any]:
        """The flags that are the reader's `Overrides`."""
        names = {field.name for field in fields(_FileFlags)} - {"start", "end", "sheet"}
        return {name: getattr(self, name) for name in names}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Reading(_FileFlags):
    """How to read DATA."""

    column: Annotated[list[str] | None, _CHOICE] = None
    """Column of prices or returns, by name or position. Repeat it for several."""
    series: Annotated[list[str] | None, _CHOICE] = None
    """Market of a file that has several. Repeat it for several."""
    all_series: Annotated[bool, _CHOICE] = False
    """Take every market of a wide or long file."""
    kind: Annotated[Literal["auto", "prices", "returns"], _OVERRIDE] = "auto"
    """What the column holds."""
    weekly: Annotated[bool, _CHOICE] = False
    """Add up daily log returns to weekly ones."""
    weights: Annotated[str | None, _HOLDING] = None
    """Hold the markets as one portfolio with these shares, in order: 0.6,0.4."""
    notional: Annotated[float | None, _HOLDING] = None
    """The capital held, to have the results in money."""
    units: Annotated[Literal["log-percent", "log", "simple-percent", "simple"] | None, _HOLDING] = (
        None
    )
    """How a file of returns is written. Weights and a notional need to know."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ForecastReading(_FileFlags):
    """How to read a file of forecasts."""

    return_column: Annotated[str | None, _CHOICE] = None
    """Column of returns."""
    var_column: Annotated[str | None, _CHOICE] = None
    """Column of VaR forecasts."""
    es_column: Annotated[str | None, _CHOICE] = None
    """Column of expected shortfall forecasts."""


def load_markets(sources: list[str], reading: Reading) -> "dict[str, pd.Series]":
    """The returns of each market by name, with a note on each to standard error."""
    markets = {m.name: _announce(m, reading.weekly) for m in find_markets(sources, reading)}
    if reading.weights is None and reading.notional is None:
        return markets
    return _held(markets, reading)


def _held(markets: "dict[str, pd.Series]", reading: Reading) -> "dict[str, pd.Series]":
    from bayesvar.data.portfolio import portfolio

    kinds = {returns.attrs["kind"] for returns in markets.values()}
    if "returns" in kinds and reading.units is None:
        raise InputError("Say how the returns are written with --units, such as --units simple.")
    if "prices" in kinds and reading.units not in (None, "log-percent"):
        raise InputError(
            "Prices become log-percent returns. Leave --units out, or give returns alone."
        )
    options: dict[str, Any] = {
        "notional": reading.notional,
        "units": reading.units or "log-percent",
    }
    if reading.weights is None:
        return {name: portfolio(returns, **options) for name, returns in markets.items()}
    held = portfolio(markets, reading.weights.split(","), **options)
    return {str(held.name): held}


def find_markets(sources: list[str], reading: Reading) -> "list[Market]":
    """The markets of all the sources, uniquely named and cut to --start and --end."""
    from bayesvar.data.markets import with_unique_names

    if not sources:
        raise InputError("Give DATA: a file, - for standard input, or example:sp500.")
    if sources.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' once.")
    start, end = _range(reading)
    found = [market for source in sources for market in _read(source, reading)]
    markets, empty = [], []
    for market in with_unique_names(found):
        kept = _within(market.name, market.returns.index, start, end)
        if kept.any():
            eve = market.eve if kept[0] else None
            markets.append(replace(market, returns=market.returns[kept], eve=eve))
        else:
            empty.append(market)
    if empty and not (markets and reading.all_series):
        raise _nothing_within(empty[0].name, empty[0].returns.index)
    for market in empty:
        warn(f"{market.name}: left out, having no return from --start to --end.", DataWarning)
    return markets


def load_exog(source: str, column: str | None, kind: str, reading: Reading) -> "pd.Series":
    """An exogenous series in full. `column` names its column, or its market in a long file.

    The overrides in `reading` describe the main file, so they apply here only if this file
    cannot be read without them.
    """
    from bayesvar.data.files import load
    from bayesvar.data.opening import naming

    choice: dict[str, Any] = {"column": None if column is None else [column], "kind": kind}
    with naming(source):
        file = source if source.startswith(EXAMPLE) else load(source)
    try:
        markets = _read(file, Reading(**choice))
    except InputError as error:
        try:
            markets = _read(file, Reading(**choice, **reading.overrides()))
        except InputError:
            raise InputError(f"In the exogenous series, {error}") from None
    return _announce(markets[0], reading.weekly)


def load_forecasts(source: str, reading: ForecastReading) -> "pd.DataFrame":
    """A file of forecasts cut to --start and --end, with a note to standard error."""
    from bayesvar.data import read_forecasts

    start, end = _range(reading)
    columns = (reading.return_column, reading.var_column, reading.es_column)
    frame = read_forecasts(source, *columns, reading.sheet, **reading.overrides())
    kept = _within(source, frame.index, start, end)
    if not kept.any():
        raise _nothing_within(source, frame.index)
    print(printable(frame.attrs["note"]), file=sys.stderr)
    return frame[kept]


def _read(source: Any, reading: Reading) -> "list[Market]":
    from bayesvar.data.markets import Market, read_source
    from bayesvar.data.options import check_options
    from bayesvar.data.selection import Request

    options = check_options(reading.overrides(), reading.sheet, reading.kind)
    if isinstance(source, str) and source.startswith(EXAMPLE):
        from bayesvar.data.examples import example

        name = source.removeprefix(EXAMPLE)
        return [Market(name, example(name), "prices")]
    request = Request(reading.column or (), reading.series or (), reading.all_series)
    return read_source(source, options, request)


def _announce(market: "Market", weekly: bool) -> "pd.Series":
    print(printable(market.note()), file=sys.stderr)
    returns = market.deliver()
    if weekly:
        from bayesvar.data import weekly as weeks

        returns = weeks.weekly(returns)
        returns.attrs["kind"] = market.kind
        print(printable(returns.attrs["note"]), file=sys.stderr)
    return returns


def _range(flags: _FileFlags) -> tuple[str | None, str | None]:
    def day(flag: str, text: str | None) -> str | None:
        try:
            return None if text is None else datetime.date.fromisoformat(text).isoformat()
        except ValueError:
            raise InputError(f"{flag} wants a date such as 2024-01-31; got {text!r}.") from None

    start, end = day("--start", flags.start), day("--end", flags.end)
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    return start, end


def _within(name: str, index: "pd.Index", start: str | None, end: str | None) -> Any:
    """A mask of the rows in the range, both ends included."""
    import numpy as np

    if not (start or end):
        return np.ones(len(index), bool)
    if index.dtype.kind != "M":
        raise InputError(f"--start and --end need dates, and {name} has none. Leave them out.")
    days = index.to_numpy().astype("datetime64[D]")
    return (days >= np.datetime64(start or "0001")) & (days <= np.datetime64(end or "9999"))


def _nothing_within(name: str, index: "pd.Index") -> InputError:
    return InputError(
        f"{name} has no day from --start to --end: "
        f"it runs from {index.min():%Y-%m-%d} to {index.max():%Y-%m-%d}."
    )
