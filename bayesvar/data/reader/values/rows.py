"""Put a market's rows in order of time, with one for each trading day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.data.reader.values.dates import is_monotonic
from bayesvar.data.reader.values.timestamps import DAY_SECONDS, Stamps
from bayesvar.data.time_zones import find_lost_zone, in_zone
from bayesvar.errors import InputError
from bayesvar.text import counted, option


def restore_zone(
    table: Table, dates: Column, rows: np.ndarray, stamps: Stamps, options: Options
) -> tuple[Stamps, list[Fact]]:
    """Move daily stamps that were saved in UTC, without saying so, back to their market's days."""
    if stamps.zoned or not stamps.seconds[rows].any():
        return stamps, []
    written = pd.DatetimeIndex(stamps.days[rows] + stamps.seconds[rows].astype("timedelta64[s]"))
    lost = find_lost_zone(written)
    if lost is None:
        return stamps, []
    if not lost.certain and options.timezone is None:
        raise InputError(
            f"{table.cite(dates, rows[-1])}, and the days run from Sunday to Thursday: these may "
            f"be midnights in {lost.name}, written in UTC. Give {option('timezone', lost.name)} "
            f"if so, or {option('timezone', 'UTC')} to keep the dates as they are written."
        )
    zone = options.timezone or lost.name
    days, seconds = stamps.days.copy(), stamps.seconds.copy()
    local = in_zone(written, zone).to_numpy().astype("datetime64[s]")
    days[rows], seconds[rows] = local.astype("datetime64[D]"), local.astype(np.int64) % DAY_SECONDS
    fact = Fact("zone", f"times taken as UTC, and days as those in {zone}", True)
    return replace(stamps, days=days, seconds=seconds), [fact]


def sort_rows(rows: np.ndarray, stamps: Stamps) -> tuple[np.ndarray, list[Fact]]:
    """The rows that have a date, oldest first."""
    facts = []
    dated = rows[~np.isnat(stamps.days[rows])]
    if undated := len(rows) - len(dated):
        facts.append(Fact("undated", f"dropped {counted(undated, 'row')} with no date", True))
    days = stamps.days[dated].astype(np.int64)
    if not is_monotonic(days):
        facts.append(Fact("order", "sorted rows that were out of order", True))
    elif len(days) and days[0] > days[-1]:
        # Reversed first, so that rows of one day also run from early to late.
        dated = dated[::-1]
        facts.append(Fact("order", "reversed: the newest row was first"))
    instants = stamps.days[dated].astype(np.int64) * DAY_SECONDS + stamps.seconds[dated]
    return dated[np.argsort(instants, kind="stable")], facts


def one_row_a_day(
    table: Table,
    rows: np.ndarray,
    values: np.ndarray,
    stamps: Stamps,
    duplicates: str,
    closes: bool,
) -> tuple[np.ndarray, list[Fact]]:
    """Which of the sorted rows to keep. `values` has one row for each, and a column or more.

    `closes` says that they are prices or levels, of which a day's last stands for the day.
    """
    days, seconds = stamps.days[rows], stamps.seconds[rows]
    again = days[1:] == days[:-1]
    if not again.any():
        return np.ones(len(rows), bool), []
    same = ((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))).all(
        axis=1
    )
    clash = again & ~same
    intraday = clash & (seconds[1:] != seconds[:-1])
    if intraday.any() and (duplicates == "error" or not closes):
        fix = (
            f"Give {option('duplicates', 'last')} to take each day's last value."
            if closes
            else f"Add them up by day first: {option('duplicates')} can pick only among prices."
        )
        raise InputError(
            f"One row a day is wanted, and {days[intraday.argmax()]} has intraday rows. {fix}"
        )
    if clash.any() and duplicates == "error":
        at = int(clash.argmax())
        first, second = (
            f"{', '.join(f'{value:.12g}' for value in values[row])} on {table.place(rows[row])}"
            for row in (at, at + 1)
        )
        raise InputError(
            f"{days[at]} appears twice with different values: {first} and {second}. "
            f"Give {option('duplicates', 'last')} or {option('duplicates', 'first')}, or "
            f"{option('series_column')} if a column tells markets apart."
        )
    dropped = counted(int(again.sum()), "duplicate row")
    how = f"kept each day's {duplicates}" if clash.any() else "same date and value"
    fact = Fact("duplicates", f"dropped {dropped} ({how}; first on {days[again.argmax()]})", True)
    return np.append(~again, True) if duplicates == "last" else np.append(True, ~again), [fact]
