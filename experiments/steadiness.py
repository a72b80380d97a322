"""How much the 500-day `tcav` backtest of the S&P 500 depends on the seed.

Run: python -m experiments.steadiness --data DIR
"""

import numpy as np

import bayesvar as bv
from experiments.markets import LAST_PAPER_DAY, market, parser


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=20)
    options = arguments.parse_args()
    returns = market(options.data, "sp500", LAST_PAPER_DAY)
    for calibrate in (True, False):
        runs = [
            bv.backtest(returns, "tcav", calibrate=calibrate, seed=seed).forecasts
            for seed in range(options.seeds)
        ]
        var = np.array([run["var"] for run in runs])
        spread = var.std(axis=0, ddof=1) / var.mean(axis=0)
        flagged = sum((run["status"] != "ok").sum() for run in runs)
        print(
            f"calibrate={calibrate}: standard deviation across seeds {spread.mean():.2%} of VaR "
            f"on average, {spread.max():.2%} on the worst day; {flagged} of {var.size} days flagged"
        )


if __name__ == "__main__":
    main()
