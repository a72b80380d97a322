"""Read a file of VaR forecasts and the returns that followed."""

import re
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bayesvar.data.reader.formats.files import name_of
from bayesvar.data.reader.markets.market import date_index
from bayesvar.data.reader.markets.select import find_identifier
from bayesvar.data.reader.open_table import naming, open_table
from bayesvar.data.reader.options import Options, Overrides, check_options
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.data.reader.tables.vocabulary import key, keys, words
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.numbers import Numbers, read_numbers
from bayesvar.data.reader.values.timestamps import Stamps, one_row_a_day, sort_rows
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, listing, option, quote

_GROUPS = ("series", "model", "alpha", "position")
_BOUNDS = ("varlow", "varhigh")


def read_forecasts(
    path: Any,
    return_column: str | None = None,
    var_column: str | None = None,
    es_column: str | None = None,
    sheet: str | None = None,
    **overrides: Unpack[Overrides],
) -> pd.DataFrame:
    """Read forecasts from a file in any form that `read_returns` takes, with the same options.

    The result is indexed by date and has `return`, `var` and, if the file does, `es`, with their
    signs and units as written. Columns `series`, `model`, `alpha`, `position` and `status` are
    kept; a date appears once in each group that the first four form. Rows with no return are
    dropped, and an empty forecast stays NaN. `.attrs["note"]` says what was done.
    """
    options = check_options(overrides, sheet)
    wanted = {"return": return_column, "var": var_column, "es": es_column}
    with naming(path):
        table = open_table(path, options)
        frame, facts = _read(table, options, wanted)
    for concern in table.concerns:
        warn(f"{name_of(path)}: {concern}", DataWarning)
    notable = [fact.text for fact in (*table.facts, *facts) if fact.notable]
    opening = f"{name_of(path)}: {counted(len(frame), 'forecast')}"
    frame.attrs["note"] = "; ".join(dict.fromkeys([opening, *notable])) + "."
    return frame


def _read(
    table: Table, options: Options, wanted: dict[str, str | None]
) -> tuple[pd.DataFrame, list[Fact]]:
    calendars = Calendars(table, options)
    found = {name: _choose(table, name, given) for name, given in wanted.items()}
    columns = {name: column for name, column in found.items() if column}
    if len(set(columns.values())) < len(columns):
        raise InputError("The returns, the VaR and the ES must be in different columns.")
    chosen = ", ".join(f"{name} in {quote(column.name)}" for name, column in columns.items())
    facts = [Fact("values", chosen, True)]
    numbers = {name: _numbers(table, column, options) for name, column in columns.items()}
    if len({each.percent for each in numbers.values()}) > 1:
        table.concerns.append("only some columns have percent signs: are all in the same unit?")
    facts += [fact for each in numbers.values() for fact in each.facts]
    values = pd.DataFrame({name: each.values for name, each in numbers.items()})
    labels = _labels(table, calendars)

    rows = np.flatnonzero(values["return"].notna())
    if absent := len(table) - len(rows):
        facts.append(Fact("missing", f"dropped {counted(absent, 'row')} with no return", True))
    index: pd.Index = pd.RangeIndex(len(rows))
    if dates := calendars.column_for(columns["return"]):
        stamps = calendars.read(dates)
        rows, ordering = _order(table, rows, values, labels, stamps, options)
        facts += [calendars.describe(dates), *ordering]
        index = date_index(stamps.days[rows])
    if not len(rows):
        raise InputError(f"No row has both a date and a return. Check {option('return_column')}.")
    frame = pd.concat([labels, values], axis=1).iloc[rows].set_axis(index)
    return frame[[name for name in (*_GROUPS, *wanted, "status") if name in frame]], facts


def _choose(table: Table, name: str, given: str | None) -> Column | None:
    if given is not None:
        return table.one(str(given), f"{name}_column")
    known = keys("forecasts", name)
    usable = [c for c in table.columns if c.holds != "dates" and key(c.name) not in _BOUNDS]

    def mentions(column: Column) -> bool:
        """As in 'VaR 99%', 'var_0.01' and 'GARCH VaR'."""
        parts = [column.name, *(word[0] for word in words(column.name))]
        return any(re.sub(r"\d", "", key(part)) in known for part in parts)

    exact = [column for column in usable if key(column.name) in known]
    loose = [column for column in usable if column.holds == "numbers" and mentions(column)]
    if name == "return":
        returns = [column for column in usable if column.role == "returns"]
        exact = [column for column in returns if not column.heading.market] + exact
        loose = list(dict.fromkeys(returns + loose))
    found = exact or loose
    if len(found) == 1 or (name == "es" and not found):
        return next(iter(found), None)
    problem = "Several columns could be" if found else "Found no column for"
    raise InputError(
        f"{problem} {name!r}. Give {option(f'{name}_column')} one of: "
        f"{listing(column.name for column in found or usable)}."
    )


def _numbers(table: Table, column: Column, options: Options) -> Numbers:
    numbers = read_numbers(table, column, np.arange(len(table)), options.decimal)
    if numbers.doubt:
        raise InputError(numbers.doubt)
    return numbers


def _labels(table: Table, calendars: Calendars) -> pd.DataFrame:
    """The columns that say whose forecast each row is, and how it went."""
    named = {key(c.name): c for c in table.columns if c.holds != "nothing"}
    columns = {name: named[name] for name in (*_GROUPS, "status") if name in named}
    if "position" in columns and columns["position"].holds == "numbers":
        del columns["position"]  # a holding's size, not long or short
    if calendars.options.series_column or "series" not in columns:
        identifier = find_identifier(table, calendars)
        if identifier and identifier not in columns.values():
            columns["series"] = identifier
    labels = pd.DataFrame(index=pd.RangeIndex(len(table)))
    for name, column in columns.items():
        if name == "alpha":
            alpha = _numbers(table, column, calendars.options)
            labels[name] = alpha.values / (100 if alpha.percent else 1)
        else:
            labels[name] = column.text.to_pylist()
    return labels


def _order(
    table: Table,
    rows: np.ndarray,
    values: pd.DataFrame,
    labels: pd.DataFrame,
    stamps: Stamps,
    options: Options,
) -> tuple[np.ndarray, list[Fact]]:
    """The rows to keep: group after group, and by date within each."""
    by = [name for name in _GROUPS if name in labels]
    groups = [rows]
    if by and len(rows):
        number = labels.iloc[rows].groupby(by, sort=False, dropna=False).ngroup().to_numpy()
        groups = np.split(
            rows[np.argsort(number, kind="stable")], np.bincount(number).cumsum()[:-1]
        )
    kept, facts, numbers = [], [], values.to_numpy()
    for group in groups:
        ordered, sorting = sort_rows(group, stamps)
        keep, repeats = one_row_a_day(
            table, ordered, numbers[ordered], stamps, options.duplicates, prices=False
        )
        kept.append(ordered[keep])
        facts += sorting + repeats
    return np.concatenate(kept), facts
