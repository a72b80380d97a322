"""Choose the column of dates that a column of values goes with, and read it."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.cells import CLOCK, matches, missing
from bayesvar.data.reader.tables.table import MAX_BAD_ROWS, Column, Fact, Heading, Table
from bayesvar.data.reader.tables.vocabulary import DATE_ROLES, PRICE_ROLES, key, keys
from bayesvar.data.reader.values.dates import NotADateError, is_monotonic
from bayesvar.data.reader.values.timestamps import (
    DAY_SECONDS,
    Stamps,
    read_clocks,
    read_counts,
    read_stamps,
)
from bayesvar.errors import InputError
from bayesvar.text import choices, option, quote

# A month, a quarter, a week or a date in a spelling that is not known.
_DATE_OF_SORTS = (
    r".*\d.*[^\d.,].*\d.*|.*\D(?:19|20)\d\d|(?:19|20)\d\d\D.*|\pL{3,}[- ]\d\d?|\d\d?[- ]\pL{3,}"
)


@dataclass
class Calendars:
    """The table's columns of dates. Markets pasted side by side have one each."""

    table: Table
    options: Options
    columns: list[Column] = field(init=False)
    main: Column | None = field(init=False)
    _read: dict[Column, Stamps] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        table, wanted = self.table, self.options.date_column
        if wanted is not None:
            self.columns = [table.one(wanted, "date_column")]
        else:
            self.columns = _date_columns(table)
        self.main = min(self.columns, key=_rank, default=None)
        if table.ragged and self.main is None:
            raise InputError(next(iter(table.ragged.values())))

    def column_for(self, values: Column) -> Column | None:
        """The dates of a column: the main ones, unless it stands in a later block with its own."""
        main = self.main
        if main is None:
            return None
        own_name = values.heading.market is not None or values.role is None
        for column in reversed(self.columns):
            if main.position < column.position < values.position:
                between = self.table.columns[main.position + 1 : column.position]
                alike = key(column.name).rstrip("0123456789") == key(main.name)
                if any(other.holds == "numbers" for other in between) and (alike or own_name):
                    return column
        self._check_rivals(main)
        return main

    def read(self, column: Column) -> Stamps:
        """The day and time of every row."""
        if column not in self._read:
            self._read[column] = self._read_column(column)
        return self._read[column]

    def describe(self, column: Column) -> Fact:
        """Which column gave the dates, and in what form."""
        stamps = self.read(column)
        chosen = len(self.columns) > 1
        return Fact(
            "dates", f"dates in {quote(column.name)}, {stamps.form}", stamps.guessed or chosen
        )

    def _check_rivals(self, main: Column) -> None:
        """Neighbouring columns of dates with equally good names must agree."""
        rivals = [main]
        for column in self.table.columns[main.position + 1 :]:
            if column.holds == "numbers":
                break
            if column in self.columns and _rank(column) == _rank(main):
                rivals.append(column)
        days = self.read(main).days
        if not all(np.array_equal(days, self.read(r).days, equal_nan=True) for r in rivals[1:]):
            raise InputError(
                f"Several columns could be the dates. "
                f"Give {option('date_column')} one of: {choices(c.name for c in rivals)}."
            )

    def _read_column(self, column: Column) -> Stamps:
        table = self.table
        present = ~missing(column.text)
        rows = np.flatnonzero(present)
        if not len(rows):
            raise InputError(
                f"Column {quote(column.name)} is empty. Check {option('date_column')}."
            )
        rows, found = self._read_rows(column, rows)
        days = np.full(len(table), np.datetime64("NaT", "D"))
        seconds = np.zeros(len(table), np.int64)
        days[rows], seconds[rows] = found.days, found.seconds
        clock = None if seconds.any() else _clock_column(table)
        if clock is not None:
            cells = pc.if_else(pa.array(matches(clock.text, CLOCK)), clock.text, "")
            seconds = read_clocks(cells, lambda row: table.cite(clock, row))[0]
        return replace(found, days=days, seconds=seconds)

    def _read_rows(self, column: Column, rows: np.ndarray) -> tuple[np.ndarray, Stamps]:
        """The sound rows and their dates. A bad row among the wanted days is an error."""
        table, options = self.table, self.options
        faults = dict(table.ragged)
        while True:
            sound = np.setdiff1d(rows, list(faults)) if faults else rows
            try:
                found = read_stamps(
                    column.text.take(sound), options, partial(self._cite, column, sound)
                )
                break
            except NotADateError as error:
                faults[int(sound[error.row])] = str(error)
                if not options.has_range or len(faults) > min(MAX_BAD_ROWS, len(rows) / 2):
                    raise InputError(next(iter(faults.values()))) from None
        # A bad row's own date cannot be trusted, so the rows on both sides of it must be unwanted.
        for row, message in faults.items():
            after = int(np.searchsorted(sound, row))
            if set(options.side(found.days[max(after - 1, 0) : after + 1])) not in ({-1}, {1}):
                raise InputError(message)
        return sound, found

    def _cite(self, column: Column, rows: np.ndarray, at: int) -> str:
        return self.table.cite(column, rows[at])


