"""Whether each coefficient's 90% interval covers its true value, where the model is exact.

The returns follow a GARCH process in the model's own form, with Student-t(6) errors. The last
row of each table is 500 days long, for the bias of VaR.

Run: python -m experiments.coefficients [--models as ig] [--prior normal]
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv

# The prior was tuned on other seeds, with other errors, slopes and middle persistence.
SEED, BURN_IN, DF = 24, 400, 6
ERRORS = stats.t(DF, scale=(1 - 2 / DF) ** 0.5)
MEAN_SIZE = 0.75  # of those errors
# Each persistence, and the share of what it leaves of 1 that goes to the slopes.
NEWS_SHARES = {0.7: 0.6, 0.9: 0.7, 0.95: 0.8}
CELLS = [*product((750, 2500), NEWS_SHARES), (500, 0.9)]
MODELS = ("sav", "as", "tcav", "ig")


def regimes(model: str, persistence: float) -> np.ndarray:
    """The intercept, persistence and slope of volatility after a fall, and after a rise."""
    left, share = 1 - persistence, NEWS_SHARES[persistence]
    slope = left * share / (1 if model == "ig" else MEAN_SIZE)
    middle = np.array([left * (1 - share), persistence, slope])
    gaps = {"as": [0, 0, 0.6 * slope], "tcav": [0.3 * middle[0], left / 4, 0.6 * slope]}
    gap = np.array(gaps.get(model, [0, 0, 0]))
    return np.array([middle + gap, middle - gap])


def process(
    model: str, persistence: float, rng: np.random.Generator, days: int, alpha: float
) -> pd.DataFrame:
    degree, terms = 1 + (model == "ig"), regimes(model, persistence)
    errors, states = ERRORS.rvs(BURN_IN + days, random_state=rng), [1.0]
    down, up = terms.tolist()
    for error in errors[:-1].tolist():
        intercept, kept, slope = down if error <= 0 else up
        states.append(intercept + (kept + slope * abs(error) ** degree) * states[-1])
    sd, quantile = np.array(states) ** (1 / degree), -ERRORS.ppf(alpha)
    table = pd.DataFrame({"return": sd * errors, "var": sd * quantile})[BURN_IN:]
    true = pd.DataFrame(terms, ["_down", "_up"], ["intercept", "persistence", "slope"])
    true[["intercept", "slope"]] *= quantile**degree
    split = {"as": ["slope"], "tcav": list(true)}.get(model, [])
    table.attrs["params"] = {
        name + regime * (name in split): value for (regime, name), value in true.stack().items()
    }
    return table


def cell(model: str, days: int, persistence: float, alpha: float, **options: object) -> pd.Series:
    own = partial(process, model, persistence)
    found = bv.study(own, model, days=days, alpha=alpha, seed=SEED + days, **options)
    summary = found.summary().set_index("quantity")
    error = 100 * (found.results["var"] / found.results["true_var"] - 1)
    others = {"var bias": error.mean(), "+-": error.sem(), "flagged": summary["flagged"].max()}
    return pd.concat([100 * summary["coverage"][:"var"], pd.Series(others)])


def shortfall(**options: object) -> pd.DataFrame:
    """The posterior's spread of the ES coefficient, over its estimate's between data sets."""
    own, rows = partial(process, "as", 0.9), {}
    for days, alpha in product((750, 2500), (0.01, 0.025)):
        quantile = ERRORS.ppf(alpha)
        true = np.log(ERRORS.expect(ub=quantile, conditional=True) / quantile - 1)
        found = bv.study(own, "as-es", days=days, alpha=alpha, seed=SEED + days, **options)
        fits = found.coefficients.query("parameter == 'es_log_excess'")
        results, summary = found.results, found.summary().set_index("quantity")
        rows[days, alpha] = {
            "spread": fits["se"].mean() / fits["estimate"].std(),
            "covers": 100 * ((fits["low"] <= true) & (true <= fits["high"])).mean(),
            "var covers": 100 * summary["coverage"]["var"],
            "persistence covers": 100 * summary["coverage"]["persistence"],
            "flagged": (results["status"] != "ok").sum(),
        }
        es = results["true_var"] * (1 + np.exp(true))
        rows[days, alpha]["es covers"] = (
            100 * es.between(results["es_low"], results["es_high"]).mean()
        )
        rows[days, alpha]["es bias"] = 100 * (results["es"] / es - 1).mean()
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=400)
    arguments.add_argument("--models", nargs="+", default=[*MODELS, "as-es"])
    arguments.add_argument("--prior", default="weak")
    chosen = arguments.parse_args()
    options = {"replications": chosen.data_sets, "prior": chosen.prior}
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # flagged fits are kept in, and counted
    print(f"A coverage of 90 has a standard error of {30 / chosen.data_sets**0.5:.1f}.")
    for model in chosen.models:
        if model == "as-es":
            print(f"\n{model}\n{shortfall(**options).round(2).to_string()}", flush=True)
            continue
        rows = {
            (days, persistence, alpha): cell(model, days, persistence, alpha, **options)
            for (days, persistence), alpha in product(CELLS, (0.01, 0.05))
        }
        print(f"\n{model}\n{pd.DataFrame(rows).T.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
