"""Learn the prior that `har` comes with, from the panel's days before 2015, and write its file.

It starts from a prior that knows no market: Student-t(4) returns, and no weight on any signal.

Run: python -m experiments.har_prior --data DIR
"""

from pathlib import Path

import numpy as np

import bayesvar as bv
from bayesvar.forecasters import har
from bayesvar.forecasters.har.learning import ALPHAS
from bayesvar.forecasters.har.prior import tabulated, usual_level
from experiments.markets import panel, parser

LAST_DAY, MIN_DAYS, ROUNDS = "2014-12-31", 400, 2
# At this width a typical value of each signal moves VaR by about 4%. `level` is first.
WIDTHS = (0.15, 1.0, 0.7, 0.1, 0.4, 0.9, 0.25, 0.3, 0.5)


def neutral() -> bv.LearntPrior:
    means = [[usual_level(alpha)] + [0] * (len(WIDTHS) - 1) for alpha in ALPHAS]
    tables = means, [WIDTHS] * len(ALPHAS), [(0.4, 20, 1.3)] * len(ALPHAS)
    return bv.LearntPrior(ALPHAS, *(tabulated(np.array(x)) for x in tables), 0, 0, None)


def main() -> None:
    arguments = parser(__doc__)
    shipped = Path(har.__file__).with_name("prior.json")
    arguments.add_argument("--out", type=Path, default=shipped)
    options = arguments.parse_args()
    returns, ranges = panel(options.data, LAST_DAY, MIN_DAYS)
    prior = neutral()
    for _ in range(ROUNDS):
        prior = bv.learn_prior(returns, "har", ranges=ranges, start=prior, progress=True)
    prior.save(options.out)
    print(f"Wrote {prior} to {options.out}.")


if __name__ == "__main__":
    main()
