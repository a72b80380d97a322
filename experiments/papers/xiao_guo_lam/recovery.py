"""If the chapter's fitted models were true, would its tests find their lags and standard errors?

Each data set is as long as the chapter's, and its shocks are resampled from the market's own.
"""

from functools import partial

import numpy as np
import pandas as pd

import bayesvar as bv
from experiments.papers.harness import Run
from experiments.papers.xiao_guo_lam import published
from experiments.papers.xiao_guo_lam.lags import chosen
from experiments.papers.xiao_guo_lam.weeks import (
    ALPHA,
    at_paper_estimates,
    markets,
    mean_path,
    paper_model,
    weeks,
)

REPLICATIONS, BLOCK, BURN_IN = 200, 50, 200


def recovery(run: Run) -> None:
    blocks = [range(at, at + BLOCK) for at in range(0, REPLICATIONS, BLOCK)]
    orders, errors = [], []
    for market in markets(run):
        fits = pd.concat(
            run.once(f"recovery-{market}-{seeds[0]}", partial(_replicate, run, market, seeds))
            for seeds in ([range(4)] if run.quick else blocks)
        )
        orders.append(_orders(market, fits))
        errors.append(_errors(market, fits))
    run.table("recovery_lags", pd.DataFrame(orders))
    run.table("recovery_errors", pd.concat(errors))


def simulate(market: str, shocks: np.ndarray) -> np.ndarray:
    """The process (41.28) at the published coefficients, driven by these shocks."""
    mean, scale = (np.array(table[market])[:, 0] for table in (published.MEAN, published.SCALE))
    lead = max(len(mean), len(scale))
    returns, sizes = np.zeros((2, lead + len(shocks)))
    for week, shock in enumerate(shocks, lead):
        residual = shock * (scale[0] + scale[:0:-1] @ sizes[week + 1 - len(scale) : week])
        returns[week] = mean[0] + mean[:0:-1] @ returns[week + 1 - len(mean) : week] + residual
        sizes[week] = abs(residual)
    return returns[lead:]


def _shocks(returns: pd.Series, market: str) -> np.ndarray:
    """With a mean of 0 and an alpha-quantile of -1, which make the published VaR the true one."""
    held = at_paper_estimates(returns, market)
    mean = mean_path(held)
    shocks = ((returns - mean) / (held.var + mean)).dropna().to_numpy()
    shocks = shocks - shocks.mean()
    return shocks / -np.quantile(shocks, ALPHA)


def _replicate(run: Run, market: str, seeds: range) -> pd.DataFrame:
    pool, rows = _shocks(weeks(run, market), market), []
    for seed in seeds:
        random = np.random.default_rng([published.MARKETS.index(market), seed])
        shocks = random.choice(pool, BURN_IN + published.WEEKS[market])
        returns = pd.Series(simulate(market, shocks)[BURN_IN:])
        fit = bv.fit(returns, paper_model(market), ALPHA)
        rows.append({**chosen(returns), **fit.params, **fit.se.add_suffix("_se")})
    return pd.DataFrame(rows)


def _orders(market: str, fits: pd.DataFrame) -> dict[str, object]:
    true = published.ORDERS[market]
    found = {name: fits[name] == order for name, order in true.items()}
    events = found | {
        "both": found["mean_lags"] & found["lags"],
        "six_or_more": fits["lags"] >= 6,
    }
    row: dict[str, object] = {"market": market, "replications": len(fits)}
    for name, event in events.items():
        row |= {f"{name}_percent": 100 * event.mean(), f"{name}_mc_error": 100 * event.sem()}
    return row


def _errors(market: str, fits: pd.DataFrame) -> pd.DataFrame:
    table = published.coefficients(market)
    estimates, errors = fits[table.index], fits[table.index + "_se"].to_numpy()
    table = table.assign(
        mean_estimate=estimates.mean(),
        true_sd=estimates.std(),
        true_sd_mc_error=((estimates - estimates.mean()) ** 2).sem() / (2 * estimates.std()),
        mean_of_our_se=errors.mean(axis=0),
    )
    return pd.concat({market: table}, names=["market", "parameter"]).reset_index()
