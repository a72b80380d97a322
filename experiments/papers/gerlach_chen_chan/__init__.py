"""Gerlach, Chen and Chan (2011): Bayesian threshold CAViaR against eleven other methods.

Run: python -m experiments.papers.gerlach_chen_chan --data DIR
To time the forecasting study, add --only forecasts and an empty folder as --out.
"""

import warnings
from collections.abc import Sequence

import bayesvar as bv
from experiments.papers.gerlach_chen_chan import figures, forecasts, later, simulation, tables
from experiments.papers.harness import reproduce

PARTS = {
    "table1": simulation.table1,
    "table2": tables.table2,
    "forecasts": forecasts.timing,
    "tables3to6": tables.tables3to6,
    "figures": figures.figures,
    "later": later.later,
}


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        # The tables count flagged fits and undefined tests.
        warnings.simplefilter("ignore", bv.ConvergenceWarning)
        warnings.simplefilter("ignore", bv.UndefinedTestWarning)
        warnings.filterwarnings("ignore", "hs-25", bv.FewHitsWarning)  # the paper asks it for 1%
        reproduce("gerlach_chen_chan", __doc__, PARTS, arguments)
