"""Tempered SMC as an estimation method, with the checks that say whether to trust it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from bayesvar.engine.threads import in_parallel
from bayesvar.errors import InputError
from bayesvar.inference.calibration import estimate_power, quick_mean_var, reference_power
from bayesvar.inference.method import Begun, DailyDraws, Draws
from bayesvar.inference.posterior import Target
from bayesvar.inference.problem import Problem, Windows, robust_scale
from bayesvar.inference.smc.online import Schedule, follow, reweight_all
from bayesvar.inference.smc.populations import equal_draws, merged
from bayesvar.inference.smc.tempering import Population, empty_population
from bayesvar.inference.summary import RHAT_LIMIT, pool, spread

PARTICLES = 1024
# The uncalibrated posterior has narrow modes, and each population is another chance to find one.
POPULATIONS, POPULATIONS_UNCALIBRATED = 4, 6
CHUNK_DAYS = 128  # in one compiled call
# The power and the prior's scale are estimated again after this many days, or sooner once new
# returns add this share to the sum of squares. A long backtest then stays, crashes included, on
# the posterior that a fresh fit would use.
RECALIBRATE_DAYS, RECALIBRATE_SHARE = 128, 0.15
# Rejuvenations after a merger, and days before the next one, which bound their cost.
MERGE_ROUNDS, MERGE_REST_DAYS = 3, 5
# A sharp posterior has settled when this many rejuvenations move no mean by this many standard
# errors.
RUNS_BETWEEN_LOOKS, DRIFT_ERRORS, MAX_SETTLING_ROUNDS = 3, 2.5, 12
# A split is harmless if the Monte Carlo error that it caused is below this share of VaR.
HARMLESS_ERROR = 0.01


@dataclass(frozen=True)
class SMCState:
    """The populations, and the calibration that they share."""

    populations: tuple[Population, ...]
    power: float
    scale: float
    calibrated_on: tuple[int, int]  # the window that `power` and `scale` were set for
    first_rhat: np.ndarray | None = None  # of each parameter, before any merger
    merged_at: int = -MERGE_REST_DAYS
    mergers: int = 0

    def equal_draws(self) -> np.ndarray:
        return equal_draws(self.populations)


def begin(problem: Problem, window: Windows) -> tuple[SMCState, DailyDraws]:
    """Fit one window from the prior. The pilot fit for calibration is a stage of the same run."""
    settings, model = problem.settings, problem.model
    calibrated = settings.calibrate and model.is_working
    start, stop = int(window.starts[0]), int(window.stops[0])
    power = reference_power(problem.alpha) if calibrated else 1.0
    scale = robust_scale(problem.returns[start:stop])
    _check_proper(problem, power * (stop - start))
    sharp = model.is_working and not calibrated
    particles = settings.draws or PARTICLES
    target = jax.tree.map(lambda x: x[0], problem.targets(window, power, scale))
    numbers = range(settings.chains or (POPULATIONS_UNCALIBRATED if sharp else POPULATIONS))
    populations = tuple(
        empty_population(model, particles, settings.seed, i, target) for i in numbers
    )
    tracker = SMCState(populations, power, scale, (start, stop))
    if calibrated:
        tracker = _recalibrated(problem, tracker, window)
    tracker, draws = _run(problem, tracker, window, even=True)
    if sharp:
        tracker, draws = _settled(problem, tracker, window)
    rhat = spread(tracker.equal_draws()).rhat
    tracker = replace(tracker, first_rhat=rhat)
    if rhat.max() <= RHAT_LIMIT and not _disagree(draws)[0]:
        return tracker, draws
    return _merge_and_move(problem, tracker, draws, window)


def advance(
    problem: Problem, tracker: SMCState, windows: Windows
) -> Iterator[tuple[SMCState, DailyDraws]]:
    """Follow later windows, a chunk at a time. The result does not depend on the chunking."""
    while len(windows.dates):
        if windows.stops[0] >= recalibration_day(problem, *tracker.calibrated_on):
            tracker = _recalibrated(problem, tracker, windows.take(slice(1)))
        due = np.searchsorted(windows.stops, recalibration_day(problem, *tracker.calibrated_on))
        count = min(int(due), CHUNK_DAYS)
        before = tracker
        run = _run_ordinary if len(windows.dates) == 1 else _run
        tracker, draws = run(problem, tracker, windows.take(slice(count)))
        rested = windows.stops[:count] >= tracker.merged_at + MERGE_REST_DAYS
        split = np.flatnonzero(_disagree(draws) & rested)
        if len(split):
            # Go back to the first day of disagreement; the days before it stand as they were.
            count = int(split[0]) + 1
            tracker, draws = _run(problem, before, windows.take(slice(count)))
            last = DailyDraws(*(x[:, -1:] for x in draws))
            tracker, last = _merge_and_move(
                problem, tracker, last, windows.take(slice(count - 1, count))
            )
            for whole, day in zip(draws, last, strict=True):
                whole[:, -1:] = day
        yield tracker, draws
        windows = windows.take(slice(count, None))


def recalibration_day(problem: Problem, start: int, stop: int) -> int:
    """The first stop for which the calibration on days `start` to `stop` - 1 is out of date."""
    seen, later = problem.returns[start:stop], problem.returns[stop : stop + RECALIBRATE_DAYS]
    passed = np.flatnonzero(np.cumsum(later**2) > RECALIBRATE_SHARE * (seen @ seen))
    return stop + (int(passed[0]) + 1 if len(passed) else RECALIBRATE_DAYS)


def without_states(tracker: SMCState) -> SMCState:
    """Make the next step run each recursion from its start, because an input was revised."""
    populations = tuple(
        p._replace(evaluation=p.evaluation._replace(loss=np.full_like(p.evaluation.loss, np.nan)))
        for p in tracker.populations
    )
    return replace(tracker, populations=populations)


def _run(
    problem: Problem, tracker: SMCState, windows: Windows, even: bool = False
) -> tuple[SMCState, DailyDraws]:
    count = len(windows.dates)
    rows = np.minimum(np.arange(CHUNK_DAYS), count - 1)
    targets = problem.targets(windows, tracker.power, tracker.scale)
    targets, dates = jax.tree.map(lambda x: x[rows], (targets, windows.dates.astype(np.int32)))
    schedule, days = Schedule(targets, dates, np.int32(count), np.bool_(even)), problem.days
    results = in_parallel(lambda p: follow(problem.model, p, days, schedule), tracker.populations)
    populations, records = zip(*results, strict=True)
    draws: Any = jax.tree.map(lambda *xs: np.stack([x[:count] for x in xs]), *records)
    return replace(tracker, populations=populations), draws


def _run_ordinary(problem: Problem, tracker: SMCState, day: Windows) -> tuple[SMCState, DailyDraws]:
    """`_run` for a single day, by a shorter way if reweighting is enough."""
    if day.dates[0] == day.stops[0]:
        target = Target._make(x[0] for x in problem.targets(day, tracker.power, tracker.scale))
        if result := reweight_all(problem.model, tracker.populations, problem.days, target):
            return replace(tracker, populations=result[0]), result[1]
    return _run(problem, tracker, day)


def _recalibrated(problem: Problem, tracker: SMCState, window: Windows) -> SMCState:
    """Set the scale and the power for a window. The pilot is its posterior at the old power."""
    start, stop = int(window.starts[0]), int(window.stops[0])
    tracker = replace(tracker, calibrated_on=(start, stop))
    if np.mean(problem.returns[start:stop] != 0) > 0.2:
        tracker = replace(tracker, scale=robust_scale(problem.returns[start:stop]))
    if not (problem.settings.calibrate and problem.model.is_working):
        return tracker
    tracker, _ = _run(problem, tracker, window)
    var = quick_mean_var(problem, tracker.equal_draws(), start, stop)
    power = estimate_power(
        problem.returns[start:stop], var, problem.alpha, problem.model.calibrates_density
    )
    return replace(tracker, power=power)


def _settled(problem: Problem, tracker: SMCState, window: Windows) -> tuple[SMCState, DailyDraws]:
    """Rejuvenate until the means stop drifting.

    Along a thin ridge all the populations can lag behind the posterior together, which R-hat
    cannot see.
    """
    before = tracker.equal_draws()
    for _ in range(MAX_SETTLING_ROUNDS):
        for _ in range(RUNS_BETWEEN_LOOKS):
            tracker, draws = _run(problem, tracker, window, even=True)
        after = tracker.equal_draws()
        shift = np.abs((after - before).mean(axis=(1, 2), dtype=float))
        if not (shift > DRIFT_ERRORS * after.std(axis=(1, 2)) * (2 / after[0].size) ** 0.5).any():
            return tracker, draws
        before = after
    return tracker, draws._replace(healthy=np.zeros_like(draws.healthy))


def _disagree(draws: DailyDraws) -> np.ndarray:
    """On which days the populations' forecasts differ, or one population has none."""
    rhat = pool(draws.outputs[:, :, 0], draws.weights).rhat
    dead = np.isnan(draws.weights[:, :, 0])
    return np.asarray((rhat > RHAT_LIMIT) | (dead.any(axis=0) & ~dead.all(axis=0)))


