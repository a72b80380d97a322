"""Returns whose true VaR is known: the papers' simulation designs, and any CAViaR model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesvar.checks import check_alpha, check_choice, check_count
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import Exog, ModelLike, Params
from bayesvar.models.student import normal_var_es, student_var_es

# Days simulated and thrown away, so that the first day kept does not remember the start.
BURN_IN = 500
BISECTIONS = 50


class Paths(NamedTuple):
    returns: np.ndarray
    var: np.ndarray
    es: np.ndarray


@dataclass(frozen=True)
class Errors:
    """Errors of variance 1: Student-t, or normal if the degrees of freedom are infinite."""

    df: float

    def draw(self, rng: np.random.Generator, days: int) -> np.ndarray:
        if np.isinf(self.df):
            return rng.standard_normal(days)
        return rng.standard_t(self.df, days) * (1 - 2 / self.df) ** 0.5

    def var_and_es(self, alpha: float) -> tuple[float, float]:
        if np.isinf(self.df):
            return normal_var_es(alpha)
        var, es = np.array(student_var_es(self.df, alpha)) * (1 - 2 / self.df) ** 0.5
        return var, es


def _gerlach_chen_chan(sd: float, y: float) -> float:
    return 0.2 + 0.03 * abs(y) + 0.95 * sd if y <= 0 else 0.05 + 0.15 * abs(y) + 0.75 * sd


def _engle_manganelli(sd: float, y: float) -> float:
    return float((0.3 + 0.05 * y**2 + 0.90 * sd**2) ** 0.5)


def _yu_li_jin(sd: float, y: float) -> float:
    variance = 0.2 + 0.25 * y**2 + 0.3 * sd**2 if y < 0 else 0.1 + 0.15 * y**2 + 0.4 * sd**2
    return float(variance**0.5)


# Today's volatility from yesterday's and yesterday's return, and the paper's degrees of freedom.
DESIGNS: dict[str, tuple[Callable[[float, float], float], float]] = {
    "gcc": (_gerlach_chen_chan, 6),
    "em": (_engle_manganelli, np.inf),
    "ylj-threshold": (_yu_li_jin, np.inf),
}
MIXTURE = "ylj-mixture"
# (probability, intercept, slope, persistence) of the variance in each component.
COMPONENTS = np.array([[0.3, 0.1, 0.1, 0.4], [0.7, 0.5, 0.2, 0.3]])


def simulate(
    process: ModelLike = "gcc",
    days: int = 2000,
    alpha: float = 0.01,
    seed: int = 0,
    *,
    df: float | None = None,
    params: Params | None = None,
    exog: Exog | None = None,
) -> pd.DataFrame:
    """Simulate `return`, with each day's true `var` and `es` given the days before it.

    Parameters
    ----------
    process
        A paper's design: "gcc", "em", "ylj-threshold" or "ylj-mixture". Or, with `params`, a
        CAViaR model, whose VaR at `alpha` then sets the scale of each day's return.
    days, seed
        How many days, and the seed of their errors.
    alpha
        The tail probability of `var` and `es`.
    df
        Degrees of freedom of Student-t errors; `math.inf` for normal ones. By default the
        paper's, and normal for a model.
    params
        The model's coefficients, as in `fix`.
    exog
        For a model that takes it: one value for each day, which enters the next day's VaR.

    Returns
    -------
    pandas.DataFrame
        A row for each day.

    Examples
    --------
    >>> import bayesvar as bv
    >>> days = bv.simulate("gcc", days=10_000, alpha=0.05)
    >>> (days["return"] < -days["var"]).mean().round(2).item()
    0.05
    """
    days, alpha = check_count("days", days, 1), check_alpha(alpha)
    paths = simulated(process, days, alpha, check_count("seed", seed, 0), df, params, exog)
    return pd.DataFrame(dict(zip(("return", "var", "es"), paths, strict=True)))


def simulated(
    process: Any, days: int, alpha: float, seed: int, df: Any, params: Any, exog: Any = None
) -> Paths:
    if df is not None and not (isinstance(df, int | float) and df > 2):
        raise InputError(f"df must be above 2, for the errors to have a variance; got {df!r}.")
    if params is not None:
        from bayesvar.studies.caviar_dgp import generate

        errors = Errors(df or np.inf)
        var, es = errors.var_and_es(alpha)
        shocks = errors.draw(np.random.default_rng(seed), BURN_IN + days)
        volatility = generate(process, params, alpha, shocks / var, exog, days) / var
    elif check_choice("process (a model needs params):", process, [*DESIGNS, MIXTURE]) == MIXTURE:
        if df not in (None, np.inf):
            raise InputError(f"{MIXTURE} has normal errors. Leave df out.")
        return _mixture(np.random.default_rng(seed), days, alpha)
    else:
        errors = Errors(df or DESIGNS[process][1])
        var, es = errors.var_and_es(alpha)
        volatility, shocks = _design(process, errors, days, seed)
    return _kept(volatility * shocks, volatility * var, volatility * es)


@lru_cache(maxsize=8)  # a study asks for each data set once for every level and method
def _design(process: str, errors: Errors, days: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    step, shocks = DESIGNS[process][0], errors.draw(np.random.default_rng(seed), BURN_IN + days)
    path = [1.0]
    for shock in shocks[:-1].tolist():
        path.append(step(path[-1], path[-1] * shock))
    return np.array(path), shocks


def _mixture(rng: np.random.Generator, days: int, alpha: float) -> Paths:
    """The truth is given yesterday's variance, but not which component today will be."""
    shares, intercepts, slopes, persistences = COMPONENTS.T
    draws = rng.standard_normal((BURN_IN + days, 2))
    chosen = (special.ndtr(draws[:, 1]) > shares[0]).astype(int)
    returns, sds = np.empty(len(draws)), np.empty((len(draws), 2))
    y, sd = 0.0, 1.0
    for day, shock in enumerate(draws[:, 0]):
        sds[day] = np.sqrt(intercepts + slopes * y**2 + persistences * sd**2)
        sd = sds[day, chosen[day]]
        y = returns[day] = sd * shock
    low, high = -special.ndtri(alpha) * np.sort(sds, axis=1).T
    for _ in range(BISECTIONS):
        var = (low + high) / 2
        too_low = special.ndtr(-var[:, None] / sds) @ shares > alpha
        low, high = np.where(too_low, var, low), np.where(too_low, high, var)
    es = (sds * np.exp(-((var[:, None] / sds) ** 2) / 2)) @ shares / (alpha * (2 * np.pi) ** 0.5)
    return _kept(returns, var, es)


def _kept(returns: np.ndarray, var: np.ndarray, es: np.ndarray) -> Paths:
    return Paths(returns[BURN_IN:], var[BURN_IN:], es[BURN_IN:])
