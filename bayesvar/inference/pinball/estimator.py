"""The classical estimator: the coefficients with the lowest check loss, or FZ0 loss."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.engine.float64 import exact_path
from bayesvar.inference.calibration import reference_power
from bayesvar.inference.method import RefitEachWindow, Solutions, span_of
from bayesvar.inference.pinball.search import (
    MAX_GENERATIONS,
    Region,
    SearchResult,
    Strategy,
    search,
)
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.rng import RngCounter
from bayesvar.models.base import Model

SEARCHES = 16  # in one batch
# The two-stage estimator stops when the weight moves less than this.
WEIGHT_TOLERANCE, MAX_ROUNDS = 0.002, 60
# The paper's step in the weight creeps, so while it keeps its direction it is doubled, up to
# this multiple.
MAX_GAIN = 8
# How far from the last round's optimum, as a share of the prior's spread, the next one starts.
WARM_REACH = 0.01


class Pinball(RefitEachWindow):
    """Refines by gradients where they help, unless `evolution` asks for that alone."""

    samples = False

    def __init__(self, evolution: bool = False) -> None:
        self.evolution, self.cost = evolution, 25 if evolution else 5

    def batch_size(self, problem: Problem) -> int:
        return max(SEARCHES // len(whole_space(problem).low), 1)

    async def solve(self, problem: Problem, windows: Windows) -> Solutions:
        regions = jax.tree.map(lambda x: np.stack([x] * len(windows.dates)), whole_space(problem))
        return _solutions(await self.minimise(problem, windows, regions))

    def diagnose(self, problem: Problem, solutions: Solutions) -> tuple[dict[str, Any], list[str]]:
        statistics = {name: values[0].item() for name, values in solutions.statistics.items()}
        if solutions.healthy[0]:
            return statistics, []
        if np.isnan(solutions.params).any():
            return statistics, [
                "No coefficients gave a valid VaR on every day. Try a simpler model."
            ]
        return statistics, ["The search did not settle. Try another seed, or method='smc'."]

    def descends(self, model: Model) -> bool:
        """Gradients are blind to a delay and its threshold, and there only double the cost."""
        return not any(parameter.whole for parameter in model.parameters)

    async def minimise(self, problem: Problem, windows: Windows, regions: Region) -> SearchResult:
        """The best of each window's regions, which come as (window, region, ...)."""
        model, settings = problem.model, problem.settings
        on_islands = (model.hints.smooth or model.has_es) and not self.evolution
        # Where the loss is jagged, float32 rounding would make minima that are not there.
        dtype = np.float32 if model.hints.smooth or on_islands else np.float64
        count, each = regions.reach.shape
        power = reference_power(problem.alpha) if settings.calibrate else 1.0
        targets = problem.targets(windows, power, 1.0, dtype)
        targets = jax.tree.map(lambda x: np.repeat(x, each), targets)
        regions = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]).astype(dtype), regions)
        span = span_of(windows) or (np.int32(windows.starts[0]), np.int32(windows.stops[0]))
        static = Strategy(model, on_islands, self.descends(model))
        stream = RngCounter.seeded(settings.seed)
        found = await search.row(static, stream, problem.days_in(dtype), targets, regions, span)
        best = found.value.reshape(count, each).argmin(axis=1) + each * np.arange(count)
        return SearchResult(*(x[best] for x in found))


class TwoStage(Pinball):
    """Yu, Li and Jin's estimator of `mixture-garch`: the weight from the components' normal
    densities, the other coefficients by check loss, and so on in turn.

    `share` takes the coefficients, the returns, their VaR and alpha, and gives that weight.
    """

    def __init__(self, share: Callable[[np.ndarray, np.ndarray, np.ndarray, float], float]) -> None:
        super().__init__()
        self._weight = share

    async def solve(self, problem: Problem, windows: Windows) -> Solutions:
        count = len(windows.dates)
        weights, moving = np.full(count, 0.5), np.full(count, True)
        gains, gaps = np.ones(count), np.zeros(count)
        found = await self._at_weights(problem, windows, weights)
        for _ in range(MAX_ROUNDS):
            fits = zip(found.params, windows.starts, windows.stops, strict=True)
            shares = np.array(await gather(self._share(problem, *fit) for fit in fits))
            onward, gaps = gaps * (shares - weights) > 0, shares - weights
            moving &= np.abs(gaps) > WEIGHT_TOLERANCE
            if not moving.any():
                break
            gains = np.where(onward, np.minimum(2 * gains, MAX_GAIN), 1)
            stepped = np.clip(weights + gains * gaps, shares / 2, (1 + shares) / 2)
            weights = np.where(moving, stepped, weights)
            found = _where(moving, await self._at_weights(problem, windows, weights, found), found)
            # At the new weight, everything near the last optimum may be explosive.
            lost = moving & ~np.isfinite(found.value)
            if lost.any():
                found = _where(lost, await self._at_weights(problem, windows, weights), found)
        solutions = _solutions(found)
        return solutions._replace(healthy=solutions.healthy & ~moving)

    def descends(self, model: Model) -> bool:
        """The loss is all but flat along most directions, and gradients only double the cost."""
        return False

    async def _share(self, problem: Problem, params: np.ndarray, start: int, stop: int) -> float:
        returns, model = problem.returns[start:stop], problem.model
        first = model.data.initial_value(returns, problem.alpha)
        outputs = await exact_path(model, params, returns, problem.columns[start:stop], first)
        with np.errstate(all="ignore"):
            return self._weight(params.astype(float), returns, outputs[:-1, 0], problem.alpha)

    async def _at_weights(
        self,
        problem: Problem,
        windows: Windows,
        weights: np.ndarray,
        near: SearchResult | None = None,
    ) -> SearchResult:
        regions = jax.tree.map(lambda x: np.stack([x] * len(weights)), whole_space(problem))
        regions.low[:, 0, -1] = regions.high[:, 0, -1] = weights
        if near is not None:
            regions.centre[:, 0], regions.reach[:] = near.params, WARM_REACH
        return await self.minimise(problem, windows, regions)


def whole_space(problem: Problem) -> Region:
    """The model's regions, or one without limits, on a first axis."""
    model, size = problem.model, len(problem.model.parameters)
    bounds = np.full((1, 2, size), np.inf) * [[-1], [1]]
    if model.hints.regions is not None:
        own = model.hints.regions(problem.context)
        bounds = np.repeat(bounds, len(own), axis=0)
        bounds[:, :, : own.shape[2]] = own
    count, means = len(bounds), np.array([p.mean for p in model.parameters])
    return Region(
        low=bounds[:, 0],
        high=bounds[:, 1],
        anchor=np.zeros((count, size)),
        projection=np.stack([np.eye(size)] * count),
        centre=np.stack([means] * count),
        reach=np.ones(count),
    )


def _solutions(found: SearchResult) -> Solutions:
    valid = np.isfinite(found.value)
    params = np.where(valid[:, None], found.params, np.nan)[:, :, None, None]
    settled = found.generations < MAX_GENERATIONS
    return Solutions(params, valid & settled, {"generations": found.generations})


def _where(chosen: np.ndarray, new: SearchResult, old: SearchResult) -> SearchResult:
    return SearchResult(*(np.where(chosen, a.T, b.T).T for a, b in zip(new, old, strict=True)))
