"""Read a file of VaR forecasts."""

from typing import Any

import pandas as pd


def read_forecasts(path: Any, **options: Any) -> pd.DataFrame:
    """Read a clean CSV file of date, return, var and perhaps es."""
    return pd.read_csv(path, index_col="date", parse_dates=True)
