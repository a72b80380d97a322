"""Turn counts of days into dates. Programs count from different days; the weekdays tell which."""

import numpy as np
import pyarrow as pa

from bayesvar.data.reader.tables.cells import matches
from bayesvar.data.reader.values.dates import Cite
from bayesvar.errors import InputError
from bayesvar.text import option

# Day zero. Stata's and a 1904 workbook's fall on the same weekday, so Stata's is tried first: its
# dates would lie in the future if the numbers were a recent workbook's.
ORIGINS = {"excel": "1899-12-30", "stata": "1960-01-01", "r": "1970-01-01", "1904": "1904-01-01"}
_PROGRAMS = {"excel": "Excel", "stata": "Stata and SAS", "r": "R", "1904": "a 1904 workbook"}
_MONDAY_TO_FRIDAY, _SUNDAY_TO_THURSDAY = "1111100", "1111001"
_MIN_TO_COUNT_WEEKDAYS = 10
_YEARS_AHEAD = 10  # beyond which a history cannot begin, even a made-up one


def dates_of(counts: np.ndarray, origin: str | None, cite: Cite) -> tuple[np.ndarray, str]:
    """The days as datetime64[D], and words for how they were counted."""
    readings = {name: np.datetime64(zero) + counts for name, zero in ORIGINS.items()}
    origin = origin or _origin(readings, cite)
    return readings[origin], f"day numbers of {_PROGRAMS[origin]}"


def dates_of_clock(days: np.ndarray, origin: str | None, cite: Cite) -> np.ndarray:
    """The days of what was read as Unix times. Stata's and SAS's clocks start ten years earlier."""
    from_1960 = days + np.datetime64(ORIGINS["stata"]).astype(np.int64)
    if origin is None and from_1960.max() <= np.datetime64("today") < days.max() - 366:
        raise InputError(
            f"{cite(int(days.argmax()))}, which is {days.max()} as a Unix time. If it counts from "
            f"1960, give {option('date_origin', 'stata')}; if not, {option('date_origin', 'r')}."
        )
    return from_1960 if origin == "stata" else days


def refuse_early_counts(cells: pa.Array, cite: Cite) -> None:
    """A long history from Stata or R starts with numbers so small that they could count rows."""
    if matches(cells, r"-?\d{1,5}").all() and matches(cells, r"[12]\d{4}").any():
        raise InputError(
            f"{cite(0)}, where a date is wanted. If these count days, give "
            f"{option('date_origin', 'stata')} or {option('date_origin', 'r')}."
        )


def _origin(readings: dict[str, np.ndarray], cite: Cite) -> str:
    latest = np.datetime64("today") + np.timedelta64(7, "D")
    past = {name: days for name, days in readings.items() if days.max() <= latest}
    excel = np.unique(readings["excel"])
    if len(excel) >= _MIN_TO_COUNT_WEEKDAYS and len(np.unique(excel.view(np.int64) % 7)) >= 5:
        for week in (_MONDAY_TO_FRIDAY, _SUNDAY_TO_THURSDAY):
            for name, days in past.items():
                if np.is_busday(days, week).mean() > 0.97:
                    return name
    if excel[0] > latest + _YEARS_AHEAD * 365:
        raise InputError(
            f"{cite(0)}, which is {readings['excel'][0]} as a day number of Excel, and later still "
            "as another program's. Write the dates like 2024-01-31."
        )
    if "stata" not in past:
        return "excel"
    options = ", or ".join(
        f"{option('date_origin', name)} for {days[0]}" for name, days in past.items()
    )
    raise InputError(
        f"{cite(0)}, a day number, and the weekdays do not show which program counted it. "
        f"Give {options}."
    )
