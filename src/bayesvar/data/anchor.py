"""Find the column of dates, or else of numbers, that shows which rows of a grid are data."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bayesvar.data.cells import DATE, NUMBER, matches
from bayesvar.data.dates import is_monotonic, read_iso, spell_as_iso
from bayesvar.data.grid import Grid, spread

_EDGE_ROWS = 50
_UNIX_TIME = r"[1-9]\d{8,9}(?:\d{3}){0,3}(?:\.0)?"


@dataclass(frozen=True)
class Anchor:
    """The column that shows where the data are: one of dates, or else one of numbers."""

    position: int
    dated: bool
    marks: np.ndarray  # the rows in which it has a date (or a number)


def find_anchor(grid: Grid) -> Anchor | None:
    """None if the grid has no numbers at all."""
    if not len(grid):
        return None
    rows, columns = spread(len(grid)), np.arange(grid.widths.max())
    sample = grid.block(rows, columns)
    dates = matches(sample, DATE).reshape(len(columns), -1)
    numbers = matches(sample, NUMBER).reshape(len(columns), -1)
    votes = (dates & (numbers.sum(axis=0) > numbers)).sum(axis=1)
    # Now and then a volume looks like 20200102.
    votes[dates.sum(axis=1) < (numbers & ~dates).sum(axis=1) * (dates <= numbers).all(axis=1)] = 0
    dated = bool(votes.max() >= min(3, max(numbers.any(axis=0).sum() / 2, 1)))
    if dated:
        position, pattern = int(votes.argmax()), DATE
    elif (counted := _unix_column(sample, numbers)) is not None:
        position, pattern, dated = counted, _UNIX_TIME, True
    else:
        position, pattern = int(numbers.sum(axis=1).argmax()), NUMBER
    marks = _mark(grid.block(np.arange(len(grid)), np.array([position])), pattern)
    return Anchor(position, dated, marks) if marks.any() else None


def _mark(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match. Reading a run of ISO dates is several times quicker than matching it."""
    middle = cells[_EDGE_ROWS:-_EDGE_ROWS]
    if pattern != DATE or not len(middle) or read_iso(spell_as_iso(middle)) is None:
        return matches(cells, pattern)
    edges = matches(pa.concat_arrays([cells[:_EDGE_ROWS], cells[-_EDGE_ROWS:]]), pattern)
    return np.insert(edges, _EDGE_ROWS, np.ones(len(middle), bool))


def _unix_column(sample: pa.Array, numbers: np.ndarray) -> int | None:
    """A column of large whole numbers that run one way, beside other numbers."""
    large = matches(sample, _UNIX_TIME).reshape(numbers.shape) & (numbers.sum(axis=0) > 1)
    for position in np.flatnonzero(large.sum(axis=1) >= np.maximum(numbers.sum(axis=1) / 2, 2)):
        cells = sample.slice(position * large.shape[1], large.shape[1]).filter(large[position])
        if is_monotonic(cells.cast(pa.float64()).to_numpy()):
            return int(position)
    return None
