"""`ensemble` against arch's GJR-GARCH-t, refitted every 50 days, with training from 2001.

The design was settled on the ten markets over 2,500 days from 2005-01-11. The other three
indices, and the years after 2015, were not used for that.

Run: python -m experiments.ensemble --data DIR
"""

import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import stats

import bayesvar as bv
from experiments.markets import TEN, market, parser, with_test_days

OTHERS = ("nasdaq_composite", "straits_times", "shanghai_composite")
ALPHAS, TEST_DAYS, REFIT_EVERY = (0.01, 0.025, 0.05), 2500, 50


def gjr_t(returns: pd.Series, test_days: int) -> dict[float, pd.DataFrame]:
    """arch's VaR and ES at each level."""
    model, blocks = arch_model(returns.to_numpy(), p=1, o=1, q=1, dist="t"), []
    for stop in range(len(returns) - test_days, len(returns), REFIT_EVERY):
        fit = model.fit(disp="off", last_obs=stop, show_warning=False)
        variance = fit.forecast(start=stop - 1).variance.to_numpy()[:-1, 0][:REFIT_EVERY]
        blocks += [(fit.params["mu"], v**0.5, fit.params["nu"]) for v in variance]
    mean, sd, nu = np.array(blocks).T
    scale, figures = sd * np.sqrt(1 - 2 / nu), {}
    for alpha in ALPHAS:
        q = stats.t.ppf(alpha, nu)
        tail = stats.t.pdf(q, nu) * (nu + q**2) / ((nu - 1) * alpha)
        figures[alpha] = pd.DataFrame({"var": -mean - scale * q, "es": scale * tail - mean})
    return figures


def against_arch(returns: pd.Series, test_days: int) -> list[dict[str, float]]:
    scores = bv.backtest(returns, "ensemble", ALPHAS, test_days).scores.set_index("alpha")
    rows = []
    for alpha, theirs in gjr_t(returns, test_days).items():
        ours = scores.loc[alpha]
        other = bv.evaluate(returns.to_numpy()[-test_days:], theirs["var"], alpha, theirs["es"])
        rows.append(
            {
                "alpha": alpha,
                "loss ratio": ours["loss"] / other["loss"],
                "hit ratio": ours["ratio"],
                "arch's hit ratio": other["ratio"],
                "FZ0 less arch's": ours["fz0"] - other["fz0"],
                "flagged days": ours["flagged"],
            }
        )
    return rows


def main() -> None:
    data = parser(__doc__).parse_args().data
    warnings.simplefilter("ignore")  # flagged days are counted, and kept in
    whole = [market(data, name) for name in (*TEN, *OTHERS)]
    studies = {
        "the ten markets": [(with_test_days(data, name, TEST_DAYS), TEST_DAYS) for name in TEN],
        "the other three": [(with_test_days(data, name, TEST_DAYS), TEST_DAYS) for name in OTHERS],
        "after 2015": [(y, len(y.loc["2016":])) for y in whole if len(y.loc["2016":])],
    }
    for title, markets in studies.items():
        rows = pd.DataFrame(row for y, days in markets for row in against_arch(y, days))
        print(f"{title} ({len(markets)}):\n{rows.groupby('alpha').mean().round(4)}", flush=True)


if __name__ == "__main__":
    main()
