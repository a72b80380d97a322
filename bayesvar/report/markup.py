"""Tables and templates as HTML, in which users' text stays text."""

import html
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from bayesvar.atomic import replacing
from bayesvar.data.units import Units
from bayesvar.errors import BayesvarWarning
from bayesvar.outputs import PAGE, check_output
from bayesvar.report.sentences import SIZE
from bayesvar.text import number, printable


class Cell(NamedTuple):
    text: str
    key: float | str = ""  # what it sorts by; empty sorts last
    tone: str = ""  # good, doubtful or bad


class Percent(NamedTuple):
    """A number that is shown with a percent sign."""

    value: float


class HtmlTable(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[Cell]]


# A frame's column, its heading, and how a value of it is shown.
Columns = Mapping[str, tuple[str, Callable[[Any], Cell]]]


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def write_page(page: Callable[[], str], path: str | os.PathLike[str]) -> Path:
    """Make the page if it has somewhere to go. An older file stays until the new one is whole."""
    path, text = check_output(path, PAGE), page()
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        stream.write(text)
    return path


def tabulate(frame: pd.DataFrame, columns: Columns) -> HtmlTable:
    """Those of `columns` that the frame has a value for."""
    names = [name for name in columns if name in frame and frame[name].notna().any()]
    rows = [
        [Cell("–") if pd.isna(row[name]) else columns[name][1](row[name]) for name in names]
        for row in frame[names].to_dict("records")
    ]
    firsts = (frame[name].dropna().iloc[0] for name in names)
    numeric = [isinstance(value, Real | Percent) for value in firsts]
    return HtmlTable([columns[name][0] for name in names], numeric, rows)


def plain(value: Any) -> Cell:
    if isinstance(value, Percent):
        return Cell(f"{number(value.value)}%", value.value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return Cell(printable(str(value)), printable(str(value)))
    text = f"{value:,}" if isinstance(value, Integral) else number(float(value))
    return Cell(text, float(value) if math.isfinite(value) else "")


def losses(forecast: pd.Series, units: Units, sign: int) -> dict[str, float | Percent]:
    """A forecast's figures, as the true share of the position where they can be."""
    figures = {name: units.loss(forecast[name], sign) for name in LOSS_COLUMNS}
    return {name: in_units(value, units) for name, value in figures.items()}


def in_units(value: float, units: Units) -> float | Percent:
    return Percent(value) if units.is_share and math.isfinite(value) else value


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


LOSS_COLUMNS: Columns = {
    "var": ("VaR", plain),
    "var_low": ("VaR low", plain),
    "var_high": ("VaR high", plain),
    "es": ("ES", plain),
    "es_low": ("ES low", plain),
    "es_high": ("ES high", plain),
}
STATUS = ("Status", lambda word: Cell(word, word, "bad"))


def diagnostics_line(diagnostics: Mapping[str, Any]) -> str:
    """Such as 'rhat 1.002, chains 4'. Methods differ in what they have to show."""
    return ", ".join(
        f"{name} {plain(value).text}"
        for name, value in diagnostics.items()
        if name != "problems" and not (isinstance(value, list) and not value)
    )


@contextmanager
def noting() -> Iterator[list[warnings.WarningMessage]]:
    """Collect warnings instead of showing them, so that they can go on the page."""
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
    """Escape the text, and set `names` as code: a model named as would read as a word."""
    return re.sub(r"`([^`]*)`", r"<code>\1</code>", html.escape(text, quote=False))
