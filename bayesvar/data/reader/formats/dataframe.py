"""Make a table of a DataFrame, a Series or an array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.reader.options import LIMITS, check_limits
from bayesvar.data.reader.tables.cells import SAMPLE_ROWS, as_text, spread, tidy
from bayesvar.data.reader.tables.headings import read_headings
from bayesvar.data.reader.tables.table import Table, build_columns
from bayesvar.errors import InputError


@dataclass(frozen=True)
class Unread:
    """A column of which only the first values are at hand."""

    head: pd.Series
    read: Callable[[], pd.Series]


def frame_table(data: Any) -> Table:
    """The table of data in memory."""
    frame = _as_frame(data)
    check_limits(rows=len(frame), columns=frame.shape[1], cells=frame.size)
    return parts_table(frame.index, frame.columns, [column for _, column in frame.items()])


def parts_table(rows: pd.Index, names: pd.Index, data: Sequence[pd.Series | Unread]) -> Table:
    """The table of a frame's parts. An index that says anything becomes a column."""
    if not len(rows) or not data:
        raise InputError("The data are empty.")
    index = [rows.get_level_values(level) for level in range(rows.nlevels)]
    index = [level for level in index if not _only_counts(level)]
    parts = [*(pd.Series(level) for level in index), *data]

    depth = names.nlevels
    levels = [
        [_label(part.name) if level == depth - 1 else "" for part in index]
        + [_label(label) for label in names.get_level_values(level)]
        for level in range(depth)
    ]
    if isinstance(names, pd.RangeIndex) and len(names) == 1:
        levels[0][-1] = ""
    if depth > 1 and index:
        for level in levels:
            level[0] = "ticker"  # so that a level with one label throughout names the market
        levels.append([_label(part.name) or "index" for part in index])
    headings = read_headings(levels, len(parts), set(range(len(index))))
    size = min(len(rows), SAMPLE_ROWS)
    samples = [_sample(part, size) for part in parts]
    fetchers: list[Any] = [cache(partial(_cells, part)) for part in parts]
    columns = build_columns(headings, fetchers, pa.concat_arrays(samples))
    return Table(columns, np.arange(len(rows)) + 1, "row")


def _sample(part: pd.Series | Unread, size: int) -> pa.Array:
    known = part.head if isinstance(part, Unread) else part
    return _cells(known.iloc[np.resize(spread(len(known)), size)]).cast(pa.string()).fill_null("")


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, list | tuple | dict) or hasattr(data, "__array__"):
        try:
            plain = isinstance(data, list | tuple | dict | np.ndarray)
            return pd.DataFrame(data if plain else np.asarray(data))
        except (ValueError, TypeError) as error:
            raise InputError(f"The data do not form a table: {error}.") from None
    raise InputError(
        f"A path, an open file, a Series, a DataFrame or an array is wanted; "
        f"got {type(data).__name__}."
    )


def _only_counts(index: pd.Index) -> bool:
    """Whether an index holds row numbers. A date such as 20240131 is larger than any of those."""
    unnamed = index.dtype.kind in "iu" and index.name is None
    return isinstance(index, pd.RangeIndex) or (unnamed and index.max() <= LIMITS["rows"])


def _label(label: object) -> str:
    text = "" if label is None else as_text(str(label)).strip()
    return "" if text.startswith("Unnamed: ") else text


def _cells(part: pd.Series | Unread) -> pa.Array:
    """Floats for a column of floats, and text for any other."""
    if isinstance(part, Unread):
        part = part.read()
    if part.dtype.kind == "f":
        return pa.array(part.to_numpy(dtype=float, na_value=np.nan), from_pandas=True)
    if isinstance(part.dtype, pd.PeriodDtype):
        part = part.dt.end_time.dt.normalize()
    if isinstance(part.dtype, np.dtype) and part.dtype.kind in "iuM":
        return pa.array(part.to_numpy(), from_pandas=True).cast(pa.string()).fill_null("")
    values = part.astype(object).where(part.notna(), None)
    return tidy(pa.array([as_text(value) for value in values], pa.string()))
