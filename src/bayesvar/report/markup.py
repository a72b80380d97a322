"""Tables and templates as HTML, in which users' text stays text."""

import html
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from bayesvar.errors import BayesvarWarning
from bayesvar.report.terminal import SIZE, number
from bayesvar.text import printable


class Cell(NamedTuple):
    text: str
    key: float | str = ""  # what it sorts by; empty sorts last
    tone: str = ""  # good, doubtful or bad


class Table(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[Cell]]


# A frame's column, its heading, and how a value of it is shown.
Columns = Mapping[str, tuple[str, Callable[[Any], Cell]]]


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def tabulate(frame: pd.DataFrame, columns: Columns) -> Table:
    """Those of `columns` that the frame has a value for."""
    names = [name for name in columns if name in frame and frame[name].notna().any()]
    rows = [
        [Cell("–") if pd.isna(row[name]) else columns[name][1](row[name]) for name in names]
        for row in frame[names].to_dict("records")
    ]
    numeric = [pd.api.types.is_numeric_dtype(frame[name].infer_objects()) for name in names]
    return Table([columns[name][0] for name in names], numeric, rows)


def plain(value: Any) -> Cell:
    if isinstance(value, bool) or not isinstance(value, Real):
        return Cell(printable(str(value)), printable(str(value)))
    text = f"{value:,}" if isinstance(value, Integral) else number(float(value))
    return Cell(text, float(value) if math.isfinite(value) else "")


def formatted(spec: str) -> Callable[[float], Cell]:
    return lambda value: Cell(format(value, spec), float(value))


def p_value(value: float, size: float = SIZE) -> Cell:
    text = "<0.001" if value < 0.001 else f"{value:.3f}"
    return Cell(text, float(value), "bad" if value < size else "")


def faults(count: float) -> Cell:
    return Cell(f"{count:,.0f}", float(count), "bad" if count else "")


def graded(tones: Mapping[str, str]) -> Callable[[str], Cell]:
    """Words that sort in the order of `tones`, and not of the alphabet."""
    return lambda word: Cell(word, list(tones).index(word), tones[word])


@contextmanager
def noting() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings, which the reader of a page would never see if they were given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesvarWarning)
        yield caught


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesvar.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = _prose
    return environment


def _prose(text: str) -> str:
    """Set `names` apart, or a model called as would vanish into its sentence."""
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", html.escape(text, quote=False))
