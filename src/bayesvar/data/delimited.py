"""Split text into cells, with the separator that makes a table of it."""

import csv
import re
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.cells import is_date, is_number
from bayesvar.data.grid import ROWS, Grid, spread
from bayesvar.data.limits import check_size
from bayesvar.data.options import Options, option
from bayesvar.errors import InputError

# Of separators that work equally well the first wins: commas and spaces also occur inside cells.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", "  ": "spaces", " ": "space"}
_ONE_COLUMN = "\0"
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 1000
_BATCH = 2000  # rows held as Python strings at a time


def split_text(text: str, options: Options) -> Grid:
    """The cells of delimited text."""
    check_size(rows=text.count("\n"))
    declared = re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    lines = pc.split_pattern(pa.array([text]), "\n").values
    separator = options.separator or (declared[1] if declared else _detect(lines, options))
    if separator == _ONE_COLUMN and '"' in text:
        # A spreadsheet that split a file at the wrong separator saves each line as one cell.
        inner = pc.replace_substring_regex(lines, r'^"(.*)"[,;]*$', r"\1")
        inner = pc.replace_substring(inner, '""', '"')
        if dated := _dated_separator(_sample(inner)):
            lines, separator = inner, dated
    if separator.isspace() and separator != "\t":
        lines = pc.replace_substring_regex(
            pc.utf8_trim_whitespace(lines), f"{separator}+", "\t" if separator == "  " else " "
        )
    delimiter = "\t" if separator == "  " else separator
    marks = pc.count_substring(lines, delimiter).to_numpy()
    check_size(cells=int(marks.sum()) + len(lines))
    if '"' in text:
        return Grid.from_rows(*_split_quoted(lines, delimiter), separator)
    return Grid.from_rows(pc.split_pattern(lines, delimiter), np.arange(len(lines)) + 1, separator)


def _sample(lines: pa.Array) -> list[str]:
    filled = lines.filter(pc.match_substring_regex(lines, r"[^\s,;|]"))
    picked = np.union1d(np.arange(min(len(filled), 3)), spread(len(filled), _SAMPLE_LINES))
    return [line[:_SAMPLE_CHARACTERS].strip(" ") for line in filled.take(picked).to_pylist()]


def _cells(line: str, separator: str) -> list[str]:
    if separator == "  ":
        return re.split(" {2,}", line)
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip(" \t\u00a0'\"=") for cell in row]


def _dated_separator(sample: list[str]) -> str | None:
    """The separator that sets a date apart in the most lines."""
    scores = {
        separator: sum(
            len(row := _cells(line, separator)) > 1 and any(map(is_date, row))
            for line in sample
            if separator in line
        )
        for separator in SEPARATORS
    }
    # Spaces also split "2020-01-02 16:00,5" and titles, so they must win by far.
    marked = max(("\t", ";", "|", ","), key=scores.__getitem__)
    spaced = max(("  ", " "), key=scores.__getitem__)
    if scores[marked] > len(sample) / 10:
        return marked
    return spaced if scores[spaced] >= max(len(sample) / 2, 1) else None


def _detect(lines: pa.Array, options: Options) -> str:
    sample = _sample(lines)
    if dated := _dated_separator(sample):
        return dated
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


def _split_quoted(lines: pa.Array, delimiter: str) -> tuple[pa.Array, np.ndarray]:
    texts = lines.to_pylist()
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
            cells = [cell.strip(' "') for cell in line.split(delimiter)]
            if any(map(is_date, cells)) or all(map(is_number, cells)):
                raise _open_quote(ends[row] + 1)
    return pa.concat_arrays(batches), np.array(ends[:-1]) + 1


def _open_quote(line: int) -> InputError:
    return InputError(
        f"Line {line} opens a quotation mark that it does not close. "
        f"Mend the line, or check the {option('separator')}."
    )
