"""Read a file of VaR forecasts and the returns that followed."""

from typing import Literal, Unpack

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, check_choice
from bayesvar.data.reader.forecasts.columns import (
    GROUPS,
    Wanted,
    choose_es,
    choose_outcomes,
    choose_var,
    stated_alpha,
)
from bayesvar.data.reader.forecasts.signs import group_numbers, turn_losses, turn_quantiles
from bayesvar.data.reader.formats.files import name_of
from bayesvar.data.reader.markets.identifiers import find_identifier
from bayesvar.data.reader.markets.market import date_index
from bayesvar.data.reader.open_table import Source, naming, open_table
from bayesvar.data.reader.options import Options, Overrides, check_options
from bayesvar.data.reader.tables.cells import matches
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.data.reader.tables.vocabulary import key, keys
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.numbers import Numbers, read_numbers
from bayesvar.data.reader.values.rows import one_row_a_day, restore_zone, sort_rows
from bayesvar.data.reader.values.timestamps import Stamps
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, option, quote

_SIGNS = ("auto", "positive", "negative")


def read_forecasts(
    path: Source,
    return_column: str | None = None,
    var_column: str | None = None,
    es_column: str | None = None,
    sheet: str | None = None,
    *,
    alpha: float | None = None,
    outcomes: Literal["auto", "returns", "losses"] | None = None,
    var_sign: Literal["auto", "positive", "negative"] = "positive",
    es_sign: Literal["auto", "positive", "negative"] | None = None,
    **overrides: Unpack[Overrides],
) -> pd.DataFrame:
    """Read anybody's VaR forecasts, and the returns that followed them.

    Parameters
    ----------
    path
        A file in any form that `read_returns` takes.
    return_column, var_column, es_column
        The columns, by name or by position from 1. By default they are found by their names.
    sheet
        The name of a workbook's sheet.
    alpha
        The tail probability wanted. It chooses among columns such as "VaR_95" and "VaR_99", and
        is an error if every name states another level.
    outcomes
        Whether that column holds "returns", or "losses", which are negated. "auto" goes by its
        name. So does the default, unless `return_column` names the column.
    var_sign, es_sign
        "positive" keeps the numbers as they are written. "negative" negates quantiles into the
        positive losses that `evaluate` takes, and "auto" does so if they are negative. By default
        ES is treated as VaR is.
    **overrides
        The options of `read_returns` for a file's form, such as `date_order`.

    Returns
    -------
    DataFrame
        Indexed by date, with `return`, `var` and, if the file has it, `es`, in the file's units.
        The columns `series`, `model`, `alpha`, `position`, `horizon` and `status` are kept; a date
        appears once in each group that the first five form. An empty return or forecast stays
        NaN. Rows with neither are dropped, as are those before the first return, and tomorrow's.
        `.attrs["note"]` says what was done.

    Examples
    --------
    >>> import io
    >>> import bayesvar as bv
    >>> file = io.StringIO("Date,PnL,VaR_95,VaR_99\\n2024-01-15,-3,-2,-4\\n2024-01-16,1,-2,-5")
    >>> bv.read_forecasts(file, alpha=0.01, var_sign="auto")["var"].tolist()
    [4.0, 5.0]
    """
    wanted = Wanted(return_column, var_column, es_column, alpha, outcomes, var_sign, es_sign)
    if overrides.get("splits") is not None:
        raise InputError("splits is for files of prices. Leave it out.")
    return read_wanted(path, check_options(overrides, sheet), wanted)


def read_wanted(source: Source, options: Options, wanted: Wanted) -> pd.DataFrame:
    """The forecasts of a source. Days outside the options' range may be among them."""
    check_choice("outcomes", wanted.outcomes or "auto", ("auto", "returns", "losses"))
    check_choice("var_sign", wanted.var_sign, _SIGNS)
    check_choice("es_sign", wanted.es_sign or "auto", _SIGNS)
    if wanted.alpha is not None:
        check_alpha(wanted.alpha)
    with naming(source):
        table = open_table(source, options, bool(wanted.return_column and wanted.var_column))
        calendars = Calendars(table, options)
        columns, named_alpha = _columns(table, wanted)
        rows = np.arange(len(table))
        try:
            frame, facts = _read(calendars, columns, rows)
        except InputError:
            if not options.has_range or not (dates := calendars.column_for(columns["return"])):
                raise
            inside = options.side(calendars.read(dates).days) == 0
            frame, facts = _read(calendars, columns, rows[inside])
        if named_alpha and "alpha" not in frame:
            frame.insert(0, "alpha", named_alpha)
            facts.append(Fact("alpha", f"alpha {named_alpha:g}, as the column's name states", True))
        facts += turn_losses(frame, table, columns["return"], wanted)
        facts += turn_quantiles(frame, wanted)
    for concern in table.concerns:
        warn(f"{name_of(source)}: {concern}", DataWarning)
    notable = [fact.text for fact in (*table.facts, *facts) if fact.notable]
    opening = f"{name_of(source)}: {counted(len(frame), 'forecast')}"
    frame.attrs["note"] = "; ".join(dict.fromkeys([opening, *notable])) + "."
    return frame


