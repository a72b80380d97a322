"""`bayesvar inspect`: what was read, guessed and dropped."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesvar.cli.position_flags import ColumnFlags
from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import EXAMPLE, find_markets
from bayesvar.errors import InputError
from bayesvar.text import counted, label, printable

if TYPE_CHECKING:
    from bayesvar.data.reader.markets.market import Market
    from bayesvar.data.reader.positions.lots import Positions


def inspect(
    *data: Annotated[str, SOURCE],
    positions: Path | None = None,
    format: Literal["table", "json", "csv"] = "table",
    reading: Reading | None = None,
    columns: ColumnFlags | None = None,
) -> None:
    """Show what was read, guessed and dropped, with summary statistics.

    Parameters
    ----------
    data
        A file of prices, returns or positions, - for standard input, or example:sp500.
    positions
        A file of positions to show, as matched with the series of any DATA.
    format
        How to write the result.
    """
    import pandas as pd

    from bayesvar.export import write_records

    sources, reading, columns = list(data), reading or Reading(), columns or ColumnFlags()
    markets: list[Market] = []
    if positions is None:
        markets, positions = _markets_or_positions(sources, reading, columns != ColumnFlags())
        sources = [source for source in sources if Path(source) != positions]
    if positions is not None:
        read = _read_positions(positions, sources, reading, columns)
        if format == "table":
            _show_positions(read)
        else:
            write_records(read.lots.rename(columns={"size": _SIZES[read.unit]}), format)
    elif format == "table":
        for market in markets:
            _show(market)
    else:
        write_records(pd.DataFrame([_record(market) for market in markets]), format)


_SIZES = {"money": "amount", "weights": "weight", "shares": "shares"}


def _markets_or_positions(
    sources: list[str], reading: Reading, chosen: bool
) -> "tuple[list[Market], Path | None]":
    """The markets, or else the source that lists positions. Plain prices are read only once.

    `chosen` says that a column of positions was named, which leaves no doubt about a lone file.
    """
    from bayesvar.data.reader.positions.choose import lists_positions

    files = [each for each in sources if not each.startswith(EXAMPLE) and Path(each).is_file()]
    if chosen and len(files) == 1:
        return [], Path(files[0])
    markets, failure = [], None
    try:
        markets = find_markets(sources, reading)
    except InputError as error:
        failure = error
    if not reading.column and (failure or any(map(_may_be_positions, markets))):
        for file in filter(lists_positions, files):
            return [], Path(file)
    if failure:
        raise failure
    return markets, None


def _may_be_positions(market: "Market") -> bool:
    from bayesvar.data.reader.positions.words import meaning

    if market.origin is None or not market.dated:
        return market.origin is not None
    return meaning(market.origin[2].column.name, True).role in (
        "money",
        "notional",
        "count",
        "weight",
    )


def _read_positions(
    path: Path, sources: list[str], reading: Reading, columns: ColumnFlags
) -> "Positions":
    from bayesvar.data.names import SeriesNames
    from bayesvar.data.reader.positions.lots import Context
    from bayesvar.data.reader.positions.read import read_positions

    context = Context(choice=columns.columns(), notional=reading.notional)
    if sources:
        every = replace(reading, all_series=reading.all_series or not reading.series)
        markets = {market.name: market for market in find_markets(sources, every)}
        context = context._replace(
            series=SeriesNames(markets), last_close=lambda name: markets[name].last_close()
        )
    return read_positions(path, context)


def _show_positions(read: "Positions") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from bayesvar.data.reader.positions.lots import exposure_words

    lots, in_money = read.lots, read.unit != "weights"
    sizes = lots["size"] * (1 if in_money else 100)
    table = Table("name", "series", box=None)
    table.add_column(_SIZES[read.unit], justify="right")
    table.add_column("currency" if lots["currency"].any() else "")
    for lot, size in zip(lots.to_dict("records"), sizes, strict=True):
        series = "(cash)" if lot["series"] is None else lot["series"]
        cells = lot["name"], series, f"{size:,.2f}{'' if in_money else '%'}", lot["currency"]
        table.add_row(*(Text(printable(str(cell))) for cell in cells))
    lines = [f"{read.origin}.", *read.notes]
    for currency, own in sizes.groupby(lots["currency"], sort=False):
        net = own.groupby(lots["series"], sort=False).sum()
        cash = own[lots["series"].isna()].sum()
        figures = exposure_words(net[net > 0].sum(), net[net < 0].sum(), cash, in_money)
        summed = (
            "" if read.unit == "shares" else f"{f' in {currency}' if currency else ''}: {figures}"
        )
        lines.append(f"{counted(int((net != 0).sum()), 'position')}{summed}.")
    console = Console(highlight=False)
    console.print(table)
    console.print(*(Text(printable(line)) for line in lines), sep="\n", soft_wrap=True)


def _statistics(market: "Market") -> dict[str, Any]:
    returns = market.returns

    def day(when: object) -> str | None:
        return label(when) if market.dated else None

    return {
        "returns": len(returns),
        "first": day(returns.index[0]),
        "last": day(returns.index[-1]),
        "mean": returns.mean(),
        "sd": returns.std(),
        "skewness": returns.skew(),
        "excess_kurtosis": returns.kurt(),
        "min": returns.min(),
        "min_date": day(returns.idxmin()),
        "max": returns.max(),
        "max_date": day(returns.idxmax()),
        "zeros": int((returns == 0).sum()),
    }


def _record(market: "Market") -> dict[str, Any]:
    return {
        "series": market.name,
        "kind": market.kind,
        **_statistics(market),
        "note": "; ".join(fact.text for fact in market.facts),
        "warnings": " ".join(market.warnings()),
    }


def _show(market: "Market") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, show_header=False)
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for fact in market.facts:
        table.add_row(fact.topic, Text(printable(fact.text)))
    if market.facts:
        table.add_row()
    for name, value in _statistics(market).items():
        if value is not None:
            shown = f"{value:.4g}" if isinstance(value, float) else str(value)
            changes = name == "returns" and market.kind == "levels"
            table.add_row("changes" if changes else name.replace("_", " "), shown)
    for warning in market.warnings():
        table.add_row("warning", Text(printable(warning), style="yellow"))
    console = Console(highlight=False)
    console.print(Text(printable(market.name), style="bold"), table)
    console.print()
