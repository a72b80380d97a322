"""The overrides of the reader's guesses, and the largest input that it takes."""

import codecs
import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypedDict
from zoneinfo import ZoneInfo

import numpy as np

from bayesvar.checks import check_choice
from bayesvar.errors import InputError
from bayesvar.text import option

DATE_ORDERS = ("dmy", "mdy", "ymd")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

LIMITS = {"bytes": 500_000_000, "rows": 5_000_000, "columns": 20_000, "cells": 50_000_000}

Splits = tuple[tuple[str, float], ...]  # a date or a return's number, and new shares for one old


class Overrides(TypedDict, total=False):
    """The keyword options that every reading function takes; see `read_returns`."""

    date_column: str | None
    series_column: str | None
    date_order: str | None
    date_origin: str | None
    timezone: str | None
    decimal: str | None
    separator: str | None
    encoding: str | None
    header_line: int | None
    duplicates: str
    splits: str | Mapping[Any, float] | None


@dataclass(frozen=True)
class Options:
    """Checked options. None leaves the choice to the reader."""

    sheet: str | None = None
    kind: str = "auto"
    date_column: str | None = None
    series_column: str | None = None
    date_order: str | None = None
    date_origin: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    duplicates: str = "error"
    splits: Splits = ()
    # The days that are wanted, as YYYY-MM-DD. A bad row outside them is passed over.
    start: str | None = None
    end: str | None = None

    @property
    def has_range(self) -> bool:
        """Whether only some days are wanted."""
        return bool(self.start or self.end)

    def side(self, days: np.ndarray) -> np.ndarray:
        """-1 for a day before the wanted ones, 1 for a day after them, and 0 for any other."""
        late = days > np.datetime64(self.end or "9999-12-31")
        return late.astype(int) - (days < np.datetime64(self.start or "0001-01-01"))


def check_options(overrides: Mapping[str, Any], sheet: object, kind: object = "auto") -> Options:
    """Refuse an unknown option or a bad value before any file is opened."""
    for name in overrides:
        check_choice("option", name, Overrides.__annotations__)
    given = {name: value for name, value in overrides.items() if value is not None}
    splits = _check_splits(given.pop("splits")) if "splits" in given else ()
    line = given.pop("header_line", None)
    if line is not None and (not isinstance(line, Integral) or int(line) < 0):
        raise InputError(f"header_line is a line number from 1, or 0 for none; got {line!r}.")
    given = {name: str(value) for name, value in given.items()}
    for name, choices in (
        ("date_order", DATE_ORDERS),
        ("date_origin", ("excel", "1904", "stata", "r")),
        ("decimal", (".", ",")),
        ("duplicates", ("error", "first", "last")),
    ):
        if name in given:
            check_choice(name, given[name], choices)
    if "separator" in given:
        given["separator"] = _check_separator(given["separator"])
    if "encoding" in given:
        _check_encoding(given["encoding"])
    if "timezone" in given:
        _check_timezone(given["timezone"])
    kind = {"price": "prices", "return": "returns", "level": "levels"}.get(str(kind), kind)
    return Options(
        sheet=None if sheet is None else str(sheet),
        kind=check_choice("kind", kind, ("auto", "prices", "returns", "levels")),
        header_line=None if line is None else int(line),
        splits=splits,
        **given,
    )


def _check_splits(given: object) -> Splits:
    """From text such as "2024-06-10=10,2024-07-01=1", or a dict from days to ratios."""
    try:
        parts = (part.split("=") for part in str(given).split(","))
        pairs = given.items() if isinstance(given, Mapping) else parts
        return tuple((_checked_day(str(day).strip()), _checked_ratio(str(r))) for day, r in pairs)
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"{option('splits')} wants a date and the new shares for each old one, such as "
            f"2024-06-10=10, or 2024-06-10=1 for a move that was real; got {given!r:.60}."
        ) from None


def _checked_day(text: str) -> str:
    is_number = text.isascii() and text.isdigit() and len(text) < len("20240610")
    return text if is_number else datetime.datetime.fromisoformat(text).date().isoformat()


def _checked_ratio(text: str) -> float:
    new, _, old = text.replace(":", "/").partition("/")
    if not 0 < (ratio := float(new) / float(old or 1)) < math.inf:
        raise ValueError
    return ratio


def _check_separator(name: str) -> str:
    separator = _SEPARATOR_NAMES.get(name, name)
    if len(separator) != 1 or separator in '"\r\n\0':
        raise InputError(f"separator is one character, 'tab' or 'space'; got {name!r}.")
    return separator


def _check_encoding(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {name!r}. Give one like 'utf-8' or 'cp1252'.") from None


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise InputError(f"Unknown timezone {name!r}. Give one like 'Asia/Tokyo'.") from None


def check_limits(**sizes: int) -> None:
    """Refuse input that is over a limit. The keywords are keys of `LIMITS`."""
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise too_large(unit)


def too_large(unit: str) -> InputError:
    """The error for input over one of the `LIMITS`."""
    return InputError(
        f"Too large: unpacked, it holds more than the limit of {LIMITS[unit]:,} {unit}. "
        "Keep only the columns and days that you need."
    )
