"""Equations 24 to 33: our 5% estimates, and what the printed ones do on the same days."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.yu_li_jin.design import DIRECT, MARKETS, TEST_DAYS, markets, published

ALPHA = 0.05
# Intercept, persistence and slope of each regime or component, then the threshold or the weight.
COEFFICIENTS = [f"b{number}" for number in range(1, 8)]


def recursion(residuals: np.ndarray, model: str, b: np.ndarray) -> np.ndarray:
    """A plain loop, since `bv.fix` refuses a threshold outside the quartiles, as some are."""
    var = [-stats.norm.ppf(ALPHA) * residuals[:-TEST_DAYS].std()]
    for x in residuals[:-1]:
        first, second = np.sqrt(b[:6].reshape(2, 3) @ [1, var[-1] ** 2, x**2])
        share = b[6] if model == "mixture-garch" else x <= b[6]
        var.append(share * first + (1 - share) * second)
    return np.array(var)


def in_sample(returns: np.ndarray, var: np.ndarray) -> dict[str, float]:
    excess = returns + var
    return {
        "hit_percent_in": 100 * np.mean(excess < 0),
        "loss_in": excess @ (ALPHA - (excess < 0)),
    }


def printed(returns: pd.Series, row: pd.Series) -> dict[str, object]:
    """A printed equation, whose returns are fractions, in percent."""
    last_unit = 100 if row["model"] == "threshold-garch" else 1
    b = row[COEFFICIENTS].to_numpy(float) * [1e4, 1, 1, 1e4, 1, 1, last_unit]
    ar = row["ar"] if pd.notna(row["ar"]) else ""
    residuals = signal.lfilter([1, *(-float(weight) for weight in ar.split())], 1, returns)
    var = recursion(residuals, row["model"], b)
    return {
        **dict(zip(COEFFICIENTS, b, strict=True)),
        "delay": 1 if row["model"] == "threshold-garch" else np.nan,
        "ar": ar,
        **in_sample(residuals[:-TEST_DAYS], var[:-TEST_DAYS]),
        "hits_out": (residuals < -var)[-TEST_DAYS:].sum(),
    }


def estimated(returns: pd.Series, series: str, model: str) -> pd.DataFrame:
    training = returns.iloc[:-TEST_DAYS]
    fit = bv.fit(training, model, ALPHA, ar=MARKETS[series].ar)
    row = {
        **dict(zip(COEFFICIENTS, fit.params, strict=False)),
        "delay": fit.params.get("delay", np.nan),
        "ar": " ".join(f"{weight:.4f}" for weight in fit.params.filter(regex="^ar_")),
        **in_sample(training.to_numpy(), fit.var.to_numpy()),
    }
    return pd.DataFrame([row])


def equations(run: Run) -> None:
    theirs = published("equations").set_index(["series", "model"], drop=False)
    stated = published("tables2and4").set_index(["alpha", "series", "model"])["hits_published"]
    rows = []
    for series, returns in markets(run).items():
        low, high = returns.iloc[:-TEST_DAYS].quantile([0.25, 0.75])
        shared = {"series": series, "days": len(returns), "quartile_1": low, "quartile_3": high}
        for model in DIRECT:
            ours = run.once(f"fit-{series}-{model}", partial(estimated, returns, series, model))
            rows.append(shared | {"model": model, "source": "ours"} | ours.iloc[0].to_dict())
            rows.append(
                shared
                | {"model": model, "source": "printed"}
                | printed(returns, theirs.loc[series, model])
                | {"hits_out_published": stated[ALPHA, series, model]}
            )
    run.table("equations", pd.DataFrame(rows))
