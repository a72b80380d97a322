"""Reproduce Liu (2006): Tables 9.1 to 9.5, and the backtests of Tables 10.1 to 10.4.

DIR/indices/shanghai_composite.csv must hold daily closes from 6 January 1998 to 29 September 2006.
"""

from collections.abc import Sequence

from experiments.papers.harness import reproduce
from experiments.papers.liu import backtests, estimates, peaks

PARTS = {
    "recursions": estimates.recursions,
    "tails": estimates.tails,
    "backtests": backtests.backtests,
    "peaks": peaks.peaks,
}


def main(arguments: Sequence[str] | None = None) -> None:
    reproduce("liu", __doc__, PARTS, arguments)


if __name__ == "__main__":
    main()
