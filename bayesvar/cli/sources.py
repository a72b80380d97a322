"""The loading of a command's DATA.

pandas is imported inside the functions, so that `--help` does not wait for it.
"""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from bayesvar.cli.reading_flags import FileFlags, ForecastReading, Reading
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.failures import Failure, nothing_left
from bayesvar.text import counted, label, listing, printable, say

if TYPE_CHECKING:
    import pandas as pd

    from bayesvar.data.reader.markets.market import Market
    from bayesvar.data.reader.options import Options

EXAMPLE = "example:"
T = TypeVar("T")


class Markets(dict[str, "pd.Series"]):
    """Returns by name. Their highs and lows are read only if a model wants them."""

    def __init__(
        self, returns: "dict[str, pd.Series]", found: "list[Market]", attrs: dict[str, Any]
    ) -> None:
        super().__init__(returns)
        self._found = [market for market in found if market.name in returns]
        self.attrs = attrs  # as on the frame that `read_markets` gives

    def ranges(self, models: Sequence[str]) -> "dict[str, pd.DataFrame] | None":
        """Those of the markets that have any, with a note on each. None if no model takes them."""
        from bayesvar.forecasters.registry import get_forecasters

        if not any("ranges" in model.inputs for model in get_forecasters(list(models), {})):
            return None
        from bayesvar.data.examples import example_file
        from bayesvar.data.reader.markets.notes import MAX_NOTES
        from bayesvar.data.reader.ranges import sound_ranges

        markets = []
        for market in self._found:
            if market.origin is None:  # an example, whose name may have been numbered
                (whole,) = _read(example_file(market.name.partition("_")[0]), Reading())
                market = replace(market, origin=whole.origin)
            markets.append(market)
        ranges = sound_ranges(markets)
        if len(markets) > MAX_NOTES:
            say(printable(self._note_on_many(ranges)))
            return ranges
        for name in (market.name for market in markets):
            without = f"{name}: found no highs and lows, so har uses closes alone."
            say(printable(ranges[name].attrs["note"] if name in ranges else without))
        return ranges

    def _note_on_many(self, ranges: "dict[str, pd.DataFrame]") -> str:
        if not ranges:
            return "Found no highs and lows, so har uses closes alone."
        sound = sum(own["high"].count() for own in ranges.values())
        days, count = sum(map(len, ranges.values())), counted(len(ranges), "market")
        without = [market.name for market in self._found if market.name not in ranges]
        rest = f"; closes alone for {listing(without, 5)}" if without else ""
        return f"Ranges are used on {sound:,} of the {days:,} days of {count}{rest}."


def load_markets(
    sources: list[str], reading: Reading, unread: dict[str, str] | None = None
) -> Markets:
    """The returns of each market by name, with a note on each to standard error.

    Given `unread`, a source or market that cannot be used is reported, entered there with the
    reason, and passed over, so long as another is left. A portfolio needs all its members.
    """
    from bayesvar.data.series import check_all_read

    if reading.weights is not None:
        unread = None
    found = find_markets(sources, reading, unread)
    _announce(found)
    markets = _each({m.name: partial(_returns, m, reading) for m in found}, unread)
    empty = [name for market in found for name in market.unread]
    attrs = {"unread": {"names": empty, "beside": len(markets)}} if empty else {}
    if unread is not None:
        unread |= dict.fromkeys(empty, "It has no return.")
    elif reading.weights is not None:
        check_all_read(Markets(markets, [], attrs))
    if reading.weights is not None or reading.notional is not None:
        markets = _held(markets, reading)
    for returns in markets.values():
        returns.attrs["holding"] = _holding(reading)
    return Markets(markets, [] if reading.weekly or reading.weights is not None else found, attrs)


def _holding(reading: Reading) -> str:
    """The flags that change what a return is, which a saved fit remembers."""
    values = {name: getattr(reading, name) for name in ("weights", "notional", "units")}
    flags = [f"--{name} {value}" for name, value in values.items() if value is not None]
    return " ".join(["--weekly"] * reading.weekly + flags)


