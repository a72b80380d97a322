"""A volatility forecaster's recursion and tail, and its VaR and ES at given coefficients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.tails.distributions import Tail
from bayesvar.forecasters.volatility.quantiles import TailFunction, VarEs, scaled
from bayesvar.inference.mle.likelihood import paths
from bayesvar.models.base import Array, Model
from bayesvar.models.garch import Process


class WindowParams(NamedTuple):
    """Coefficients for each of some windows, in the units of the returns."""

    params: np.ndarray  # (parameter, window)
    firsts: np.ndarray  # the variance before each window
    starts: np.ndarray
    stops: np.ndarray


@dataclass(frozen=True)
class VolatilitySpec:
    """A recursion and a tail.

    Attributes:
        parametric_tail: that of the model's own distribution; a `residual_tail` overrides it.
        residual_tail: (standardised residuals, alphas) -> their tail.
        process: what `model` was built from, if its likelihood can be maximised.
        given: the coefficients, if they are not estimated.
    """

    model: Model
    parametric_tail: TailFunction
    residual_tail: Callable[[np.ndarray, Sequence[float]], Tail] | None = None
    process: Process | None = None
    given: tuple[float, ...] | None = None

    def rescaled(self, params: np.ndarray, unit: float) -> np.ndarray:
        """The (parameter, ...) coefficients for returns that are `unit` times as large."""
        return np.stack(self.model.in_units(params, unit))

    def window_params(
        self, returns: np.ndarray, params: np.ndarray, starts: Any, stops: Any
    ) -> WindowParams:
        """Windows whose recursions start by the model's own rule."""
        starts, stops = np.atleast_1d(starts, stops)
        pairs = zip(starts, stops, strict=True)
        firsts = [
            self.model.data.initial_value(returns[start:stop], np.nan) for start, stop in pairs
        ]
        return WindowParams(params, np.array(firsts), starts, stops)

    def paths(
        self, returns: np.ndarray, estimates: WindowParams, lasts: Any
    ) -> Iterator[np.ndarray]:
        params, firsts = estimates.params, estimates.firsts
        return paths(self.model, returns, params, firsts, estimates.starts, lasts)

    def tail(self, returns: np.ndarray, path: np.ndarray, alphas: Sequence[float]) -> Tail | None:
        """The tail of a window's residuals; None if the model's own distribution gives the tail."""
        if self.residual_tail is None:
            return None
        residuals = standardised(returns, path)
        if not np.isfinite(residuals).all():
            return no_tail(len(alphas))
        return self.residual_tail(residuals, alphas)

    def var_es(
        self, outputs: Sequence[Array], alpha: float, tail: Tail | None, row: int = 0
    ) -> VarEs:
        """VaR and ES at `alpha`, which the tail holds at index `row`."""
        with np.errstate(all="ignore"):
            if tail is None:
                return self.parametric_tail(outputs, alpha)
            return scaled(outputs, tail.var[row], tail.es[row])


def standardised(returns: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The residuals over their volatility, given a path that starts with the returns."""
    mean, volatility = path[:, : len(returns)]
    with np.errstate(all="ignore"):
        return np.asarray((returns - mean) / volatility)


def no_tail(count: int) -> Tail:
    return Tail(np.full(count, np.nan), np.full(count, np.nan))


def stack_tails(tails: Sequence[Tail | None]) -> Tail | None:
    """The days' tails as one, with VaR and ES as (alpha, day); None if they are None."""
    pairs = [(tail.var, tail.es) for tail in tails if tail is not None]
    return Tail(*np.transpose(pairs, (1, 2, 0))) if pairs else None


class RollingTails:
    """Fits one window's tail after another. A refusal is an error only if every window has one."""

    def __init__(self, spec: VolatilitySpec, alphas: Sequence[float]) -> None:
        self._spec, self._alphas = spec, alphas
        self._refusal: InputError | None = None
        self._served = False

    def fit(self, returns: np.ndarray, path: np.ndarray) -> Tail | None:
        try:
            tail = self._spec.tail(returns, path, self._alphas)
        except InputError as error:
            self._refusal = self._refusal or error
            return no_tail(len(self._alphas))
        self._served = True
        return tail

    def finish(self) -> None:
        if self._refusal is not None and not self._served:
            raise self._refusal


def describe(tail: Tail | None) -> tuple[dict[str, Any], list[str]]:
    """What a tail adds to a fit's diagnostics and to its problems."""
    if tail is None:
        return {}, []
    statistics: dict[str, float] = {}
    for name, value, error in zip(tail.names, tail.params, tail.se, strict=True):
        statistics |= {f"tail_{name}": float(value), f"tail_{name}_se": float(error)}
    return statistics, [tail.problem] if tail.problem else []
