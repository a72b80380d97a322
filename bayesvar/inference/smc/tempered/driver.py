"""Drives tempered SMC through a fit and on through later days, checking that populations agree."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesvar.engine.batch import gather
from bayesvar.engine.devices import current
from bayesvar.engine.program import program
from bayesvar.inference.calibration import calibrate, reference_power
from bayesvar.inference.method import few_draws
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.smc.populations import merge_populations
from bayesvar.inference.smc.state import (
    MERGE_REST_DAYS,
    SMCState,
    empty_state,
    is_calibrated,
    is_sharp,
    recalibration_day,
    scale_of,
)
from bayesvar.inference.smc.tempered.days import TargetSchedule, follow
from bayesvar.inference.summary import RHAT_LIMIT, DailyDraws, pool, spread

CHUNK_DAYS = 128  # in one compiled call
MERGE_ROUNDS = 3  # of moves after a merger
# A sharp posterior has settled when this many rounds of moves shift no mean by this many standard
# errors.
ROUNDS_BETWEEN_LOOKS, DRIFT_ERRORS, MAX_LOOKS = 3, 2.5, 12
# A split is harmless if the Monte Carlo error that it caused is below this share of VaR.
HARMLESS_ERROR = 0.01

_calibrate = program(calibrate)


async def init(problem: Problem, window: Windows) -> tuple[SMCState, DailyDraws]:
    """Fit one window from the prior. The pilot fit for calibration is a stage of the same run."""
    state = await _recalibrated(problem, empty_state(problem, window), window)
    state, draws = await _run(problem, state, window, move=True)
    if is_sharp(problem):
        state, draws = await _settled(problem, state, window)
    rhat = spread(state.equal_draws()).rhat
    state = replace(state, first_rhat=rhat)
    if rhat.max() <= RHAT_LIMIT and not _disagree(draws)[0]:
        return state, draws
    return await _merge_and_move(problem, state, draws, window)


async def extend(
    problem: Problem, state: SMCState, windows: Windows
) -> AsyncIterator[tuple[SMCState, DailyDraws]]:
    """Follow later windows, a chunk at a time. The result does not depend on the chunking."""
    while len(windows.dates):
        if windows.stops[0] >= recalibration_day(problem, *state.calibrated_on):
            state = await _recalibrated(problem, state, windows.take(slice(1)))
        due = np.searchsorted(windows.stops, recalibration_day(problem, *state.calibrated_on))
        count, before = min(int(due), CHUNK_DAYS), state
        state, draws = await _run(problem, state, windows.take(slice(count)))
        rested = windows.stops[:count] >= state.merged_at + MERGE_REST_DAYS
        split = np.flatnonzero(_disagree(draws) & rested)
        if len(split):
            # Go back to the first day of disagreement; the days before it stand as they were.
            count = int(split[0]) + 1
            state, draws = await _run(problem, before, windows.take(slice(count)))
            last, window = DailyDraws(*(x[:, -1:] for x in draws)), windows.take(np.r_[count - 1])
            state, last = await _merge_and_move(problem, state, last, window)
            for whole, day in zip(draws, last, strict=True):
                whole[:, -1:] = day
        yield state, draws
        windows = windows.take(slice(count, None))


async def _run(
    problem: Problem, state: SMCState, windows: Windows, move: bool = False
) -> tuple[SMCState, DailyDraws]:
    count = len(windows.dates)
    # One length compiles once, but a batch must not carry a chunk's record for a single day.
    rows = np.arange(1 if count == 1 and current().plan.batched else CHUNK_DAYS).clip(0, count - 1)
    targets = problem.targets(windows, state.power, state.scale).with_excess(*state.excess)
    targets, dates = jax.tree.map(lambda x: x[rows], (targets, windows.dates.astype(np.int32)))
    schedule = TargetSchedule(targets, dates, np.int32(count), np.bool_(move))
    results = await gather(
        follow.row(problem.model, each, problem.days, schedule) for each in state.populations
    )
    populations, records = zip(*results, strict=True)
    draws: Any = jax.tree.map(lambda *xs: np.stack([x[:count] for x in xs]), *records)
    return replace(state, populations=populations), draws


async def _recalibrated(problem: Problem, state: SMCState, window: Windows) -> SMCState:
    """Set the scale and the power for a window. The pilot is its posterior at the old power."""
    days = int(window.starts[0]), int(window.stops[0])
    state = replace(state, calibrated_on=days, scale=scale_of(problem, *days, state.scale))
    if not is_calibrated(problem):
        return state
    state, _ = await _run(problem, state, window)
    draws, target = few_draws(state.equal_draws()), state.populations[0].target
    weight, reference = np.float32(1 / draws.shape[1]), np.float32(reference_power(problem.alpha))
    found = await _calibrate.row(problem.model, draws, weight, problem.days, target, reference)
    excess = float(found.excess), float(found.excess_precision)
    return replace(state, power=float(found.power), excess=excess)


async def _settled(
    problem: Problem, state: SMCState, window: Windows
) -> tuple[SMCState, DailyDraws]:
    """Resample and move until the means stop drifting.

    Along a thin ridge all the populations can lag behind the posterior together, which R-hat
    cannot see.
    """
    before = state.equal_draws()
    for _ in range(MAX_LOOKS):
        for _ in range(ROUNDS_BETWEEN_LOOKS):
            state, draws = await _run(problem, state, window, move=True)
        after = state.equal_draws()
        shift = np.abs((after - before).mean(axis=(1, 2), dtype=float))
        if not (shift > DRIFT_ERRORS * after.std(axis=(1, 2)) * (2 / after[0].size) ** 0.5).any():
            return state, draws
        before = after
    return state, draws._replace(healthy=np.zeros_like(draws.healthy))


def _disagree(draws: DailyDraws) -> np.ndarray:
    """On which days the populations' forecasts differ, or one population has none."""
    rhat = pool(draws.outputs[:, :, 0], draws.weights).rhat
    dead = np.isnan(draws.weights[:, :, 0])
    return np.asarray((rhat > RHAT_LIMIT) | (dead.any(axis=0) & ~dead.all(axis=0)))


async def _merge_and_move(
    problem: Problem, state: SMCState, draws: DailyDraws, window: Windows
) -> tuple[SMCState, DailyDraws]:
    """Merge populations that have found different modes, since their plain mean would be wrong.

    Agreement after that proves little, so the day stays flagged if the split mattered.
    """
    before = pool(draws.outputs[:, :, 0], draws.weights)
    state = replace(
        state,
        populations=merge_populations(state.populations),
        merged_at=int(window.stops[0]),
        mergers=state.mergers + 1,
    )
    for _ in range(MERGE_ROUNDS):
        state, draws = await _run(problem, state, window, move=True)
    harmless = before.mcse <= HARMLESS_ERROR * np.abs(before.mean)
    return state, draws._replace(healthy=draws.healthy & harmless)
