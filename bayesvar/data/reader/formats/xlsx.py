"""Read the cells of one sheet of an xlsx workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from bayesvar.data.reader.formats.delimited import split_text
from bayesvar.data.reader.formats.files import read_limited
from bayesvar.data.reader.options import LIMITS, Options, check_limits
from bayesvar.data.reader.tables.cells import ROWS, Grid, as_text
from bayesvar.data.reader.tables.layout import find_anchor
from bayesvar.data.reader.tables.vocabulary import role
from bayesvar.errors import InputError
from bayesvar.text import choices, listing, option, quote

# The address of a cell that has content.
_ADDRESS = re.compile(
    rb"""[<:]c\s[^<>]{0,200}?\br=["']([A-Za-z]{1,8})(\d{1,12})["'][^<>/]{0,200}>"""
)
# A cell that refers to a shared string, with the string's number.
_SHARED = re.compile(rb"""\st=["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v\b[^<>]{0,40}>\s*(\d{1,9})""")
_STRING_START = re.compile(rb"<(?:\w+:)?si[\s/>]")
# A cover sheet can hold a date or two beside a number.
_MIN_ROWS = 3


def read_sheet(content: bytes, options: Options) -> tuple[Grid, str, list[str]]:
    """The cells of the wanted sheet, its name, and the names of the other sheets."""
    with _damage_reported():
        _check_extent(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if options.sheet is None:
        tried = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    else:
        alike = [name for name in names if name.strip().lower() == options.sheet.strip().lower()]
        tried = [options.sheet] if options.sheet in names else alike
        if not tried:
            raise InputError(
                f"No sheet is named {quote(options.sheet)}. "
                f"Give {option('sheet')} one of: {choices(names, 50)}."
            )
    grids = {}
    for name in tried:
        grid = grids[name] = _cells(book, name, options)
        if _has_dated_rows(grid):
            grids = {name: grid}
            break
    if not any(map(len, grids.values())):
        raise InputError(f"The sheet is empty. The workbook's sheets are: {listing(names)}.")
    name = max(grids, key=lambda name: len(grids[name]))
    return grids[name], name, [other for other in names if other != name]


def _has_dated_rows(grid: Grid) -> bool:
    anchor = find_anchor(grid)
    if anchor is None or anchor.marks.sum() < _MIN_ROWS:
        return False
    # Dates that lost their format are plain numbers, and only their heading shows them.
    above = int(anchor.marks.argmax()) - 1
    return anchor.dated or (above >= 0 and any(role(cell) == "date" for cell in grid.row(above)))


def _cells(book: CalamineWorkbook, name: str, options: Options) -> Grid:
    with _damage_reported():
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    texts = [[as_text(cell) for cell in row] for row in rows]
    if all(len(row) == 1 and isinstance(row[0], str) for row in rows):
        # Delimited text that was pasted into the first column.
        return split_text("\n".join(row[0] for row in texts), options)
    return Grid.from_rows(pa.array(texts, ROWS), np.arange(len(texts)) + 1, None)


def _check_extent(content: bytes) -> None:
    """Measure the workbook before the parser unpacks it.

    The parser fills the whole rectangle up to the farthest cell, and copies a shared string into
    every cell that refers to it.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limits(bytes=sum(member.file_size for member in archive.infolist()))
        lengths = _shared_lengths(archive)
        for member in archive.infolist():
            with archive.open(member) as stream:
                xml = read_limited(stream)
            if lengths.max() * xml.count(b"<") > LIMITS["bytes"]:
                numbers = np.fromiter((int(cell[1]) for cell in _SHARED.finditer(xml)), np.int64)
                check_limits(bytes=int(lengths.take(numbers, mode="clip").sum()))
            rows, letters = 0, set()
            for address in _ADDRESS.finditer(xml):
                letters.add(address[1].upper())
                rows = max(rows, int(address[2]))
            columns = max(map(_column_number, letters), default=0)
            check_limits(rows=rows, columns=columns, cells=rows * columns)


def _shared_lengths(archive: zipfile.ZipFile) -> np.ndarray:
    """The bytes of each shared string with its markup, and then a zero."""
    for name in archive.namelist():
        if name.lower().endswith("sharedstrings.xml"):
            with archive.open(name) as stream:
                xml = read_limited(stream)
            starts = np.fromiter((each.start() for each in _STRING_START.finditer(xml)), np.int64)
            return np.diff(starts, append=[len(xml), len(xml)]) if len(starts) else np.zeros(1, int)
    return np.zeros(1, int)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in the Rust parser is not an Exception
        raise InputError("The workbook is damaged. Download or save it again.") from None
