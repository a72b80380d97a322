"""Time `read_returns` against `pandas.read_csv` with date parsing, and check that it scales.

Run: python -m experiments.reader_speed [FILE...]

Any files are timed too. Made-up prices have no crashes or repeats, which the reader looks into.
"""

import argparse
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data import read_markets, read_returns

ROWS = 25_000
REPEATS = 20

# How each form is written, and what pandas must be told in order to read it.
FORMS: dict[str, tuple[list[str], dict[str, Any], dict[str, Any]]] = {
    "date and close": (["Close"], {}, {}),
    "seven columns": (["Open", "High", "Low", "Close", "Adj Close", "Volume"], {}, {}),
    "quoted, month first": (
        ["Price", "Open", "High", "Low"],
        {"quoting": 1, "date_format": "%m/%d/%Y"},
        {},
    ),
    "decimal comma, day first": (
        ["Schluss"],
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"},
        {"sep": ";", "decimal": ",", "dayfirst": True},
    ),
    "quoted, ISO dates": (["Open", "Close"], {"quoting": 2}, {}),
    "decimal comma, ISO dates": (
        ["Close"],
        {"sep": ";", "decimal": ","},
        {"sep": ";", "decimal": ","},
    ),
    "compact dates": (["Close"], {"date_format": "%Y%m%d"}, {}),
    "year first, slashes": (["Close"], {"date_format": "%Y/%m/%d"}, {}),
    "named months": (["Close"], {"date_format": "%d-%b-%Y"}, {"date_format": "%d-%b-%Y"}),
    "time zones": (["Close"], {"date_format": "%Y-%m-%d 00:00:00-05:00"}, {}),
}


def prices(names: list[str], rows: int = ROWS) -> pd.DataFrame:
    """Random walks on weekdays."""
    steps = np.random.default_rng(0).normal(0, 0.005, (rows, len(names)))
    days = pd.bdate_range("1928-01-02", periods=rows, name="Date")
    return pd.DataFrame(1000 * np.exp(steps.cumsum(axis=0)), days, names).round(4)


def milliseconds(*calls: Callable[[], object], repeats: int = REPEATS) -> np.ndarray:
    """The best CPU time of each call. They take turns, so that a busy machine slows all alike."""
    timers = [timeit.Timer(call, timer=time.process_time) for call in calls]
    times = [[timer.timeit(1) for timer in timers] for _ in range(repeats)]
    return 1000 * np.min(times, axis=0)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("files", nargs="*", type=Path, help="more files to time")
    files = arguments.parse_args().files
    """Print the ratio for each form, then the time per row as files grow."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        print(f"{'form':26}{'bayesvar ms':>12}{'pandas ms':>12}{'ratio':>8}")
        for form, (names, writing, reading) in FORMS.items():
            prices(names).to_csv(path, **writing)
            ours, theirs = milliseconds(
                partial(read_returns, path),
                partial(pd.read_csv, path, parse_dates=["Date"], **reading),
            )
            print(f"{form:26}{ours:12.1f}{theirs:12.1f}{ours / theirs:8.1f}")

        print(f"\n{'markets of 2,500 days':26}{'wide ms':>12}{'long ms':>12}")
        for markets in (10, 100, 400):
            wide = prices([f"M{number}" for number in range(markets)], 2500)
            times = []
            for frame in (wide, wide.rename_axis(columns="Ticker").stack().rename("Close")):
                frame.to_csv(path)
                times.extend(milliseconds(partial(read_markets, path), repeats=2))
            print(f"{markets:<26}{times[0]:12.0f}{times[1]:12.0f}")

    warnings.simplefilter("ignore")
    for file in files:
        print(f"{file.name[:26]:26}{milliseconds(partial(read_markets, file))[0]:12.1f}")


if __name__ == "__main__":
    main()
