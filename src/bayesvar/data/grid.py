"""Rows of text cells, before it is known which of them form the table."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.cells import flags, tidy
from bayesvar.data.limits import check_limits

ROWS = pa.list_(pa.string())


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything. They may differ in length, so the cells lie end to end."""

    cells: pa.Array
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray
    separator: str | None  # None in a workbook, whose cells cannot slip sideways

    @classmethod
    def from_rows(cls, rows: pa.Array, lines: np.ndarray, separator: str | None) -> "Grid":
        """Build from an Arrow array of lists of text, and each row's line number."""
        offsets = rows.offsets.to_numpy().astype(np.int64)
        widths = np.diff(offsets)
        widest = int(widths.max(initial=0))
        check_limits(rows=len(rows), columns=widest, cells=widest * len(rows))
        cells, starts = rows.values, offsets[:-1]
        # Nearly every row shows in its first cell that it is not empty.
        kept = widths > 0
        kept[kept] = _filled(cells.take(starts[kept]))
        unsure = rows.filter(~kept)
        owners = np.flatnonzero(~kept)[pc.list_parent_indices(unsure).to_numpy()]
        kept[owners[_filled(unsure.flatten())]] = True
        return cls(cells, starts[kept], widths[kept], lines[kept], separator)

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, index: int) -> list[str]:
        """The cells of one row."""
        return tidy(self.cells.take(self.starts[index] + np.arange(self.widths[index]))).to_pylist()

    def block(self, rows: np.ndarray, columns: np.ndarray) -> pa.Array:
        """The cells of some columns, one column after the other; short rows are padded."""
        places = (columns[:, None] + self.starts[rows]).ravel()
        beyond = (columns[:, None] >= self.widths[rows]).ravel()
        if not beyond.any():
            return tidy(self.cells.take(places))
        return tidy(self.cells.take(pa.array(places, mask=beyond)).fill_null(""))


def _filled(cells: pa.Array) -> np.ndarray:
    return flags(pc.not_equal(tidy(cells), ""))


def spread(size: int, most: int = 200) -> np.ndarray:
    """At most `most` positions, evenly spread, for a look at a long column."""
    return np.arange(size) if size <= most else np.arange(most) * (size - 1) // (most - 1)


def typical(values: np.ndarray) -> float:
    """The lower median of a thousand of the values, or 0 if there are none."""
    sample = np.sort(values[spread(len(values), 1000)])
    return float(sample[(len(sample) - 1) // 2]) if len(sample) else 0.0
