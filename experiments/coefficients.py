"""Whether each coefficient's 90% interval covers its true value, where the model is exact.

The returns follow a GARCH process in the model's own form, with Student-t(6) errors. The last
rows of a table are 500 days long, for the bias of VaR.

Run: python -m experiments.coefficients [--models as ig] [--prior normal]
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv
from bayesvar.engine.threads import in_parallel

# The prior was tuned on other seeds, with other errors, slopes and middle persistence.
SEED, BURN_IN, DF = 24, 400, 6
ERRORS = stats.t(DF, scale=(1 - 2 / DF) ** 0.5)
MEAN_SIZE = 0.75  # of those errors
# Each persistence, and the share of what it leaves of 1 that goes to the slopes.
NEWS_SHARES = {0.7: 0.6, 0.9: 0.7, 0.95: 0.8}
# Days, persistence and alpha.
CELLS = [*product((750, 2500), NEWS_SHARES, (0.01, 0.05)), (500, 0.9, 0.01), (500, 0.9, 0.05)]
SHORTFALL_CELLS = [*product((750, 2500), [0.9], (0.01, 0.025))]
CELL_NUMBERS = {cell: number for number, cell in enumerate(CELLS + SHORTFALL_CELLS)}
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


def fits(
    model: str, true_model: str, cell: tuple[int, float, float], count: int, prior: str
) -> pd.DataFrame:
    """A row for each data set and quantity. `study` would also work out each fit's whole path."""
    days, persistence, alpha = cell
    quantile = ERRORS.ppf(alpha)
    ratio = ERRORS.expect(ub=quantile, conditional=True) / quantile

    def one(number: int) -> pd.DataFrame:
        rng = np.random.default_rng([SEED, CELL_NUMBERS[cell], number])
        data = process(true_model, persistence, rng, days + 1, alpha)
        fit = bv.fit(data["return"].to_numpy()[:-1], model, alpha, prior=prior, seed=number)
        table, forecast, var = fit.summary(), fit.forecast(), data["var"].iloc[-1]
        for name in ("var", "es"):
            table.loc[name] = forecast[name], np.nan, *forecast[[f"{name}_low", f"{name}_high"]]
        true = data.attrs["params"] | {"es_log_excess": np.log(ratio - 1)}
        true |= {"var": var, "es": ratio * var}
        return table.assign(true=pd.Series(true), flagged=not fit.converged).dropna(subset="low")

    return pd.concat(in_parallel(one, range(count)))


def figures(table: pd.DataFrame) -> pd.Series:
    """Coverage and VaR's bias in percent, and the spread of any ES coefficient."""
    covered = table["true"].between(table["low"], table["high"])
    var = table.loc["var"]
    error = 100 * (var["estimate"] / var["true"] - 1)
    others = {"var bias": error.mean(), "+-": error.sem(), "flagged": var["flagged"].sum()}
    if "es_log_excess" in table.index:  # the posterior's, over that between data sets
        own = table.loc["es_log_excess"]
        others["spread"] = own["se"].mean() / own["estimate"].std()
    return pd.concat([100 * covered.groupby(level=0, sort=False).mean(), pd.Series(others)])


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=400)
    arguments.add_argument("--models", nargs="+", default=[*MODELS, "as-es"])
    arguments.add_argument("--prior", default="weak")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # flagged fits are kept in, and counted
    print(f"A coverage of 90 has a standard error of {30 / chosen.data_sets**0.5:.1f}.")
    for model in chosen.models:
        true_model = model.removesuffix("-es")
        rows = {
            cell: figures(fits(model, true_model, cell, chosen.data_sets, chosen.prior))
            for cell in (CELLS if model == true_model else SHORTFALL_CELLS)
        }
        print(f"\n{model}\n{pd.DataFrame(rows).T.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    main()
