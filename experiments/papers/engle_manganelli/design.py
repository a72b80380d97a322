"""The paper's data, levels and models, and its printed figures."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run

LEVELS = (0.001, 0.01, 0.05, 0.25)
SERIES = ["GM", "IBM", "SP500"]
DAYS, TEST_DAYS = 3392, 500
KEYS = ["model", "alpha", "series"]
COEFFICIENTS = ["b1", "b2", "b3", "b4"]
# In the order of Tables 3 to 8. The 1999 paper's adaptive model does not smooth its hit.
MODELS = {
    "adaptive": "adaptive(hard=True)",
    **{name: name for name in ("psa", "sav", "aav", "as", "ig")},
}


def models(run: Run) -> list[str]:
    return ["as", "ig"] if run.quick else list(MODELS)


def assets(run: Run) -> pd.DataFrame:
    """Percent returns, a column for each asset. The source has no dates, so days are numbered."""
    if run.data is None:
        return bv.example("sp500").iloc[:1500].reset_index(drop=True).to_frame("SP500")
    path = run.data / "reference" / "engle_manganelli.csv"
    table = pd.read_csv(path) if path.exists() else pd.DataFrame()
    if len(table) != DAYS or not set(SERIES) <= set(table):
        raise SystemExit(
            f"{path} must hold {DAYS} percent returns in columns {', '.join(SERIES)}; "
            "see experiments/papers/README.md"
        )
    return table[SERIES]


def published(name: str) -> pd.DataFrame:
    """A printed table. A blank is a figure that is not given, or is illegible in the scan."""
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")


def beside(ours: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Our table, with each of their figures in the column after ours."""
    shared = [column for column in ours if column in theirs]
    both = ours.merge(theirs[shared], "left", keys, suffixes=("", "_published"))
    return both[[name for own in ours for name in (own, f"{own}_published") if name in both]]


def check_losses(returns: np.ndarray, var: np.ndarray, alpha: float) -> np.ndarray:
    excess = returns + var
    return excess * (alpha - (excess < 0))


def in_full(table: pd.DataFrame) -> pd.DataFrame:
    """Losses to two decimals, as printed. They differ beyond the four digits that tables keep."""
    losses = table.filter(like="loss")
    return table.assign(**losses.map("{:.2f}".format, na_action="ignore"))
