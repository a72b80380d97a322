"""The flags that say how to read a file of positions, and in which currency the book is."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from bayesvar.cli.reading_flags import Reading
from bayesvar.cli.sources import load_markets

if TYPE_CHECKING:
    from bayesvar.data.reader.positions.lots import ColumnChoice

_POSITIONS = Group.create_ordered("Positions and currencies")
_FLAG = Parameter(group=_POSITIONS)
_FILES = Parameter(group=_POSITIONS, negative=(), json_list=False, consume_multiple=True)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ColumnFlags:
    """Where a file of positions has what, if the reader's choice is wrong."""

    name_column: Annotated[str | None, _FLAG] = None
    """Column of the positions' names, by name or position."""
    amount_column: Annotated[str | None, _FLAG] = None
    """Column of their amounts of money, or of their weights."""
    quantity_column: Annotated[str | None, _FLAG] = None
    """Column of their counts of shares, to value at the file's prices or the last closes."""
    positions_sheet: Annotated[str | None, _FLAG] = None
    """Sheet of the workbook of positions."""

    def columns(self) -> "ColumnChoice":
        from bayesvar.data.reader.positions.lots import ColumnChoice

        return ColumnChoice(
            self.name_column, self.amount_column, self.quantity_column, self.positions_sheet
        )


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class PositionFlags(ColumnFlags):
    """How to read and value the positions."""

    currency: Annotated[str | None, _FLAG] = None
    """The currency of the results, such as USD."""
    fx: Annotated[list[str] | None, _FILES] = None
    """Files of exchange rates, each file or column named as its pair, such as USDJPY."""

    def options(self, reading: Reading) -> dict[str, Any]:
        """The keywords of `holdings_of`. Of `reading`, only the last day applies to the rates."""
        rates = _load_rates(self.fx, reading.end) if self.fx else None
        return {"columns": self.columns(), "currency": self.currency, "fx": rates}


def _load_rates(sources: list[str], end: str | None) -> dict[str, Any]:
    """Rates by name. A file's only rate takes the file's name, unless its column names a pair."""
    from bayesvar.book.currencies import pair_in

    rates = {}
    for source in sources:
        found = load_markets([source], Reading(end=end, all_series=True))
        for name, returns in found.items():
            by_file = len(found) == 1 and not pair_in(name) and pair_in(Path(source).name)
            rates[Path(source).name if by_file else name] = returns
    return rates
