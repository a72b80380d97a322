"""Read calendar days from text, in the one order of day, month and year that fits them all."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesvar.data.reader.options import DATE_ORDERS
from bayesvar.data.reader.tables.cells import (
    COMPACT_DATE,
    DAY,
    DAY_ENDING,
    LETTER,
    ORDINAL,
    WEEKDAY,
    characters,
    distinct,
    matches,
    swap,
    typical,
)
from bayesvar.data.reader.tables.vocabulary import month_number
from bayesvar.errors import InputError
from bayesvar.text import option

Cite = Callable[[int], str]  # opens a message about one of the cells

ISO_LENGTH = len("2024-01-31")
FIRST_YEAR, LAST_YEAR = 1700, 2200
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_GAP = r"(?: de )?[-/., 年月년월]*"
_WORD = rf"{LETTER}{{3,}}?"
_FIELDS = (
    rf"^{WEEKDAY}??(?P<a>\d{{1,4}}|{_WORD}){ORDINAL}{_GAP}(?P<b>\d\d?|{_WORD}){ORDINAL}{_GAP}"
    rf"(?P<c>\d{{1,4}}){DAY_ENDING}$"
)
_PLAIN = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"


class NotADateError(InputError):
    """One cell is no date in any order."""

    def __init__(self, cite: Cite, row: int) -> None:
        super().__init__(
            f"{cite(row)}, where a date such as 2024-01-31 is wanted. "
            f"Mend the cell, or check {option('date_column')}."
        )
        self.row = row

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


@dataclass(frozen=True)
class _Field:
    """One of the three parts of every date."""

    value: np.ndarray
    digits: np.ndarray  # 0 for a month's name

    @classmethod
    def read(cls, cells: pa.Array) -> "_Field":
        texts, which = distinct(cells)
        numeric = [text.isascii() and text.isdigit() for text in texts]
        pairs = [
            (int(text), len(text)) if number else (month_number(text), 0)
            for text, number in zip(texts, numeric, strict=True)
        ]
        return cls(*np.array(pairs)[which].T)


def compose(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days from their parts, with NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    real &= (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    return np.where(real, days, np.datetime64("NaT", "D"))


def spell_as_iso(cells: pa.Array) -> pa.Array:
    """Put dashes into a column that begins like 20240131 or 2024/01/31, for `read_iso` to try."""
    first = cells[0].as_py()
    if re.fullmatch(COMPACT_DATE, first) and characters(cells).isascii():
        raw = pc.binary_replace_slice(cells.view(pa.binary()), 6, 6, "-")
        return pc.binary_replace_slice(raw, 4, 4, "-").view(pa.string())
    found = re.fullmatch(r"\d{4}([/.])\d\d\1\d\d", first)
    # In a time, the same character could mean something else.
    return swap(cells, found[1], "-") if found and b":" not in characters(cells) else cells


def read_iso(cells: pa.Array) -> np.ndarray | None:
    """The days, if every cell begins like 2024-01-31."""
    try:
        if pc.max(pc.binary_length(cells)).as_py() > ISO_LENGTH:
            cells = pc.binary_slice(cells.cast(pa.binary()), 0, ISO_LENGTH).view(pa.string())
        cells[:1].cast(pa.date32())  # a cast that fails is slow, as it reports every cell
        days = cells.cast(pa.date32()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    first, last = np.datetime64(f"{FIRST_YEAR}-01-01"), np.datetime64(f"{LAST_YEAR}-12-31")
    return days if first <= days.min() and days.max() <= last else None


def _separate(cells: pa.Array, order: str | None, cite: Cite) -> pa.Array:
    """Put separators into compact dates."""
    compact = matches(cells, r"\d{5,8}(?:\.0)?")
    if not compact.any():
        return cells
    cells = pc.replace_substring_regex(cells, r"^(\d+)\.0$", r"\1")
    if order is None and matches(cells, r"\d{6}").all():
        fields = _split(_separate(cells, "ymd", cite), cite)
        fitting = [each for each in DATE_ORDERS if not np.isnat(_in_order(fields, each)).any()]
        fix = " or ".join(option("date_order", each) for each in fitting)
        raise InputError(
            f"{cite(0)}, which can be a month or a day with a short year. "
            + (f"If it is a day, give {fix}." if fitting else "Write each date as a whole day.")
        )
    year_first = matches(cells, COMPACT_DATE)[compact].mean() > 0.5
    if order == "ymd" or year_first:
        pattern = r"^(\d{4}|\d\d)(\d\d)(\d\d)$"
    else:  # stored as a number, 01022020 loses its zero
        pattern = r"^(\d\d?)(\d\d)((?:19|20)\d\d)$" if matches(cells, r"\d{7,8}").any() else ""
    return pc.replace_substring_regex(cells, pattern or r"^(\d\d?)(\d\d)(\d\d)$", r"\1-\2-\3")


def _split(cells: pa.Array, cite: Cite) -> list[_Field]:
    if matches(cells, _PLAIN).all():
        dashed = swap(swap(cells, "/", "-"), ".", "-")
        parts = pc.split_pattern(dashed, "-")
        return [_Field.read(pc.list_element(parts, place)) for place in range(3)]
    cells = pc.utf8_lower(cells)
    parts = pc.extract_regex(cells, _FIELDS)
    good = matches(cells, DAY) & parts.is_valid().to_numpy(zero_copy_only=False)
    if not good.all():
        raise NotADateError(cite, int(good.argmin()))
    return [_Field.read(parts.field(name)) for name in "abc"]


def full_year(short: np.ndarray) -> np.ndarray:
    """The latest year that ends in these two digits and is not beyond next year."""
    latest = datetime.date.today().year + 1
    return latest - (latest - short) % 100


def _in_order(fields: list[_Field], order: str) -> np.ndarray:
    year, month, day = (fields[order.index(part)] for part in "ymd")
    full = np.where(year.digits == 2, full_year(year.value), year.value)
    possible = np.isin(year.digits, (2, 4)) & (month.digits <= 2) & np.isin(day.digits, (1, 2))
    return compose(np.where(possible, full, 0), month.value, day.value)


def read_days(cells: pa.Array, order: str | None, cite: Cite) -> tuple[np.ndarray, str]:
    """The days as datetime64[D], and the order that they are written in."""
    fields = _split(_separate(cells, order, cite), cite)
    readings = {each: _in_order(fields, each) for each in DATE_ORDERS}
    unreadable = np.isnat(list(readings.values())).all(axis=0)
    if unreadable.any():
        raise NotADateError(cite, int(unreadable.argmax()))
    # These cells show their own order, whatever the rest of the column does.
    first, second, third = fields
    evident = {
        "ymd": first.digits == 4,
        "mdy": first.digits == 0,
        "dmy": (second.digits == 0) & (first.digits < 4) & (third.digits == 4),
    }
    own = np.select(list(evident.values()), [readings[each] for each in evident], readings["dmy"])
    settled = np.any(list(evident.values()), axis=0)
    if settled.all():
        if np.isnat(own).any():
            raise NotADateError(cite, int(np.isnat(own).argmax()))
        return own, max(evident, key=lambda each: evident[each].sum())
    readings = {each: np.where(settled, own, days) for each, days in readings.items()}
    failures = {each: np.isnat(days) for each, days in readings.items()}
    fitting = [each for each in ([order] if order else DATE_ORDERS) if not failures[each].any()]
    if not fitting:
        nearest = order or min(failures, key=lambda each: failures[each].sum())
        why = f"{option('date_order', order)} asks" if order else "the other dates are"
        raise InputError(
            f"{cite(int(failures[nearest].argmax()))}, which is not {ORDER_NAMES[nearest]} as "
            f"{why}. Write all dates in one order, or check {option('date_order')}."
        )
    order = _choose({each: readings[each] for each in fitting}, cite)
    return readings[order], order


def _choose(readings: dict[str, np.ndarray], cite: Cite) -> str:
    if "ymd" in readings and len(readings) > 1:
        # With short years: taking the day for the year puts neighbouring rows a year apart.
        steps = {each: _usual_step(days) for each, days in readings.items()}
        year_last = min(step for each, step in steps.items() if each != "ymd")
        if steps["ymd"] > 300 > year_last:
            del readings["ymd"]
        elif year_last > 300 > steps["ymd"]:
            return "ymd"
    (order, days), *others = readings.items()
    for other, rival in others:
        if (differ := days != rival).any():
            row = int(differ.argmax())
            raise InputError(
                f"{cite(row)}, which can be {days[row]} or {rival[row]}, and no other date settles "
                f"it. Give {option('date_order', order)} or {option('date_order', other)}."
            )
    return order


def _usual_step(days: np.ndarray) -> float:
    steps = np.abs(np.diff(days).astype(np.int64))
    return typical(steps[steps > 0])


def is_monotonic(days: np.ndarray) -> bool:
    """Whether the days run one way, allowing repeats."""
    return bool((days[1:] >= days[:-1]).all() or (days[1:] <= days[:-1]).all())
