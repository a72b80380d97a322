"""Tables 1 and 2: indirect GARCH fitted to data sets from a Gaussian GARCH(1, 1)."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv
from experiments.papers.engle_manganelli.design import LEVELS, beside, published
from experiments.papers.harness import Run

DATA_SETS, DAYS, BLOCK = 1000, 3000, 50
LEAST_PERSISTENCE = 0.5  # Table 2 leaves out the fits below this
RESAMPLES = 1000


def truth(alpha: float) -> dict[str, float]:
    squared = stats.norm.ppf(alpha) ** 2
    return {"intercept": 0.3 * squared, "persistence": 0.9, "slope": 0.05 * squared}


def replicate(seeds: range) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        returns = bv.simulate("em", DAYS, seed=seed)["return"]
        for alpha in LEVELS:
            fit = bv.fit(returns, "ig", alpha, "pinball")
            excess = fit.loss - bv.fix(returns, "ig", truth(alpha), alpha).loss
            checks = {"converged": fit.converged, "excess_loss": excess}
            rows.append({"seed": seed, "alpha": alpha, **fit.params, **checks})
    return pd.DataFrame(rows)


def summarise(fits: pd.DataFrame, alpha: float, name: str) -> dict[str, float]:
    values, true = fits[name].to_numpy(), truth(alpha)[name]
    resampled = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    return {
        "fits": len(values),
        "true": true,
        "mean": values.mean(),
        "mean_mcse": fits[name].sem(),
        "median": np.median(values),
        "median_mcse": np.median(resampled, axis=1).std(),
        "variance": fits[name].var(),
        "variance_mcse": resampled.var(axis=1).std(),
        "flagged": (~fits["converged"]).sum(),
        # The lowest loss is at most the truth's, so each of these is a search that failed.
        "worse_than_truth": (fits["excess_loss"] > 0).sum(),
    }


def tables1and2(run: Run) -> None:
    count = 4 if run.quick else DATA_SETS
    fits = pd.concat(
        run.once(f"simulation-{first}", partial(replicate, range(count)[first : first + BLOCK]))
        for first in range(0, count, BLOCK)
    )
    samples = {
        "all": fits,
        "trimmed": fits[fits["persistence"] >= LEAST_PERSISTENCE],
        # Not in the paper, which prints no negative estimate.
        "positive": fits[(fits[list(truth(0.01))] >= 0).all(axis=1)],
    }
    rows = [
        {"sample": sample, "alpha": alpha, "coefficient": name, **summarise(own, alpha, name)}
        for sample, kept in samples.items()
        for alpha, own in kept.groupby("alpha")
        for name in truth(alpha)
    ]
    keys = ["sample", "alpha", "coefficient"]
    run.table("tables1and2", beside(pd.DataFrame(rows), published("tables1and2"), keys))
