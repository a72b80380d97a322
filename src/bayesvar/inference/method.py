"""The interface of an estimation method, its results, and a base that refits each window."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from bayesvar.engine.program import program
from bayesvar.engine.threads import in_parallel, room
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.inference.problem import Problem, Windows
from bayesvar.models.base import Array, Day, Model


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


class Solutions(NamedTuple):
    """A batch of fits; every array has the windows on its first axis."""

    params: np.ndarray  # (window, parameter, chain, draw)
    healthy: np.ndarray
    figures: dict[str, Any]


class RefitEachWindow(ABC):
    """A `Method`, given a way to solve a batch of windows."""

    @abstractmethod
    def batch_size(self, problem: Problem) -> int: ...

    @abstractmethod
    def solve(self, problem: Problem, windows: Windows) -> Solutions:
        """Fit each window. What a window gets may not depend on a later one."""

    @abstractmethod
    def diagnose(self, problem: Problem, solutions: Solutions) -> tuple[dict[str, Any], list[str]]:
        """The diagnostics of a single fit, and the reasons not to trust it."""

    def fit(self, problem: Problem) -> Draws:
        window = Windows.expanding(len(problem.returns), len(problem.returns))
        solutions = self.solve(problem, window)
        diagnostics, problems = self.diagnose(problem, solutions)
        tomorrow = _forecasts(problem, solutions.params[0], window, not problems)
        return Draws(solutions.params[0], tomorrow, diagnostics, problems)

    def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        return self.fit(problem)

    def roll(self, problem: Problem, windows: Windows, begun: Begun = None) -> Iterator[DailyDraws]:
        edges = windows.edges()
        firsts = edges[:-1]
        # A few windows get a smaller batch, from a short list of sizes so that little compiles.
        size = min(self.batch_size(problem), 4 ** int(np.ceil(np.log2(len(firsts)) / 2)))

        def one_batch(begin: int) -> list[DailyDraws]:
            numbers = np.minimum(np.arange(begin, begin + size), len(firsts) - 1)
            solutions = self.solve(problem, windows.take(firsts[numbers]))
            if begun is not None and begin == 0:
                begun(solutions.params[0])
            return [
                _forecasts(problem, params, windows.take(slice(*edges[k : k + 2])), healthy)
                for k, params, healthy in zip(np.unique(numbers), *solutions[:2], strict=False)
            ]

        begins, at_once = range(0, len(firsts), size), room()
        for at in range(0, len(begins), at_once):
            for batch in in_parallel(one_batch, begins[at : at + at_once]):
                yield from batch


def span_of(windows: Windows) -> tuple[Array, Array] | None:
    """The days that a batch of windows covers, or None for a single window."""
    if len(windows.dates) == 1:
        return None
    return np.int32(windows.starts.min()), np.int32(windows.stops.max())


@program
def _outputs(model: Model, params: Array, days: Day, target: Target) -> tuple[Array, Array]:
    result = evaluate(model, params, days, target)
    return model.outputs(model.named(params), result.state), result.loss < np.inf


def _forecasts(problem: Problem, params: np.ndarray, windows: Windows, healthy: bool) -> DailyDraws:
    """Forecast dates that share one fit. A draw whose path fails by then gets no weight."""
    size, chains, draws = params.shape
    flat = np.ascontiguousarray(params.reshape(size, -1))
    days = problem.days_in(params.dtype)
    target = jax.tree.map(
        lambda x: x[0], problem.targets(windows.take(slice(1)), 1, 1, params.dtype)
    )
    results = [
        _outputs(problem.model, flat, days, target._replace(stop=np.int32(date)))
        for date in windows.dates
    ]
    outputs = np.array([result[0] for result in results]).reshape(len(results), -1, chains, draws)
    valid = np.array([result[1] for result in results]).reshape(-1, chains, draws).swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        weights = valid / valid.sum(axis=2, keepdims=True)
    return DailyDraws(outputs.transpose(2, 0, 1, 3), weights, np.full(valid.shape[:2], healthy))
