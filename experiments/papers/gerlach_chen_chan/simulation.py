"""Table 1: the estimators of threshold CAViaR, on data whose coefficients are known."""

import numpy as np
import pandas as pd

from experiments.papers.gerlach_chen_chan import theory
from experiments.papers.gerlach_chen_chan.published import beside_published
from experiments.papers.gerlach_chen_chan.replications import DAYS, replications
from experiments.papers.harness import Run

NAMES = [f"{c}_{side}" for side in ("down", "up") for c in ("intercept", "persistence", "slope")]
# The paper models the negative quantile, which turns the sign of all but the persistence.
SIGNS = np.array([-1, 1, -1, -1, 1, -1])
PATH_ERRORS = {"mad": "MAD", "medad": "MedAD", "rmse": "RMSE"}
THEORY_DAYS = 300_000


def table1(run: Run) -> None:
    fits = replications(run).set_index("seed")
    summaries, contrasts = [], []
    for alpha, at_level in fits.groupby("alpha"):
        truth = _with_differences(pd.DataFrame([theory.true_coefficients(alpha)])).iloc[0]
        truth["forecast-truth"] = 0
        classical = _quantities(at_level[at_level["estimator"] == "classical"])
        expected = theory.large_sample_path_error(alpha, DAYS, DAYS if run.quick else THEORY_DAYS)
        for estimator, own in at_level.groupby("estimator", sort=False):
            keys, quantities = {"alpha": alpha, "estimator": estimator}, _quantities(own)
            summaries += [
                keys | _summary(values, truth.get(name)) for name, values in quantities.items()
            ]
            contrast = _contrast(quantities, classical, truth) | _extremes(quantities)
            contrasts.append(keys | contrast | {"path_rms_theory": expected} | _intervals(own))
    keys = ["alpha", "estimator", "quantity"]
    run.table("table1", beside_published(pd.DataFrame(summaries), "table1", keys))
    run.table("table1_contrasts", pd.DataFrame(contrasts))


def _with_differences(coefficients: pd.DataFrame) -> pd.DataFrame:
    b = coefficients.set_axis([f"b{i}" for i in range(1, 7)], axis=1)
    return b.assign(**{f"b{i}-b{i + 3}": b[f"b{i}"] - b[f"b{i + 3}"] for i in (1, 2, 3)})


def _quantities(fits: pd.DataFrame) -> pd.DataFrame:
    """The rows of the paper's table as columns, for each data set, with the paper's signs."""
    table = _with_differences(fits[NAMES] * SIGNS)
    table["forecast"], table["truth"] = -fits["var"], -fits["true_var"]
    table["forecast-truth"] = table["forecast"] - table["truth"]
    return table.join(fits[list(PATH_ERRORS)].rename(columns=PATH_ERRORS))


def _summary(values: pd.Series, true: float | None) -> dict[str, object]:
    """As in the paper, the spread is about the true value wherever there is one."""
    squares = (values - (values.mean() if true is None else true)) ** 2
    std = squares.mean() ** 0.5
    return {
        "quantity": values.name,
        "true": true,
        "mean": values.mean(),
        "mean_mcse": values.sem(),
        "std": std,
        "std_mcse": squares.sem() / (2 * std),
    }


def _contrast(own: pd.DataFrame, classical: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """Errors over the classical estimator's. The data sets are shared, so the errors are paired."""
    ours, theirs = ((table[truth.index] - truth) ** 2 for table in (own, classical))
    closer = (ours.mean() < theirs.mean()).drop("forecast-truth")
    pairs = {
        "mad": (own["MAD"], classical["MAD"]),
        "forecast_mse": (ours["forecast-truth"], theirs["forecast-truth"]),
    }
    figures = {"more_precise_of_9": closer.sum()}
    for name, (top, bottom) in pairs.items():
        ratio = figures[f"{name}_ratio"] = top.mean() / bottom.mean()
        figures[f"{name}_ratio_mcse"] = (top - ratio * bottom).sem() / bottom.mean()
    return figures


def _extremes(own: pd.DataFrame) -> dict[str, float]:
    """Squared errors have a long tail, and one data set can make a whole figure."""
    misses = own["forecast-truth"].abs().sort_values()
    return {
        "worst_forecast_miss": misses.iloc[-1],
        "forecast_rms_of_rest": misses.iloc[:-1].pow(2).mean() ** 0.5,
        "path_rms": own["RMSE"].pow(2).mean() ** 0.5,
    }


def _intervals(fits: pd.DataFrame) -> dict[str, float]:
    """How often the 90% interval holds the true VaR. Flagged fits are counted, and kept in."""
    banded = fits.dropna(subset="var_low")
    covers = banded["true_var"].between(banded["var_low"], banded["var_high"]).astype(float)
    return {
        "covers": covers.mean(),
        "covers_mcse": covers.sem(),
        "data_sets": len(fits),
        "flagged": (~fits["converged"]).sum(),
    }
