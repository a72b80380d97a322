"""A book's risk as one self-contained HTML page."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.holdings import PORTFOLIO
from bayesvar.book.result import assessment_of
from bayesvar.data.concerns import RECENT_MARK
from bayesvar.report import images, provenance, verdicts
from bayesvar.report.book import words
from bayesvar.report.book.answers import COLUMNS as ANSWERS
from bayesvar.report.book.answers import Answer, cell_text
from bayesvar.report.days import day_name, level_name
from bayesvar.report.league import COLUMNS, leagues
from bayesvar.report.markup import STATUS, Cell, HtmlTable, formatted, plain, render, tabulate
from bayesvar.text import conjoined, counted, printable

if TYPE_CHECKING:
    from bayesvar.book.result import Book

MAX_NAMED = 3  # holdings in the title
MAX_DOUBTS = 2  # above the figures
SCORES = (
    *("model", "outcome", "zone", "hits", "ratio", "loss_ratio"),
    *("uc_p_exact", "cc_p_exact", "dq_p_mc", "mf_p", "flagged", "mean_var"),
)


class Bar(NamedTuple):
    """`left` and `width` are in percent of the track."""

    kind: str
    left: float
    width: float
    text: str


def book_html(book: "Book", answers: list[Answer]) -> str:
    names, table = book.contributions.index, words.whole_table(book)
    return render(
        "book.html",
        subject=conjoined(names) if len(names) <= MAX_NAMED else counted(len(names), "holding"),
        scope=(
            f"{level_name(book.settings['alpha'])} for {words.period(book)}, by "
            f"{book.settings['model']}. Losses are in {words.units(book)}."
        ),
        level=f"{100 * book.settings['level']:g}%",
        alerts=[*words.alerts(book), *map(printable, [*book.errors, *_latest_doubts(book)])],
        exposure=words.exposure(book),
        cards=_cards(book),
        answers=[(answer, _answer_table(book, answer.table)) for answer in answers],
        read=printable(assessment_of(book).holdings.summary),
        converted=bool(book.settings["currency"]),
        forecast=words.forecast(book),
        sources=words.sources(book),
        trust=words.trust(book),
        past=words.past(book),
        **_charts(book, table.iloc[:-1]),
        **_tables(book, table),
        **_backtest(book),
        worst_days=_worst_days(book),
        notes=list(map(printable, book.notes)),
        settings={name: provenance.describe(value) for name, value in book.settings.items()}
        | {
            "history": " to ".join(map(day_name, book.returns.index[[0, -1]])),
            "checksum": provenance.checksum(book.returns),
        },
        versions=provenance.versions(),
    )


def _latest_doubts(book: "Book") -> list[str]:
    """Those that may have moved today's figures, such as a last price that may be a bad tick."""
    doubts = [doubt for own in assessment_of(book).portfolio.held for doubt in own.doubts]
    doubts += [note for note in book.notes if note.startswith(RECENT_MARK)]
    if len(doubts) > MAX_DOUBTS:
        doubts[MAX_DOUBTS:] = [f"The notes on the data have {len(doubts) - MAX_DOUBTS:,} more."]
    return doubts


def _cards(book: "Book") -> list[tuple[str, str, str, str]]:
    """The name, value, remark and tone of each headline figure."""
    row = book.forecasts.loc[PORTFOLIO].to_dict()

    def interval(name: str) -> str:
        ends = [words.amount(book, row[f"{name}_{end}"]) for end in ("low", "high")]
        return " to ".join(ends) if pd.notna(row[f"{name}_low"]) else ""

    name, change, remark = "Since yesterday", row["var_change"], "for the same positions"
    if book.record is not None and len(book.record) > 1:
        name, change = "Since the last report", book.record["var_change"].iloc[-1]
        remark = f"with {words.amount(book, book.record['trades'].iloc[-1], True)} from trades"
    relative = change / (row["var"] - change or math.nan)
    remark = f"{relative:+z.1%}, {remark}" if math.isfinite(relative) else ""
    days = f"{book.settings['horizon']}-day " * (book.settings["horizon"] > 1)
    var, es = (words.amount(book, row[figure]) for figure in ("var", "es"))
    cards = [
        (days + level_name(book.settings["alpha"]), var, interval("var"), ""),
        ("Expected shortfall", es, interval("es"), ""),
    ]
    if math.isfinite(change):
        cards.append((name, words.amount(book, change, signed=True), remark, ""))
    scores = [] if book.backtest is None else book.backtest.scores.to_dict("records")
    for own in scores:
        if own["model"] == book.settings["model"] and own["days"]:
            hits = f"{counted(int(own['zone_hits']), 'hit')} in {min(own['days'], 250)} days"
            hits += ", of one-day VaR" * (book.settings["horizon"] > 1)
            light = own["zone"], f"{hits}. It judges the model, not the size of the risk"
            if words.estimated_days(book):
                light = "inconclusive", "too much of the book has no history"
            cards.append(("The model's traffic light", *light, f"zone-{light[0]}"))
    return cards


def _answer_table(book: "Book", table: pd.DataFrame) -> HtmlTable:
    def cell(column: str, value: Any) -> Cell:
        return Cell(cell_text(book, column, value), float(value))

    columns: Any = {"row": (table.index.name, plain)}
    columns |= {name: (ANSWERS[name][0], partial(cell, name)) for name in table.columns}
    return tabulate(table.assign(row=list(map(str, table.index))), columns)


