"""Drives independent SMC populations through a fit and on through later days."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from bayesvar.engine.runtime import in_parallel, program
from bayesvar.engine.sweep import mean_path
from bayesvar.errors import InputError
from bayesvar.inference.calibration import estimate_power, reference_power
from bayesvar.inference.draws import DailyDraws
from bayesvar.inference.problem import Problem, Windows, robust_scale
from bayesvar.inference.smc import Plan, Population, follow, unborn

POPULATIONS = 4
# The uncalibrated posterior has narrow modes that a smaller population can miss.
PARTICLES_CALIBRATED, PARTICLES_UNCALIBRATED = 1024, 2048
CHUNK_DAYS = 128  # in one compiled call
# The power and the prior's scale are estimated again after this many days, or sooner once new
# returns add this share to the sum of squares. A long backtest then stays, crashes included, on
# the posterior that a fresh fit would use.
RECALIBRATE_DAYS, RECALIBRATE_SHARE = 128, 0.15
PILOT_DRAWS = 256

_mean_path = program(mean_path)


@dataclass(frozen=True)
class Tracker:
    """The populations, and the calibration that they share."""

    populations: tuple[Population, ...]
    power: float
    scale: float
    calibrated_on: tuple[int, int]  # the window that `power` and `scale` were set for

    def equal_draws(self) -> np.ndarray:
        """Equally weighted draws as (parameter, population, draw); NaN for a dead population."""
        return np.stack([_resampled(population) for population in self.populations], axis=1)


def begin(problem: Problem, window: Windows) -> tuple[Tracker, DailyDraws]:
    """Fit one window from the prior. The pilot fit for calibration is a stage of the same run."""
    settings, model = problem.settings, problem.model
    calibrated = settings.calibrate and model.score is None
    start, stop = int(window.starts[0]), int(window.stops[0])
    power = reference_power(problem.alpha) if calibrated else 1.0
    scale = robust_scale(problem.returns[start:stop])
    _check_proper(problem, power * (stop - start))
    sharp = model.score is None and not calibrated
    particles = settings.draws or (PARTICLES_UNCALIBRATED if sharp else PARTICLES_CALIBRATED)
    target = jax.tree.map(lambda x: x[0], problem.targets(window, power, scale))
    seeds = np.random.SeedSequence(settings.seed).spawn(settings.chains or POPULATIONS)
    populations = tuple(unborn(model, particles, seed, target) for seed in seeds)
    tracker = Tracker(populations, power, scale, (start, stop))
    if calibrated:
        tracker = _recalibrated(problem, tracker, window)
    return _run(problem, tracker, window, even=True)


def advance(
    problem: Problem, tracker: Tracker, windows: Windows
) -> Iterator[tuple[Tracker, DailyDraws]]:
    """Follow later windows, a chunk at a time. The result does not depend on the chunking."""
    while len(windows.dates):
        if windows.stops[0] >= recalibration_day(problem, *tracker.calibrated_on):
            tracker = _recalibrated(problem, tracker, windows.take(slice(1)))
        due = np.searchsorted(windows.stops, recalibration_day(problem, *tracker.calibrated_on))
        count = min(int(due), CHUNK_DAYS)
        tracker, draws = _run(problem, tracker, windows.take(slice(count)))
        yield tracker, draws
        windows = windows.take(slice(count, None))


def recalibration_day(problem: Problem, start: int, stop: int) -> int:
    """The first stop for which the calibration on days `start` to `stop` - 1 is out of date."""
    seen, later = problem.returns[start:stop], problem.returns[stop : stop + RECALIBRATE_DAYS]
    passed = np.flatnonzero(np.cumsum(later**2) > RECALIBRATE_SHARE * (seen @ seen))
    return stop + (int(passed[0]) + 1 if len(passed) else RECALIBRATE_DAYS)


def without_states(tracker: Tracker) -> Tracker:
    """Make the next step run each recursion from its start, because an input was revised."""
    populations = tuple(
        p._replace(evaluation=p.evaluation._replace(loss=np.full_like(p.evaluation.loss, np.nan)))
        for p in tracker.populations
    )
    return replace(tracker, populations=populations)


def mean_var(problem: Problem, params: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The mean over (parameter, draw) `params` of the VaR on days `start` to `stop` - 1."""
    weights = np.full(params.shape[1], 1 / params.shape[1], np.float32)
    first = np.float32(problem.model.first(problem.returns[start:stop], problem.alpha))
    bounds = np.int32(start), np.int32(stop)
    path = _mean_path(problem.model, params, weights, problem.days, *bounds, first)
    return np.asarray(path[start:stop], float)


def _run(
    problem: Problem, tracker: Tracker, windows: Windows, even: bool = False
) -> tuple[Tracker, DailyDraws]:
    count = len(windows.dates)
    rows = np.minimum(np.arange(CHUNK_DAYS), count - 1)
    targets = problem.targets(windows, tracker.power, tracker.scale)
    targets, dates = jax.tree.map(lambda x: x[rows], (targets, windows.dates.astype(np.int32)))
    plan, days = Plan(targets, dates, np.int32(count), np.bool_(even)), problem.days
    results = in_parallel(lambda p: follow(problem.model, p, days, plan), tracker.populations)
    populations, records = zip(*results, strict=True)
    draws: Any = jax.tree.map(lambda *xs: np.stack([x[:count] for x in xs]), *records)
    return replace(tracker, populations=populations), draws


def _recalibrated(problem: Problem, tracker: Tracker, window: Windows) -> Tracker:
    """Set the scale and the power for a window. The pilot is its posterior at the old power."""
    start, stop = int(window.starts[0]), int(window.stops[0])
    tracker = replace(tracker, calibrated_on=(start, stop))
    if np.mean(problem.returns[start:stop] != 0) > 0.2:
        tracker = replace(tracker, scale=robust_scale(problem.returns[start:stop]))
    if not problem.settings.calibrate or problem.model.score is not None:
        return tracker
    tracker, _ = _run(problem, tracker, window)
    draws = tracker.equal_draws().reshape(len(problem.model.parameters), -1)
    pilot = draws[:, np.linspace(0, draws.shape[1] - 1, PILOT_DRAWS).astype(int)]
    var = mean_var(problem, np.ascontiguousarray(pilot), start, stop)
    return replace(tracker, power=estimate_power(problem.returns[start:stop], var, problem.alpha))


def _resampled(population: Population) -> np.ndarray:
    log_weights = population.log_weights.astype(float)
    if not np.isfinite(log_weights).any():
        return np.full_like(population.params, np.nan)
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    positions = (np.arange(len(edges)) + 0.5) / len(edges) * edges[-1]
    return np.asarray(population.params[:, np.searchsorted(edges, positions)])


def _check_proper(problem: Problem, exponent: float) -> None:
    """The posterior falls as loss^-exponent, which must outrun the volume of a flat prior."""
    needed = len(problem.model.parameters) + 2
    if problem.settings.prior == "flat" and exponent <= needed:
        raise InputError(
            f"With prior='flat' these training days are too few for a proper posterior: power "
            f"times days is {exponent:.1f} and must exceed {needed}. Use prior='weak' or more days."
        )
