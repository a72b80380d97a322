"""The models of VaR and ES together: their reference losses, their recovery, and a league table.

reference: the classical fits of `gas-1f` and `caesar` to the S&P 500 of the 1990s, at 5%.
recovery: how often a 90% interval holds the true coefficient, on data from the model itself.
table: the mean FZ0 loss of one-day forecasts at 2.5%, on the last 2,000 days of six indices.

Run: python -m experiments.shortfall_models --data DIR [--cases CASE...] [--method smc]
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.markets import parser
from experiments.shortfall_processes import TRUTHS, simulate

# Of the Python code in the repository fgt996/CAESar: its loss, and its seconds on two cores.
PEERS = {"gas-1f": (0.6066, 3.4), "caesar": (0.5640, 10.0)}
SEEDS = 5
RECOVERY_DAYS = 5000
TABLE_ALPHA, TEST_DAYS, REFIT_EVERY = 0.025, 2000, 500


def reference(given: argparse.Namespace) -> pd.DataFrame:
    closes = pd.read_csv(given.data / "indices/sp500.csv", index_col=0, parse_dates=True)["close"]
    y, rows = 100 * np.log(closes).diff().loc["1990":"1999"], {}
    for model, peer in PEERS.items():
        bv.fit(y, model, 0.05, "pinball")  # to compile
        losses, seconds = [], []
        for seed in range(SEEDS):
            begun = time.perf_counter()
            fit = bv.fit(y, model, 0.05, "pinball", seed=seed)
            seconds.append(time.perf_counter() - begun)
            losses.append(float(bv.functions(model).loss(fit.params, y, 0.05)) / len(y))
        rows[model] = [min(losses), max(losses), np.median(seconds), *peer]
    columns = ["best loss", "worst loss", "seconds", "peer's loss", "peer's seconds"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def recovery(given: argparse.Namespace) -> pd.DataFrame:
    tables = {}
    for model, truth in TRUTHS.items():
        summaries = []
        for seed in range(given.replications):
            data = simulate(model, RECOVERY_DAYS, seed)
            exog = data["x"] if model == "realised-es" else None
            fit = bv.fit(data["return"], model, 0.05, given.method, exog=exog)
            own = fit.summary().assign(true=truth, sound=fit.converged)
            own["covers"] = own["true"].between(own["low"], own["high"])
            summaries.append(own.assign(path_error=(fit.var / data["var"] - 1).abs().mean()))
        rows = pd.concat(summaries).groupby("parameter", sort=False)
        means = rows[["true", "estimate", "se", "covers", "sound", "path_error"]].mean()
        tables[model] = means.assign(spread=rows["estimate"].std())
    return pd.concat(tables)


def table(given: argparse.Namespace) -> pd.DataFrame:
    """`har` is updated daily, and the rest refitted on an expanding window."""
    indices = {
        path.stem: pd.read_csv(path, index_col=0, parse_dates=True)
        for path in sorted((given.data / "realised").glob("*.csv"))
    }
    returns, variances = (
        {name: x[own] for name, x in indices.items()} for own in ("return", "rv5")
    )
    joint = {"method": given.method, "refit_every": REFIT_EVERY}
    entrants: dict[str, tuple[str, dict[str, Any]]] = {
        "har, with realised variance": ("har", {"ranges": variances}),
        "har": ("har", {}),
        "gjr-t": ("gjr-t", {"refit_every": REFIT_EVERY}),
        "as-es": ("as-es", joint),
        "gas-1f": ("gas-1f", joint),
        "caesar": ("caesar", joint),
        "realised-es": ("realised-es", joint | {"exog": variances}),
    }
    rows = {}
    for label, (model, options) in entrants.items():
        run = bv.backtest(returns, model, TABLE_ALPHA, TEST_DAYS, **options)
        scores = run.scores.set_index("series")
        rows[label] = {
            **scores["fz0"],
            "mean": scores["fz0"].mean(),
            "hits over expected": scores["ratio"].mean(),
            "flagged days": (run.forecasts["status"] != "ok").sum(),
        }
    return pd.DataFrame(rows).T.sort_values("mean")


CASES = {case.__name__: case for case in (reference, recovery, table)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments.add_argument("--method", default="pinball", help="of the recovery and the table")
    arguments.add_argument("--replications", type=int, default=20, help="of the recovery")
    given = arguments.parse_args()
    warnings.simplefilter("ignore", bv.ConvergenceWarning)  # the tables count them
    warnings.simplefilter("ignore", bv.DataWarning)  # one index has a gap of three weeks
    for name in given.cases:
        print(f"\n{name}\n{CASES[name](given).round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()