def _rank(column: Column) -> tuple[bool, int]:
    role = DATE_ROLES.index(column.role) if column.role in DATE_ROLES else len(DATE_ROLES)
    return column.holds != "dates" and role > 0, role


def _is_clock(column: Column) -> bool:
    return column.holds == "text" and bool(matches(column.sample, CLOCK).all())


def _clock_column(table: Table) -> Column | None:
    return next(filter(_is_clock, table.columns), None)


def _date_columns(table: Table) -> list[Column]:
    columns = [
        column
        for column in table.columns
        if column.holds == "dates" and column.role not in (*PRICE_ROLES, "ancillary")
    ]
    if not columns and (joined := _join_parts(table)):
        return [joined]
    named = [c for c in table.columns if c.role in DATE_ROLES and c.holds in ("numbers", "text")]
    counted = [c for c in named if read_counts(c.sample)]
    if columns or counted:
        return sorted(columns + counted, key=lambda column: column.position)
    # Dates that cannot be read must not pass for no dates: the rows may be newest first.
    named = [c for c in named if not _is_clock(c) and not is_row_number(c)]
    named = [c for c in named if key(c.name) != "data" or len(table.columns) > 1]
    return named[:1] or [c for c in table.columns if c.role is None and _may_be_dates(c, table)][:1]


def is_row_number(column: Column) -> bool:
    """Whether the column only counts the rows."""
    if column.holds != "numbers" or not matches(column.sample, r"\d{1,7}").all():
        return False
    counts = column.sample.cast(pa.int64()).to_numpy()
    steps = np.diff(counts)
    if column.position == 0 and not column.heading.name:
        # A frame that was filtered or sorted is saved with its old row numbers, under no name.
        return bool((steps > 0).all() or (steps < 0).all())
    first = column.position == 0 or column.role in DATE_ROLES
    return bool(first and counts.min() <= 1 and (steps > 0).all())


def _may_be_dates(column: Column, table: Table) -> bool:
    if column.holds == "text":
        varied = 2 * len(column.sample.unique()) > len(column.sample)
        dateish = matches(column.sample, _DATE_OF_SORTS).mean() > 0.5
        return len(table.columns) > 1 and varied and dateish and not _is_clock(column)
    if column.position or len(table.columns) < 2 or column.holds != "numbers":
        return False
    if matches(column.sample, r"\d{1,2}[0-3]\d(?:19|20)\d\d|(?:19|20)\d\d[01]\d").all():
        return True
    if _skips_weekends(column):
        return True
    counted = read_counts(column.sample)
    if counted is None or len(column.sample) < 3:
        return False
    instants, form = counted
    if form == "day numbers":
        # Row numbers can be as large, but they count up and do not skip the weekends.
        days, rest = np.divmod(instants, DAY_SECONDS)
        weekdays = np.is_busday(days.astype("datetime64[D]")).all()
        if rest.any() or not (weekdays or days[0] > days[-1]):
            return False
    return bool(is_monotonic(instants) and np.ptp(instants) >= DAY_SECONDS)


def _skips_weekends(column: Column) -> bool:
    """Whether a column counts days, as R and Stata do: in order, and on five days of seven."""
    if not matches(column.sample, r"[12]\d{4}").all() or not matches(column.text, r"\d{5}").all():
        return False
    days = column.text.cast(pa.int64()).to_numpy()
    return len(days) >= 15 and len(np.unique(days % 7)) == 5 and is_monotonic(days)


def _join_parts(table: Table) -> Column | None:
    """One column of dates from separate years, months and days."""
    parts = [
        next((c for c in table.columns if key(c.name) in keys("calendar", part)), None)
        for part in ("year", "month", "day")
    ]
    if not all(parts):
        return None
    found = [part for part in parts if part]
    cells = pc.binary_join_element_wise(*(part.text for part in found), "-")
    for part in found:
        part.holds = "dates"
    heading = Heading("-".join(part.name for part in found), role="date")
    return Column(found[0].position, heading, lambda: cells, cells[:1], "dates")