def _columns(table: Table, wanted: Wanted) -> tuple[dict[str, Column], float | None]:
    """The columns, and the level if it is to be taken from the name of the VaR's."""
    columns = {
        "return": choose_outcomes(table, wanted.return_column),
        "var": choose_var(table, wanted.var_column, wanted.alpha),
    }
    stated = stated_alpha(columns["var"].name)
    named_alpha = stated.alpha if wanted.alpha_by_name and stated and stated.sure else None
    if es := choose_es(table, wanted.es_column, wanted.alpha or named_alpha):
        columns["es"] = es
    if len(set(columns.values())) < len(columns):
        raise InputError("The returns, the VaR and the ES must be in different columns.")
    return columns, named_alpha


def _read(
    calendars: Calendars, columns: dict[str, Column], used: np.ndarray
) -> tuple[pd.DataFrame, list[Fact]]:
    """The forecasts in the rows `used`, with their signs as written."""
    table, options = calendars.table, calendars.options
    chosen = ", ".join(f"{name} in {quote(column.name)}" for name, column in columns.items())
    facts = [Fact("values", chosen, True)]
    numbers = {name: _numbers(table, column, used, options) for name, column in columns.items()}
    facts += [fact for each in numbers.values() for fact in each.facts]
    values = pd.DataFrame({name: each.values for name, each in numbers.items()}, used)
    values = values.reindex(np.arange(len(table)))
    labels = _labels(calendars, used)

    rows = np.flatnonzero(values["return"].notna() | values["var"].notna())
    absent = len(used) - len(rows)
    if dates := calendars.column_for(columns["return"]):
        stamps, zone = restore_zone(table, dates, rows, calendars.read(dates), options)
        rows, ordering = _order(table, rows, values, labels, stamps, options)
        facts += [calendars.describe(dates), *zone, *ordering]
    due = _is_due(values["return"].notna()[rows], group_numbers(labels.loc[rows]))
    if absent := absent + int((~due).sum()):
        facts.append(Fact("missing", f"dropped {counted(absent, 'row')} with no return", True))
    rows = rows[due]
    index = date_index(stamps.days[rows]) if dates else pd.RangeIndex(len(rows))
    if not len(rows):
        raise InputError(f"No row has both a date and a return. Check {option('return_column')}.")
    if len({each.percent for each in numbers.values()}) > 1:
        table.concerns.append("only some columns have percent signs: are all in the same unit?")
    frame = pd.concat([labels.loc[rows], values.loc[rows]], axis=1).set_axis(index)
    return frame[[name for name in (*GROUPS, *columns, "status") if name in frame]], facts


def _is_due(has_return: pd.Series, groups: np.ndarray) -> np.ndarray:
    """The rows from each group's first return on, but for a last one that holds tomorrow's VaR.

    A VaR among them that has no return must stay, since the Basel rules count it.
    """
    each = has_return.groupby(groups)
    tomorrow = ~has_return & (each.cumcount(ascending=False) == 0) & each.shift(fill_value=False)
    return np.asarray(each.cummax() & ~tomorrow)


def _numbers(table: Table, column: Column, rows: np.ndarray, options: Options) -> Numbers:
    numbers = read_numbers(table, column, rows, options.decimal)
    if numbers.doubt:
        raise InputError(numbers.doubt)
    return numbers


def _labels(calendars: Calendars, rows: np.ndarray) -> pd.DataFrame:
    """The columns that say whose forecast each row is, and how it went."""
    table, options = calendars.table, calendars.options
    named = {key(c.name): c for c in table.columns if c.holds != "nothing"}
    columns = {name: named[name] for name in (*GROUPS, "status") if name in named}
    if "position" in columns and columns["position"].holds == "numbers":
        del columns["position"]  # a holding's size, not long or short
    if "horizon" in columns and not matches(columns["horizon"].sample, r"\d{1,4}").all():
        del columns["horizon"]
    levels = [named[name] for name in keys("forecasts", "alpha") if name in named]
    if "alpha" not in columns and levels and levels[0].holds == "numbers":
        columns["alpha"] = levels[0]
    if options.series_column or "series" not in columns:
        identifier = find_identifier(table, calendars)
        if identifier and identifier not in columns.values():
            columns["series"] = identifier
    labels = pd.DataFrame(index=rows)
    for name, column in columns.items():
        if name == "alpha":
            labels[name] = _tail_probabilities(_numbers(table, column, rows, options))
        elif name == "horizon":
            labels[name] = pd.to_numeric(column.text.take(rows).to_pylist(), errors="coerce")
        else:
            labels[name] = column.text.take(rows).to_pylist()
    return labels


def _tail_probabilities(levels: Numbers) -> np.ndarray:
    """0.01 for 0.01, 1%, 0.99, 99 and 99%."""
    shares = levels.values / np.where(levels.percent | (levels.values >= 1), 100, 1)
    return np.where(shares > 0.5, (1 - shares).round(10), shares)


def _order(
    table: Table,
    rows: np.ndarray,
    values: pd.DataFrame,
    labels: pd.DataFrame,
    stamps: Stamps,
    options: Options,
) -> tuple[np.ndarray, list[Fact]]:
    """The rows to keep: group after group, and by date within each."""
    number = group_numbers(labels.loc[rows])
    groups = np.split(rows[np.argsort(number, kind="stable")], np.bincount(number).cumsum()[:-1])
    kept, facts, numbers = [], [], values.to_numpy()
    for group in groups:
        ordered, sorting = sort_rows(group, stamps)
        keep, repeats = one_row_a_day(
            table, ordered, numbers[ordered], stamps, options.duplicates, closes=False
        )
        kept.append(ordered[keep])
        facts += sorting + repeats
    return np.concatenate(kept), facts
