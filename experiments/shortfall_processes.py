"""The models of VaR and ES as plain loops, written from their equations, and data from them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

BURN_IN = 500
BODY = stats.t(8)  # the shape of the returns that are no hits


class Day(NamedTuple):
    var: float
    es: float
    ret: float
    x: float  # the realised measure


def gas_1f(b: Sequence[float], day: Day, alpha: float) -> tuple[float, float]:
    beta, gamma, var_level, es_level = b
    q, e, y = -day.var, -day.es, day.ret
    k = beta * np.log(day.var / var_level) + gamma * ((y <= q) * y / alpha - e) / e
    return var_level * np.exp(k), es_level * np.exp(k)


def caesar(b: Sequence[float], day: Day, alpha: float) -> tuple[float, float]:
    up, down = max(day.ret, 0), max(-day.ret, 0)
    var = np.dot(b[:5], [1, day.var, up, down, day.es])
    return var, max(np.dot(b[5:], [1, day.es, up, down, day.var]), var)


def expected_log_measure(b: Sequence[float], var: float, ret: float) -> float:
    z = ret / -var
    return float(np.dot(b[8:12], [1, np.log(var), z, z**2]))


def realised_es(b: Sequence[float], day: Day, alpha: float) -> tuple[float, float]:
    z, u = day.ret / -day.var, np.log(day.x) - expected_log_measure(b, day.var, day.ret)
    var = np.exp(np.dot(b[:5], [1, np.log(day.var), z, z**2, u]))
    return var, var + np.dot(b[5:8], [1, day.es - day.var, abs(u)])


STEPS: dict[str, Callable[[Sequence[float], Day, float], tuple[float, float]]] = {
    "gas-1f": gas_1f,
    "caesar": caesar,
    "realised-es": realised_es,
}
# For a level of 5%, and of the size that stock indices give in percent.
TRUTHS = {
    "gas-1f": [0.98, 0.008, 1.6, 2.2],
    "caesar": [0.06, 0.88, 0.05, 0.3, 0.0, 0.15, 0.82, 0.02, 0.55, 0.05],
    "realised-es": [-0.01, 0.96, 0.18, 0.08, 0.17, 0.2, 0.5, 0.2, -1.4, 2.0, 0.15, 0.35, 0.55],
}


def path(
    model: str, b: Sequence[float], y: np.ndarray, x: np.ndarray, alpha: float, var: float
) -> np.ndarray:
    """VaR and ES of each day and the next, from a first VaR of `var` unless the model sets it."""
    rows = [tuple(b[2:]) if model == "gas-1f" else (var, 1.3 * var)]
    for ret, measure in zip(y, x, strict=True):
        rows.append(STEPS[model](b, Day(*rows[-1], ret, measure), alpha))
    return np.array(rows)


def simulate(model: str, days: int, seed: int, alpha: float = 0.05) -> pd.DataFrame:
    """Returns whose true VaR and ES follow the model. A hit's excess over VaR is exponential."""
    random, b, count = np.random.default_rng(seed), TRUTHS[model], BURN_IN + days
    ranks, excesses = random.uniform(size=count), random.exponential(size=count)
    shocks, noise = BODY.ppf(ranks) / -BODY.ppf(alpha), random.normal(size=count)
    rows, var, es = [], 1.6, 2.2
    for rank, excess, shock, error in zip(ranks, excesses, shocks, noise, strict=True):
        ret = -var - (es - var) * excess if rank < alpha else var * shock
        measured = model == "realised-es"
        x = np.exp(expected_log_measure(b, var, ret) + b[-1] * error) if measured else np.nan
        rows.append(Day(var, es, ret, x))
        var, es = STEPS[model](b, rows[-1], alpha)
    return pd.DataFrame(rows[BURN_IN:]).rename(columns={"ret": "return"})
