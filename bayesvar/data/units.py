"""The units of a series of returns, and the true loss that a figure in them stands for.

A series carries its units in `.attrs["unit"]`. pandas keeps attrs through arithmetic, so the
size of the values is recorded too, and a series that was rescaled has unknown units again.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

# What a return of 100% is written as, and whether it is a logarithm.
UNITS = {
    "log-percent": (100.0, True),
    "log": (1.0, True),
    "simple-percent": (100.0, False),
    "simple": (1.0, False),
}
# A calm stretch is rarely this many times smaller than its whole series; percent to decimal is 100.
CALMEST = 10

Data = TypeVar("Data", pd.Series, pd.DataFrame)


class Units(NamedTuple):
    """How returns are written.

    Attributes:
        name: one of `UNITS`, "money", "levels" for first differences, or None if unknown.
        notional: the capital behind returns in money.
        levered: whether a long position can lose more than its capital.
    """

    name: str | None = None
    notional: float | None = None
    levered: bool = False

    @property
    def is_share(self) -> bool:
        """Whether a loss can be stated as a share of the position."""
        return self.name in UNITS

    @property
    def is_log(self) -> bool:
        return self.name in UNITS and UNITS[self.name][1]

    @property
    def capital(self) -> float | None:
        """A loss of everything, where returns are simple and so compound over several days."""
        if self.name in UNITS:
            return None if self.is_log else UNITS[self.name][0]
        return self.notional

    @property
    def words(self) -> str:
        return _WORDS[self.name]

    def change(self, returns: Any) -> Any:
        """Returns as the true change in percent; as they are if they are no shares."""
        if self.name not in UNITS:
            return returns
        fractions = returns / UNITS[self.name][0]
        with np.errstate(over="ignore"):
            return 100 * (np.expm1(fractions) if self.is_log else fractions)

    def loss(self, var: Any, sign: int) -> Any:
        """A VaR or ES as the percent lost by a long (1) or short (-1) position, where it can be."""
        return -sign * self.change(-sign * var)


_WORDS = {
    "log-percent": "percent log returns",
    "log": "log returns",
    "simple-percent": "percent of the capital",
    "simple": "fractions of the capital",
    "money": "money",
    "levels": "changes of the level, in its own units",
    None: "the units of the returns",
}


def with_units(returns: Data, units: Units) -> Data:
    """Record the units in the attrs of these very returns."""
    if units.name is None or returns.empty:
        returns.attrs.pop("unit", None)
        return returns
    sizes = np.abs(returns.to_numpy(float))
    typical, largest = np.nanmean(sizes, axis=0).min(), np.nanmax(sizes)
    returns.attrs["unit"] = units._asdict() | {"typical": float(typical), "largest": float(largest)}
    return returns


def units_of(returns: pd.Series) -> Units:
    """The recorded units, if the values still bear them out."""
    if returns.attrs.get("kind") == "levels":
        return Units("levels")
    record = returns.attrs.get("unit")
    if not (isinstance(record, dict) and record.keys() == {*Units._fields, "typical", "largest"}):
        return Units()
    sizes = np.abs(returns.to_numpy(float))
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes) or sizes.max() > record["largest"]:
        return Units()
    if CALMEST * sizes.mean() < record["typical"]:
        return Units()
    return Units(*(record[field] for field in Units._fields))
