"""`bayesvar inspect`: what was read, guessed and dropped."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from bayesvar.cli.reading_flags import SOURCE, Reading
from bayesvar.cli.sources import find_markets
from bayesvar.text import label, printable

if TYPE_CHECKING:
    from bayesvar.data.reader.markets.market import Market


def inspect(
    *data: Annotated[str, SOURCE],
    format: Literal["table", "json", "csv"] = "table",
    reading: Reading | None = None,
) -> None:
    """Show what was read, guessed and dropped, with summary statistics.

    Parameters
    ----------
    data
        A file, - for standard input, or example:sp500.
    format
        How to write the result.
    """
    import pandas as pd

    markets = find_markets(list(data), reading or Reading())
    if format == "table":
        for market in markets:
            _show(market)
        return

    from bayesvar.export import write_records

    write_records(pd.DataFrame([_record(market) for market in markets]), format)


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
