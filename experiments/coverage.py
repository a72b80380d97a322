"""Whether the 90% interval covers the next day's true VaR, with and without calibration, and ES.

Run: python -m experiments.coverage
"""

import argparse
import itertools
import warnings

import pandas as pd

import bayesvar as bv

# The process, the model that matches it, and the training days.
PAPER, GARCH = ("gcc", "tcav", 2000), ("em", "ig", 1000)
STUDIES = ((PAPER, True), (GARCH, True), (PAPER, False))  # and whether to calibrate


def one_data_set(
    process: str, model: str, days: int, alpha: float, calibrate: bool, seed: int
) -> dict[str, float]:
    truth = bv.simulate(process, days + 1, alpha, seed)
    fit = bv.fit(truth["return"].iloc[:-1], model, alpha, calibrate=calibrate, seed=seed)
    forecast = fit.forecast(level=0.9)
    return {
        "covers": forecast["var_low"] <= truth["var"].iloc[-1] <= forecast["var_high"],
        "path_error": (fit.var - truth["var"]).abs().mean(),
        "power": fit.diagnostics["power"],
        "flagged": not fit.converged,
    }


def shortfall(model: str, seed: int) -> dict[str, float]:
    truth = bv.simulate("gcc", 2001, 0.025, seed)
    fit, es = bv.fit(truth["return"].iloc[:-1], model, 0.025, seed=seed), truth["es"].iloc[-1]
    forecast = fit.forecast(level=0.9)
    return {
        "covers": forecast["es_low"] <= es <= forecast["es_high"],
        "error": forecast["es"] / es - 1,
        "flagged": not fit.converged,
    }


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=400)
    count = arguments.parse_args().data_sets
    warnings.simplefilter("ignore", bv.ConvergenceWarning)  # counted below, and kept in
    for (design, calibrate), alpha in itertools.product(STUDIES, (0.01, 0.05)):
        results = pd.DataFrame(one_data_set(*design, alpha, calibrate, i) for i in range(count))
        mean, error = results.mean(), results.sem()
        print(
            f"{design}, alpha={alpha}, calibrate={calibrate}: covers {mean['covers']:.1%} "
            f"(+-{error['covers']:.1%}), path error {mean['path_error']:.4f} "
            f"(+-{error['path_error']:.4f}), power {mean['power']:.3f} "
            f"(sd {results['power'].std():.3f}), {results['flagged'].sum()} flagged",
            flush=True,
        )
    for model in ("tcav-es", "tcav-es(form='additive')"):
        results = pd.DataFrame(shortfall(model, i) for i in range(count // 2))
        mean, error = results.mean(), results.sem()
        print(
            f"2.5% ES of {model}, {len(results)} data sets: covers {mean['covers']:.1%} "
            f"(+-{error['covers']:.1%}), mean error {mean['error']:+.1%} "
            f"(+-{error['error']:.1%}), {results['flagged'].sum()} flagged",
            flush=True,
        )


if __name__ == "__main__":
    main()
