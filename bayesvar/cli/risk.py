"""`bayesvar risk`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bayesvar.checks import check_alpha
from bayesvar.cli.estimation_flags import SOME_FAILED, Format, name_device
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import load_markets
from bayesvar.engine.cache_folder import use_cache
from bayesvar.errors import InputError, noted
from bayesvar.text import printable

if TYPE_CHECKING:
    from bayesvar.book.result import Book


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
) -> int:
    """Forecast a portfolio's risk, show where it comes from, and backtest it.

    Parameters
    ----------
    data
        Files of prices or returns, - for standard input, or example:sp500. Every market in them
        is held, in equal parts unless --weights or --positions is given.
    positions
        A file with a name and an amount of money in each row; negative for a short position.
    model
        A name that `bayesvar models` lists.
    alpha
        The tail probability: 0.01 for 99% VaR.
    level
        The probability of the intervals.
    test_days
        The most days to backtest; 0 for no backtest.
    state
        A file that keeps the fits between runs, so that each takes in only the new days.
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
    """
    alpha, reading, notes = check_alpha(alpha), reading or Reading(), list[str]()
    if out is not None:
        _check_page(out, [*map(Path, data), positions, state])
    use_cache(cache)

    from bayesvar.book.holdings import holdings_of
    from bayesvar.book.risk import Run, assess

    every = reading.all_series or not reading.series
    weights = None if reading.weights is None else reading.weights.split(",")
    with noted(notes):
        each = replace(reading, weights=None, notional=None, all_series=every)
        markets = load_markets(list(data), each)
        holdings = holdings_of(markets, weights, reading.notional, positions, None)
        ranges = markets.ranges([model]) or {}
    run = Run(model, alpha, level, test_days, state, seed, device, reading.start, _tell, True)
    warned = list(notes)
    with noted(warned):
        book = assess(holdings, ranges, run, notes)
    name_device(book.settings["device"])
    for note in book.notes:
        if note not in warned:
            _tell(f"note: {note}")
    for error in book.errors:
        _tell(f"error: {error}")
    written = out is None or _write(book, out)
    _show(book, format)
    *held, whole = book.forecasts["status"]
    flagged = whole != "ok" or not {"ok", "stale"}.issuperset(held)
    return SOME_FAILED if book.errors or flagged or not written else 0


def _check_page(out: Path, inputs: list[Path | None]) -> None:
    if out.is_dir():
        raise InputError(f"--out names the page's file, such as {out / 'report.html'}.")
    if out.resolve() in [path.resolve() for path in inputs if path is not None]:
        raise InputError(f"--out would overwrite {out}. Give a name such as report.html.")


def _tell(text: str) -> None:
    sys.stderr.write(f"{printable(text)}\n")


def _write(book: "Book", out: Path) -> bool:
    try:
        book.report(out)
    except OSError as error:
        _tell(f"error: Cannot write {out}: {error.strerror}.")
        return False
    _tell(f"Wrote {out}.")
    return True


def _show(book: "Book", format: str) -> None:
    from bayesvar.export import write_records
    from bayesvar.report.book.words import summary, units, whole_table

    if format == "table":
        print(summary(book))
    else:
        about = {name: book.settings[name] for name in ("model", "alpha")}
        write_records(whole_table(book).assign(**about, units=units(book)), format)
