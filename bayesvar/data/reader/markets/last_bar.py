"""Tell whether the last row was taken while the market was still open."""

import re

import numpy as np

from bayesvar.data.padding import SATURDAY, weekdays_of
from bayesvar.data.reader.markets.neighbours import neighbours
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.values.timestamps import Stamps

_HOUR = 3600
# On the market's own clock. Some close earlier, and half days do, but then on a quarter hour.
_OPEN, _EARLIEST_CLOSE, _CLOSE = 9.5 * _HOUR, 12 * _HOUR, 16 * _HOUR
_QUARTER, _PUNCTUAL = _HOUR // 4, 120
_ROWS_TO_JUDGE, _MIN_ROWS = 100, 5
# Half days have about a third of the usual volume.
_VOLUME_ROWS, _THIN_VOLUME = 20, 0.1
_VOLUME = re.compile(r"(\d+(?:\.\d+)?)([KMB]?)")
_MULTIPLES = {"": 1, "K": 1e3, "M": 1e6, "B": 1e9}


def why_unfinished(table: Table, column: Column, rows: np.ndarray, stamps: Stamps) -> str | None:
    """What shows that the last of the sorted `rows` is not a whole day, if anything does."""
    if len(rows) < _MIN_ROWS:
        return None
    for flag in neighbours(table, column, "complete"):
        before, last = (cell.lower() for cell in flag.text.take(rows[-2:]).to_pylist())
        if before in ("true", "1"):
            return "the file marks it so" if last in ("false", "0") else None
    rows = rows[-_ROWS_TO_JUDGE:]
    days, seconds = stamps.days[rows], stamps.seconds[rows]
    time = int(seconds[-1])
    if time in (0, seconds[-2]) and days[-1] != days[-2]:
        return None
    # The time of each earlier day's last row. Summer time moves it by an hour.
    earlier = seconds[:-1][days[1:] != days[:-1]]
    if len(earlier) < _MIN_ROWS - 1:
        return None
    usual = int(np.median(earlier[-_MIN_ROWS:]))
    regular = np.isin(np.abs(earlier - usual) // _PUNCTUAL, (0, _HOUR // _PUNCTUAL)).mean() > 0.9
    if not regular or abs(time - usual) // _PUNCTUAL in (0, _HOUR // _PUNCTUAL):
        return None
    never_shuts = (weekdays_of(days) >= SATURDAY).mean() > 0.25
    if time < usual:  # the other rows are stamped at the close
        clock: float = _CLOSE - (usual - time)
    else:  # at the open, or at midnight
        clock = time if usual == 0 else _OPEN + time - usual
    closed = clock >= _CLOSE or (clock >= _EARLIEST_CLOSE and clock % _QUARTER < _PUNCTUAL)
    if time >= 23 * _HOUR or (closed and not never_shuts):
        return None
    return f"it is stamped {time // _HOUR:02}:{time // 60 % 60:02}, unlike the other days"


def has_odd_time(rows: np.ndarray, stamps: Stamps) -> bool:
    """Whether rows of dates end with a time of day other than the usual close."""
    *earlier, last = stamps.seconds[rows[-_MIN_ROWS:]].tolist()
    odd = _HOUR < last < 23 * _HOUR and not 0 <= last - _CLOSE < _QUARTER
    return odd and len(rows) >= _MIN_ROWS and not any(earlier)


def why_idle(table: Table, column: Column, rows: np.ndarray) -> str | None:
    """What suggests that there was little or no trading on the last row's day."""
    if len(rows) <= _VOLUME_ROWS:
        return None
    rows = rows[-_VOLUME_ROWS - 1 :]
    for volume in neighbours(table, column, "volume")[:1]:
        *before, last = map(_volume, volume.cells.take(rows).to_pylist())
        if 0 < last < _THIN_VOLUME * np.min(before):
            return "has very little volume"
    if len(set(column.cells.take(rows[-2:]).to_pylist())) > 1:
        return None
    if all(ends := [neighbours(table, column, end) for end in ("high", "low")]):
        high, low = (np.array(columns[0].cells.take(rows).to_pylist()) for columns in ends)
        copied = high[-1] == high[-2] and low[-1] == low[-2]
        if (copied or high[-1] == low[-1]) and np.mean(high == low) < 0.25:
            return "only repeats the day before"
    return None


def _volume(cell: object) -> float:
    """From a number, or text such as 1,200,000 or 1.2M. NaN for anything else."""
    if isinstance(cell, int | float):
        return cell
    text = str(cell)
    plain = text.replace(",", "." if text[-1:].isalpha() else "")
    found = _VOLUME.fullmatch(plain)
    return float(found[1]) * _MULTIPLES[found[2]] if found else np.nan
