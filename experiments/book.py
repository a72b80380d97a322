"""How well a book's components foretell who loses, and how fast `bayesvar risk` is.

Run: python -m experiments.book {accuracy,speed} --data DIR
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesvar.book.contributions import marginal_shares
from experiments.markets import panel, parser

ALPHA, HELD, YEAR = 0.01, 8, 250
LAST_DAY = "2019-06-28"  # which nearly all of the panel reaches


def covariance_shares(returns: np.ndarray, weights: np.ndarray, decay: float = 1) -> np.ndarray:
    products = decay ** np.arange(len(returns))[::-1] * (returns @ weights) @ returns
    return products / (products @ weights)


def accuracy(data: Path, start: str, end: str, books: int) -> pd.Series:
    """Each method's error in splitting the worst 2.5% of days, from estimates of earlier days.

    Books are random, and a quarter of their positions are short. An error is the sum over holdings
    of the absolute gap between their loss and their share of the book's, over that of beta from
    the last year's covariance.
    """
    logs = pd.DataFrame(panel(data)[0]).loc["2003":end]
    logs = logs.loc[:, logs.iloc[:20].notna().any() & logs.iloc[-20:].notna().any()]
    rng, errors = np.random.default_rng(0), []
    for _ in range(books):
        levels = logs[rng.choice(logs.columns, HELD, replace=False)].cumsum().dropna()
        frame = np.expm1(levels.diff().dropna() / 100)
        weights = rng.uniform(0.5, 1.5, HELD) * rng.choice([1, 1, 1, -1], HELD)
        returns, first = frame.to_numpy(), frame.index.searchsorted(start)
        total, rows = returns @ weights, []
        for day in first + np.argsort(total[first:])[: round(0.025 * (len(total) - first))]:
            past = returns[:day]
            var, es = marginal_shares(past, weights, ALPHA)
            shares = {
                "component VaR": var,
                "component ES": es,
                "covariance, last year": covariance_shares(past[-YEAR:], weights),
                "covariance, all days": covariance_shares(past, weights),
                "covariance, decay 0.94": covariance_shares(past, weights, 0.94),
                "worst past days": past[np.argsort(total[:day])[: day // 100]].sum(axis=0),
            }
            gaps = {k: returns[day] - total[day] * s / (s @ weights) for k, s in shares.items()}
            rows.append({name: np.abs(gap * weights).sum() for name, gap in gaps.items()})
        errors.append(pd.DataFrame(rows).sum())
    table = pd.DataFrame(errors)
    return np.exp(np.log(table.div(table["covariance, last year"], axis=0)).mean())


def speed(data: Path, repeats: int) -> None:
    """Whole commands, warm, on ten years of 100 of the panel's files."""
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for path in sorted((data / "panel").glob("*/*.csv"))[:100]:
            files.append(f"{folder}/{path.stem}.csv")
            pd.read_csv(path, index_col=0).loc[:LAST_DAY].tail(10 * 252).to_csv(files[-1])
        commands = {
            "forecast": ["forecast", files[-1]],
            "risk": ["risk", *files, "--out", f"{folder}/risk.html"],
        }
        seconds: dict[str, list[float]] = {name: [] for name in commands}
        for _ in range(1 + repeats):
            for name, arguments in commands.items():
                begun = time.perf_counter()
                done = subprocess.run(
                    [sys.executable, "-m", "bayesvar", *arguments], capture_output=True, text=True
                )
                seconds[name].append(time.perf_counter() - begun)
                if not done.stdout:
                    sys.exit(done.stderr)
    forecast, risk = (min(each[1:]) for each in seconds.values())
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(
        f"forecast {forecast:.2f} s, risk {risk:.2f} s: {risk / forecast:.1f}x; peak {peak:.2f} GB"
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=["accuracy", "speed"])
    arguments.add_argument("--start", default="2015")
    arguments.add_argument("--end", default="2024")
    arguments.add_argument("--books", type=int, default=30)
    arguments.add_argument("--repeats", type=int, default=3)
    options = arguments.parse_args()
    if options.part == "speed":
        speed(options.data, options.repeats)
    else:
        print(accuracy(options.data, options.start, options.end, options.books).round(3))
