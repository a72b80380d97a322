"""Hits (violations), the losses that rank forecasts, and what every backtest has in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Statistics = dict[str, Any]  # by column of the scores


class Undefined(Exception):
    """A statistic does not exist for these data. The message is the reason."""


def find_hits(returns: Floats, var: Floats) -> Bools:
    """Mark the days on which a long position lost more than its VaR."""
    return returns < -var


def check_loss(returns: Floats, var: Floats, alpha: float) -> Floats:
    """Each day's check (pinball) loss, (alpha - hit) (return + VaR)."""
    return (alpha - find_hits(returns, var)) * (returns + var)


def fz0_loss(returns: Floats, var: Floats, es: Floats, alpha: float) -> Floats:
    """Each day's joint loss of VaR and a positive ES, in the FZ0 form of Fissler and Ziegel."""
    excess = np.maximum(-returns - var, 0)
    return (excess / alpha + var) / es + np.log(es) - 1


def require_both_outcomes(hit: Bools) -> None:
    """Tests of dependence compare days after a hit with other days, so they need both."""
    if not hit.any():
        raise Undefined("there are no hits")
    if hit.all():
        raise Undefined("every day is a hit")


def at_least(values: Floats, observed: float) -> Bools:
    """Mark the values that reach `observed`, counting those within rounding error as ties."""
    return values >= observed - 1e-8 * (1 + abs(observed))
