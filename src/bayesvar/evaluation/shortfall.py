"""Backtests of expected shortfall (ES). Each takes the days that have a positive ES."""

import numpy as np

from bayesvar.evaluation.losses import Figures, Floats, Undefined, find_hits, fz0_loss
from bayesvar.evaluation.monte_carlo import monte_carlo_p

# With fewer, over 1% of the resamples repeat one value and have no spread.
MIN_BOOTSTRAP_HITS = 5


def shortfall_scores(returns: Floats, var: Floats, es: Floats, alpha: float) -> Figures:
    """The mean FZ0 loss, and Acerbi and Szekely's Z2, which weighs the hits' number and size."""
    return {
        "fz0": fz0_loss(returns, var, es, alpha).mean(),
        "z2": 1 - np.sum(-returns / es, where=find_hits(returns, var)) / (alpha * returns.size),
    }


def tail_size(returns: Floats, var: Floats, es: Floats) -> Figures:
    """Acerbi and Szekely's Z1, which weighs the size of the hits alone."""
    return {"z1": -_residuals(returns, var, es).mean()}


def mcneil_frey(returns: Floats, var: Floats, es: Floats, seed: int) -> Figures:
    """Test by bootstrap that losses on hit days average ES, against their being larger.

    McNeil and Frey divide by a volatility forecast. ES stands in for it, since it is
    proportional to volatility and comes with every model.
    """
    residuals = _residuals(returns, var, es)
    hits = residuals.size
    if hits < MIN_BOOTSTRAP_HITS:
        raise Undefined(f"the bootstrap needs {MIN_BOOTSTRAP_HITS} hits and has {hits}")
    if np.ptp(residuals) < 1e-12:
        raise Undefined("every hit is the same multiple of its ES")
    statistic = float(_t_ratio(residuals))
    centred = residuals - residuals.mean()

    def simulate(rng: np.random.Generator, draws: int) -> Floats:
        return _t_ratio(centred[rng.integers(hits, size=(draws, hits))])

    return {"mf": statistic, "mf_p": monte_carlo_p(statistic, simulate, hits, seed)}


def _residuals(returns: Floats, var: Floats, es: Floats) -> Floats:
    hit = find_hits(returns, var)
    if not hit.any():
        raise Undefined("there are no hits")
    return -returns[hit] / es[hit] - 1


def _t_ratio(samples: Floats) -> Floats:
    error = samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
    return samples.mean(axis=-1) / np.maximum(error, 1e-100)
