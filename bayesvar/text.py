"""Words for messages and tables: options, quotations, counts, dates, and text safe to show."""

import datetime
import json
import math
import re
import shlex
import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

# The reader compares names by their first 120 characters, so this many identify one.
_LONGEST_CHOICE = 120


def option(name: str, value: str | None = None) -> str:
    """An option as both Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({flag} {shlex.quote(value)})"


def quote(text: object) -> str:
    """The user's text, short and free of control characters."""
    text = str(text)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Iterable[object], most: int = 12) -> str:
    """The first few names, quoted."""
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quote, every[:most])) + more


def choices(names: Iterable[object], most: int = 12) -> str:
    """Like `listing`, but with each name whole, so that it can be typed back as an option."""
    every = [str(name)[:_LONGEST_CHOICE] for name in names]
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(repr, every[:most])) + more


def label(day: object, position: str = "index ") -> str:
    """A day for a message: its date, with any time of day, or else its `position` in a series."""
    if isinstance(day, datetime.datetime) and day.time() == datetime.time():
        return f"{day:%Y-%m-%d}"
    return f"{position}{day}" if isinstance(day, Integral) else str(day)


def counted(number: int, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """A file's text without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", " ", text)


def say(message: object) -> None:
    """Put a message on standard error, inert, and in one write since threads speak together."""
    sys.stderr.write("".join(f"{printable(line)}\n" for line in str(message).split("\n")))


def number(value: float) -> str:
    """Four significant digits, with no exponent for the sizes that money comes in."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def conjoined(names: Iterable[Any]) -> str:
    """Such as 'a, b and c'."""
    *first, last = (printable(str(name)) for name in names)
    return f"{', '.join(first)} and {last}" if first else last
