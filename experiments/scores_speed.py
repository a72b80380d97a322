"""Time the scores and the comparison of a real backtest: CPU seconds, each in a fresh state.

Run: python -m experiments.scores_speed
It uses public functions only, so it also runs with another version on the path.
"""

import time
import warnings

import pandas as pd

import bayesvar as bv

MODELS = ["hs", "brw", "riskmetrics"]


def forecasts(markets: int, days: int, alphas: list[float]) -> pd.DataFrame:
    """Stretches of the two example markets, which differ in their hits as real markets do."""
    examples = [bv.example(name) for name in ("sp500", "nasdaq")]
    series = {k: examples[k % 2].iloc[: 5000 - 200 * k] for k in range(markets)}
    return bv.backtest(series, MODELS, alphas, days).forecasts


def time_scores(name: str, table: pd.DataFrame) -> None:
    groups = [days for _, days in table.groupby(["series", "model", "alpha"])]
    arrays = [[days[c].to_numpy() for c in ("return", "var", "alpha", "es")] for days in groups]
    from bayesvar.evaluation import score

    times = []
    for returns, var, alpha, es in arrays:
        start = time.process_time()
        score(returns, var, alpha[0], es)
        times.append(time.process_time() - start)
    print(
        f"{name}: {len(times)} series in {sum(times):.3f} s; the first takes {1000 * times[0]:.1f} "
        f"ms, and the median {1000 * pd.Series(times).median():.1f} ms"
    )


def main() -> None:
    warnings.simplefilter("ignore")
    time_scores("500 days", forecasts(4, 500, [0.01]))
    table = forecasts(9, 2500, [0.01, 0.05])
    time_scores("2,500 days", table)
    start = time.process_time()
    bv.compare(table)
    print(f"compare, 18 contests of 2,500 days: {time.process_time() - start:.3f} s")


if __name__ == "__main__":
    main()
