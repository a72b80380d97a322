"""Split text into cells, with the separator that makes a table of it."""

import csv
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.options import Options, check_limits
from bayesvar.data.reader.tables.cells import ROWS, Grid, is_date, is_number, spread
from bayesvar.errors import InputError
from bayesvar.text import option

# Of separators that work equally well the first wins: commas and spaces also occur inside cells.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", "  ": "spaces", " ": "space"}
_ONE_COLUMN = "\0"
_CONTENT = re.compile(r"[^\s,;|]")
_JOINED_FIELDS = re.compile(r"(?<![\d.,])\d{20}")
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 1000
_BATCH = 2000  # rows held as Python strings at a time


def split_text(text: str, options: Options) -> Grid:
    """The cells of delimited text."""
    declared = re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    separator = options.separator or (declared[1] if declared else _detect(text, options))
    if separator == _ONE_COLUMN and '"' in text:
        # A spreadsheet that split a file at the wrong separator saves each line as one cell.
        inner = _replace(text, r'(?m)^"(.*)"[,;]*$', r"\1").replace('""', '"')
        if dated := _dated_separator(_sample(inner)):
            text, separator = inner, dated
    delimiter = "\t" if separator == "  " else separator
    if separator in (" ", "  "):
        text = _replace(_replace(text, r"(?m)^ +| +$", ""), f"{separator}+", delimiter)
    rows = _split_plain(text, delimiter) if delimiter.isascii() else None
    if rows is None:
        return Grid.from_rows(*_split_quoted(text, delimiter), separator)
    return Grid.from_rows(rows, np.arange(len(rows)) + 1, separator)


def _replace(text: str, pattern: str, replacement: str) -> str:
    return pc.replace_substring_regex(pa.scalar(text), pattern, replacement).as_py()


def _sample(text: str) -> list[str]:
    """The first lines that hold anything, and others from all through the text."""
    lines: dict[int, str] = {}

    def take(position: int) -> int:
        found = _CONTENT.search(text, position, position + 10 * _SAMPLE_CHARACTERS)
        if not found:
            return position
        start = text.rfind("\n", 0, found.start()) + 1
        line = text[start : start + _SAMPLE_CHARACTERS].partition("\n")[0]
        lines[start] = line.strip(" ")
        return start + len(line)

    take(take(take(0)))
    for position in spread(len(text), _SAMPLE_LINES).tolist():
        take(position)
    return [lines[start] for start in sorted(lines)]


def _cells(line: str, separator: str) -> list[str]:
    if separator == "  ":
        return re.split(" {2,}", line)
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(" \t\u00a0'\"=") for cell in row]


def _dated_separator(sample: list[str]) -> str | None:
    """The separator that sets a date apart in the most lines."""

    def score(separator: str) -> int:
        rows = (_cells(line, separator) for line in sample if separator in line)
        return sum(len(row) > 1 and any(map(is_date, row)) for row in rows)

    # Spaces also split "2020-01-02 16:00,5" and titles, so they come last and need more lines.
    for separators, needed in (("\t;|,", len(sample) / 10), (("  ", " "), len(sample) / 2 - 0.5)):
        scores = {separator: score(separator) for separator in separators}
        best = max(scores, key=scores.__getitem__)
        if scores[best] > max(needed, 0):
            return best
    return None


def _detect(text: str, options: Options) -> str:
    sample = _sample(text)
    if dated := _dated_separator(sample):
        return dated
    _check_not_fixed_width(sample)
    numeric = [line for line in sample if re.search(r"\d", line)]
    for separator in SEPARATORS:
        split = sum(len(_cells(line, separator)) > 1 for line in numeric)
        if split <= len(numeric) / 2:
            continue
        # "0,25" is one number if the header above it is one name.
        whole = sum(map(is_number, numeric)) > len(numeric) / 2
        titles = [line for line in sample[:3] if not is_number(line)]
        one_name = titles and not any(separator in title for title in titles)
        if whole and (one_name or separator == options.decimal):
            break
        return separator
    return _ONE_COLUMN


def _check_not_fixed_width(sample: list[str]) -> None:
    """Refuse lines of one length whose fields run together, as in B3's history files."""
    lengths = Counter(len(line) for line in sample if _JOINED_FIELDS.search(line))
    if lengths and max(lengths.values()) > len(sample) / 2:
        raise InputError(
            "These are fixed-width records, which are not read: nothing shows where a field ends. "
            "Split them by the vendor's layout, as with pandas.read_fwf, and save them as CSV."
        )


def _split_plain(text: str, delimiter: str) -> pa.Array | None:
    """Split without copying: each cell keeps the byte that ends it, as a space.

    None unless all quotes come in pairs around whole cells on one line.
    """
    data = np.frombuffer(bytearray(text + "\n", "utf-8"), np.uint8)
    breaks = data == ord("\n")
    marks = breaks | (data == ord(delimiter))
    check_limits(rows=int(np.count_nonzero(breaks)) - 1, cells=int(np.count_nonzero(marks)))
    ends = np.flatnonzero(marks)
    if '"' in text:
        quotes = np.flatnonzero(data == ord('"'))
        opening, closing = quotes[::2], quotes[1::2]
        if len(quotes) % 2 or not (marks[opening - 1].all() and marks[closing + 1].all()):
            return None
        events = np.flatnonzero(marks | (data == ord('"')))
        is_quote = data[events] == ord('"')
        quoted = np.logical_xor.accumulate(is_quote)[~is_quote]
        if breaks[ends[quoted]].any():
            return None
        ends = ends[~quoted]
    data[ends] = ord(" ")
    offsets = np.append(0, ends + 1).astype(np.int32)
    cells = pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(data))
    return pa.ListArray.from_arrays(np.append(0, np.flatnonzero(breaks[ends]) + 1), cells)


def _split_quoted(text: str, delimiter: str) -> tuple[pa.Array, np.ndarray]:
    check_limits(rows=text.count("\n"), cells=text.count(delimiter))
    texts = text.split("\n")
    reader = csv.reader((line + "\n" for line in texts), delimiter=delimiter, skipinitialspace=True)
    batches, ends = [], [0]

    def numbered(row: list[str]) -> list[str]:
        ends.append(reader.line_num)
        return row

    try:
        while batch := [numbered(row) for row in islice(reader, _BATCH)]:
            batches.append(pa.array(batch, ROWS))
    except csv.Error:
        raise _open_quote(ends[-1] + 1) from None
    # A cell may hold line breaks, but not the rows that follow it.
    for row in np.flatnonzero(np.diff(ends) > 1):
        for line in texts[ends[row] + 1 : ends[row + 1]]:
            inside = [cell.strip() for cell in line.partition('"')[0].split(delimiter)]
            figures = '"' not in line and all(map(is_number, inside))
            if figures or (len(inside) > 1 and any(map(is_date, inside))):
                raise _open_quote(ends[row] + 1)
    return pa.concat_arrays(batches), np.array(ends[:-1]) + 1


def _open_quote(line: int) -> InputError:
    return InputError(
        f"Line {line} opens a quotation mark that it does not close. "
        f"Mend the line, or check the {option('separator')}."
    )
