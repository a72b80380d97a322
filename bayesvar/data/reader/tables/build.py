"""Make a table of a grid: find it, check that its cells line up, and name its columns."""

import re
from functools import partial

import numpy as np

from bayesvar.data.reader.tables.cells import NUMBER, Grid, matches, spread
from bayesvar.data.reader.tables.headings import read_headings
from bayesvar.data.reader.tables.layout import (
    SUMMARY_ROWS,
    Anchor,
    find_anchor,
    find_block,
    has_prices,
)
from bayesvar.data.reader.tables.table import MAX_BAD_ROWS, Fact, Table, build_columns
from bayesvar.data.reader.tables.vocabulary import (
    DATE_ROLES,
    PRICE_ROLES,
    role,
)
from bayesvar.errors import InputError
from bayesvar.text import counted, option, quote

_TITLE_ROWS = 3
# Under fewer names, one that is missing from the middle could as well be the close's.
_MIN_NAMES_BEFORE_EXTRA = 4
_SPLIT_NUMBER = re.compile(r"\D{0,3}(\d{1,3},\d{3}(\.\d+)?|\d+(\.\d{3})?,\d{1,6})", re.ASCII)


def tabulate(grid: Grid, header_line: int | None, keep_ragged: bool = False) -> Table:
    """The one table of data in a grid. A few rows that do not line up can be kept, as `ragged`."""
    anchor = find_anchor(grid)
    if anchor is None:
        if len(grid) < 2:
            only = f"one line, {quote(' '.join(grid.row(0)))}" if len(grid) else "empty cells"
            raise InputError(f"Found no rows of numbers: the file has only {only}.")
        raise InputError(
            f"Found no rows of numbers; the file begins {quote(' '.join(grid.row(0)))}. "
            f"If it has some, check the {option('separator')} and {option('encoding')}."
        )
    block, others = find_block(grid, anchor, header_line)
    body = block.body()
    levels = [grid.row(row) for row in block.header]
    ragged: dict[int, str] = {}
    if grid.separator is not None:
        levels, ragged = _line_up(grid, body, levels, anchor)
    if ragged and not (
        keep_ragged and anchor.dated and len(ragged) < min(len(body) / 2, MAX_BAD_ROWS)
    ):
        raise InputError(next(iter(ragged.values())))

    if len(levels) == 1 and anchor.dated and anchor.position == 0:
        levels[-1] = _unshift(grid, body, levels[-1])

    width = int(grid.widths[body].max())
    width = max(width, len(levels[-1])) if levels else width
    headings = read_headings(levels, width, {anchor.position} if anchor.dated else set())
    columns = build_columns(
        headings,
        [partial(grid.block, body, np.array([position])) for position in range(width)],
        grid.block(body[spread(len(body))], np.arange(width)),
    )
    unit = "row" if grid.separator is None else "line"
    table = Table(columns, grid.lines[body], unit, grid.separator, ragged=ragged)

    above = range(min([block.first, *block.header, _TITLE_ROWS]))
    table.title = "\n".join(" ".join(grid.row(row)) for row in above)

    header = ", ".join(str(grid.lines[row]) for row in block.header)
    where = f"header on {unit} {header}" if header else "no header"
    extent = f"{where}; data on {unit}s {table.lines[0]} to {table.lines[-1]}"
    table.facts.append(Fact("table", extent))
    if outside := len(grid) - len(body) - len(block.header):
        what = f"skipped {counted(outside, unit)} of titles, notes or other tables"
        table.facts.append(Fact("skipped", what, notable=True))
    for other in others if header_line is None else ():
        if has_prices(grid, other) and (other.first > block.last or len(other) > SUMMARY_ROWS):
            table.concerns.append(
                f"another table of prices, from {unit} {grid.lines[other.first]}, was not read"
            )
            break
    widths = grid.widths[body]
    if len(body) > 2 and widths[-1] < widths[:-1].min() and widths[-1] > 1:
        table.concerns.append(f"the last line ({table.lines[-1]}) is short: is the file cut off?")
    return table


