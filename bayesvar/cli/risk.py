"""`bayesvar risk`."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from bayesvar.checks import check_alpha
from bayesvar.cli.estimation_flags import REPEATED, SOME_FAILED, Format, name_device
from bayesvar.cli.market_flags import OtherMarkets
from bayesvar.cli.position_flags import PositionFlags
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import InputError, noted
from bayesvar.outputs import PAGE, check_output
from bayesvar.text import quote, say

if TYPE_CHECKING:
    from bayesvar.book.holdings import Holdings
    from bayesvar.book.result import Book
    from bayesvar.report.book.answers import Answer


@Parameter(name="*", group=Group.create_ordered("Questions"))
@dataclass(frozen=True, kw_only=True)
class Questions:
    """What else to ask of the book."""

    trade: Annotated[tuple[str, ...], REPEATED] = ()
    """Show VaR before and after a trade, such as NVDA=3e6. Repeat it for several."""
    by: str | None = None
    """Split VaR by this column of the positions, such as desk."""
    shock: Annotated[tuple[str, ...], REPEATED] = ()
    """Show the loss if a series moves, such as SPX=-10%, and the rest as expected. Repeatable."""
    replay: str | None = None
    """Show the loss on the returns of a past period, such as 2020-02-20:2020-03-23."""

    def parsed(self) -> dict[str, Any]:
        """The keywords of `Book.report`."""
        from bayesvar.data.portfolio import named_numbers

        days = None if self.replay is None else tuple(self.replay.split(":"))
        if days is not None and (len(days) != 2 or not all(days)):
            raise InputError(
                f"--replay wants FIRST:LAST, such as 2020-02-20:2020-03-23; got "
                f"{quote(self.replay)}."
            )
        if any(each.rstrip().endswith("%") for text in self.trade for each in text.split(",")):
            raise InputError(
                "--trade wants an amount with no % sign: money, or if the book has no notional, "
                "percent of the capital, such as NVDA=5."
            )
        trades = named_numbers(",".join(self.trade), "trade") if self.trade else None
        shocks = named_numbers(",".join(self.shock), "shock") if self.shock else None
        return {"what_if": trades, "by": self.by, "shock": shocks, "replay": days}


def risk(
    *data: Annotated[str, SOURCE],
    positions: Path | None = None,
    model: str = "har",
    alpha: float = 0.01,
    level: float = 0.9,
    test_days: int = 500,
    state: Path | None = None,
    out: Path | None = None,
    format: Format = "table",
    seed: int = 0,
    device: str = "auto",
    cache: bool = True,
    reading: Reading | None = None,
    horizon: int = 1,
    prior: str = "weak",
    held: PositionFlags | None = None,
    others: Annotated[OtherMarkets | None, Parameter(name="*")] = None,
    asked: Questions | None = None,
) -> int:
    """Forecast a portfolio's risk, show where it comes from, and backtest it.

    Parameters
    ----------
    data
        Files of prices or returns, - for standard input, or example:sp500. Every market in them
        is held, in equal parts unless --weights or --positions is given.
    positions
        A file of positions, such as a broker's export.
    model
        A name that `bayesvar models` lists.
    alpha
        The tail probability: 0.01 for 99% VaR.
    level
        The probability of the intervals.
    test_days
        The most days to backtest; 0 for no backtest.
    state
        A file that keeps the fits between runs, so that each takes in only the new days, and a
        record of what was reported.
    out
        Write the whole report to this HTML file.
    format
        How to write the table.
    seed
        The same seed gives the same numbers.
    device
        cpu, gpu for all the GPUs, or one such as gpu:0.
    cache
        Keep compiled programs on disk for the next run.
    horizon
        The days that the forecasts cover. The backtest is always of one day.
    prior
        weak, or a learnt prior's .json, for every holding.
    """
    alpha, reading, notes = check_alpha(alpha), reading or Reading(), list[str]()
    held, questions = held or PositionFlags(), (asked or Questions()).parsed()
    others = others or OtherMarkets()
    if out is not None:
        files = filter(None, [*data, *(held.fx or ()), others.market, others.implied, prior])
        _check_page(out, [*map(Path, files), positions, state])
    use_cache(cache)

    from bayesvar.book.assessment import assess
    from bayesvar.book.holdings import holdings_of
    from bayesvar.book.run import Run
    from bayesvar.fitting.inputs import inputs_by_market
    from bayesvar.report.book.answers import answers_of

    run = Run(model, alpha, level, test_days, state, seed, device, horizon, prior).checked()
    run = run._replace(start=reading.start, tell=say, progress=True)
    every = reading.all_series or not reading.series
    with noted(notes):
        each = replace(reading, weights=None, notional=None, all_series=every)
        markets = load_markets(list(data), each)
        sizes = reading.weights, reading.notional, positions
        holdings = holdings_of(markets, *sizes, None, **held.options(reading))
        given = {"exog": None, "ranges": markets.ranges([model]) or None, **others.read(reading)}
        inputs = inputs_by_market(given, list(markets), [run.model])
    if holdings.summary:
        say(holdings.summary)
    _check_names(holdings, questions)
    warned = list(notes)
    with noted(warned):
        book = assess(holdings, inputs, run, notes)
        answers = answers_of(book, **questions)
    name_device(book.settings["device"])
    for note in book.notes:
        if note not in warned:
            say(f"note: {note}")
    for error in book.errors:
        say(f"error: {error}")
    written = out is None or _write(book, answers, out)
    _show(book, answers, format)
    *each_status, whole = book.forecasts["status"]
    flagged = whole != "ok" or not {"ok", "stale"}.issuperset(each_status)
    return SOME_FAILED if book.errors or flagged or not written else 0


def _check_page(out: Path, inputs: list[Path | None]) -> None:
    if any(path is not None and os.path.realpath(path) == os.path.realpath(out) for path in inputs):
        raise InputError(f"--out would overwrite {out}. Give a name such as report.html.")
    check_output(out, PAGE)


def _check_names(holdings: "Holdings", questions: dict[str, Any]) -> None:
    """Refuse a misspelt name before the work, and before the state takes in a report."""
    for numbers in (questions["what_if"], questions["shock"]):
        if numbers is not None:
            holdings.by_name(numbers)
    if questions["by"] is not None:
        holdings.groups(questions["by"])


def _write(book: "Book", answers: list["Answer"], out: Path) -> bool:
    from bayesvar.report.book.page import book_html
    from bayesvar.report.markup import write_page

    try:
        write_page(lambda: book_html(book, answers), out)
    except OSError as error:
        say(f"error: Cannot write {out}: {error.strerror}.")
        return False
    say(f"Wrote {out}.")
    return True


def _show(book: "Book", answers: list["Answer"], format: str) -> None:
    """Under json and csv the answers go to standard error, so that the output stays one table."""
    from bayesvar.export import write_records
    from bayesvar.report.book.answers import as_text
    from bayesvar.report.book.words import summary, units, whole_table

    lines = [line for answer in answers for line in ("", *as_text(book, answer))]
    if format == "table":
        print(summary(book), *lines, sep="\n")
        return
    for line in filter(None, lines):
        say(line)
    about = {name: book.settings[name] for name in ("model", "alpha")}
    about |= {"units": units(book)}
    about |= {"horizon": book.settings["horizon"]} if book.settings["horizon"] > 1 else {}
    write_records(whole_table(book).assign(**about), format)
