"""The speed of the volatility models, against arch in the same run. Run nothing else beside it.

Run: python -m experiments.volatility_speed --data DIR [--market NAME]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model

import bayesvar as bv
from bayesvar.engine.threads import cores
from bayesvar.errors import FewHitsWarning
from experiments.baselines import seconds
from experiments.markets import parser, with_test_days

TEST_DAYS, LEVELS = 500, [0.01, 0.05]
# Gerlach, Chen and Chan's methods, but for tcavx, which takes a second market.
ELEVEN = [
    *("hs-25", "hs-100", "garch-n", "garch-t", "gjr", "igarch", "riskmetrics"),
    *("smooth-mixture", "sav", "as", "tcav"),
]


def arch_var(returns: np.ndarray, same_start: bool = False) -> np.ndarray:
    """GJR-GARCH-t's 99% VaR, refitted each day from the day before's estimate."""
    start, var = None, []
    for stop in range(len(returns) - TEST_DAYS, len(returns)):
        model = arch_model(returns[:stop], p=1, o=1, q=1, dist="t")
        backcast = returns[:stop].var() if same_start else None
        result = model.fit(disp="off", starting_values=start, backcast=backcast, show_warning=False)
        start = result.params.to_numpy()
        variance = result.forecast().variance.iloc[-1, 0]
        var.append(-start[0] - np.sqrt(variance) * model.distribution.ppf(0.01, start[-1:]))
    return np.array(var)


def daily_refits(returns: pd.Series) -> float:
    """Print the ratio and the agreement, and return the time of one arch loop."""
    ours = partial(bv.backtest, returns, "gjr-t", 0.01, TEST_DAYS)
    var, theirs = ours().forecasts["var"].to_numpy(), []
    loop = seconds(lambda: theirs.append(arch_var(returns.to_numpy())))
    batch = seconds(ours, 3)
    print(f"gjr-t refitted on each of {TEST_DAYS} days: {batch:.2f} s; arch: {loop:.2f} s")
    print(f"  {loop / batch:.1f} times faster (wanted: 4)")
    theirs.append(arch_var(returns.to_numpy(), same_start=True))
    for rule, other in zip(("its own", "the same"), theirs, strict=True):
        gap = np.abs(var / other - 1)
        print(
            f"  VaR within 1% of arch's, under {rule} start-up rule, on {np.mean(gap < 0.01):.1%} "
            f"of days (wanted: 99%); largest gap {gap.max():.2%}"
        )
    return loop


def twelve_methods(returns: pd.Series, exog: pd.Series, loop: float) -> None:
    for label, method in (("maximum likelihood", None), ("SMC, as in the paper", "smc")):
        run = partial(bv.backtest, returns, [*ELEVEN, "tcavx"], LEVELS, method=method, exog=exog)
        run(test_days=2)  # compiles
        time = seconds(partial(run, test_days=TEST_DAYS))
        print(f"twelve methods at two levels, GARCH by {label}: {time:.1f} s")
        print(f"  {time / loop:.2f} arch loops (wanted: at most 10)")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--market", default="sp500", help="the name of a file in indices/")
    options = arguments.parse_args()
    other = "nasdaq_composite" if options.market == "sp500" else "sp500"
    returns = with_test_days(options.data, options.market, TEST_DAYS)
    print(f"{options.market}, {len(returns):,} days, {cores()} cores")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arch")
        loop = daily_refits(returns)
    exog = bv.read_returns(options.data / "indices" / f"{other}.csv")
    warnings.filterwarnings("ignore", "hs-25", FewHitsWarning)  # the paper asks it for 99% VaR
    twelve_methods(returns, exog, loop)


if __name__ == "__main__":
    main()
