"""Whether daily updating through 2008 stays on the posterior that a fresh fit finds.

Each of the ten markets is forecast for 2,500 days from 2005-01-11. The days after its five
largest falls, five random days and the last day are then fitted afresh, with another seed.

Run: python -m experiments.crashes --data DIR
"""

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.markets import TEN, parser, with_test_days

TEST_DAYS, FALLS, RANDOM_DAYS = 2500, 5, 5


def against_fresh_fits(returns: pd.Series, model: str, calibrate: bool, seed: int) -> pd.DataFrame:
    days = bv.backtest(
        returns, model, test_days=TEST_DAYS, calibrate=calibrate, seed=seed
    ).forecasts
    after_falls = days["return"].iloc[:-1].nsmallest(FALLS).index + 1
    at_random = np.random.default_rng(seed).choice(TEST_DAYS, RANDOM_DAYS, replace=False)
    for day in {*after_falls, *at_random, TEST_DAYS - 1}:
        fresh = bv.fit(returns.iloc[: day - TEST_DAYS], model, calibrate=calibrate, seed=seed + 1)
        days.loc[day, "fresh"] = fresh.forecast()["var"]
    return days.assign(gap=(days["var"] / days["fresh"] - 1).abs())


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--uncalibrated", action="store_true", help="which takes far longer")
    options = arguments.parse_args()
    calibrate = not options.uncalibrated
    markets = [with_test_days(options.data, name, TEST_DAYS) for name in TEN]
    for model in ("tcav", "as"):
        days = pd.concat(
            [against_fresh_fits(returns, model, calibrate, options.seed) for returns in markets],
            ignore_index=True,
        )
        worst = days.loc[days["gap"].idxmax()]
        print(
            f"{model}, calibrate={calibrate}: {(days['var'] > 0).sum()} of {len(days)} forecasts "
            f"finite and positive, {(days['status'] != 'ok').sum()} flagged; on "
            f"{days['gap'].count()} days the gap has median {days['gap'].median():.2%} and "
            f"maximum {worst['gap']:.2%} ({worst['series']}, {worst['date']:%Y-%m-%d})",
            flush=True,
        )


if __name__ == "__main__":
    main()
