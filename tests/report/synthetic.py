"""Backtests made without fitting, in which each model's VaR is a known multiple of the truth.

Run as a module, it prints the size of a large page and the processor time taken to write it.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayesvar import Backtest, InputError


def forecasts(models, days=1000, series="index", alpha=0.05, seed=0, dates=None, side="long"):
    """`models` maps names to multiples. Returns are normal, with a volatility that drifts."""
    scale = np.exp(0.5 * np.sin(np.arange(days) / 40 + seed))
    returns = scale * np.random.default_rng(seed).standard_normal(days)
    gains = returns if side == "long" else -returns
    frames = []
    for model, multiple in models.items():
        var = multiple * scale * norm.isf(alpha)
        columns = {
            "date": pd.bdate_range("2005-01-03", periods=days) if dates is None else dates,
            "series": [series] * days,
            "model": model,
            "alpha": alpha,
            "return": returns,
            "var": var,
            "var_low": 0.9 * var,
            "var_high": 1.1 * var,
            "es": multiple * scale * norm.pdf(norm.isf(alpha)) / alpha,
            "hit": (gains < -var).astype(int),
            "status": "ok",
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def fail(table, rows):
    table.loc[rows, ["var", "var_low", "var_high", "es"]] = np.nan
    table.loc[rows, ["hit", "status"]] = 0, "failed"
    return table


def no_fit(key):
    raise InputError("These forecasts come from no fit.")


def run_of(*tables, errors=None, method="empirical", last_fit=no_fit, **settings):
    table = pd.concat(tables, ignore_index=True)
    methods = dict.fromkeys(table["model"].unique(), method)
    settings = {"position": "long", "seed": 0, "level": 0.9, "method": methods} | settings
    return Backtest(table, settings, errors or {}, last_fit)


def large_run():
    """12 models on 10 markets, at two levels, over 2,500 days."""
    noise = np.random.default_rng(100).normal(0, 0.08, (12, 2500))
    models = {f"model-{i}": (0.86 + 0.03 * i) * np.exp(noise[i]) for i in range(12)}
    cases = [(market, alpha) for market in range(10) for alpha in (0.01, 0.05)]
    return run_of(*(forecasts(models, 2500, f"market {m}", alpha, m) for m, alpha in cases))


if __name__ == "__main__":
    run, start = large_run(), time.process_time()
    print(f"{len(run.scores)} backtests scored in {time.process_time() - start:.1f} s of CPU")
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        size = run.report(Path(folder) / "report.html").stat().st_size
        print(f"{size / 1e6:.2f} MB written in {time.process_time() - start:.1f} s of CPU")
