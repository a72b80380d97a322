"""The paper's markets and its printed figures."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run

TEST_DAYS = 500
DIRECT = ("threshold-garch", "mixture-garch")


class Market(NamedTuple):
    first_close: str
    last_close: str
    ar: int  # the order of the autoregression whose residuals the direct models take


MARKETS = {
    "sp500": Market("1998-01-02", "2004-08-31", 0),
    "hang_seng": Market("1997-01-02", "2003-12-31", 4),
    "nikkei225": Market("1998-01-06", "2003-12-30", 2),
    "nasdaq_composite": Market("1997-01-02", "2003-12-31", 0),
}


def markets(run: Run) -> dict[str, pd.Series]:
    """Percent log returns."""
    if run.data is None:
        return {"sp500": bv.example("sp500").loc[: MARKETS["sp500"].last_close]}
    found = {}
    for name, market in MARKETS.items():
        closes = pd.read_csv(run.data / "indices" / f"{name}.csv", index_col=0, parse_dates=True)
        closes = closes.sort_index().loc[market.first_close : market.last_close]
        found[name] = bv.read_returns(closes)
    return found


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")
