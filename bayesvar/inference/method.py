"""The interface of an estimation method, its results, and a base that refits each window.

Methods are coroutines, so that the fits of many problems share their compiled calls; see
`engine.batch`.
"""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.engine.devices import current
from bayesvar.engine.program import program
from bayesvar.engine.scan import mean_path
from bayesvar.engine.threads import room
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.summary import DailyDraws, DailySummary, summarise
from bayesvar.models.base import Array, Day, Model

D = TypeVar("D", DailyDraws, DailySummary)

# A mean over this many draws is within a sixteenth of the posterior's spread.
QUICK_DRAWS = 256


@dataclass(frozen=True)
class Draws:
    """A fit to all the days of a problem, in the problem's unit."""

    params: np.ndarray  # (parameter, chain, draw), equally weighted
    tomorrow: DailyDraws
    diagnostics: dict[str, Any]
    problems: list[str] = field(default_factory=list)  # why the fit cannot be trusted
    covariance: np.ndarray | None = None  # of an optimum
    memory: Any = None  # the state from which the method takes in more days
    # What a Markov chain records of each draw, as (chain, draw), under arviz's names.
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)


class Chunk(NamedTuple, Generic[D]):
    """Some days of a backtest. The first also has the (parameter, chain, draw) first fit."""

    days: D
    first_fit: np.ndarray | None = None


class Method(ABC):
    """A way to estimate any `Model`.

    Attributes:
        samples: whether it gives a posterior, and not an optimum.
        cost: the rough time of one fit, over that of the default sampler.
    """

    samples: bool = True
    cost: int = 1

    @abstractmethod
    async def fit(self, problem: Problem) -> Draws:
        """Estimate from all the problem's days."""

    async def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        """Estimate from all the problem's days, given the fit to an `earlier` part of them."""
        return await self.fit(problem)

    @abstractmethod
    def roll(self, problem: Problem, windows: Windows) -> AsyncIterator[Chunk[DailyDraws]]:
        """Forecast the windows' dates, in order, some days at a time."""

    async def roll_summaries(
        self, problem: Problem, windows: Windows, level: float
    ) -> AsyncIterator[Chunk[DailySummary]]:
        """`roll` for a model of VaR, reduced to means and intervals of probability `level`."""
        async for days, first_fit in self.roll(problem, windows):
            yield Chunk(summarise(days, level), first_fit)


class Solutions(NamedTuple):
    """A batch of fits; every array has the windows on its first axis."""

    params: np.ndarray  # (window, parameter, chain, draw)
    healthy: np.ndarray
    statistics: dict[str, Any]
    sample_stats: Mapping[str, np.ndarray] = MappingProxyType({})  # each (window, chain, draw)


class RefitEachWindow(Method):
    """A `Method`, given a way to solve a batch of windows."""

    @abstractmethod
    def batch_size(self, problem: Problem) -> int: ...

    @abstractmethod
    async def solve(self, problem: Problem, windows: Windows) -> Solutions:
        """Fit each window. What a window gets may not depend on a later one."""

    @abstractmethod
    def diagnose(self, problem: Problem, solutions: Solutions) -> tuple[dict[str, Any], list[str]]:
        """The diagnostics of a single fit, and the reasons not to trust it."""

    async def fit(self, problem: Problem) -> Draws:
        window = Windows.expanding(len(problem.returns), len(problem.returns))
        solutions = await self.solve(problem, window)
        diagnostics, problems = self.diagnose(problem, solutions)
        tomorrow = await _forecasts(problem, solutions.params[0], window, not problems)
        by_draw = {name: values[0] for name, values in solutions.sample_stats.items()}
        return Draws(solutions.params[0], tomorrow, diagnostics, problems, sample_stats=by_draw)

    async def roll(self, problem: Problem, windows: Windows) -> AsyncIterator[Chunk[DailyDraws]]:
        edges = windows.edges()
        firsts = edges[:-1]
        # A few windows get a smaller batch, from a short list of sizes so that little compiles.
        size = min(self.batch_size(problem), 4 ** int(np.ceil(np.log2(len(firsts)) / 2)))

        async def one_batch(begin: int) -> list[Chunk[DailyDraws]]:
            numbers = np.minimum(np.arange(begin, begin + size), len(firsts) - 1)
            solutions = await self.solve(problem, windows.take(firsts[numbers]))
            fits = zip(np.unique(numbers), solutions.params, solutions.healthy, strict=False)
            daily = await gather(
                _forecasts(problem, params, windows.take(slice(*edges[k : k + 2])), healthy)
                for k, params, healthy in fits
            )
            first_fit = solutions.params[0] if begin == 0 else None
            return [Chunk(daily[0], first_fit), *map(Chunk, daily[1:])]

        begins, at_once = range(0, len(firsts), size), current().plan.tasks or room()
        for at in range(0, len(begins), at_once):
            for batch in await gather(map(one_batch, begins[at : at + at_once])):
                for chunk in batch:
                    yield chunk


def span_of(windows: Windows) -> tuple[Array, Array] | None:
    """The days that a batch of windows covers, or None for a single window."""
    if len(windows.dates) == 1:
        return None
    return np.int32(windows.starts.min()), np.int32(windows.stops.max())


def few_draws(params: np.ndarray) -> np.ndarray:
    """Evenly spaced (parameter, draw) draws among (parameter, ...) ones."""
    draws = params.reshape(len(params), -1)
    return draws[:, np.linspace(0, draws.shape[1] - 1, QUICK_DRAWS).astype(int)]


async def mean_var(problem: Problem, params: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The mean over (parameter, ...) draws of the VaR on days `start` to `stop` - 1."""
    draws = np.ascontiguousarray(params.reshape(len(params), -1), np.float32)
    first = np.float32(problem.model.data.initial_value(problem.returns[start:stop], problem.alpha))
    bounds = np.int32(start), np.int32(stop)
    path = await _mean_var.row(problem.model, draws, problem.days, *bounds, first)
    return np.asarray(path[start:stop], float)


@program
def _mean_var(model: Model, params: Array, *days_and_bounds: Any) -> Array:
    return mean_path(model, params, np.float32(1 / params.shape[1]), *days_and_bounds)


@program
def _outputs(model: Model, params: Array, days: Day, target: Target) -> tuple[Array, Array]:
    result = evaluate(model, params, days, target)
    return model.outputs(model.named(params), result.state), result.loss < np.inf


async def _forecasts(
    problem: Problem, params: np.ndarray, windows: Windows, healthy: bool
) -> DailyDraws:
    """Forecast dates that share one fit. A draw whose path fails by then gets no weight."""
    size, chains, draws = params.shape
    flat = np.ascontiguousarray(params.reshape(size, -1))
    days = problem.days_in(params.dtype)
    target = jax.tree.map(
        lambda x: x[0], problem.targets(windows.take(slice(1)), 1, 1, params.dtype)
    )
    results = await gather(
        _outputs.row(problem.model, flat, days, target._replace(stop=np.int32(date)))
        for date in windows.dates
    )
    outputs = np.array([result[0] for result in results]).reshape(len(results), -1, chains, draws)
    valid = np.array([result[1] for result in results]).reshape(-1, chains, draws).swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        weights = valid / valid.sum(axis=2, keepdims=True)
    return DailyDraws(outputs.transpose(2, 0, 1, 3), weights, np.full(valid.shape[:2], healthy))
