"""What the reader of positions is told, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bayesvar.data.names import SeriesNames


class ColumnChoice(NamedTuple):
    """The user's choice of columns, by name or position, and of a workbook's sheet."""

    name: str | None = None
    amount: str | None = None
    quantity: str | None = None
    sheet: str | None = None


class Context(NamedTuple):
    """What is known besides the file."""

    series: SeriesNames | None = None  # None where there are no prices, as in `inspect`
    last_close: Callable[[Any], float | None] = lambda name: None
    choice: ColumnChoice = ColumnChoice()
    currency: str = ""  # the one wanted, whose column is preferred
    notional: float | None = None
    weights: bool = False  # whether the user calls the numbers weights


@dataclass(frozen=True)
class Positions:
    """The positions of a file, one for each row that holds something.

    Attributes:
        lots: `name` as written; `series`, which is None for cash; the signed `size`; the
            `currency` of that size; and `priced_in`, the currency of the series or the cash.
            A currency that nothing shows is "".
        unit: what the sizes are: "money", "weights", or "shares" where no price is at hand.
        details: the file's columns as text, for the same rows.
        origin: which columns were read, and which rows were no positions, in words.
    """

    lots: pd.DataFrame
    unit: str
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    origin: str = ""
    notes: Sequence[str] = ()


def make_lots(
    names: Sequence[Any], series: Sequence[Any], sizes: Any, currency: Any = "", priced_in: Any = ""
) -> pd.DataFrame:
    """The frame that `Positions.lots` describes."""
    labels = {"name": pd.Series(names, dtype=object), "series": pd.Series(series, dtype=object)}
    return pd.DataFrame(labels | {"size": sizes, "currency": currency, "priced_in": priced_in})


def exposure_words(long: float, short: float, cash: float, in_money: bool) -> str:
    """Such as "long 600, short 200, net 400". Figures that are not money are percentages."""
    figures = {"long": long, "short": abs(short), "net": long + short}
    figures |= {"cash": cash} if cash else {}
    form = "{:,.0f}" if long - short >= 1000 else "{:,.2f}"
    form = form if in_money else "{:,.1f}%"
    return ", ".join(f"{name} {form.format(value)}" for name, value in figures.items())
