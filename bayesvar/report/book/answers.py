"""The answers to a desk's questions, each as a sentence and a table, for a page or a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.holdings import PORTFOLIO
from bayesvar.book.result import assessment_of
from bayesvar.errors import InputError
from bayesvar.evaluation.basel import YEAR, zone
from bayesvar.report.book.words import MAX_SHOWN, aligned, amount
from bayesvar.report.days import day_name
from bayesvar.text import conjoined, counted, listing, printable

if TYPE_CHECKING:
    from bayesvar.book.result import Book

SHOWN_REPORTS = 10
# Each column's heading, and whether it holds money, a change in money, a share, a move or text.
COLUMNS = {
    "trade": ("Trade", "change"),
    "component_before": ("Component VaR before", "money"),
    "component_after": ("Component VaR after", "money"),
    "amount": ("Net amount", "money"),
    "standalone_var": ("Stand-alone VaR", "money"),
    "component_var": ("Component VaR", "money"),
    "share": ("Share of VaR", "share"),
    "standalone_es": ("Stand-alone ES", "money"),
    "component_es": ("Component ES", "money"),
    "move": ("Move", "move"),
    "var": ("VaR", "money"),
    "var_change": ("Change", "change"),
    "trades": ("Trades", "change"),
    "market": ("Market", "change"),
    "revised": ("Revised data", "change"),
    "loss": ("Loss", "money"),
    "estimated": ("Estimated", "mark"),
    "hit": ("Hit", "mark"),
}


class Answer(NamedTuple):
    """`table` has some of `COLUMNS`, and its rows in the order in which they matter."""

    anchor: str
    title: str
    text: str
    table: pd.DataFrame


def answers_of(
    book: "Book", what_if: Any = None, by: Any = None, shock: Any = None, replay: Any = None
) -> list[Answer]:
    """Those that were asked for, as `Book.report` takes them, and the record if there is one."""
    asked = [(_what_if, what_if), (_by, by), (_shock, shock), (_replay, replay)]
    found = [answer(book, question) for answer, question in asked if question is not None]
    if book.record is not None and len(book.record) > 1:
        found.insert(0, _record(book, book.record))
    return found


def cell_text(book: "Book", column: str, value: Any) -> str:
    kind = COLUMNS[column][1]
    if pd.isna(value):
        return "-"
    if kind == "mark":
        return "yes" if value else ""
    if kind in ("share", "move"):
        return f"{value:{'+' * (kind == 'move')}z.1%}"
    return amount(book, value, signed=kind == "change")


def as_text(book: "Book", answer: Answer) -> Iterator[str]:
    """Lines for a terminal."""
    table, rest = answer.table.iloc[:MAX_SHOWN], len(answer.table) - MAX_SHOWN
    cells = [[str(table.index.name), *(COLUMNS[name][0] for name in table.columns)]]
    for name, row in zip(table.index, table.to_dict("records"), strict=True):
        cells.append([printable(str(name)), *(cell_text(book, str(k), v) for k, v in row.items())])
    yield f"{answer.title}. {answer.text}"
    yield from aligned(cells)
    if rest > 0:
        yield f"... and {counted(rest, 'smaller row')}, which the page (--out) shows."


def _what_if(book: "Book", trades: Any) -> Answer:
    after, bought = book.what_if(trades), assessment_of(book).holdings.by_name(trades)
    totals = [each.forecasts.loc[PORTFOLIO].to_dict() for each in (book, after)]
    changes = [
        f"{name} from {amount(book, totals[0][key])} to {amount(book, totals[1][key])} "
        f"({totals[1][key] / totals[0][key] - 1:+z.1%})"
        for key, name in (("var", "VaR"), ("es", "ES"))
        if pd.notna(totals[0][key])
    ]
    text = f"These trades would take {conjoined(changes)}."
    if (status := totals[1]["status"]) != "ok":
        text += f" DO NOT RELY ON THIS: the forecast after them is {status}."
    statuses = after.forecasts["status"].reindex(bought.index).dropna()
    for word, own in statuses[statuses != "ok"].groupby(statuses):
        text += f" The forecast for {listing(own.index)} is {word}."
    text = " ".join([text, *assessment_of(book).lacking_rates(bought.index)])
    parts = {"trade": bought, "component_before": book.contributions["component_var"]}
    table = pd.concat(parts | {"component_after": after.contributions["component_var"]}, axis=1)
    table = table.fillna({"component_before": 0, "component_after": 0})
    moved = (table["component_after"] - table["component_before"]).abs()
    order = np.lexsort((-moved.to_numpy(), table["trade"].isna().to_numpy()))
    return Answer("what-if", "What if", text, table.iloc[order].rename_axis("Holding"))


def _by(book: "Book", groups: Any) -> Answer:
    table = book.by(groups).sort_values("component_var", ascending=False, kind="stable")
    table["amount"] = table["weight"] * (book.settings["notional"] or 100)
    table["share"] = table["component_var"] / book.forecasts["var"][PORTFOLIO]
    text = (
        f"The largest source is {printable(str(table.index[0]))}, with "
        f"{table['share'].iloc[0]:.0%} of the VaR. Components add up to the portfolio's figure, "
        "and a stand-alone figure is the group's by itself."
    )
    title = f"By {printable(groups)}" if isinstance(groups, str) else "By group"
    shown = [name for name in COLUMNS if name in table and table[name].notna().any()]
    return Answer("groups", title, text, table[shown].rename_axis("Group"))


def _shock(book: "Book", moves: Any) -> Answer:
    table, given = book.shock(moves), assessment_of(book).holdings.by_name(moves)
    causes = [f"{printable(str(name))} moves by {move:+.1%}" for name, move in given.items()]
    causes[3:] = [f"{counted(len(causes) - 3, 'other')} as given"] * (len(causes) > 3)
    rest = ", and the rest as is then expected" * bool(table["estimated"].any())
    text = f"If {conjoined(causes)}{rest}, the book {_result(book, table)}."
    return Answer("shock", "Shock", text, _largest_first(table))


def _replay(book: "Book", days: Any) -> Answer:
    if not (isinstance(days, tuple | list) and len(days) == 2):
        raise InputError(f"replay takes a first and a last day, as a pair; got {days!r:.60}.")
    table, span = book.replay(*days), " to ".join(printable(day_name(day)) for day in days)
    text = f"With the returns of {span}, the book {_result(book, table)}."
    if count := int(table["estimated"].sum()):
        text += f" For want of data, the moves of {counted(count, 'holding')} are estimated."
    return Answer("replay", "Replay", text, _largest_first(table))


def _result(book: "Book", table: pd.DataFrame) -> str:
    loss = table["loss"].sum()
    return f"{'gains' if loss < 0 else 'loses'} {amount(book, abs(loss))}"


def _largest_first(table: pd.DataFrame) -> pd.DataFrame:
    order = (-table["loss"].abs().to_numpy()).argsort(kind="stable")
    shown = table if table["estimated"].any() else table.drop(columns="estimated")
    return shown.iloc[order].rename_axis("Holding")


def _record(book: "Book", record: pd.DataFrame) -> Answer:
    today = {
        name: amount(book, value, True) for name, value in record.iloc[-1].drop("status").items()
    }
    text = (
        f"Since the report for {day_name(record.index[-2])}, VaR has changed by "
        f"{today['var_change']}: {today['trades']} from trades, {today['market']} from the market "
        f"and {today['revised']} from revised or late data."
    )
    alpha, hits = book.settings["alpha"], record["hit"].dropna()
    if len(hits):
        text += (
            f" The positions went on to lose more than the reported VaR after {hits.sum():.0f} of "
            f"{counted(len(hits), 'report')}, against {alpha * len(hits):.2g} expected."
        )
    if len(hits) >= YEAR and book.settings["horizon"] == 1:
        text += f" Their traffic light is {zone(np.int64(hits.iloc[-YEAR:].sum()), YEAR, alpha)}."
    table = record.iloc[::-1].iloc[:SHOWN_REPORTS].drop(columns=["es", "status"])
    table.index = pd.Index(table.index.map(day_name), name="Report for")
    return Answer("change", "Why VaR changed", text, table)
