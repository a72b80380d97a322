"""Example markets, taken from the data that the arch package ships."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice
from bayesvar.data.units import Units, with_units
from bayesvar.errors import InputError

EXAMPLES = ("sp500", "nasdaq")
EXAMPLE = "example:"  # before one's name, in place of a path


def example(name: str = "sp500") -> pd.Series:
    """Daily percent log returns of "sp500" or "nasdaq", from 1999 to 2018.

    Parameters
    ----------
    name
        "sp500" for the S&P 500, or "nasdaq" for the NASDAQ Composite.

    Returns
    -------
    Series
        Indexed by date.

    Examples
    --------
    >>> import bayesvar as bv
    >>> len(bv.example("nasdaq"))
    5030
    """
    table = pd.read_csv(example_file(name))
    dates = pd.DatetimeIndex(pd.to_datetime(table["Date"], format="%m/%d/%Y"), name="date")
    returns = 100 * np.diff(np.log(table["Adj Close"].to_numpy(float)))
    return with_units(pd.Series(returns, dates[1:], name=name), Units("log-percent"))


def example_file(name: str) -> Path:
    check_choice("example", name, EXAMPLES)
    # Importing arch takes a second or more, so its file is read where it lies.
    package = find_spec("arch")
    if package is None or package.origin is None:
        raise InputError("The examples come with the arch package. Run: pip install arch")
    return Path(package.origin).parent / "data" / name / f"{name}.csv.gz"
