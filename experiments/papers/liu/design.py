"""The paper's samples, models and printed figures."""

import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run

LEVELS = [0.01, 0.05]
RECURSIONS = ["garch", "ogarch", "egarch", "oegarch"]
BLOCKS = {"GEV21": 21, "GEV63": 63}
LAWS = {
    **{name: f"gev(block={block})" for name, block in BLOCKS.items()},
    **{f"GPD{count}": f"gpd(exceedances={count})" for count in (180, 100)},
}
_SINGLES = {"EWMA": "riskmetrics", **{name.upper(): name for name in RECURSIONS}}
# By the paper's names: single, joint and combined models.
MODELS = {
    **LAWS,
    **_SINGLES,
    **{
        f"{name}-{law}": f"{model}-{LAWS[law]}"
        for law in ("GEV21", "GPD180")
        for name, model in _SINGLES.items()
    },
    **{f"C-{name}": f"combined(extreme='{law}')" for name, law in LAWS.items()},
}
# Tables 9.1 and 9.2.
LOG_LIKELIHOODS = {"garch": -2297.93, "ogarch": -2290.67, "egarch": -2280.02, "oegarch": -2278.71}
# Table 9.3: mean, skewness and kurtosis.
MOMENTS = {
    "returns": (-0.01, 0.64, 8.42),
    "garch": (-0.02, 0.27, 5.62),
    "ogarch": (-0.01, 0.32, 5.69),
    "egarch": (-0.01, 0.28, 5.47),
    "oegarch": (0.03, 0.26, 5.39),
}


class Design(NamedTuple):
    returns: pd.Series
    test_days: int
    refit_every: int
    models: list[str]

    @property
    def window(self) -> int:
        return len(self.returns) - self.test_days

    @property
    def since_2001(self) -> pd.Series:
        """The sample of Tables 9.1 to 9.3."""
        return self.returns.loc["2001-01-05":]


def design(run: Run) -> Design:
    if run.data is None:
        # Capital is defined from the 251st forecast on.
        models = ["GEV63", "GPD180", *_SINGLES, "GARCH-GEV21", "EWMA-GPD180", "C-GEV63"]
        return Design(bv.example("sp500").loc[:"2007"].iloc[-1760:], 260, 130, models)
    path = run.data / "indices" / "shanghai_composite.csv"
    closes = pd.read_csv(path, index_col=0, parse_dates=True).loc["1998-01-06":"2006-09-29"]
    with warnings.catch_warnings():
        # The exchange shuts for up to three weeks at the Spring Festival.
        warnings.filterwarnings("ignore", ".*there is a gap of", bv.DataWarning)
        return Design(bv.read_returns(closes), 300, 1, list(MODELS))


def published(name: str) -> pd.DataFrame:
    """Printed figures, with VaR and location as positive losses."""
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv")
