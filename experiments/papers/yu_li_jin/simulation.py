"""Table 1: each direct-VaR model fitted to data sets from its own process, at 5%."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.yu_li_jin.design import published

ALPHA, DAYS, BLOCK = 0.05, 1000, 50
SQUARED = stats.norm.ppf(ALPHA) ** 2
THRESHOLD_TRUTH = [0.2 * SQUARED, 0.3, 0.25 * SQUARED, 0.1 * SQUARED, 0.4, 0.15 * SQUARED, 0, 1]
MIXTURE_TRUTH = [0.1 * SQUARED, 0.4, 0.1 * SQUARED, 0.5 * SQUARED, 0.3, 0.2 * SQUARED, 0.3]
LONG_SERIES = 200_000  # days, over which the asymptotic covariance is averaged


class Design(NamedTuple):
    process: str
    model: str
    truth: list[float]
    data_sets: int


DESIGNS = {
    "threshold": Design("ylj-threshold", "threshold-garch", THRESHOLD_TRUTH, 1500),
    "mixture": Design("ylj-mixture", "mixture-garch", MIXTURE_TRUTH, 1500),
    # Not in the paper: it shows what normalising the loss by regime does.
    "plain": Design("ylj-threshold", "threshold-garch(normalised=False)", THRESHOLD_TRUTH, 200),
}


def replicate(design: Design, seeds: range) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        days = bv.simulate(design.process, DAYS + 1, ALPHA, seed)
        training, last = days.iloc[:DAYS], days.iloc[DAYS]
        fit = bv.fit(training["return"], design.model, ALPHA)
        at_truth = bv.fix(training["return"], design.model, design.truth, ALPHA)
        figures = {
            "converged": fit.converged,
            "var": fit.forecast()["var"],
            "true_var": last["var"],
            "return": last["return"],
            "path_error": (fit.var / training["var"] - 1).abs().mean(),
            "excess_loss": fit.loss - at_truth.loss,
        }
        rows.append({"seed": seed, **fit.params, **figures})
    return pd.DataFrame(rows)


def asymptotic_sd(days: int) -> pd.Series:
    """The spread that theory gives the estimates on 1,000 days, were threshold and delay known."""
    returns = bv.simulate("ylj-threshold", days, ALPHA)["return"]
    covariance = bv.fix(returns, "tig", THRESHOLD_TRUTH[:6], ALPHA).covariance("1999")
    return pd.Series(np.sqrt(np.diag(covariance) * days / DAYS), covariance.index)


def summarise(fits: pd.DataFrame, design: Design) -> pd.DataFrame:
    coefficients = fits.loc[:, :"converged"].drop(columns=["seed", "converged"])
    if "delay" in coefficients:
        coefficients["delay"] = coefficients["delay"].round()
    true = dict(zip(coefficients, design.truth, strict=True)) | {"hit_percent": 100 * ALPHA}
    quantities = coefficients.assign(
        hit_percent=100.0 * (fits["return"] < -fits["var"]),
        forecast_over_truth=fits["var"] / fits["true_var"],
        path_error=fits["path_error"],
        beats_truth=1.0 * (fits["excess_loss"] < 0),
    )
    columns = {
        "fits": quantities.count(),
        "flagged": (~fits["converged"]).sum(),
        "true": pd.Series(true),
        "mean": quantities.mean(),
        "mean_mcse": quantities.sem(),
        "median": quantities.median(),
        "sd": quantities.std(),
    }
    return pd.DataFrame(columns, quantities.columns.rename("quantity"))


def table1(run: Run) -> None:
    theory = asymptotic_sd(20 * DAYS if run.quick else LONG_SERIES)
    tables = {}
    for name, design in DESIGNS.items():
        if run.quick and name == "plain":
            continue  # it is one more model to compile
        seeds = range(3 if run.quick else design.data_sets)
        fits = pd.concat(
            run.once(f"{name}-{first}", partial(replicate, design, seeds[first : first + BLOCK]))
            for first in seeds[::BLOCK]
        )
        tables[name] = summarise(fits, design).assign(sd_asymptotic=theory)
    table = pd.concat(tables, names=["design"]).reset_index()
    run.table("table1", table.merge(published("table1"), "left", ["design", "quantity"]))
