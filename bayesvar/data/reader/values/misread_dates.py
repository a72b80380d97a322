"""Notice dates that can be read, but are not the days that the rows were recorded on.

A spreadsheet set to another country rewrites each date that it can read in its own order, and
leaves the rest as text: 10/3/16 becomes 2010/3/16, and 10/13/16 stays.
"""

import re
from itertools import permutations

import numpy as np
import pyarrow as pa

from bayesvar.data.reader.tables.cells import matches
from bayesvar.data.reader.values.dates import Cite, compose, full_year, is_monotonic
from bayesvar.data.reader.values.eras import TAIWAN, THAILAND
from bayesvar.errors import InputError
from bayesvar.text import option

# Fewer rows can fall into order, or onto weekdays, by chance.
_MIN_TO_SUSPECT, _MIN_TO_COUNT_WEEKDAYS = 10, 15
_SWAP = (0, 2, 1)
_SHORT_YEARS = {"Taiwan's era": TAIWAN, "the Buddhist era": 2500 + THAILAND}
_SHORT_YEARS |= {"the Heisei era": 1988, "the Reiwa era": 2018}


def undo_rewriting(days: np.ndarray, cells: pa.Array) -> np.ndarray | None:
    """The days before a spreadsheet mixed up their parts, or None if it does not seem to have."""
    if is_monotonic(days):
        return None
    # A long file has each day once for every market, so only its first appearance counts.
    firsts = np.sort(np.unique(days, return_index=True)[1])
    if len(firsts) < _MIN_TO_SUSPECT or is_monotonic(days[firsts]):
        return None
    rewritten = matches(cells, r".*\d{4}.*")  # a spreadsheet writes the year in full
    masks = [np.ones(len(days), bool), *([] if rewritten.all() else [rewritten])]
    trials = [(order, mask) for order in list(permutations(range(3)))[1:] for mask in masks]
    results = [_exchange(days[firsts], order, mask[firsts]) for order, mask in trials]
    best = int(np.argmin([_travel(result) for result in results]))
    if not _is_far_better(results[best], days[firsts]):
        return None
    return _exchange(days, *trials[best])


def rewriting_error(days: np.ndarray, restored: np.ndarray, order: str, cite: Cite) -> InputError:
    """The error that asks leave to restore the days."""
    row = int((days != restored).argmax())
    same_years = (days.astype("datetime64[Y]") == restored.astype("datetime64[Y]")).all()
    parts = "day and month" if same_years else "year, month and day"
    return InputError(
        f"{cite(row)}, but the rows are in order only if that is {restored[row]}. A spreadsheet "
        f"has probably swapped {parts} wherever it could. Download the file again, or give "
        f"{option('date_order', order)} to restore the days from {restored.min()} to "
        f"{restored.max()}."
    )


def check_short_years(days: np.ndarray, cells: pa.Array, cite: Cite) -> None:
    """Refuse two-digit years whose days are a market's working week only in another era."""
    if re.search(r"\d{4}", cells[0].as_py()):
        return
    if len(unique := np.unique(days)) < _MIN_TO_COUNT_WEEKDAYS:
        return
    if any(np.is_busday(unique, week).mean() > 0.9 for week in ("1111100", "1111001")):
        return
    year, month, day = _parts(unique)
    for era, offset in _SHORT_YEARS.items():
        other = compose(year % 100 + offset, month, day)
        past = not np.isnat(other).any() and other.max() <= np.datetime64("today")
        if past and np.is_busday(other).mean() > 0.97:
            raise InputError(
                f"{cite(int(days.argmin()))}. As {unique[0]} and after, the dates fall on "
                f"weekends; as years of {era}, from {other[0]}, they do not. Write the years in "
                "four digits."
            )


def _parts(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return year + 1970, month + 1, (days - months).astype(np.int64) + 1


def _exchange(days: np.ndarray, order: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    """Put year, month and day into another order in `rows`, wherever that makes a date."""
    year, month, day = _parts(days)
    parts = [(year % 100, month, day)[place] for place in order]
    changed = compose(year if order == _SWAP else full_year(parts[0]), parts[1], parts[2])
    return np.where(rows & ~np.isnat(changed), changed, days)


def _travel(days: np.ndarray) -> int:
    """The days passed in going from row to row, which is least for rows in order."""
    return int(np.abs(np.diff(days).astype(np.int64)).sum())


def _turns(days: np.ndarray) -> int:
    return int(min((days[1:] < days[:-1]).sum(), (days[1:] > days[:-1]).sum()))


def _is_far_better(restored: np.ndarray, days: np.ndarray) -> bool:
    """Rows that were sorted as text also fall into order, but spread out and onto weekends."""
    return bool(
        2 * _turns(restored) <= _turns(days)
        and 2 * _travel(restored) < _travel(days)
        and np.ptp(restored) <= np.ptp(days) + np.timedelta64(366, "D")
        and np.is_busday(restored).mean() >= np.is_busday(days).mean() - 0.15
    )
