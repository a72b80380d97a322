"""The table that every kind of input becomes, and the record of what was done to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from bayesvar.data.reader.tables.cells import DATE, NUMBER, matches, missing, spread
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError
from bayesvar.text import choices, option, quote

# With more bad rows than this, even outside the wanted days, the table itself was misread.
MAX_BAD_ROWS = 20


@dataclass(frozen=True)
class Fact:
    """Something chosen, guessed or dropped. The notable ones make up the short note."""

    topic: str
    text: str
    notable: bool = False


@dataclass(frozen=True)
class Heading:
    """What the header says of one column."""

    name: str  # "" where there is none
    labels: tuple[str, ...] = ()  # its cell in each header row
    market: str | None = None
    role: str | None = None


@dataclass(eq=False)
class Column:
    """One column. Its cells are text, or floats if the source had types."""

    position: int
    heading: Heading
    fetch: Callable[[], pa.Array]
    sample: pa.Array  # text: some of the cells that have a value
    holds: str  # "dates", "numbers", "text" or "nothing"

    @property
    def name(self) -> str:
        """The heading, or else the position from 1."""
        return self.heading.name or str(self.position + 1)

    @property
    def role(self) -> str | None:
        """What the heading says the column holds."""
        return self.heading.role

    @cached_property
    def cells(self) -> pa.Array:
        """Every cell. Most columns are never asked for theirs."""
        return self.fetch()

    @cached_property
    def text(self) -> pa.Array:
        """Every cell as text."""
        return self.cells.cast(pa.string()).fill_null("")


@dataclass
class Table:
    """Named columns of equal length."""

    columns: list[Column]
    lines: np.ndarray
    unit: str = "line"  # what `lines` counts
    separator: str | None = None
    facts: list[Fact] = field(default_factory=list)
    concerns: list[str] = field(default_factory=list)
    title: str = ""  # the first lines, if they stand above the header
    # Rows whose cells do not line up, with the error to raise if their days are wanted.
    ragged: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def by_market(self) -> dict[str | None, list[Column]]:
        """The columns under each market's name in the header, and under None the rest."""
        groups: dict[str | None, list[Column]] = {None: []}
        for column in self.columns:
            groups.setdefault(column.heading.market, []).append(column)
        return groups

    def place(self, row: int) -> str:
        """Where the user finds a row."""
        return f"{self.unit} {self.lines[row]}"

    def cite(self, column: Column, row: int) -> str:
        """A cell and where it is, to open a message."""
        value = quote(column.text[int(row)].as_py())
        return f"{self.place(row).capitalize()} has {value} in column {quote(column.name)}"

    def find(self, wanted: str) -> list[Column]:
        """The columns that answer to a name: exactly if any does, or else loosely."""
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda c: wanted == c.name or wanted in c.heading.labels,
            lambda c: wanted == c.heading.market,
            lambda c: any(same_name(wanted, label) for label in (c.name, *c.heading.labels)),
            lambda c: same_name(wanted, c.heading.market or ""),
            lambda c: wanted == str(c.position + 1),
        )
        return next((found for test in tests if (found := list(filter(test, self.columns)))), [])

    def one(self, wanted: str, name: str) -> Column:
        """The one column that the option called `name` asks for."""
        found = self.find(wanted)
        if len(found) > 1:
            places = ", ".join(str(column.position + 1) for column in found)
            raise InputError(
                f"Several columns are named {quote(wanted)}. "
                f"Give {option(name)} a position instead: {places}."
            )
        if not found:
            raise self.no_column(wanted, name)
        return found[0]

    def no_column(self, wanted: str, name: str) -> InputError:
        """The error for an option that names no column."""
        wants = {"date_column": ("dates",), "series_column": ("text",)}.get(name, ("numbers",))
        fitting = [column for column in self.columns if column.holds in wants]
        names = choices(column.name for column in fitting or self.columns)
        return InputError(
            f"No column is named {quote(wanted)}. Give {option(name)} one of: {names}."
        )


def same_name(one: str, other: str) -> bool:
    """Whether two names differ only in case, accents, spacing and punctuation."""
    return key(one) == key(other) != "" and ("%" in one) == ("%" in other)


def build_columns(
    headings: list[Heading],
    fetchers: list[Callable[[], pa.Array]],
    samples: pa.Array,
) -> list[Column]:
    """Make columns, given equally many sampled cells of each, one column after the other."""
    shape = (len(headings), -1)
    present = ~missing(samples).reshape(shape)
    dates = matches(samples, DATE).reshape(shape)
    numbers = matches(samples, NUMBER).reshape(shape)
    size = present.shape[1]
    columns = []
    for position, (heading, fetch) in enumerate(zip(headings, fetchers, strict=True)):
        sample = samples.slice(position * size, size).filter(present[position])
        dated, numeric = dates[position].sum(), numbers[position].sum()
        if not len(sample):
            # A market with a short life can fall between the sampled rows.
            cells = fetch().cast(pa.string()).fill_null("")
            cells = cells.filter(~missing(cells))
            sample = cells.take(spread(len(cells)))
            dated, numeric = matches(sample, DATE).sum(), matches(sample, NUMBER).sum()
        if not len(sample):
            holds = "nothing"
        elif dated > len(sample) / 2:
            holds = "dates"
        else:
            holds = "numbers" if numeric >= len(sample) / 2 else "text"
        columns.append(Column(position, heading, fetch, sample, holds))
    return columns
