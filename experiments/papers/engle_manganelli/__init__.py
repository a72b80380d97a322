"""Engle and Manganelli (1999): six CAViaR models by least check loss, on GM, IBM and the S&P 500.

Run: python -m experiments.papers.engle_manganelli --data DIR
"""

import warnings
from collections.abc import Sequence

import bayesvar as bv
from experiments.papers.engle_manganelli import audit, estimates, figures, simulation
from experiments.papers.harness import reproduce

PARTS = {
    "simulation": simulation.tables1and2,
    "estimates": estimates.tables3to9,
    "journal": estimates.journal,
    "audit": audit.audit,
    "figures": figures.figures,
}


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        # The tables show flagged fits and undefined tests; three hits at 0.1% are the design.
        for kind in (bv.ConvergenceWarning, bv.UndefinedTestWarning, bv.FewHitsWarning):
            warnings.simplefilter("ignore", kind)
        reproduce("engle_manganelli", __doc__, PARTS, arguments)
