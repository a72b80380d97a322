"""Find the table among titles, other tables and footers: its header rows and its body."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from bayesvar.data.reader.tables.cells import (
    DATE,
    NUMBER,
    Grid,
    is_date,
    is_missing,
    is_number,
    matches,
    spread,
)
from bayesvar.data.reader.tables.vocabulary import DATE_ROLES, IDENTIFIER_ROLES, PRICE_ROLES, role
from bayesvar.data.reader.values.dates import is_monotonic, read_iso, spell_as_iso
from bayesvar.errors import InputError
from bayesvar.text import counted, option, quote

_MAX_HEADER_ROWS = 6
# A run of dated rows this short, or this small a share of the longest, is a summary.
SUMMARY_ROWS, _SUMMARY_SHARE = 3, 0.1

_EDGE_ROWS = 50
_UNIX_TIME = r"[1-9]\d{8,9}(?:\d{3}){0,3}(?:\.0)?"


@dataclass(frozen=True)
class Anchor:
    """The column that shows where the data are: one of dates, or else one of numbers."""

    position: int
    dated: bool
    marks: np.ndarray  # the rows in which it has a date (or a number)


@dataclass
class Block:
    """One table, as row numbers of the grid."""

    header: list[int]
    first: int
    last: int
    skipped: list[int] = field(default_factory=list)

    def body(self) -> np.ndarray:
        """The rows of data."""
        rows = np.arange(self.first, self.last + 1)
        return np.delete(rows, np.array(self.skipped, dtype=np.int64) - self.first)

    def __len__(self) -> int:
        return self.last + 1 - self.first - len(self.skipped)


def find_block(grid: Grid, anchor: Anchor, header_line: int | None) -> tuple[Block, list[Block]]:
    """The table to read, and any others."""
    rows = _Rows(grid, anchor)
    marked = np.flatnonzero(anchor.marks)
    if header_line:
        marked = marked[grid.lines[marked] > header_line]
        if header_line not in grid.lines or not len(marked):
            raise InputError(
                f"{option('header_line')} wants a line of names with data below it; "
                f"line {header_line} is not one."
            )
    blocks = rows.split(marked)
    if header_line is None:
        chosen = _choose(grid, blocks)
    else:
        chosen = blocks[0]
        given = np.flatnonzero(grid.lines == header_line).tolist()
        below = [row for row in chosen.header if given and row > given[0]]
        chosen.header = given + below
        chosen.first = max([chosen.first, *(row + 1 for row in given)])
    return chosen, [block for block in blocks if block is not chosen]


def has_prices(grid: Grid, block: Block) -> bool:
    """Whether a table's header names a column of prices."""
    return any(role(cell) in PRICE_ROLES for row in block.header for cell in grid.row(row))


def _choose(grid: Grid, blocks: list[Block]) -> Block:
    longest = max(map(len, blocks))
    large = [
        block
        for block in blocks
        if len(block) == longest or len(block) > max(SUMMARY_ROWS, _SUMMARY_SHARE * longest)
    ]
    priced = [block for block in large if has_prices(grid, block)]
    if len(large) > 1 and [len(block) for block in priced] != [longest]:
        lines = [str(grid.lines[block.header[-1]] if block.header else 0) for block in large[:12]]
        raise InputError(
            f"One table is wanted, and there are {counted(len(large), 'table')}. "
            f"Give {option('header_line')} one of: {', '.join(lines)}."
        )
    return (priced or large)[0]


