"""Read the returns of one market, or of all the markets in a file."""

from typing import Literal, Unpack

import pandas as pd

from bayesvar.data.closes import close_entry
from bayesvar.data.jumps import record_jumps
from bayesvar.data.reader.markets.market import read_source, warn_about
from bayesvar.data.reader.markets.select import Request
from bayesvar.data.reader.open_table import Source
from bayesvar.data.reader.options import Overrides, check_limits, check_options
from bayesvar.data.units import Units, with_units
from bayesvar.errors import InputError

_MAX_NOTES = 20


def read_returns(
    path: Source,
    column: str | int | None = None,
    series: str | int | None = None,
    sheet: str | None = None,
    kind: Literal["auto", "prices", "returns", "levels"] = "auto",
    **overrides: Unpack[Overrides],
) -> pd.Series:
    """Read one market's returns from a file as it was downloaded.

    Parameters
    ----------
    path
        Delimited text, JSON, xlsx or Parquet, compressed or not; "-" for standard input; an open
        file; or a Series, DataFrame or array.
    column
        The column of prices or returns, by name or by position from 1.
    series
        The market, in a file that has several.
    sheet
        The name of a workbook's sheet. By default, the first that has dated rows.
    kind
        What the column holds: "prices", "returns", or "levels" for yields, spreads and prices that
        cross zero. "auto" tells prices from returns, and refuses what is named as a yield.
    date_column, series_column
        The column of dates, and the column that names the markets of a long file.
    date_order
        "dmy", "mdy" or "ymd".
    date_origin
        The program that counted day numbers: "excel", "1904", "stata" (and SAS) or "r".
    timezone
        The market's zone, such as "Asia/Tokyo", for times that are written in another.
    decimal
        "." or ",".
    separator, encoding
        Those of a text file.
    header_line
        The line of the column names, from 1; 0 if there are none.
    duplicates
        For a date with different values: "error", or keep the "first" or the "last".
    splits
        Splits that the prices still hold, as "2024-06-10=10" or a dict: the new shares for each
        old one, or 1 for a jump that was real. Forecasts are flagged until a recent one is settled.

    Returns
    -------
    Series
        Percent log returns of prices; or returns, or the changes of levels, in the column's units.
        The index is ascending dates, or a RangeIndex if there are none. `.attrs["note"]` says what
        was chosen, guessed and dropped. A long position in a level loses when it falls, so a bond's
        risk is that of a short position in its yield.

    Raises
    ------
    InputError
        If the input is wrong or can be read in more than one way.

    Examples
    --------
    >>> import io
    >>> import bayesvar as bv
    >>> file = "Date,Close,10 Yr\\n2024-01-15,100,3.96\\n2024-01-16,102,4.07"
    >>> bv.read_returns(io.StringIO(file)).round(2).tolist()
    [1.98]
    >>> bv.read_returns(io.StringIO(file), "10 Yr", kind="levels").tolist()
    [0.11]
    """
    request = Request(_names(column), _names(series))
    if len(request.columns) > 1 or len(request.series) > 1:
        raise InputError("read_returns reads one market. Use read_markets for several.")
    markets = read_source(path, check_options(overrides, sheet, kind), request)
    warn_about(markets)
    return markets[0].deliver()


def read_markets(
    path: Source,
    column: str | int | list[str] | None = None,
    series: str | int | list[str] | None = None,
    sheet: str | None = None,
    kind: Literal["auto", "prices", "returns", "levels"] = "auto",
    **overrides: Unpack[Overrides],
) -> pd.DataFrame:
    """Read every market of a wide or long file, or those listed in `column` or `series`.

    Parameters
    ----------
    path
        A file in any form that `read_returns` takes.
    column, series
        The columns, or the markets, to read. By default, all the markets.
    sheet, kind, **overrides
        As in `read_returns`.

    Returns
    -------
    DataFrame
        A column of returns for each market. They are taken on the market's own calendar, and are
        NaN on the days when only others traded. A market without prices is left out, with a
        warning.

    Examples
    --------
    >>> import io
    >>> import bayesvar as bv
    >>> file = io.StringIO("Date,GE,IBM\\n2024-01-15,100,50\\n2024-01-16,102,49")
    >>> bv.read_markets(file).round(2).to_dict("list")
    {'GE': [1.98], 'IBM': [-2.02]}
    """
    request = Request(_names(column), _names(series), every=True)
    markets = read_source(path, check_options(overrides, sheet, kind), request)
    days = markets[0].returns.index.append([market.returns.index for market in markets[1:]])
    days = days.unique().sort_values()
    check_limits(cells=len(days) * len(markets))
    warn_about(markets)
    notes = [market.note() for market in markets[:_MAX_NOTES]]
    frame = pd.DataFrame({market.name: market.returns.reindex(days) for market in markets})
    if not markets[0].dated:
        frame = frame.reset_index(drop=True)
    if len(markets) > _MAX_NOTES:  # pandas copies attrs at every step
        notes.append(f"And {len(markets) - _MAX_NOTES:,} more markets.")
    frame.attrs["note"] = "\n".join(notes)
    frame.attrs["closes"] = "".join(close_entry(m.returns, m.last_close()) for m in markets)
    frame.attrs |= markets[0].returns.attrs  # the jumps that are said to be real
    record_jumps(frame, (jump for market in markets for jump in market.jumps()))
    if unread := markets[0].unread:
        frame.attrs["unread"] = {"names": list(unread), "beside": len(markets)}
    if all(market.kind == "levels" for market in markets):
        frame.attrs["kind"] = "levels"
    priced = all(market.kind == "prices" for market in markets)
    return with_units(frame, Units("log-percent" if priced else None))


def _names(wanted: object) -> list[str]:
    if wanted is None:
        return []
    return [str(name) for name in wanted] if isinstance(wanted, list) else [str(wanted)]
