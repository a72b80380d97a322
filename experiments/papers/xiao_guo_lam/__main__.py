"""Reproduce Xiao, Guo and Lam: Tables 41.1 to 41.7, on five weekly indices.

DIR/indices/ must hold daily closes to June 2008, from August 1976 or as early as they go, in
sp500.csv, nikkei225.csv, ftse100.csv, hang_seng.csv and straits_times.csv.
"""

from collections.abc import Sequence

from experiments.papers.harness import reproduce
from experiments.papers.xiao_guo_lam import coverage, estimates, lags, recovery

PARTS = {
    "summary": estimates.summary,
    "lags": lags.lags,
    "recovery": recovery.recovery,
    "estimates": estimates.estimates,
    "coverage": coverage.in_sample,
    "backtests": coverage.out_of_sample,
}


def main(arguments: Sequence[str] | None = None) -> None:
    reproduce("xiao_guo_lam", __doc__, PARTS, arguments)


if __name__ == "__main__":
    main()
