"""Make a table of a DataFrame, a Series, an array or a Parquet file."""

import io
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesvar.data.reader.options import LIMITS, check_limits
from bayesvar.data.reader.tables.build import read_headings
from bayesvar.data.reader.tables.cells import as_text, spread, tidy
from bayesvar.data.reader.tables.table import Table, build_columns
from bayesvar.errors import InputError


def read_parquet(content: bytes) -> pd.DataFrame:
    """The frame in a Parquet file, if its metadata show that it is within the limits."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
        rows, columns = sum(group.num_rows for group in groups), file.metadata.num_columns
        size = sum(group.total_byte_size for group in groups)
        check_limits(rows=rows, columns=columns, cells=rows * columns, bytes=size)
        table = file.read(use_threads=False)
        table.validate(full=True)
        return table.to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception:  # damaged pandas metadata fail in any number of ways
        raise InputError("The Parquet file is damaged or cut short.") from None


def frame_table(data: Any) -> Table:
    """The table of data in memory. An index that says anything becomes a column."""
    frame = _as_frame(data)
    check_limits(rows=len(frame), columns=frame.shape[1], cells=frame.size)
    if frame.empty:
        raise InputError("The data are empty.")
    index = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [level for level in index if not _only_counts(level)]
    parts = [pd.Series(level) for level in index] + [column for _, column in frame.items()]

    depth = frame.columns.nlevels
    levels = [
        [_label(part.name) if level == depth - 1 else "" for part in index]
        + [_label(label) for label in frame.columns.get_level_values(level)]
        for level in range(depth)
    ]
    if isinstance(frame.columns, pd.RangeIndex) and frame.shape[1] == 1:
        levels[0][-1] = ""
    if depth > 1 and index:
        for level in levels:
            level[0] = "ticker"  # so that a level with one label throughout names the market
        levels.append([_label(part.name) or "index" for part in index])
    headings = read_headings(levels, len(parts), set(range(len(index))))
    rows = spread(len(frame))
    samples = [_cells(part.iloc[rows]).cast(pa.string()).fill_null("") for part in parts]
    fetchers: list[Any] = [cache(partial(_cells, part)) for part in parts]
    columns = build_columns(headings, fetchers, pa.concat_arrays(samples))
    return Table(columns, np.arange(len(frame)) + 1, "row")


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


def _cells(part: pd.Series) -> pa.Array:
    """Floats for a column of floats, and text for any other."""
    if part.dtype.kind == "f":
        return pa.array(part.to_numpy(dtype=float, na_value=np.nan), from_pandas=True)
    if isinstance(part.dtype, pd.PeriodDtype):
        part = part.dt.end_time.dt.normalize()
    if isinstance(part.dtype, np.dtype) and part.dtype.kind in "iuM":
        return pa.array(part.to_numpy(), from_pandas=True).cast(pa.string()).fill_null("")
    values = part.astype(object).where(part.notna(), None)
    return tidy(pa.array([as_text(value) for value in values], pa.string()))
