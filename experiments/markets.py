"""The real markets and periods that the experiments share."""

import argparse
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

import bayesvar as bv

# Gerlach, Chen and Chan's ten markets, by the names of their files of daily closes.
TEN = (
    *("sp500", "ftse100", "cac40", "dax", "ftse_mib"),
    *("tsx", "all_ordinaries", "nikkei225", "taiwan_twii", "hang_seng"),
)
FIRST_DAY, LAST_TRAINING_DAY, LAST_PAPER_DAY = "2001-01-01", "2005-01-10", "2007-01-19"


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--data", type=Path, required=True, help="a folder with indices/sp500.csv and the like"
    )
    return arguments


def market(data: Path, name: str, end: str | None = None) -> pd.Series:
    closes = pd.read_csv(data / "indices" / f"{name}.csv", index_col=0, parse_dates=True)
    return bv.read_returns(closes.loc["2000":end]).loc[FIRST_DAY:].rename(name)


def with_test_days(data: Path, name: str, test_days: int) -> pd.Series:
    """The paper's training period, and `test_days` days after it."""
    returns = market(data, name)
    return returns.iloc[: len(returns.loc[:LAST_TRAINING_DAY]) + test_days]


def panel(
    data: Path, end: str | None = None, fewest: int = 1
) -> tuple[dict[str, pd.Series], dict[str, pd.DataFrame]]:
    """The returns of each series under panel/ with that many up to `end`, and any ranges."""
    returns, ranges = {}, {}
    for path in sorted((data / "panel").glob("*/*.csv")):
        name = f"{path.parent.name}/{path.stem}"
        bars = pd.read_csv(path, index_col=0, parse_dates=True).loc[:end]
        if len(bars) <= fewest:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bv.DataWarning)  # the panel's defects are known
            returns[name] = bv.read_returns(bars).rename(name)
            with suppress(bv.InputError):  # a fixing has only a close
                ranges[name] = bv.read_ranges(bars)
    return returns, ranges