def _merge_and_move(
    problem: Problem, tracker: SMCState, draws: DailyDraws, window: Windows
) -> tuple[SMCState, DailyDraws]:
    """Merge populations that have found different modes, since their plain mean would be wrong.

    Agreement after that proves little, so the day stays flagged if the split mattered.
    """
    before = pool(draws.outputs[:, :, 0], draws.weights)
    tracker = replace(
        tracker,
        populations=merged(tracker.populations),
        merged_at=int(window.stops[0]),
        mergers=tracker.mergers + 1,
    )
    for _ in range(MERGE_ROUNDS):
        tracker, draws = _run(problem, tracker, window, even=True)
    harmless = before.mcse <= HARMLESS_ERROR * np.abs(before.mean)
    return tracker, draws._replace(healthy=draws.healthy & harmless)


def _check_proper(problem: Problem, exponent: float) -> None:
    """The posterior falls as loss^-exponent, which must outrun the volume of a flat prior."""
    needed = len(problem.model.parameters) + 2
    if problem.settings.prior == "flat" and exponent <= needed:
        raise InputError(
            f"With prior='flat' these training days are too few for a proper posterior: power "
            f"times days is {exponent:.1f} and must exceed {needed}. Use prior='weak' or more days."
        )


class SMC:
    def fit(self, problem: Problem) -> Draws:
        days = len(problem.returns)
        tracker, tomorrow = begin(problem, Windows.expanding(days, days))
        return _checked(problem, tracker, tomorrow, tracker.first_rhat)

    def update(self, problem: Problem, earlier: Problem, draws: Draws) -> Draws:
        tracker, seen = draws.memory, len(earlier.returns)
        # The last exogenous value was chosen before the next day's date was known.
        if np.any(problem.sample.exog[seen - 1] != earlier.sample.exog[-1]):
            tracker = without_states(tracker)
        windows = Windows.expanding(seen + 1, len(problem.returns))
        tracker, daily = deque(advance(problem, tracker, windows), maxlen=1).pop()
        return _checked(problem, tracker, DailyDraws(*(x[:, -1:].copy() for x in daily)))

    def roll(self, problem: Problem, windows: Windows, begun: Begun = None) -> Iterator[DailyDraws]:
        tracker, daily = begin(problem, windows.take(slice(1)))
        if begun is not None:
            begun(tracker.equal_draws())
        yield daily
        for _, daily in advance(problem, tracker, windows.take(slice(1, None))):
            yield daily


