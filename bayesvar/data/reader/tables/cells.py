"""What a cell looks like, and operations on whole columns of text.

The patterns here are loose: they find the table. The stage `values` then read it strictly.
Arrow runs them in linear time; Python's `re` sees only short cells.
"""

import datetime
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.options import check_limits
from bayesvar.data.reader.tables.vocabulary import entries, missing_marks

LETTER = r"[^\x00-\x40\x5b-\x60\x7b-\x7f]"
ORDINAL = r"(?:st|nd|rd|th|er)?"
WEEKDAY = rf"(?:{LETTER}+\.?,? +)"
DAY_ENDING = rf"(?:[.日일]| ?[гr]\.?)?(?: ?\({LETTER}+\))?"
CLOCK = r"\d{1,2}:\d\d.*"
COMPACT_DATE = r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_MONTH = rf"(?:de )?{LETTER}{{3,}}"
_GAP = r"(?:[-/.年月년월] ?| )"
ERA = r"(?:昭和|平成|令和|民國|民国|[SHR])\.? ?(?:\d{1,3}|元)"
DAY = (
    rf"{WEEKDAY}?(?:(?:\d{{1,4}}|{ERA}){_GAP}\d\d?{_GAP}\d{{1,4}}"
    rf"|\d{{1,4}}{ORDINAL}[-/. ]*{_MONTH}[-/., ]*(?:de )?\d{{1,4}}"
    rf"|{_MONTH}[-/. ]*\d\d?{ORDINAL}[-/., ]+\d{{2,4}}){DAY_ENDING}"
)
DATE = rf"(?:{DAY}|{COMPACT_DATE}(?:\.0)?)(?:[Tt ,_]+(?:{CLOCK}|\d{{6}}Z?))?"
CURRENCY = rf"(?:[A-Z]{{0,2}}[$€£¥₹₩₽₺₪฿￥]|(?:{'|'.join(entries('words', 'currency'))})\.?)"
NUMBER = (
    rf"[-+(]?(?:{CURRENCY} ?)?[-+(]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?"
    rf"(?:%|{CURRENCY})?[-)]?"
)

_LONGEST_CELL = 80
_PADDING = " \t\n\f'\"="  # spreadsheets protect text as '001 or ="001"
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_LOOKALIKES = {"[\u00a0\u202f\u2009\u3000]": " ", "[\u2212\u2013\u2011]": "-", "\u2019": "'"}
_DATE, _NUMBER = re.compile(DATE, re.ASCII), re.compile(NUMBER, re.ASCII)

ROWS = pa.list_(pa.string())
SAMPLE_ROWS = 200


def is_date(cell: str) -> bool:
    """Whether the cell looks like a date."""
    return len(cell) <= _LONGEST_CELL and _DATE.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether the cell looks like a number in some convention."""
    return len(cell) <= _LONGEST_CELL and _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or says that it has no value."""
    return cell.lower() in missing_marks()


def flags(mask: pa.Array) -> np.ndarray:
    """An Arrow mask as a NumPy one."""
    return mask.to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match `pattern` from end to end."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def missing(cells: pa.Array) -> np.ndarray:
    """Which cells have no value."""
    # No mark begins with a digit, and a comparison rules out most cells cheaply.
    found = flags(pc.or_(pc.less(cells, "0"), pc.greater_equal(cells, ":")))
    if not found.any():
        return found
    lower = pc.utf8_lower(cells.filter(found))
    marked = pc.is_in(lower, pa.array(missing_marks()))
    found[found] = flags(pc.or_(marked, pc.starts_with(lower, "#n/a ")))
    return found


def distinct(cells: pa.Array) -> tuple[list[str], np.ndarray]:
    """The different texts in order of appearance, and each cell's place among them."""
    encoded = pc.dictionary_encode(cells)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def characters(cells: pa.Array) -> bytes:
    """The bytes of all the cells (for a slice, of its parent's), to rule out a character fast."""
    return bytes(cells.buffers()[2] or b"")


def swap(cells: pa.Array, old: str, new: str) -> pa.Array:
    """Replace one ASCII character by another, several times faster than Arrow does."""
    swapped = pa.py_buffer(characters(cells).translate(bytes.maketrans(old.encode(), new.encode())))
    buffers = [*cells.buffers()[:2], swapped]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def tidy(cells: pa.Array) -> pa.Array:
    """Strip padding, and replace typographic digits, spaces, minus signs and apostrophes."""
    if characters(cells).isascii():
        return pc.ascii_trim(cells, _PADDING)
    if matches(cells, ".*[０-９].*").any():
        cells = pa.array([cell.translate(_FULL_WIDTH) for cell in cells.to_pylist()])
    for pattern, plain in _LOOKALIKES.items():
        cells = pc.replace_substring_regex(cells, pattern, plain)
    return pc.utf8_trim(cells, _PADDING + _INVISIBLE)


def as_text(value: object) -> str:
    """A typed cell as text that has only one reading: 1.234 becomes 1234e-3."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, datetime.date | datetime.time | bool):
        return str(value)
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real | Decimal) and math.isfinite(number := float(value)):
        if number.is_integer():
            return str(int(number))
        mantissa, _, exponent = repr(number).partition("e")
        whole, _, fraction = mantissa.partition(".")
        return f"{int(whole + fraction)}e{int(exponent or 0) - len(fraction)}"
    return "" if value is None else str(value)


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


def spread(size: int, most: int = SAMPLE_ROWS) -> np.ndarray:
    """At most `most` positions, evenly spread, for a look at a long column."""
    return np.arange(size) if size <= most else np.arange(most) * (size - 1) // (most - 1)


def typical(values: np.ndarray) -> float:
    """The lower median of a thousand of the values, or 0 if there are none."""
    sample = np.sort(values[spread(len(values), 1000)])
    return float(sample[(len(sample) - 1) // 2]) if len(sample) else 0.0
