"""Whether the 90% interval covers the next day's true VaR, and its ES.

Run: python -m experiments.coverage
"""

import argparse
import warnings

import bayesvar as bv

# The process, the model that matches it, and the training days.
STUDIES = (("gcc", "tcav", 2000), ("em", "ig", 1000))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=400)
    count = arguments.parse_args().data_sets
    warnings.simplefilter("ignore", bv.ConvergenceWarning)  # counted below, and kept in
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


if __name__ == "__main__":
    main()