def _line_up(
    grid: Grid, body: np.ndarray, levels: list[list[str]], anchor: Anchor
) -> tuple[list[list[str]], dict[int, str]]:
    """The header over its cells, and a complaint for each row whose cells may have slipped."""
    widths = grid.widths[body]
    usual = int(np.bincount(widths).argmax())
    named = max(map(len, levels), default=usual)
    if levels and named == usual - 1 and _lacks_first_name(grid, body, levels[-1], anchor):
        levels, named = [["", *level] for level in levels], usual
    elif levels and named == usual - 1 and _lacks_last_name(grid, body, levels[-1], anchor):
        levels, named = [[*level, ""] for level in levels], usual
    bad = (widths > named) & (widths > usual)
    if usual > named:  # harmless only if every row ends in a separator
        beyond = grid.block(body, np.arange(named, usual))
        bad |= ~matches(beyond, "").reshape(usual - named, -1).all(axis=0)
    elif bad.any() and levels:
        beyond = grid.block(body[bad], np.arange(named, widths.max()))
        spilt = ~matches(beyond, "").reshape(-1, bad.sum()).all(axis=0)
        bad[bad] = spilt | (levels[-1][-1] == "")
    # Runs of spaces hide an empty cell, and without a header nothing shows which cell is absent.
    if grid.separator in (" ", "  ") or not levels:
        bad |= (widths != named) & (widths > 1)
    return levels, {
        int(at): f"Line {grid.lines[row]} has {counted(int(grid.widths[row]), 'cell')} where "
        f"{'the header has' if levels else 'most lines have'} {named}: "
        f"{quote(str(grid.separator).join(grid.row(row)))}. Quote any cell that holds the "
        f"separator, or check {option('separator')} and {option('header_line')}."
        for at, row in zip(np.flatnonzero(bad), body[bad][:MAX_BAD_ROWS], strict=False)
    }


def _unshift(grid: Grid, body: np.ndarray, names: list[str]) -> list[str]:
    """A spreadsheet pads a header that is one cell short, and so hides that it is."""
    named = names.index("") if "" in names else len(names)
    if not 0 < named < len(names) or any(names[named:]) or role(names[0]) in DATE_ROLES:
        return names
    if not matches(grid.block(body[spread(len(body))], np.array([named])), NUMBER).all():
        return names
    if role(names[0]) in (*PRICE_ROLES, "quote", "returns") or named == 1:
        return ["", *names[:-1]]
    raise InputError(
        f"The header seems one cell short: {quote(names[0])} stands over the dates, and column "
        f"{named + 1} has no name. Mend it, or give {option('header_line', '0')} and "
        f"{option('column')} a position."
    )


def _lacks_first_name(grid: Grid, body: np.ndarray, names: list[str], anchor: Anchor) -> bool:
    """Whether the header leaves out the dates or row numbers, as R writes it."""
    rows = [grid.row(row) for row in body[:20]]
    if not any(row[-1] for row in rows):
        return False
    if [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]:
        return True
    if not anchor.dated or anchor.position or role(names[0]) in DATE_ROLES or not names[0]:
        return False
    return not _splits_numbers(grid, rows)


def _lacks_last_name(grid: Grid, body: np.ndarray, names: list[str], anchor: Anchor) -> bool:
    """Whether every row ends in a cell that the header leaves out, as Euronext writes it."""
    if not anchor.dated or len(names) < _MIN_NAMES_BEFORE_EXTRA or np.ptp(grid.widths[body]):
        return False
    rows = [grid.row(row) for row in body[:20]]
    in_place = anchor.position < len(names) and role(names[anchor.position]) in DATE_ROLES
    return in_place and any(row[-1] for row in rows) and not _splits_numbers(grid, rows)


def _splits_numbers(grid: Grid, rows: list[list[str]]) -> bool:
    """Whether an unquoted 1,234.5 or 12,5 could be what makes every row one cell too long."""
    return grid.separator == "," and any(
        all(_SPLIT_NUMBER.fullmatch(",".join(row[at : at + 2])[:80]) for row in rows)
        for at in range(1, max(map(len, rows)) - 1)
    )
