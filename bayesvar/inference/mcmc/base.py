"""What the Markov chain samplers share: a start from a short SMC run, and arviz's checks."""

import warnings
from abc import abstractmethod
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.inference.method import Chunk, RefitEachWindow, Solutions, span_of
from bayesvar.inference.posterior import Target
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc import sampler
from bayesvar.inference.smc.state import recalibration_day
from bayesvar.inference.summary import RHAT_LIMIT, DailyDraws, spread
from bayesvar.models.base import Array

BACKTEST_CHAINS = 4
MIN_EFFECTIVE_DRAWS = 100
PAPER_STEP = 0.1


class Start(NamedTuple):
    """Where chains begin, and the posterior's rough shape. Chains are on the last axis."""

    params: Array  # (parameter, chain)
    root: Array  # (parameter, parameter, chain): a Cholesky factor of the covariance


class Chains(NamedTuple):
    """What a sampler returns. The chains of all the windows are on every last axis."""

    params: np.ndarray  # (draw, parameter, chain)
    statistics: dict[str, np.ndarray]  # (chain,)
    sample_stats: dict[str, np.ndarray]  # (draw, chain)


class MCMC(RefitEachWindow):
    """A sampler that runs all the chains of all the windows of a batch side by side.

    Attributes:
        default_chains: those of a single fit.
        batch_chains: those of one batch of a backtest. They fill a core's vector units, and more
            would only leave fewer batches for the other cores.
    """

    default_chains = 4
    batch_chains = 64

    @abstractmethod
    async def sample(
        self, problem: Problem, stream: RngCounter, start: Start, targets: Target, span: Any
    ) -> Chains:
        """Run a chain from each start.

        Args:
            problem: the model, its data and the settings.
            stream: the random numbers.
            start: where each chain begins.
            targets: each chain's posterior.
            span: the days that all those cover, or None if they are one and the same.
        """

    def faults(self, statistics: dict[str, float]) -> list[str]:
        """What the sampler's own statistics say is wrong."""
        return []

    def chains(self, problem: Problem) -> int:
        return problem.settings.chains or self.default_chains

    def batch_size(self, problem: Problem) -> int:
        return max(self.batch_chains // self.chains(problem), 1)

    def roll(self, problem: Problem, windows: Windows) -> AsyncIterator[Chunk[DailyDraws]]:
        settings = replace(problem.settings, chains=problem.settings.chains or BACKTEST_CHAINS)
        return super().roll(replace(problem, settings=settings), windows)

    async def solve(self, problem: Problem, windows: Windows) -> Solutions:
        chains, count = self.chains(problem), len(windows.dates)
        starts, pilots = zip(*await _pilots(problem, windows, chains), strict=True)
        pilot = jax.tree.map(lambda *parts: np.array(parts), *pilots)
        start = jax.tree.map(lambda *parts: np.concatenate(parts, -1, dtype=np.float32), *starts)
        targets = problem.targets(windows, pilot.power, pilot.scale)
        targets = targets.with_excess(pilot.excess, pilot.excess_precision)
        targets = jax.tree.map(lambda x: np.repeat(x, chains), targets)
        stream = RngCounter.seeded(problem.settings.seed, 0, int(windows.stops[0]))
        run = await self.sample(problem, stream, start, targets, span_of(windows))
        params = run.params.reshape(len(run.params), -1, count, chains).transpose(2, 1, 3, 0)
        statistics = {name: x.reshape(count, -1).mean(axis=1) for name, x in run.statistics.items()}
        by_draw = {name: x.T.reshape(count, chains, -1) for name, x in run.sample_stats.items()}
        healthy = [
            spread(fit).rhat.max() <= RHAT_LIMIT
            and not self.faults({name: values[i] for name, values in statistics.items()})
            for i, fit in enumerate(params)
        ]
        return Solutions(params, np.array(healthy), statistics | {"power": pilot.power}, by_draw)

    def diagnose(self, problem: Problem, solutions: Solutions) -> tuple[dict[str, Any], list[str]]:
        params, names = solutions.params[0], problem.model.names
        rhat, ess = _arviz_checks(params)
        statistics = {name: float(values[0]) for name, values in solutions.statistics.items()}
        _, chains, draws = params.shape
        advice = f"Try method='smc', or longer chains (draws={4 * draws})."
        if problem.settings.starts == "paper":
            advice = "The paper's starts often fail; try starts='smc'."
        problems = self.faults(statistics)
        if not rhat.max() <= RHAT_LIMIT:
            problems.append(
                f"The chains disagree on {names[int(rhat.argmax())]}: R-hat is {rhat.max():.3f}, "
                f"above {RHAT_LIMIT}. {advice}"
            )
        elif not ess.min() >= MIN_EFFECTIVE_DRAWS:
            problems.append(
                f"The chains hold only {ess.min():.0f} effective draws of "
                f"{names[int(ess.argmin())]}, and need {MIN_EFFECTIVE_DRAWS}. {advice}"
            )
        health = {"rhat": float(rhat.max()), "ess": float(ess.min())}
        return health | statistics | {"chains": chains, "draws": draws}, problems


async def _pilots(problem: Problem, windows: Windows, chains: int) -> list[tuple[Start, Target]]:
    """Each window's start and calibrated target, from an SMC fit to it or to one shortly before."""
    settings, size = problem.settings, len(problem.model.parameters)
    short = replace(problem, settings=replace(settings, chains=None, draws=None))
    rows = [0]
    for row, stop in enumerate(windows.stops):
        if stop >= recalibration_day(problem, windows.starts[rows[-1]], windows.stops[rows[-1]]):
            rows.append(row)
    fits = await gather(sampler.init(short, windows.take(np.r_[row])) for row in rows)
    states = {row: state for row, (state, _) in zip(rows, fits, strict=True)}
    paper, pilots = settings.starts == "paper", []
    for row, stop in enumerate(windows.stops.tolist()):
        if row in states:
            state = states[row]
            draws = np.nan_to_num(state.equal_draws().reshape(size, -1).astype(float))
        rng = np.random.default_rng([settings.seed, stop])
        if paper:
            params, root = rng.random((size, chains)), PAPER_STEP * np.eye(size)
        else:
            params, root = rng.choice(draws, chains, axis=1), covariance_root(draws)
        roots = np.repeat(root[:, :, None], chains, axis=2)
        pilots.append((Start(params, roots), state.populations[0].target))
    return pilots


def covariance_root(draws: np.ndarray) -> np.ndarray:
    """The Cholesky factor for (parameter, draw) values, even if they never moved."""
    covariance, identity = np.atleast_2d(np.cov(draws)), np.eye(len(draws))
    return np.linalg.cholesky(covariance * (1 + 1e-9 * identity) + 1e-14 * identity)


def _arviz_checks(params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat, and bulk effective draws, for each parameter."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", FutureWarning)  # arviz 0.23 announces its successor
        import arviz as az
        import xarray as xr

        # Ranking is slow, and every so many draws of a long chain tell nearly as much.
        thinned = params[:, :, :: max(params.shape[2] // 2500, 1)].astype(float)
        data = xr.Dataset({"b": (("chain", "draw", "parameter"), thinned.transpose(1, 2, 0))})
        return np.asarray(az.rhat(data)["b"]), np.asarray(az.ess(data)["b"])
