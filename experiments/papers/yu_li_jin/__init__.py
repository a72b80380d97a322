"""Yu, Li and Jin (2010): threshold and mixture direct VaR, simulated and on four indices.

Run: python -m experiments.papers.yu_li_jin --data DIR
"""

import warnings
from collections.abc import Sequence

import bayesvar as bv
from experiments.papers.harness import reproduce
from experiments.papers.yu_li_jin import coverage, equations, simulation

PARTS = {
    "simulation": simulation.table1,
    "coverage": coverage.tables2to5,
    "equations": equations.equations,
}


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        # The tables count flagged fits, and leave undefined tests blank.
        for kind in (bv.ConvergenceWarning, bv.UndefinedTestWarning, bv.FewHitsWarning):
            warnings.simplefilter("ignore", kind)
        reproduce("yu_li_jin", __doc__, PARTS, arguments)