def _held(markets: "dict[str, pd.Series]", reading: Reading) -> "dict[str, pd.Series]":
    from bayesvar.data.portfolio import portfolio

    kinds = {returns.attrs["kind"] for returns in markets.values()}
    if kinds == {"levels"} and reading.weights is None:
        warn(
            "--notional is not applied: a change of a level is no share of a capital, so the "
            "results are in the column's units. For money, multiply them by what the position "
            "gains or loses when the level moves by 1.",
            DataWarning,
        )
        return markets
    if "returns" in kinds and reading.units is None:
        raise InputError("Say how the returns are written with --units, such as --units simple.")
    if "prices" in kinds and reading.units not in (None, "log-percent"):
        raise InputError(
            "Prices become log-percent returns. Leave --units out, or give returns alone."
        )
    options: dict[str, Any] = {
        "notional": reading.notional,
        "units": reading.units or "log-percent",
    }
    if reading.weights is None:
        return {name: portfolio(returns, **options) for name, returns in markets.items()}
    held = portfolio(markets, reading.weights.split(","), **options)
    return {str(held.name): held}


def find_markets(
    sources: list[str], reading: Reading, unread: dict[str, str] | None = None
) -> "list[Market]":
    """The markets of all the sources, uniquely named and cut to --start and --end."""
    from bayesvar.data.reader.markets.market import with_unique_names

    if not sources:
        raise InputError("Give DATA: a file, - for standard input, or example:sp500.")
    if sources.count("-") > 1:
        raise InputError("Standard input can be read only once. Give '-' once.")
    start, end = _range(reading)
    read = _each({source: partial(_read, source, reading) for source in sources}, unread)
    found = with_unique_names([market for source in sources for market in read.get(source, [])])
    cut = _each({m.name: partial(_cut, m, start, end, reading) for m in found}, unread)
    markets = [market for market in cut.values() if market is not None]
    if not markets:
        raise _nothing_within(found[0].name, found[0].returns.index)
    for name in (name for name, market in cut.items() if market is None):
        warn(f"{name}: left out, having no return from --start to --end.", DataWarning)
    return markets


def _each(steps: dict[str, Callable[[], T]], unread: dict[str, str] | None) -> dict[str, T]:
    """The results of the steps that work. With no `unread` to tell, all must."""
    if unread is None or len(steps) == 1:
        return {name: step() for name, step in steps.items()}
    results, failures = {}, {}
    for name, step in steps.items():
        try:
            results[name] = step()
        except Exception as error:
            failures[name] = Failure.of(error)
    if not results:
        raise nothing_left(failures)
    for name, failure in failures.items():
        unread[name] = failure.reason.removeprefix(f"{name}: ")
        say(printable(f"error: {name} is left out. {unread[name]}"))
    return results


def _cut(market: "Market", start: str | None, end: str | None, reading: Reading) -> "Market | None":
    kept = _within(market.name, market.returns.index, start, end)
    if kept.any():
        return market.cut(kept)
    if reading.all_series:
        return None
    raise _nothing_within(market.name, market.returns.index)


def load_exog(source: str, column: str | None, kind: str, reading: Reading) -> "pd.Series":
    """An exogenous series in full. `column` names its column, or its market in a long file.

    The overrides in `reading` describe the main file, so they apply here only if this file
    cannot be read without them.
    """
    from bayesvar.data.reader.formats.files import load
    from bayesvar.data.reader.open_table import naming

    choice: dict[str, Any] = {"column": None if column is None else [column], "kind": kind}
    with naming(source):
        file = source if source.startswith(EXAMPLE) else load(source)
    try:
        markets = _read(file, Reading(**choice))
    except InputError as error:
        try:
            markets = _read(file, Reading(**choice, **reading.overrides()))
        except InputError as later:
            # An error that asks for a flag which was given is not the one that stands in the way.
            given = (name for name, value in reading.overrides().items() if value is not None)
            settled = any(f"{name}=" in str(error) for name in given if name != "duplicates")
            message = re.sub(
                r"(column|series)= \(--\1\)", "--exog-column", str(later if settled else error)
            )
            message = re.sub(r'kind="\w+" \(--kind (\w+)\)', r"--exog-kind \1", message)
            raise InputError(f"In the exogenous series, {message}") from None
    _announce(markets[:1])
    return _returns(markets[0], reading)


