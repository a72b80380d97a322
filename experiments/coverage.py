"""Whether the 90% interval covers the next day's true VaR, and its ES.

Run: python -m experiments.coverage [--only as|har|papers]...
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesvar as bv
from bayesvar.engine.threads import in_parallel
from experiments.processes import ALPHAS, PROCESSES

# The calibration's allowances were set on data sets from the seeds 0 and 1000.
SEED, LENGTHS, BAND = 1, (500, 2500), ["var", "var_low", "var_high"]
# The process, the model that matches it, and the training days.
STUDIES = (("gcc", "tcav", 2000), ("em", "ig", 1000))


def cell(model: str, returns: np.ndarray, true: np.ndarray, alpha: float) -> str:
    """Coverage, and in brackets the mean relative error."""
    var, low, high = np.transpose(
        in_parallel(
            lambda i: bv.fit(returns[:, i], model, alpha, seed=i).forecast()[BAND], range(len(true))
        )
    )
    return f"{np.mean((low <= true) & (true <= high)):.1%} ({np.mean(var / true - 1):+.0%})"


def table(model: str, count: int) -> None:
    rows: dict[str, dict[tuple[int, float], str]] = {name: {} for name in PROCESSES}
    for number, (name, process) in enumerate(PROCESSES.items()):
        for days in LENGTHS:
            returns, truths = process(np.random.default_rng([SEED, days, number]), days, count)
            for alpha, true in zip(ALPHAS, truths, strict=True):
                rows[name][days, alpha] = cell(model, returns, true, alpha)
    print(f"{model}\n{pd.DataFrame(rows).T.to_string()}", flush=True)


def papers(count: int) -> None:
    for process, model, days in STUDIES:
        for alpha in (0.01, 0.05):
            found = bv.study(process, model, replications=count, days=days, alpha=alpha)
            rows, power = found.summary().set_index("quantity").T, found.results["power"]
            var, path = rows["var"], rows["path_mae"]
            print(
                f"{process} by {model}, {days} days, alpha={alpha}: covers "
                f"{var['coverage']:.1%} (+-{var['coverage_mcse']:.1%}), path error "
                f"{path['mean']:.4f} (+-{path['mean_mcse']:.4f}), power {power.mean():.3f} "
                f"(sd {power.std():.3f}), {var['flagged']} flagged, {var['failed']} failed",
                flush=True,
            )
    for model in ("tcav-es", "tcav-es(form='additive')"):
        found = bv.study("gcc", model, replications=count // 2, alpha=0.025)
        es = found.summary().set_index("quantity").T["es"]
        error = found.results["es"] / found.results["true_es"] - 1
        print(
            f"2.5% ES of {model}, {es['used']} data sets: covers {es['coverage']:.1%} "
            f"(+-{es['coverage_mcse']:.1%}), mean error {error.mean():+.1%} "
            f"(+-{error.sem():.1%}), {es['flagged']} flagged, {es['failed']} failed",
            flush=True,
        )


def main() -> None:
    parts = {"as": partial(table, "as"), "har": partial(table, "har"), "papers": papers}
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=400)
    arguments.add_argument("--only", action="append", choices=list(parts))
    options = arguments.parse_args()
    warnings.simplefilter("ignore", bv.BayesvarWarning)  # flagged fits and shocks are kept in
    for name in options.only or parts:
        parts[name](options.data_sets)


if __name__ == "__main__":
    main()
