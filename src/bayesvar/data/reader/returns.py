"""Read the returns of one market, or of all the markets in a file."""

from typing import Any, Unpack

import pandas as pd

from bayesvar.data.reader.markets.market import read_source
from bayesvar.data.reader.markets.select import Request
from bayesvar.data.reader.options import Overrides, check_limits, check_options
from bayesvar.errors import InputError

_MAX_NOTES = 20


def read_returns(
    path: Any,
    column: str | int | None = None,
    series: str | int | None = None,
    sheet: str | None = None,
    kind: str = "auto",
    **overrides: Unpack[Overrides],
) -> pd.Series:
    """Read one market's returns from a file as it was downloaded.

    Parameters
    ----------
    path
        Delimited text, xlsx or Parquet, compressed or not; "-" for standard input; an open file;
        or a Series, DataFrame or array.
    column
        The column of prices or returns, by name or by position from 1.
    series
        The market, in a file that has several.
    sheet
        The name of a workbook's sheet. By default, the first that has dated rows.
    kind
        "prices", "returns" or "auto".
    date_column, series_column
        The column of dates, and the column that names the markets of a long file.
    date_order
        "dmy", "mdy" or "ymd".
    timezone
        The market's zone, such as "Asia/Tokyo", for Unix times and times with an offset.
    decimal
        "." or ",".
    separator, encoding
        Those of a text file.
    header_line
        The line of the column names, from 1; 0 if there are none.
    duplicates
        For a date with different values: "error", or keep the "first" or the "last".

    Returns
    -------
    Series
        Percent log returns of prices, or returns in the units that they came in. The index is
        ascending dates, or a RangeIndex if there are none. `.attrs["note"]` says what was chosen,
        guessed and dropped.

    Raises
    ------
    InputError
        If the input is wrong or can be read in more than one way.
    """
    request = Request(_names(column), _names(series))
    if len(request.columns) > 1 or len(request.series) > 1:
        raise InputError("read_returns reads one market. Use read_markets for several.")
    return read_source(path, check_options(overrides, sheet, kind), request)[0].deliver()


def read_markets(
    path: Any,
    column: str | int | list[str] | None = None,
    series: str | int | list[str] | None = None,
    sheet: str | None = None,
    kind: str = "auto",
    **overrides: Unpack[Overrides],
) -> pd.DataFrame:
    """Read every market of a wide or long file, or those listed in `column` or `series`.

    Each market's returns are taken on its own calendar, and are NaN on the days when only others
    traded. The options are those of `read_returns`.
    """
    request = Request(_names(column), _names(series), every=True)
    markets = read_source(path, check_options(overrides, sheet, kind), request)
    days = markets[0].returns.index.append([market.returns.index for market in markets[1:]])
    days = days.unique().sort_values()
    check_limits(cells=len(days) * len(markets))
    notes = [market.deliver().attrs["note"] for market in markets]
    frame = pd.DataFrame({market.name: market.returns.reindex(days) for market in markets})
    if not markets[0].dated:
        frame = frame.reset_index(drop=True)
    if len(notes) > _MAX_NOTES:  # pandas copies attrs at every step
        notes[_MAX_NOTES:] = [f"And {len(notes) - _MAX_NOTES:,} more markets."]
    frame.attrs["note"] = "\n".join(notes)
    return frame


def _names(wanted: object) -> list[str]:
    if wanted is None:
        return []
    return [str(name) for name in wanted] if isinstance(wanted, list) else [str(wanted)]
