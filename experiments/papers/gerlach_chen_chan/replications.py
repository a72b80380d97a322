"""The fits behind Table 1: each estimator on each simulated data set."""

from functools import partial
from typing import Any

import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run

LEVELS = (0.01, 0.05)
DAYS, DATA_SETS, QUICK_DATA_SETS = 2000, 400, 2
BLOCK = 20  # data sets between saves
ESTIMATORS: dict[str, dict[str, Any]] = {
    "bayesian": {"calibrate": False, "prior": "flat"},
    "classical": {"method": "pinball"},
    "calibrated": {"prior": "normal"},
}


def replications(run: Run) -> pd.DataFrame:
    """A row for each estimator, level and data set. All estimators see the same data sets."""
    seeds = range(QUICK_DATA_SETS if run.quick else DATA_SETS)
    return pd.concat(
        (
            run.once(f"table1/{name}-{first}", partial(_block, name, seeds[first : first + BLOCK]))
            for first in seeds[::BLOCK]
            for name in ESTIMATORS
        ),
        ignore_index=True,
    )


def _block(estimator: str, seeds: range) -> pd.DataFrame:
    return pd.DataFrame(_replicate(estimator, alpha, seed) for alpha in LEVELS for seed in seeds)


def _replicate(estimator: str, alpha: float, seed: int) -> dict[str, Any]:
    truth = bv.simulate("gcc", DAYS + 1, alpha, seed)
    fit = bv.fit(truth["return"].iloc[:-1], "tcav", alpha, seed=seed, **ESTIMATORS[estimator])
    error = (fit.var - truth["var"].iloc[:-1]).abs()
    return {
        "estimator": estimator,
        "alpha": alpha,
        "seed": seed,
        **fit.params,
        **fit.forecast(level=0.9)[["var", "var_low", "var_high"]],
        "true_var": truth["var"].iloc[-1],
        "mad": error.mean(),
        "medad": error.median(),
        "rmse": error.pow(2).mean() ** 0.5,
        "converged": fit.converged,
    }