@dataclass
class _Rows:
    """Judges the rows in which the anchor has no date."""

    grid: Grid
    anchor: Anchor

    def split(self, marked: np.ndarray) -> list[Block]:
        """Cut the marked rows into tables wherever a new header stands between two of them."""
        blocks = [self._open(int(marked[0]), 0)]
        for gap in np.flatnonzero(np.diff(marked) > 1):
            before, after = int(marked[gap]), int(marked[gap + 1])
            block = blocks[-1]
            block.last = before
            new = self._open(after, before + 1)
            repeated = self._names(new) == self._names(block) != []
            if self._starts_table(new, block, repeated):
                self._close(block, new.header[0])
                blocks.append(new)
            else:
                headers = new.header if repeated else []
                between = range(before + 1, after)
                block.skipped += [r for r in between if r in headers or self._is_remark(r)]
        blocks[-1].last = int(marked[-1])
        self._close(blocks[-1], len(self.grid))
        return blocks

    def _open(self, first: int, top: int) -> Block:
        """The table whose first marked row is `first`, looking no higher than `top`."""
        start = first
        while start > top and self._is_data(start - 1):
            start -= 1
        header: list[int] = []
        for row in range(start - 1, max(top, start - _MAX_HEADER_ROWS) - 1, -1):
            own, others = self._cells(row)
            # Above the names, numbers belong to another table unless they are tickers.
            tickers = not own or role(own) in (*IDENTIFIER_ROLES, *DATE_ROLES)
            figures = bool(header) and not tickers and any(map(is_number, others))
            if figures or self._is_comment(row) or any(map(is_date, others)):
                if header:
                    break
            elif others or not self.anchor.dated or role(own) in DATE_ROLES:
                header.insert(0, row)
            elif header and len(self._cells(header[0])[1]):
                break
            elif self.grid.widths[row] == self.grid.widths[first] - 1 == 1:
                header.insert(0, row)  # one name, over dates and values
        if not header and start == first - 1 and self._is_codes(start):
            return Block([start], first, first)
        return Block(header, start, first)

    def _close(self, block: Block, end: int) -> None:
        while block.last + 1 < end and self._is_data(block.last + 1):
            block.last += 1

    def _starts_table(self, new: Block, old: Block, repeated: bool) -> bool:
        if repeated:  # pages and joined downloads repeat the header, but not the first day
            return self.anchor.dated and self._cells(new.first)[0] == self._cells(old.first)[0]
        names = self._names(new)
        if len(names) < (2 if self.anchor.dated else 1) or any(map(is_number, names)):
            return False
        set_apart = self.grid.lines[new.header[-1]] > self.grid.lines[old.last] + 1
        if not self.anchor.dated:  # a word among numbers may be a bad value
            return any(map(role, names)) and (set_apart or len(old) <= SUMMARY_ROWS)
        return set_apart or any(map(role, names)) or not old.header

    def _names(self, block: Block) -> list[str]:
        cells = self.grid.row(block.header[-1]) if block.header else []
        return [cell for cell in cells if not is_missing(cell)]

    def _cells(self, row: int) -> tuple[str, list[str]]:
        """The anchor's cell, and the other cells that are not empty."""
        cells = self.grid.row(row)
        own = cells.pop(self.anchor.position) if self.anchor.position < len(cells) else ""
        return own, [cell for cell in cells if cell]

    def _is_data(self, row: int) -> bool:
        """Whether a row at the table's edge belongs to it, though its date is absent or bad."""
        own, others = self._cells(row)
        if self._is_comment(row):
            return False
        if not self.anchor.dated:
            blank = is_missing(own) and (bool(own) or any(map(is_number, others)))
            return (
                blank or _mostly_digits(own) or (bool(others) and all(map(_mostly_digits, others)))
            )
        self._check_split(row, own)
        return any(map(is_number, others)) and (is_missing(own) or _mostly_digits(own))

    def _is_codes(self, row: int) -> bool:
        """Whether a row is a header of numeric tickers."""
        own, others = self._cells(row)
        return not own and all(map(str.isdigit, others))

    def _is_comment(self, row: int) -> bool:
        own, *others = self.grid.row(row)
        named = any(map(role, (own, *others))) and any(others)
        return own.startswith(("# ", "//")) and not named

    def _is_remark(self, row: int) -> bool:
        """Whether a row inside the table can be passed over without losing data."""
        own, others = self._cells(row)
        if self._is_comment(row):
            return True
        if not self.anchor.dated or any(map(is_number, others)):
            return False
        self._check_split(row, own)
        return not _mostly_digits(own)

    def _check_split(self, row: int, own: str) -> None:
        """Refuse a row of data that another separator left in one cell."""
        first, *rest = re.split(r"\s*[,;\t|]\s*", own[:200])
        if is_date(first) and any(map(is_number, rest)):
            raise InputError(
                f"Line {self.grid.lines[row]} is not split like the others: {quote(own)}. "
                "Use one separator throughout."
            )


def _mostly_digits(cell: str) -> bool:
    digits = sum(map(str.isdigit, cell))
    return digits > sum(map(str.isalpha, cell))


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
