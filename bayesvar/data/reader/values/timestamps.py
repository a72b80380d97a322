"""Read dates that may carry times and zones."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.options import Options
from bayesvar.data.reader.tables.cells import CLOCK, COMPACT_DATE, distinct, matches
from bayesvar.data.reader.values.dates import (
    ISO_LENGTH,
    ORDER_NAMES,
    Cite,
    read_days,
    read_iso,
    spell_as_iso,
)
from bayesvar.data.reader.values.day_numbers import dates_of, dates_of_clock, refuse_early_counts
from bayesvar.data.reader.values.eras import to_common_era
from bayesvar.data.reader.values.misread_dates import (
    check_short_years,
    rewriting_error,
    undo_rewriting,
)
from bayesvar.data.time_zones import find_lost_zone
from bayesvar.errors import InputError
from bayesvar.text import option

DAY_SECONDS = 86_400
_CLOCK = re.compile(
    r"[t ,_]*(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,:]\d+)?)? ?([ap])?(?:\.?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)? ?(\(?[a-z/_ ]+\)?)?",
    re.ASCII | re.IGNORECASE,
)
_BEFORE_CLOCK, _ANY_CLOCK = "[Tt ,_]+", rf"(?:{CLOCK}|\d{{6}}Z?)"
_COUNT = r"-?\d+(?:\.\d*)?(?:[eE][-+]?\d\d?)?"
# Spreadsheet day numbers from 1927 to 2099. Smaller numbers are more likely to count rows.
_SERIALS = (10_000, 73_050)
_SERIAL_OF_1970 = 25_569
# Unix times from 1973 to 2100. Each finer unit is 1,000 times as large, so they do not overlap.
_EPOCHS = (1e8, 4.1e9)


@dataclass(frozen=True)
class Stamps:
    """When each row is: its day (NaT if it has none) and the seconds into that day."""

    days: np.ndarray
    seconds: np.ndarray
    form: str
    guessed: bool = False
    zoned: bool = False  # whether the cells said which zone their times are in


def read_stamps(cells: pa.Array, options: Options, cite: Cite) -> Stamps:
    """The trading day of each cell. A date with a zone keeps the day that is written."""
    if counted := read_counts(cells, options.date_origin is not None):
        instants, form = counted
        days, seconds = _day_and_time(instants)
        offsets = np.full(len(days), 0.0 if form == "Unix time" else np.nan)
        if form == "Unix time":
            days = dates_of_clock(days, options.date_origin, cite)
        else:
            days, form = dates_of(days.view(np.int64) + _SERIAL_OF_1970, options.date_origin, cite)
        guessed = True
    else:
        if matches(cells[:1], r"-?\d{1,4}").all() or matches(cells[-1:], r"-?\d{1,4}").all():
            refuse_early_counts(cells, cite)
        days, order, era, clocks = _read_written(cells, options.date_order, cite)
        restored = undo_rewriting(days, cells)
        if restored is not None and options.date_order is None:
            raise rewriting_error(days, restored, order, cite)
        seconds, offsets = np.zeros(len(days), np.int64), np.full(len(days), np.nan)
        if clocks is not None:
            seconds, offsets = read_clocks(clocks, cite)
        form, guessed = ORDER_NAMES[order], order != "ymd" and options.date_order is None
        if era:
            form, guessed = f"{form}, with years of {era}", True
        if restored is not None:
            form += f", restoring {(restored != days).sum():,} that a spreadsheet rewrote"
            days, guessed = restored, True
        elif not era:
            check_short_years(days, cells, cite)
    if options.timezone is None:
        _check_not_eve(days, seconds, offsets, cite)
    elif (zoned := ~np.isnan(offsets)).any():
        instants = days.astype(np.int64) * DAY_SECONDS + seconds
        utc = pd.DatetimeIndex((instants - offsets)[zoned].astype("datetime64[s]"), tz="UTC")
        local = utc.tz_convert(options.timezone).tz_localize(None)
        instants[zoned] = local.to_numpy().astype("datetime64[s]").astype(np.int64)
        days, seconds = _day_and_time(instants)
        form += f", in {options.timezone}"
    return Stamps(days, seconds, form, guessed, not np.isnan(offsets).all())


def read_counts(cells: pa.Array, small: bool = False) -> tuple[np.ndarray, str] | None:
    """Seconds since 1970, if the cells are Unix times or day numbers, which are taken as Excel's.

    `small` admits the day numbers that could as well count rows.
    """
    first = cells[0].as_py()[:80]
    if (
        not re.fullmatch(_COUNT, first)
        or re.fullmatch(COMPACT_DATE, first)
        or not matches(cells, _COUNT).all()
    ):
        return None
    counts = cells.cast(pa.float64()).to_numpy()
    if ((counts >= (-_SERIALS[1] if small else _SERIALS[0])) & (counts <= _SERIALS[1])).all():
        return np.round((counts - _SERIAL_OF_1970) * DAY_SECONDS).astype(np.int64), "day numbers"
    sizes = np.abs(counts)
    if sizes.max() < _EPOCHS[0]:
        return None
    units = np.array([1, 1e3, 1e6, 1e9])
    own = np.searchsorted(_EPOCHS[1] * units, sizes).clip(max=3)
    # Joined downloads can change the unit on the way, but times near 1970 do not show theirs.
    each_shows = (sizes / units[own] >= 6 * _EPOCHS[0]).all()
    seconds = counts / units[own if each_shows else own.max()]
    if not _EPOCHS[0] <= np.abs(seconds).max() <= _EPOCHS[1]:
        return None
    return np.floor(seconds).astype(np.int64), "Unix time"


def read_clocks(clocks: pa.Array, cite: Cite) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight, and the zone's offset in seconds (NaN if none is given)."""
    texts, which = distinct(clocks)
    seconds, offsets = np.zeros(len(texts), np.int64), np.full(len(texts), np.nan)
    for place, text in enumerate(texts):
        if not text:
            continue
        found = _CLOCK.fullmatch(text[:80])
        if not found or int(found[1]) > 24 or int(found[2]) > 59:
            row = int((which == place).argmax())
            raise InputError(f"{cite(row)}, whose time is not like 16:00:00. Mend the cell.")
        hour, minute, second, half, utc, sign, zone_hours, zone_minutes, _ = found.groups()
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        seconds[place] = 3600 * hours + 60 * int(minute) + int(second or 0)
        if sign:
            offsets[place] = int(sign + "1") * (
                3600 * int(zone_hours) + 60 * int(zone_minutes or 0)
            )
        elif utc:
            offsets[place] = 0
    return seconds[which], offsets[which]


