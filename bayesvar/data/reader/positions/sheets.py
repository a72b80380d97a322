"""The cells of a source of positions, before any table is found in them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from bayesvar.data.reader.formats.delimited import split_text
from bayesvar.data.reader.formats.encoding import decode
from bayesvar.data.reader.formats.files import ZIP_MARK, load
from bayesvar.data.reader.formats.json_text import is_json, json_grids
from bayesvar.data.reader.formats.xlsx import read_sheet
from bayesvar.data.reader.open_table import is_file, open_table
from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.cells import Grid, as_text
from bayesvar.data.reader.tables.table import Table
from bayesvar.errors import InputError
from bayesvar.text import choices, option

# How statements write some amounts, and the plain form of each.
_NOTATIONS = {
    r"^([-+]) (\d[\d.,' ]*\D{0,4})$": r"\1\2",
    r"^([^,]*\d|[^.]*\d)([.,])--?$": r"\1\200",  # 40.- is no debt
    r"^([$€£]) ?-$": r"\10",
    r"^([-$€£]*\d[\d.,]*)\*+$": r"\1",
}


class Sheet(NamedTuple):
    """The rows that hold anything, padded with "" to one width."""

    cells: np.ndarray  # text, as (row, column)
    widths: np.ndarray  # before padding
    lines: np.ndarray
    separator: str | None = None  # None where cells cannot slip sideways
    name: str = ""  # in a workbook

    @property
    def unit(self) -> str:
        """What `lines` counts."""
        return "row" if self.separator is None else "line"


def sheets_of(source: Any, wanted: str | None) -> Iterator[Sheet]:
    """A workbook's sheets, or the ways to split a text, the likeliest first."""
    file = load(source) if is_file(source) else None
    if file is not None and file.content.startswith(ZIP_MARK):
        yield from _workbook(file.content, wanted)
    elif wanted is not None and file is not None and is_json(text := decode(file.content, None)[0]):
        if wanted not in (grids := json_grids(text)):
            raise InputError(f"Give {option('positions_sheet')} one of: {choices(grids)}.")
        yield _from_grid(grids[wanted])._replace(name=wanted)
    elif wanted is not None:
        raise InputError(f"{option('positions_sheet')} is for xlsx workbooks, and this is not one.")
    elif file is None or file.content.startswith(b"PAR1"):
        yield _from_table(open_table(source if file is None else file, Options()))
    elif is_json(text := decode(file.content, None)[0]):
        grids = json_grids(text)
        for name, grid in grids.items():
            yield _from_grid(grid)._replace(name=name if len(grids) > 1 else "")
    else:
        yield _from_grid(split_text(text, Options()))
        # Titles and footers can outnumber the positions, and mislead the guess at a separator.
        for separator in ("\t", ";", ",", "|", "  "):
            with suppress(InputError):
                yield _from_grid(split_text(text, Options(separator=separator)))


def _workbook(content: bytes, wanted: str | None) -> Iterator[Sheet]:
    grid, name, others = read_sheet(content, Options(sheet=wanted))
    yield _from_grid(grid)._replace(name=name)
    for other in others if wanted is None else ():
        with suppress(InputError):  # it is empty
            yield _from_grid(read_sheet(content, Options(sheet=other))[0])._replace(name=other)


def _from_grid(grid: Grid) -> Sheet:
    width = int(grid.widths.max(initial=1))
    block = grid.block(np.arange(len(grid)), np.arange(width))
    for pattern, plain in _NOTATIONS.items():
        block = pc.replace_substring_regex(block, pattern, plain)
    cells = block.to_numpy(zero_copy_only=False)
    return Sheet(cells.reshape(width, -1).T, grid.widths, grid.lines, grid.separator)


def _from_table(table: Table) -> Sheet:
    """The headings count as row 0."""
    columns = [[c.heading.name, *map(as_text, c.cells.to_pylist())] for c in table.columns]
    cells = np.array(columns, object).T
    kept = (cells != "").any(axis=1)
    return Sheet(cells[kept], np.full(kept.sum(), len(columns)), np.r_[0, table.lines][kept])
