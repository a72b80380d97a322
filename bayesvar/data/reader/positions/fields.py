"""One table of a file of positions: its columns by role, their numbers and their currencies."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from bayesvar.data.currency_codes import CODES, HUNDREDTHS, currency_code, currency_within
from bayesvar.data.reader.positions.sheets import Sheet
from bayesvar.data.reader.positions.words import Meaning, meaning
from bayesvar.data.reader.tables.cells import CURRENCY, NUMBER, is_missing, matches, spread
from bayesvar.data.reader.tables.table import Column, Heading, Table, build_columns
from bayesvar.data.reader.values.numbers import Numbers, read_numbers
from bayesvar.errors import InputError
from bayesvar.text import choices, counted, option, quote

_CODE = "|".join(sorted({*CODES, *HUNDREDTHS}))
_SCALES = {"k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "mm": 1e6, "MM": 1e6, "bn": 1e9}
_SCALE = re.compile(rf"(?<=\d) ?({'|'.join(_SCALES)})$")
_UNIT = rf"{_CODE}|p|[Ss]hares?|[Ss]hs|[Uu]nits?|[Ll]ong|[Ss]hort|Stück|Stk?\.?|株|口|股"
# A number, with any currency's code, the p of pence, a word for shares or a side, or the k of 250k.
AMOUNT = rf"(?:(?:{_CODE}) ?)?{NUMBER}(?: ?(?:{_UNIT}|{'|'.join(_SCALES)}))?"
_MARK = re.compile(rf"(?:{_CODE}|{CURRENCY}) ?(?=[-+(]?[\d.,])| ?(?:{_UNIT}|{CURRENCY})(?=\)?$)")
_LONGEST_NUMBER = 80


@dataclass(eq=False)
class Fields:
    """Some rows of a sheet under their headings. Unlike prices, one column may mix currencies."""

    sheet: Sheet
    header: Sequence[str]  # empty if there is none
    width: int  # of the header as written
    rows: np.ndarray  # of the sheet
    captions: Sequence[str]  # the last lone cell above each row, such as "Short positions"
    title: str
    notes: list[str] = field(default_factory=list)
    _read: dict[Column, Numbers] = field(default_factory=dict)
    _texts: dict[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, kept: np.ndarray) -> "Fields":
        """The same table with some of its rows."""
        captions = [caption for caption, keep in zip(self.captions, kept, strict=True) if keep]
        return replace(self, rows=self.rows[kept], captions=captions, _read={}, _texts={})

    @cached_property
    def cells(self) -> np.ndarray:
        """Text, as (row, column)."""
        return self.sheet.cells[self.rows]

    @cached_property
    def table(self) -> Table:
        """The form that the reader of numbers and the messages want."""
        width = self.cells.shape[1]
        names = [*self.header, *[""] * width][:width]
        columns = build_columns(
            [Heading(name, (name,)) for name in names],
            [partial(pa.array, cells, pa.string()) for cells in self.cells.T],
            pa.array(self.cells[spread(len(self))].T.ravel(), pa.string()),
        )
        return Table(columns, self.sheet.lines[self.rows], self.sheet.unit, self.sheet.separator)

    @cached_property
    def columns(self) -> list[Column]:
        """Those that hold anything."""
        return [column for column in self.table.columns if column.holds != "nothing"]

    @cached_property
    def numeric(self) -> list[Column]:
        """The columns of numbers. A short one may have as many bad cells as good."""
        found = []
        for column in self.columns:
            share = matches(column.sample, AMOUNT).mean()
            sized = share > 0 and meaning(column.name, False).role in ("", "other")
            dates = column.holds == "dates" and meaning(column.name, True).role in ("", "date")
            found += [column] if (share >= 0.5 or sized) and not dates else []
        return found

    def meaning(self, column: Column) -> Meaning:
        """What a column's heading says."""
        return meaning(column.heading.name, column in self.numeric)

    def having(self, *roles: str) -> list[Column]:
        """The columns with these roles, the best first."""
        found = [column for column in self.columns if self.meaning(column).role in roles]
        return sorted(
            found, key=lambda c: (roles.index(self.meaning(c).role), self.meaning(c).rank)
        )

    def chosen(self, wanted: str, name: str, fitting: list[Column]) -> Column:
        """The column that the option called `name` asks for, or an error that lists `fitting`."""
        if not self.table.find(str(wanted)):
            raise InputError(
                f"No column is named {quote(wanted)}. Give {option(name)} one of: "
                f"{choices(column.name for column in fitting or self.columns)}."
            )
        return self.table.one(str(wanted), name)

    def text(self, column: Column) -> np.ndarray:
        """A column's cells, with "" for marks such as "--"."""
        if (at := column.position) not in self._texts:
            cells = np.array(["" if is_missing(c) else c for c in self.cells[:, at]], object)
            cells.flags.writeable = False
            self._texts[at] = cells
        return self._texts[at]

    def labels(self, column: Column) -> np.ndarray:
        """A column's cells as names. NA is a bank's ticker, and only dashes stand for no name."""
        cells = self.cells[:, column.position]
        named = [cell if cell.strip("-–—.") and cell != "null" else "" for cell in cells]
        return np.array([" ".join(name.split()) for name in named], object)

    def has_number(self, columns: list[Column]) -> np.ndarray:
        """The rows that have a number in any of these columns."""
        found = [matches(column.text, AMOUNT) for column in columns]
        return np.any([np.zeros(len(self), bool), *found], axis=0)

    def marks(self, column: Column) -> np.ndarray:
        """The currency that each cell is written with, as in "€5" or "USD 5", or ""."""
        found = ["GBX" if re.search(r"\dp$", c) else currency_within(c) for c in self.text(column)]
        return np.array(found, object)

    def codes(self, column: Column) -> np.ndarray:
        """A column of currencies as their codes. Any three capitals pass for one."""
        cells = self.text(column)
        known = (currency_code(cell) or currency_within(cell) for cell in cells)
        unknown = (cell if re.fullmatch("[A-Z]{3}", cell) else "" for cell in cells)
        return np.array([one or other for one, other in zip(known, unknown, strict=True)], object)

    def numbers(self, column: Column) -> Numbers:
        """A column's numbers, with NaN for every cell that has none."""
        if column not in self._read:
            self._read[column] = self._settle(column)
        return self._read[column]

    def evidence(self, *roles: str) -> np.ndarray:
        """The numbers of the best column with these roles; all NaN if there are none to read."""
        for column in self.having(*roles)[:1]:
            with suppress(InputError):
                return self.numbers(column).values
        return np.full(len(self), np.nan)

    def check_lined_up(self, positions: np.ndarray) -> None:
        """Refuse a row in which an unquoted separator, as in 1,500, may have moved the cells."""
        if self.sheet.separator is None or not positions.any():
            return
        widths = self.sheet.widths[self.rows]
        usual = int(np.bincount(widths[positions]).argmax())
        named = self.width or usual
        spilt = (self.cells[:, named:] != "").any(axis=1) | (widths > max(usual, named))
        if self.sheet.separator.isspace() and self.sheet.separator != "\t":
            spilt |= widths != named  # runs of spaces hide an empty cell
        if (bad := spilt & positions).any():
            row = int(bad.argmax())
            raise InputError(
                f"{self.table.place(row).capitalize()} has {counted(int(widths[row]), 'cell')} "
                f"where {'the header has' if self.header else 'most have'} {named}. Quote any "
                "cell that holds the separator."
            )

    def _readings(self, column: Column) -> dict[str, Numbers | InputError]:
        """The numbers, or the reason why not, with each decimal mark."""
        cells = self.cells[:, column.position]
        rows = np.flatnonzero(self.has_number([column]))
        bare = [_MARK.sub("", cell[:_LONGEST_NUMBER]) for cell in cells]
        scales = np.array([_SCALES[end[1]] if (end := _SCALE.search(c)) else 1 for c in bare])
        bare = [_SCALE.sub("", cell) for cell in bare]
        plain = replace(column, fetch=partial(pa.array, bare, pa.string()))
        readings: dict[str, Numbers | InputError] = {}
        for mark in ".,":
            values = np.full(len(self), np.nan)
            try:
                found = read_numbers(self.table, plain, rows, mark) if len(rows) else Numbers(rows)
                values[rows] = found.values
                readings[mark] = Numbers(values * scales, found.percent)
            except InputError as error:
                readings[mark] = error
        return readings

    def _settle(self, column: Column) -> Numbers:
        """Choose the decimal mark. Sizes differ too much for their range to show it."""
        readings = self._readings(column)
        point, comma = readings["."], readings[","]
        if isinstance(point, InputError):
            if isinstance(comma, InputError):
                raise comma if self._shown_mark == "," else point
            return comma
        if isinstance(comma, InputError) or np.array_equal(point.values, comma.values, True):
            return point
        mark = self._shown_mark or self._likely_mark(column, point.values, comma.values)
        return point if mark == "." else comma

    @cached_property
    def _shown_mark(self) -> str:
        """The decimal mark, if the columns that allow only one agree on it."""
        shown = set()
        for column in self.numeric:
            readings = self._readings(column).items()
            fitting = [mark for mark, found in readings if isinstance(found, Numbers)]
            shown |= set(fitting) if len(fitting) == 1 else set()
        return shown.pop() if len(shown) == 1 else ""

    def _likely_mark(self, column: Column, point: np.ndarray, comma: np.ndarray) -> str:
        """For cells such as 1,500, where nothing in the file shows what the mark is."""
        row = int(np.argmax(np.nan_to_num(point) != np.nan_to_num(comma)))
        larger, smaller = ".," if abs(point[row]) > abs(comma[row]) else ",."
        role = self.meaning(column).role
        if role == "weight" or "%" in self.cells[row, column.position]:
            return smaller
        # Money is not written with three decimals, but prices and a fund's units are.
        money = role not in ("count", "quote", "price", "rate_to_base")
        if self.sheet.separator != "," and not money:
            raise InputError(
                f"{self.table.cite(column, row)}, and nothing shows whether that mark is for "
                "decimals or thousands. Write the numbers without thousands marks, or one of them "
                "with two decimals."
            )
        round_thousands = all(re.search(r"\.\d00\b|^[^.]*$", c) for c in self.text(column))
        mark = "." if self.sheet.separator == "," else larger
        if mark == larger or (money and round_thousands):
            value = (point if mark == "." else comma)[row]
            self.notes.append(f"{self.table.cite(column, row)}, which is read as {value:.12g}.")
        return mark
