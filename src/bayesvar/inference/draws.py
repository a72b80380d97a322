"""What an estimation method returns, and the interface that every method has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesvar.inference.problem import Problem, Windows
from bayesvar.models.base import Array


class DailyDraws(NamedTuple):
    """The model's outputs on a run of forecast days, for each draw. An optimum is one draw."""

    outputs: Array  # (chain, day, output, draw)
    weights: Array  # (chain, day, draw); sums to 1 over the draws
    healthy: Array  # (chain, day): whether the method's own checks passed


@dataclass(frozen=True)
class Draws:
    """A fit to all the days of a problem, in the problem's unit."""

    params: np.ndarray  # (parameter, chain, draw), equally weighted
    tomorrow: DailyDraws
    diagnostics: dict[str, Any]
    problems: list[str] = field(default_factory=list)  # why the fit cannot be trusted
    covariance: np.ndarray | None = None  # of an optimum
    memory: Any = None  # what the method needs to take in more days


# Is shown the (parameter, chain, draw) fit to the first window.
Begun = Callable[[np.ndarray], None] | None


class Method(Protocol):
    def fit(self, problem: Problem) -> Draws:
        """Estimate from all the problem's days."""

    def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        """Estimate from all the problem's days, given the fit to an `earlier` part of them."""

    def roll(self, problem: Problem, windows: Windows, begun: Begun = None) -> Iterator[DailyDraws]:
        """Forecast the windows' dates, in order, some days at a time."""