def _day_and_time(instants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days, seconds = np.divmod(instants, DAY_SECONDS)
    return days.astype("datetime64[D]"), seconds


def _read_written(
    cells: pa.Array, order: str | None, cite: Cite
) -> tuple[np.ndarray, str, str, pa.Array | None]:
    """The days, the order and any other era that they are in, and the text of any times."""
    iso = spell_as_iso(cells)
    if (days := read_iso(iso)) is not None:
        longest = pc.max(pc.binary_length(iso)).as_py()
        if longest == ISO_LENGTH:
            return days, "ymd", "", None
        rest = pc.binary_slice(iso.cast(pa.binary()), ISO_LENGTH, longest).view(pa.string())
        rest = pc.dictionary_encode(rest)
        if matches(rest.dictionary, rf"(?:{_BEFORE_CLOCK}{_ANY_CLOCK})?").all():
            return days, "ymd", "", rest
    clocks = None
    if matches(cells, rf".*{_BEFORE_CLOCK}{_ANY_CLOCK}").any():
        parts = pc.extract_regex(
            cells, rf"(?s)^(?P<day>.*?)(?P<clock>{_BEFORE_CLOCK}{_ANY_CLOCK})?$"
        )
        cells, clocks = parts.field("day"), parts.field("clock")
    cells, era = to_common_era(cells, cite)
    return *read_days(_spell_day_numbers(cells), order, cite), era, clocks


def _spell_day_numbers(cells: pa.Array) -> pa.Array:
    """Among dates in text, a spreadsheet leaves day numbers for those that it could read."""
    counts = matches(cells, r"[2-6]\d{4}(?:\.0)?")
    if not counts.any() or matches(cells, r"\d{5,6}(?:\.0)?").all():
        return cells
    days = cells.filter(counts).cast(pa.float64()).to_numpy() - _SERIAL_OF_1970
    spelt = pa.array(days.astype(np.int64).astype("datetime64[D]").astype(str), pa.string())
    return pc.replace_with_mask(cells, pa.array(counts), spelt)


def _check_not_eve(days: np.ndarray, seconds: np.ndarray, offsets: np.ndarray, cite: Cite) -> None:
    """Refuse times that look like the market's midnight, seen from a zone to the west."""
    if (offsets < 0).all() and (seconds - offsets == DAY_SECONDS).all():
        raise InputError(
            f"{cite(0)}, which is midnight of the next day in UTC. "
            f"Give {option('timezone', 'UTC')} for that day, or the market's zone."
        )
    # Midnight in Tokyo is the day before in UTC, which shows as a week of Sunday to Thursday.
    late = (offsets == 0) & (seconds >= 10 * 3600)
    if not late.any():
        return
    weekday = (days.astype(np.int64) + 3) % 7
    sundays = late & (weekday == 6)
    if sundays.any() and late.sum() >= 5 and not np.isin(weekday[late], (4, 5)).any():
        lost = find_lost_zone(pd.DatetimeIndex(days + seconds.astype("timedelta64[s]")))
        zone = option("timezone", lost.name if lost else "Asia/Tokyo")
        raise InputError(
            f"{cite(int(sundays.argmax()))}, a Sunday in UTC but probably Monday at the market. "
            f"Give the market's zone, as in {zone}, or {option('timezone', 'UTC')}."
        )