def _checked(
    problem: Problem,
    tracker: SMCState,
    tomorrow: DailyDraws,
    rhat: np.ndarray | None = None,
) -> Draws:
    params = tracker.equal_draws()
    _, populations, particles = params.shape
    rhat = spread(params).rhat if rhat is None else rhat
    starts, steps, moves = np.sum([p.effort for p in tracker.populations], axis=0).tolist()
    more = f"Try more particles (draws={4 * particles})"
    if problem.model.is_working and not problem.settings.calibrate:
        more += ", or calibrate=True, whose posterior is smoother"
    problems = []
    if np.isnan(params).any():
        problems.append(
            "No coefficients were found that give a valid VaR on every day. Check the returns "
            "for a slipped decimal point, or try a simpler model."
        )
    elif not rhat.max() <= RHAT_LIMIT:
        worst = problem.model.names[int(rhat.argmax())]
        problems.append(
            f"The independent populations disagree on {worst}: R-hat is {rhat.max():.3f}, "
            f"above {RHAT_LIMIT}, so a mode may have been missed. {more}."
        )
    elif not tomorrow.healthy.all():
        problems.append(f"The populations did not settle on one posterior. {more}.")
    diagnostics = {
        "rhat": float(rhat.max()),
        "power": tracker.power,
        "chains": populations,
        "draws": particles,
        "restarts": starts - populations,
        "mergers": tracker.mergers,
        "tempering_steps": steps,
        "evaluations": moves * particles,
    }
    return Draws(params, tomorrow, diagnostics, problems, memory=tracker)
