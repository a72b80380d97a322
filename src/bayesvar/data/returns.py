"""Read the returns of one market, or of all the markets in a file."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd


def read_markets(path: Any, **options: Any) -> pd.DataFrame:
    """Read a column of returns for each market of a clean CSV file."""
    frame = pd.read_csv(sys.stdin if path == "-" else path, index_col=0, parse_dates=True)
    frame = frame.sort_index().rename_axis("date").rename(columns={"close": Path(path).stem})
    return frame if (frame < 0).any().any() else (100 * np.log(frame).diff()).iloc[1:]


def read_returns(path: Any, column: str | None = None, **options: Any) -> pd.Series:
    """Read the returns of a clean CSV file."""
    frame = read_markets(path)
    returns = frame[column] if column in frame else frame.iloc[:, 0]
    returns.attrs["note"] = f"{returns.name}: {len(returns)} returns."
    return returns
