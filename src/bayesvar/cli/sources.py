"""The flags that say how to read a file, and the loading of a command's DATA."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from cyclopts import Parameter

if TYPE_CHECKING:
    import pandas as pd


@Parameter(name="*", group="Reading")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read DATA."""

    start: str | None = None
    end: str | None = None


@Parameter(name="*", group="Reading")
@dataclass(frozen=True, kw_only=True)
class ForecastReading:
    """How to read a file of forecasts."""

    start: str | None = None
    end: str | None = None


def load_markets(sources: list[str], reading: Reading) -> "dict[str, pd.Series]":
    """Read each source's returns, by market."""
    found = [load_exog(source, None, "auto", reading) for source in sources]
    return {str(returns.name): returns.loc[reading.start : reading.end] for returns in found}


def load_exog(source: str, column: str | None, kind: str, reading: Reading) -> "pd.Series":
    """Read an exogenous series in full."""
    from bayesvar.data import read_returns

    if source.startswith("example:"):
        from bayesvar.data.examples import example

        return example(source.removeprefix("example:"))
    return read_returns(source, column, kind=kind)


def load_forecasts(source: str, reading: ForecastReading) -> "pd.DataFrame":
    """Read somebody else's forecasts."""
    from bayesvar.data import read_forecasts

    return read_forecasts(source)
