"""Print how often each test rejects at 5%: the table in docs/evaluation.md. Takes minutes."""

import numpy as np
import pandas as pd
from conftest import Garch

from bayesvar.evaluation import score

CORRECT_PATHS, CONSTANT_PATHS = 2000, 200


def rejection_rates(returns, var, es, alpha):
    paths = enumerate(zip(returns, var, es, strict=True))
    p = pd.DataFrame(score(y, v, alpha, e, seed) for seed, (y, v, e) in paths).filter(like="_p")
    return 100 * (p <= 0.05).sum() / p.count()


if __name__ == "__main__":
    rates = {}
    for days, alpha in [(250, 0.01), (500, 0.01), (500, 0.05)]:
        paths = Garch(days, alpha, CORRECT_PATHS)
        rates["correct", days, alpha] = rejection_rates(paths.returns, paths.var, paths.es, alpha)
    for days, alpha in [(500, 0.01), (2500, 0.01)]:
        returns = Garch(days, alpha, CONSTANT_PATHS).returns
        var = np.full_like(returns, -np.quantile(returns, alpha))
        es = np.full_like(returns, -returns[returns < -var].mean())
        rates["constant", days, alpha] = rejection_rates(returns, var, es, alpha)
    print(pd.DataFrame(rates).round(1))
