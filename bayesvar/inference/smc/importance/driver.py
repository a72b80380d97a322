"""Drives importance sampling through a fit and on through later days, from the host."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from bayesvar.engine.devices import current
from bayesvar.inference.calibration import reference_power
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.importance.online import (
    Progress,
    Renewed,
    WindowSchedule,
    assimilate,
    renewed,
)
from bayesvar.inference.smc.importance.renewal import ImportanceState, Particles
from bayesvar.inference.smc.populations import Effort
from bayesvar.inference.smc.state import SMCState, empty_state, recalibration_day, scale_of
from bayesvar.inference.summary import DailyDraws, DailySummary

CALL_DAYS = 1024  # the most that `follow` takes


class Step(NamedTuple):
    """The state after some days, and their forecasts. With a `summary`, `draws` has the last."""

    state: SMCState | None  # None if the sampler must start again
    draws: DailyDraws
    summary: DailySummary | None = None

    @property
    def days(self) -> int:
        return len(self.summary.converged) if self.summary else self.draws.healthy.shape[1]


async def fit(problem: Problem, window: Windows, keep_state: bool = True) -> Step | None:
    """Fit one window from the prior; None if the checks fail.

    Unless asked to `keep_state`, it leaves the particles, most of a fit's bytes, on the device.
    """
    if window.dates[0] > window.stops[0]:
        step = await follow(problem, None, window, 0.9)
        return step if step.days else None
    state = empty_state(problem, window)
    arguments = _packed(state), problem.days, np.True_, np.float32(reference_power(problem.alpha))
    new = await renewed.row(problem.model, *arguments, without="" if keep_state else "state")
    if not new.passed:
        return None
    return Step(_unpacked(new.state, state) if keep_state else None, _draws(new))


async def follow(problem: Problem, state: SMCState | None, windows: Windows, level: float) -> Step:
    """Forecast windows until they end or a check fails.

    Args:
        problem: the model and its data.
        state: a fit to the first window, which is then not reported; or None to start afresh.
        windows: at most `CALL_DAYS` after the first.
        level: the probability of the intervals.
    """
    known, state = state is not None, state or empty_state(problem, windows)
    schedule, state = _schedule(problem, state, windows, level, known)
    model, days, packed, records = problem.model, problem.days, _packed(state), []
    while True:
        run = await assimilate.row(model, packed, days, schedule)
        records.append([x[max(schedule.begin, int(known)) : run.done] for x in run.record])
        if run.done == len(windows.dates) or current().plan.batched:
            break
        calibrate = schedule.calibrates[run.done]
        new = await renewed.row(model, run.state, days, calibrate, schedule.reference)
        if not new.passed:
            break
        packed, schedule = new.state, schedule._replace(begin=run.done, renewed=np.True_)
    summary = DailySummary(*map(np.concatenate, zip(*records, strict=True)))
    finished = run.done == len(windows.dates)
    return Step(_unpacked(run.state, state) if finished else None, _draws(run), summary)


def _draws(result: Renewed | Progress) -> DailyDraws:
    healthy = np.ones((len(result.weights), 1), bool)
    return DailyDraws(result.outputs[:, None], result.weights[:, None], healthy)


def _schedule(
    problem: Problem, state: SMCState, windows: Windows, level: float, known: bool
) -> tuple[WindowSchedule, SMCState]:
    """The schedule for `follow`, and the state with the scale of its last calibration.

    `known` says that the state already fits the first window.
    """
    (starts, stops, dates), count = windows, len(windows.dates)
    scale, calibrated_on = state.scale, state.calibrated_on
    scales, calibrates = np.full(count, scale), np.arange(count) == (-1 if known else 0)
    while (row := np.searchsorted(stops, recalibration_day(problem, *calibrated_on))) < count:
        calibrated_on = int(starts[row]), int(stops[row])
        scales[row:] = scale = scale_of(problem, *calibrated_on, scale)
        calibrates[row] = True
    firsts = problem.firsts(starts, stops)
    same_start = (starts[1:] == starts[:-1]) & (firsts[1:] == firsts[:-1])
    next_day = (dates[1:] == dates[:-1] + 1) & (
        (stops[1:] == dates[1:]) | (stops[1:] == stops[:-1])
    )
    continues = np.append(False, same_start & next_day) & ~calibrates
    # One length compiles once, but a batch must not carry a long schedule for one new day.
    length = 2 if count <= 2 and current().plan.batched else CALL_DAYS + 1

    def padded(column: np.ndarray, dtype: type) -> np.ndarray:
        values: np.ndarray = np.zeros(length, dtype)
        values[:count] = column
        return values

    schedule = WindowSchedule(
        starts=padded(starts, np.int32),
        stops=padded(stops, np.int32),
        dates=padded(dates, np.int32),
        firsts=padded(firsts, np.float32),
        scales=padded(scales, np.float32),
        calibrates=padded(calibrates, bool),
        continues=padded(continues, bool),
        count=np.int32(count),
        reference=np.float32(reference_power(problem.alpha)),
        level=np.float32(level),
        begin=np.int32(0),
        renewed=np.False_,
    )
    return schedule, replace(state, scale=scale, calibrated_on=calibrated_on)


def _packed(state: SMCState) -> ImportanceState:
    """The populations on one axis. They share their target and their counts of work."""
    first = state.populations[0]
    each = [Particles(p.params, p.log_weights, p.evaluation) for p in state.populations]
    return ImportanceState(
        particles=jax.tree.map(lambda *parts: np.stack(parts, axis=-2), *each),
        target=first.target,
        keys=np.array([p.stream.key for p in state.populations]),
        pareto_k=np.float32(state.pareto_k or 0),
        rounds=first.effort.steps,
        starts=first.effort.starts,
    )


def _unpacked(packed: ImportanceState, earlier: SMCState) -> SMCState:
    leaves, structure = jax.tree.flatten(packed.particles.evaluation)
    populations = tuple(
        population._replace(
            stream=RngCounter(packed.keys[i]),
            target=packed.target,
            params=packed.particles.params[:, i],
            log_weights=packed.particles.log_weights[i],
            evaluation=jax.tree.unflatten(structure, [leaf[i] for leaf in leaves]),
            healthy=np.True_,
            effort=Effort(packed.starts, steps=packed.rounds, moves=packed.rounds),
        )
        for i, population in enumerate(earlier.populations)
    )
    power, pareto_k = float(packed.target.power), float(packed.pareto_k)
    return replace(earlier, populations=populations, power=power, pareto_k=pareto_k)
