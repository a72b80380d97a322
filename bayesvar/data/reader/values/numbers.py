"""Read a column of numbers, in whichever convention the whole column bears out."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.tables.cells import (
    CURRENCY,
    NUMBER,
    characters,
    distinct,
    matches,
    missing,
    swap,
)
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.errors import InputError
from bayesvar.text import option, quote

_BARE = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?"
_UNIT = rf"{CURRENCY} ?| ?(?:%|{CURRENCY})"
# CRSP says with a letter why a return is missing.
_LETTER_CODE = "[A-E]"
# Reading "1.002" beside "998" wrongly moves it by 1,000. No series spans half of that in logs.
_WIDEST_RANGE = 30
_MAX_WITNESSES = 20
_GLANCE = 50


def _pattern(decimal: str) -> str:
    point, mark = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{each}\d{{3}})+" for each in (mark, "'", " "))
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d{{1,3}})?"
    return rf"[-+]?(?:{plain}|(?:{grouped}{lakhs})(?:{point}\d*)?)"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


@dataclass(frozen=True)
class Numbers:
    """Values, with NaN where there is none."""

    values: np.ndarray
    percent: bool = False
    facts: tuple[Fact, ...] = ()
    # Set if all the values may be 1,000 times too large or small. Prices give the same returns
    # either way; for anything else this is the error to raise.
    doubt: str | None = None


def read_numbers(table: Table, column: Column, rows: np.ndarray, decimal: str | None) -> Numbers:
    """The numbers in some rows of a column."""
    cells = column.cells.take(rows)
    if pa.types.is_floating(cells.type):
        numbers = Numbers(cells.to_numpy(zero_copy_only=False))
    else:
        present = ~missing(cells)
        if column.role == "returns":
            present &= ~matches(cells, _LETTER_CODE)
        found = _Parser(table, column, rows[present]).parse(cells.filter(present), decimal)
        values = np.full(len(rows), np.nan)
        values[present] = found.values
        numbers = Numbers(values, found.percent, found.facts, found.doubt)
    if (huge := np.abs(numbers.values) > 1e100).any():
        raise InputError(
            f"{table.cite(column, rows[huge.argmax()])}, which is not a usable number."
        )
    return numbers


def _undress(cells: pa.Array) -> pa.Array:
    """Take off currency and percent signs, and write (1.5) and 1.5- as -1.5."""
    bare = pc.utf8_trim(pc.replace_substring_regex(cells, _UNIT, ""), " ")
    return pc.replace_substring_regex(bare, r"^\((.*)\)$|^(.*)-$", r"-\1\2")


def _convert(cells: pa.Array, decimal: str) -> np.ndarray:
    for mark in ("," if decimal == "." else ".", "'", " "):
        if mark.encode() in characters(cells):
            cells = pc.replace_substring(cells, mark, "")
    return swap(cells, ",", ".").cast(pa.float64()).to_numpy()


def _describe(decimal: str, guessed: bool) -> tuple[Fact]:
    comma = decimal == ","
    return (Fact("numbers", f"decimal {'comma' if comma else 'point'}", guessed and comma),)


def _read_plain(cells: pa.Array, decimal: str | None) -> Numbers | None:
    """The quick way, for a column with no units whose first cells show its decimal mark."""
    fitting = [mark for mark in ".," if matches(cells[:_GLANCE], _PATTERNS[mark]).all()]
    if len(fitting) != 1 or decimal not in (None, fitting[0]):
        return None
    mark, thousands = fitting[0], b"," if fitting == ["."] else b"."
    facts = _describe(mark, decimal is None)
    if thousands not in characters(cells):
        with suppress(pa.ArrowInvalid):
            return Numbers(swap(cells, ",", ".").cast(pa.float64()).to_numpy(), facts=facts)
    if matches(cells, _PATTERNS[mark]).all():
        return Numbers(_convert(cells, mark), facts=facts)
    return None


@dataclass
class _Parser:
    table: Table
    column: Column
    rows: np.ndarray

    def parse(self, cells: pa.Array, decimal: str | None) -> Numbers:
        if plain := _read_plain(cells, decimal):
            return plain
        percent = False
        if not matches(cells, _BARE).all():
            self._require(matches(cells, NUMBER), "where a number is wanted. Mend or empty it")
            percent = self._check_units(cells)
            cells = _undress(cells)
        fits = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items()}
        self._require(fits["."] | fits[","], "where a number is wanted. Mend or empty it")
        doubt, guessed = None, decimal is None
        if decimal is None and fits["."].all() and fits[","].all():
            decimal, doubt = self._settle(cells)
        elif decimal is None:
            decimal = max(fits, key=lambda mark: fits[mark].sum())
        self._require(
            fits[decimal],
            f"which does not fit the decimal mark {decimal!r}. "
            f"Mend the cell, or check {option('decimal')}",
        )
        return Numbers(_convert(cells, decimal), percent, _describe(decimal, guessed), doubt)

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not good.all():
            raise InputError(
                f"{self.table.cite(self.column, self.rows[good.argmin()])}, {complaint}."
            )

    def _check_units(self, cells: pa.Array) -> bool:
        """Whether the column is in percent. It may not change its unit on the way."""
        digits = r"[-+()\d.,' ]+(?:[eE][-+]?\d+)?"
        units, which = distinct(pc.replace_substring_regex(cells, digits, ""))
        usual = next((unit for unit in units if unit), "")
        agrees = np.isin(which, [at for at, unit in enumerate(units) if unit == usual])
        bare = np.isin(which, [at for at, unit in enumerate(units) if not unit])
        # A bare 12.5 among dollars is dollars, but a bare 0.01 among percentages may be 1%.
        agrees |= bare & (matches(cells, r"[-+]?[0.,]+") if "%" in usual else True)
        self._require(agrees, f"but other cells are in {quote(usual)}. Use one unit throughout")
        return "%" in usual

    def _settle(self, cells: pa.Array) -> tuple[str, str | None]:
        """The decimal mark of a column like 1.234, 1.240 that can be read both ways."""
        marked = matches(cells, r".*[.,].*")
        if not marked.any():
            return ".", None
        question = (
            f"{self.table.cite(self.column, self.rows[marked.argmax()])}, and nothing shows "
            f"whether that mark is for decimals or thousands. Give {option('decimal', '.')} or "
            f"{option('decimal', ',')}."
        )
        points = matches(cells, r".*\..*")
        one_scale = points.all() or (marked.all() and not points.any())
        if not one_scale:
            sizes = {mark: np.abs(_convert(cells, mark)) for mark in ".,"}
            steady = [m for m, size in sizes.items() if size.max() < _WIDEST_RANGE * size.min()]
            if len(steady) == 1:
                return steady[0], None
        if witnessed := self._mark_of_other_columns():
            return witnessed, None
        if not one_scale:
            raise InputError(question)
        if self.table.separator == "," and points.all():
            return ".", None
        return "." if points.all() or self.table.separator == "," else ",", question

    def _mark_of_other_columns(self) -> str | None:
        others = [c for c in self.table.columns if c.holds == "numbers"][:_MAX_WITNESSES]
        texts = [column.sample for column in others if pa.types.is_string(column.cells.type)]
        if not texts:
            return None
        cells = _undress(pa.concat_arrays(texts))
        point, comma = (matches(cells, _PATTERNS[mark]) for mark in ".,")
        shown = {".": (point & ~comma).any(), ",": (comma & ~point).any()}
        return max(shown, key=shown.__getitem__) if shown["."] != shown[","] else None
