"""From any source to its table."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy.typing as npt
import pandas as pd

from bayesvar.data.reader.formats.dataframe import frame_table
from bayesvar.data.reader.formats.delimited import SEPARATORS, split_text
from bayesvar.data.reader.formats.encoding import decode
from bayesvar.data.reader.formats.files import ZIP_MARK, File, load, name_of
from bayesvar.data.reader.formats.json_text import check_not_wrapped_json, is_json, json_grid
from bayesvar.data.reader.formats.xlsx import read_sheet
from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.build import tabulate
from bayesvar.data.reader.tables.table import Fact, Table
from bayesvar.errors import InputError
from bayesvar.text import listing, option, quote

# A path, "-" for standard input, an open file, or data in memory.
Source = str | os.PathLike[str] | IO[str] | IO[bytes] | pd.Series | pd.DataFrame | npt.ArrayLike


def is_file(source: object) -> bool:
    """Whether the source is a path or a stream, and not data in memory."""
    return isinstance(source, str | os.PathLike | File) or hasattr(type(source), "read")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin the message of any InputError with the file's name."""
    try:
        yield
    except InputError as error:
        if not is_file(source):
            raise
        raise InputError(f"{name_of(source)}: {error}") from None


def open_table(source: Any, options: Options, columns_named: bool = False) -> Table:
    """Tell the format from the content, since extensions lie."""
    if not is_file(source):
        return frame_table(source)
    content = load(source).content
    if content.startswith(ZIP_MARK):
        grid, sheet, others = read_sheet(content, options)
        table = tabulate(grid, options.header_line)
        rest = f" (not {listing(others, 5)})" if others else ""
        notable = bool(others) and options.sheet is None
        facts = [Fact("format", "xlsx"), Fact("sheet", f"sheet {quote(sheet)}{rest}", notable)]
    elif options.sheet is not None:
        raise InputError(f"{option('sheet')} is for xlsx workbooks, and this is not one.")
    elif content.startswith(b"PAR1"):
        from bayesvar.data.reader.formats.parquet import parquet_table  # slow to import

        table, facts = parquet_table(content, columns_named), [Fact("format", "Parquet")]
    else:
        text, encoding = decode(content, options.encoding)
        check_not_wrapped_json(text)
        grid = json_grid(text) if is_json(text) else split_text(text, options)
        table = tabulate(grid, options.header_line, options.has_range)
        separator = SEPARATORS.get(table.separator or "", options.separator or "none")
        guessed = options.encoding is None and not encoding.startswith("utf")
        facts = [
            Fact("format", "JSON" if is_json(text) else f"text, separator {separator}"),
            Fact("encoding", f"encoding {encoding}", guessed),
        ]
    table.facts[:0] = facts
    return table