def load_levels(source: str, reading: Reading) -> "pd.Series":
    """A positive series as it is written, such as the closes of the VIX, from its second day on."""
    try:
        market = _read(source, Reading(kind="prices"))[0]
    except InputError:
        market = _read(source, Reading(kind="prices", **reading.overrides()))[0]
    if market.prices is None:
        raise InputError(f"{source} holds returns, and a file of levels is wanted.")
    levels = market.returns.rename(market.name)
    levels[:] = market.prices.values
    facts = tuple(fact for fact in market.facts if fact.topic != "values")
    say(printable(replace(market, facts=facts, kind="values").note()))
    return levels


def load_forecasts(
    source: str, reading: ForecastReading, alpha: float | None = None, position: str | None = None
) -> "pd.DataFrame":
    """A file of forecasts cut to --start and --end, with a note to standard error."""
    from bayesvar.data.reader.forecasts.columns import Wanted
    from bayesvar.data.reader.forecasts.read import read_wanted

    options = _options(reading)
    columns = (reading.return_column, reading.var_column, reading.es_column)
    signs = (reading.outcomes, reading.var_sign, reading.es_sign)
    frame = read_wanted(source, options, Wanted(*columns, alpha, *signs, position, alpha is None))
    kept = _within(source, frame.index, options.start, options.end)
    if not kept.any():
        raise _nothing_within(source, frame.index)
    say(printable(frame.attrs["note"]))
    return frame[kept]


def _options(flags: FileFlags, kind: str = "auto", **more: Any) -> "Options":
    from bayesvar.data.reader.options import check_options

    start, end = _range(flags)
    options = check_options(flags.overrides() | more, flags.sheet, kind)
    return replace(options, start=start, end=end)


def _read(source: Any, reading: Reading) -> "list[Market]":
    from bayesvar.data.reader.markets.market import Market, read_source
    from bayesvar.data.reader.markets.select import Request

    options = _options(reading, reading.kind, splits=reading.splits)
    if isinstance(source, str) and source.startswith(EXAMPLE):
        from bayesvar.data.examples import example

        name = source.removeprefix(EXAMPLE)
        return [Market(name, example(name), "prices")]
    request = Request(reading.column or (), reading.series or (), reading.all_series)
    return read_source(source, options, request)


def _announce(markets: "list[Market]") -> None:
    from bayesvar.data.reader.markets.market import warn_about
    from bayesvar.data.reader.markets.notes import notes_on

    for note in notes_on(markets):
        say(printable(note))
    warn_about(markets)


def _returns(market: "Market", reading: Reading) -> "pd.Series":
    from bayesvar.data.units import Units, with_units

    returns = market.deliver()
    if market.eve is not None:
        returns.attrs["eve"] = str(market.eve.astype("datetime64[D]"))
    if reading.weekly:
        from bayesvar.data import weekly as weeks

        simple = market.kind == "returns" and reading.units in ("simple", "simple-percent")
        returns = weeks.weekly(returns, str(reading.units) if simple else "log")
        returns.attrs["kind"] = market.kind
        say(printable(returns.attrs["note"]))
    return with_units(returns, Units("log-percent" if market.kind == "prices" else reading.units))


def _range(flags: FileFlags) -> tuple[str | None, str | None]:
    def day(flag: str, text: str | None) -> str | None:
        try:
            return None if text is None else datetime.date.fromisoformat(text).isoformat()
        except ValueError:
            raise InputError(f"{flag} wants a date such as 2024-01-31; got {text!r}.") from None

    start, end = day("--start", flags.start), day("--end", flags.end)
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    return start, end


def _within(name: str, index: "pd.Index", start: str | None, end: str | None) -> Any:
    """A mask of the rows in the range, both ends included."""
    import numpy as np

    if not (start or end):
        return np.ones(len(index), bool)
    if index.dtype.kind != "M":
        raise InputError(f"--start and --end need dates, and {name} has none. Leave them out.")
    days = index.to_numpy().astype("datetime64[D]")
    return (days >= np.datetime64(start or "0001")) & (days <= np.datetime64(end or "9999"))


def _nothing_within(name: str, index: "pd.Index") -> InputError:
    return InputError(
        f"{name} has no day from --start to --end: "
        f"it runs from {label(index.min())} to {label(index.max())}."
    )
