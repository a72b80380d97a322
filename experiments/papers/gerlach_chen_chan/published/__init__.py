"""The paper's printed figures.

Table 1's mean of b5 at 5% is printed with a stray minus, which is dropped. Tables 3 and 6 were
not legible in the copy at hand, so `any_rejected` has only the totals that the text confirms.
"""

from pathlib import Path

import pandas as pd


def beside_published(ours: pd.DataFrame, name: str, keys: list[str]) -> pd.DataFrame:
    """`ours`, with `X_published` after each column X for which the paper has figures."""
    printed = pd.read_csv(Path(__file__).with_name(f"{name}.csv"))
    both = ours.merge(printed, "left", keys, suffixes=("", "_published"))
    return both[[c for own in ours for c in (own, f"{own}_published") if c in both]]
