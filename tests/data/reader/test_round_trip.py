"""A known series, written in random combinations of forms, reads back or names its ambiguity."""

import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from bayesvar.data import read_returns
from bayesvar.errors import InputError

# Names of the date, the open and the close, and a code page that can write them.
LANGUAGES = [
    ("Date", "Open", "Adj Close", "cp1252"),
    ("Datum", "Eröffnung", "Schlusskurs", "cp1252"),
    ("Date", "Ouverture", "Clôture", "cp1252"),
    ("Data", "Abertura", "Último", "cp1252"),
    ("Data", "Otwarcie", "Zamknięcie", "cp1250"),
    ("Дата", "Откр.", "Цена", "cp1251"),
    ("日期", "开盘价", "收盘价", "gbk"),
    ("日付", "始値", "終値", "cp932"),
]
DATES = {
    "%Y-%m-%d": "ymd",
    "%Y%m%d": "ymd",
    "%Y.%m.%d": "ymd",
    "%y/%m/%d": "ymd",
    "%Y-%m-%dT00:00:00+09:00": "ymd",
    "%d/%m/%Y": "dmy",
    "%d.%m.%y": "dmy",
    "%d-%b-%y": "dmy",
    "%d %B %Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%m/%d/%y 16:00": "mdy",
    "%b %d, %Y": "mdy",
    "epoch": "ymd",
}
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]
ABOVE = [
    [],
    [["Price history"]],
    [["From", "2001-01-01"], [], ["Band", "Share"], ["high", "12"], []],
]
BELOW = [[], [[], ["Source: the exchange"]], [["Total", "", "12"]]]


def make_case(seed):
    """A file's bytes, its true returns, and the options that leave nothing to guess."""
    pick = random.Random(seed)
    rng = np.random.default_rng(seed)
    size, digits = pick.choice([3, 6, 25, 130]), pick.choice([0, 2, 3, 4])
    first = pd.Timestamp("1995-01-01") + pd.Timedelta(days=pick.randrange(10_000))
    days = pd.bdate_range(first, periods=size)
    changes = rng.normal(0, 1.5, size)
    prices = pick.random() < 0.75
    level = pick.choice([100, 995, 140_000] if digits == 0 else [1.2, 100, 995, 140_000])
    values = np.round(level * np.exp(changes.cumsum() / 100) if prices else changes, digits)

    form, (decimal, thousands) = pick.choice(list(DATES)), pick.choice(MARKS)
    unit = pick.choice(["{}", "{}", "${}", "{} EUR"] if prices else ["{}", "{}%"])
    trimmed = digits > 0 and pick.random() < 0.3

    def number(value):
        text = f"{value:,.{digits}f}"
        text = text.rstrip("0").rstrip(".") if trimmed else text
        return unit.format(text.translate({ord("."): decimal, ord(","): thousands}))

    cells = [number(value) for value in values]
    if size > 3 and pick.random() < 0.4:
        gap = pick.randrange(size)
        cells[gap], values[gap] = pick.choice(["", "null", ".", "#N/A", "NaN"]), np.nan
    stamps = days.as_unit("s").asi8.astype(str) if form == "epoch" else days.strftime(form)
    body = [[stamp, cell, number(level)] for stamp, cell in zip(stamps, cells, strict=True)]
    if pick.random() < 0.2:
        body.insert(1, body[1])
    body = body[:: pick.choice([1, -1])]

    date, opening, close, page = pick.choice(LANGUAGES)
    case = pick.choice([str, str.upper, str.lower, " {} ".format])
    head = [case(name) for name in (date, close if prices else "Return", opening)]
    order = pick.choice([(0, 1), (1, 0), (0, 2, 1), (0, 1, 2)])
    table = [[row[place] for place in order] for row in [head, *body]]
    if pick.random() < 0.2:
        table.insert(pick.randrange(1, len(table)), [])
    if order == (0, 1) and prices and pick.random() < 0.3:
        table = table[1:]
    else:
        table = pick.choice(ABOVE) + table + [row[: len(order)] for row in pick.choice(BELOW)]

    separator, always = pick.choice(",;\t|"), pick.random() < 0.3
    text = pick.choice(["\n", "\r\n", "\r"]).join(
        separator.join(f'"{cell}"' if always or separator in cell else cell for cell in row)
        for row in table
    )
    content = text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", page]))
    content = gzip.compress(content) if pick.random() < 0.2 else content
    known = pd.Series(values, days).dropna()
    truth = 100 * np.log(known).diff().iloc[1:] if prices else known
    answers = {
        "date_order": DATES[form],
        "decimal": decimal,
        "kind": "prices" if prices else "returns",
    }
    return content, truth, answers


def read_back(seed):
    """Answer each question that an error asks. Returns whether there were any."""
    content, truth, answers = make_case(seed)
    given = {}
    while True:
        try:
            returns = read_returns(io.BytesIO(content), **given)
            break
        except InputError as error:
            asked = [name for name in answers if f'{name}="' in str(error) and name not in given]
            if not asked:
                raise AssertionError(f"seed {seed}: {error}") from error
            given[asked[0]] = answers[asked[0]]
    assert list(returns.index) == list(truth.index), f"seed {seed}"
    np.testing.assert_allclose(returns, truth, rtol=1e-9, atol=1e-9, err_msg=f"seed {seed}")
    return bool(given)


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
def test_same_returns_or_a_named_ambiguity():
    questions = [read_back(seed) for seed in range(400)]
    # Only the short files can leave the order of day and month open.
    assert 0 < np.mean(questions) < 0.15