def _charts(book: "Book", held: pd.DataFrame) -> dict[str, Any]:
    """Stand-alone beside component VaR, and the step from the sum of the former to the total."""
    if len(held) == 1:
        return {"bars": [], "steps": []}
    shown = words.largest(held)
    rows = [
        (printable(str(row["series"])), row["standalone_var"], row["component_var"])
        for row in held[shown].to_dict("records")
    ]
    pairs = [
        (name, [("alone", 0, alone), ("hedge" if part < 0 else "component", 0, part)])
        for name, alone, part in rows
    ]
    total, benefit = book.forecasts["var"][PORTFOLIO], book.diversification
    steps = [
        ("Stand-alone, summed", [("alone", 0, total + benefit)]),
        ("Diversification", [("hedge", total + benefit, -benefit)]),
        ("Portfolio", [("component", 0, total)]),
    ]
    rest = held.loc[~shown, "component_var"]
    return {
        "bars": _scaled(book, pairs),
        "steps": _scaled(book, steps) if math.isfinite(benefit) else [],
        "rest": len(rest) and f"{counted(len(rest), 'other')} add {words.amount(book, rest.sum())}",
    }


def _scaled(
    book: "Book", rows: list[tuple[str, list[tuple[str, Any, Any]]]]
) -> list[tuple[str, list[Bar]]]:
    """Place bars, each given as its kind, start and signed length, on one track."""
    ends = [start + length for _, bars in rows for _, start, length in bars]
    low, high = np.nanmin([0, *ends]), np.nanmax([0, *ends])
    scale = 100 / (high - low or 1)

    def placed(kind: str, start: float, length: float) -> Bar:
        text, length = words.amount(book, length), np.nan_to_num(length)
        return Bar(kind, scale * (min(start, start + length) - low), scale * abs(length), text)

    return [(name, [placed(*bar) for bar in bars]) for name, bars in rows]


def _tables(book: "Book", table: pd.DataFrame) -> dict[str, HtmlTable]:
    """The portfolio's row comes first here, where a long table cannot hide it."""
    notional = book.settings["notional"]
    table = table.iloc[[-1, *range(len(table) - 1)]].copy()
    for measure in ("var", "es"):
        table[f"marginal_{measure}"] /= notional or 100
    table["var_percent"] /= 100
    table["status"] = table["status"].mask(table["status"] == "ok")
    dates = table["last_date"].map(day_name)
    table["last_date"] = dates if dates.nunique() > 1 else None

    def money(heading: str, signed: bool = False) -> tuple[str, Any]:
        return heading, lambda value: Cell(words.amount(book, value, signed), float(value))

    size = ("Weight", formatted("z.1%"))
    if notional:
        size = ("Amount", lambda weight: Cell(f"{weight * notional:z,.0f}", weight))
    opening = {"series": ("Holding", lambda name: plain(str(name))), "weight": size}
    forecasts = {
        "var": money("VaR"),
        "var_change": money("Change", signed=True),
        **{"var_low": money("VaR low"), "var_high": money("VaR high")},
        **{"es": money("ES"), "es_low": money("ES low"), "es_high": money("ES high")},
        "var_percent": ("VaR / position", formatted(".2%")),
        "last_date": ("Data to", plain),
        "status": STATUS,
    }
    contributions = {"share": ("Share of VaR", formatted("z.1%"))}
    for measure, name in (("var", "VaR"), ("es", "ES")):
        contributions |= {
            f"component_{measure}": money(f"Component {name}"),
            f"standalone_{measure}": money(f"Stand-alone {name}"),
            f"marginal_{measure}": (f"Marginal {name}", formatted("z.2%")),
        }
    table["series"] = table["series"].map(str)
    return {
        "forecasts": tabulate(table, opening | forecasts),
        "contributions": tabulate(table, opening | contributions),
    }


def _backtest(book: "Book") -> dict[str, Any]:
    run = book.backtest
    if run is None:
        return {"scores": None}
    (league,) = leagues(run)
    scores = league.overall.table
    own = list(scores["model"] == book.settings["model"])
    estimated = words.estimated_days(book)
    if estimated:
        scores = scores.assign(outcome="inconclusive", zone=None)
        markets = {name: own._replace(table=scores) for name, own in league.markets.items()}
        league = league._replace(markets=markets)
    pictures = images.var_pictures(run, [league])
    return {
        "flags": verdicts.alerts(run),
        "paragraphs": [words.trust(book)] if estimated else verdicts.paragraphs(league),
        "scores": tabulate(scores, {name: COLUMNS[name] for name in SCORES}),
        "pictures": [picture for picture, wanted in zip(pictures, own, strict=True) if wanted],
        "lights": [] if estimated else images.light_pictures(run, [league]),
    }


def _worst_days(book: "Book") -> HtmlTable:
    days = book.worst_days
    table = days.assign(
        date=days.index.map(day_name), worst_holding=days["worst_holding"].map(str)
    ).reset_index(drop=True)
    if not days["estimated"].any():
        table = table.drop(columns="estimated")

    def money(value: float) -> Cell:
        return Cell(words.amount(book, value), value)

    columns = {
        "date": ("Date", plain),
        "loss": ("Loss", money),
        "worst_holding": ("Worst holding", plain),
        "worst_holding_loss": ("Its loss", money),
        "estimated": ("Book without data", formatted(".0%")),
    }
    return tabulate(table, columns)
