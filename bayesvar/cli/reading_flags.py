"""The flags that say how to read a file."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

_CHOOSING = Group.create_ordered("Choosing the data")
_FORM = Group.create_ordered("Overriding the reader's guesses")
_CHOICE = Parameter(group=_CHOOSING, negative=(), json_list=False)
_HOLDING = Parameter(group=Group.create_ordered("Portfolios and money"), allow_leading_hyphen=True)
_OVERRIDE = Parameter(group=_FORM)


def _refuse_flags(_: object, sources: str | Sequence[str] | None) -> None:
    for source in [sources] if isinstance(sources, str) else sources or ():
        if source.startswith("-") and source != "-":
            raise ValueError(f"{source} is not an option. See --help.")


# Annotates a command's DATA, so that a lone "-" is not taken for an option.
SOURCE = Parameter(allow_leading_hyphen=True, validator=_refuse_flags)


@dataclass(frozen=True, kw_only=True)
class FileFlags:
    start: Annotated[str | None, _CHOICE] = None
    """First day to use, as YYYY-MM-DD."""
    end: Annotated[str | None, _CHOICE] = None
    """Last day to use, as YYYY-MM-DD."""
    sheet: Annotated[str | None, _CHOICE] = None
    """Name of the workbook's sheet."""
    date_column: Annotated[str | None, _OVERRIDE] = None
    """Column of dates."""
    series_column: Annotated[str | None, _OVERRIDE] = None
    """Column that names the markets of a long file."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _OVERRIDE] = None
    """Order of day, month and year."""
    date_origin: Annotated[Literal["excel", "1904", "stata", "r"] | None, _OVERRIDE] = None
    """The program that counted the dates, if they are day numbers."""
    timezone: Annotated[str | None, _OVERRIDE] = None
    """The market's zone, such as Asia/Tokyo, for times that are written in another."""
    decimal: Annotated[str | None, _OVERRIDE] = None
    """Decimal mark: a point or a comma."""
    separator: Annotated[str | None, _OVERRIDE] = None
    """Character between cells, or tab or space."""
    encoding: Annotated[str | None, _OVERRIDE] = None
    """Text encoding, such as cp1252."""
    header_line: Annotated[int | None, _OVERRIDE] = None
    """Line of the column names, from 1; 0 for none."""
    duplicates: Annotated[Literal["error", "first", "last"], _OVERRIDE] = "error"
    """Which row to keep of a date with different values."""

    def overrides(self) -> dict[str, Any]:
        """The flags that are the reader's `Overrides`."""
        names = {field.name for field in fields(FileFlags)} - {"start", "end", "sheet"}
        return {name: getattr(self, name) for name in names}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Reading(FileFlags):
    """How to read DATA."""

    column: Annotated[list[str] | None, _CHOICE] = None
    """Column of prices or returns, by name or position. Repeat it for several."""
    series: Annotated[list[str] | None, _CHOICE] = None
    """Market of a file that has several. Repeat it for several."""
    all_series: Annotated[bool, _CHOICE] = False
    """Take every market of a wide or long file."""
    kind: Annotated[Literal["auto", "prices", "returns", "levels"], _OVERRIDE] = "auto"
    """What the column holds. levels are yields, spreads and prices that cross zero."""
    splits: Annotated[str | None, _OVERRIDE] = None
    """Splits that the prices still hold: 2024-06-10=10 for ten new shares; =1 for a real move."""
    weekly: Annotated[bool, _CHOICE] = False
    """Make weekly returns of daily ones: a sum, or with simple --units a product."""
    weights: Annotated[str | None, _HOLDING] = None
    """Hold the markets as one portfolio with these shares, in order: 0.6,0.4."""
    notional: Annotated[float | None, _HOLDING] = None
    """The capital held, to have the results in money."""
    units: Annotated[Literal["log-percent", "log", "simple-percent", "simple"] | None, _HOLDING] = (
        None
    )
    """How a file of returns is written. Weights and a notional need to know."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ForecastReading(FileFlags):
    """How to read a file of forecasts."""

    return_column: Annotated[str | None, _CHOICE] = None
    """Column of returns, profits or losses."""
    var_column: Annotated[str | None, _CHOICE] = None
    """Column of VaR forecasts."""
    es_column: Annotated[str | None, _CHOICE] = None
    """Column of expected shortfall forecasts."""
    outcomes: Annotated[Literal["auto", "returns", "losses"], _OVERRIDE] = "auto"
    """Whether the column of returns holds returns or losses. auto goes by its name."""
    var_sign: Annotated[Literal["auto", "positive", "negative"], _OVERRIDE] = "auto"
    """Whether VaR is written as a positive loss or as a negative quantile."""
    es_sign: Annotated[Literal["auto", "positive", "negative"], _OVERRIDE] = "auto"
    """The same for expected shortfall."""
